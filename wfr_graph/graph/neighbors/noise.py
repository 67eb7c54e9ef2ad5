"""Which vertices belong nowhere: those whose nearest few are far, for this collection."""

import numpy as np

from wfr_graph.values.arrays import Floats

_NEAREST = 5
"""So many neighbours tell how remote a vertex is."""
_PLAIN = 75
"""The percentile that stands for an ordinary member. Up to half of the records may be noise."""
_SHARE = 0.5
"""Noise has less than this share of that member's closeness. More also flags rare members."""
_SPARSER = 3
"""In few dimensions all neighbours are close. There, noise is so many times as far from them."""


def remoteness(distances: Floats) -> Floats:
    """The root mean square of the distances to each list's nearest few; 0 for an empty list."""
    nearest = distances[:, :_NEAREST]
    present = np.isfinite(nearest)
    squares = np.square(nearest).sum(axis=1, where=present)
    return np.asarray(np.sqrt(squares / present.sum(axis=1).clip(min=1)))


def noise_bar(remote: Floats, typical: float) -> float:
    """Returns the remoteness beyond which a vertex is noise."""
    close, sparse = np.percentile(remote, [100 - _PLAIN, _PLAIN])
    bar = np.sqrt(max(close**2, (1 - _SHARE) * typical**2 + _SHARE * close**2))
    return float(min(bar, _SPARSER * sparse)) if sparse else np.inf
