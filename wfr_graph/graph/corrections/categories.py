"""Sorting vertices into categories, of which only the vectors of their names are known.

One text's likeness to a name is mostly chance, so each is averaged over the text's neighbours.
"""

import numpy as np
from scipy.special import softmax

from wfr_graph.graph.linkage.centres import SMALLEST_TOPIC
from wfr_graph.graph.linkage.weights import Weights, row_shares
from wfr_graph.values.arrays import Bools, Floats, Ints, positive, rank_in_run

_NEIGHBORS, _STEPS = 0.7, 8
"""How much the neighbours count against a vertex's own likeness, and over how many steps."""
_USUAL = 0.75
"""So much of a name's mean likeness is taken off. All of it would shrink a dominant category."""
_SHARPNESS, _CENTRE = 4, 1.5
"""How sharply vertices are shared out to find each category's centre, and what that then counts."""
_BEST = 10
"""So many of a category's best vertices show what fitting it means."""
_FITS, _FAMILY = 0.55, 0.6
"""A vertex fits at this share of the best ones' likeness. Its family has the second share of that
verdict."""
_WEAKEST = 0.8, 0.3
"""The best vertices count as having at least the first share of what other names reach, and the
second of a plain match. Otherwise any name would get the records that it is least unlike."""
_LEFT_OVER = 0.1
"""A smaller rest of a family follows the others into a category."""


def sorted_into(
    names: Floats, vectors: Floats, ties: Weights, family: Ints, plain: float
) -> tuple[Ints, Bools]:
    """Returns each vertex's best category, and whether it fits that.

    All vectors have unit length. `family` is numbered without gaps, and `plain` is by how much a
    plain match is more alike than two unrelated vertices.
    """
    walk = row_shares(ties)

    def smoothed(own: Floats) -> Floats:
        found = own
        for _ in range(_STEPS):
            found = (1 - _NEIGHBORS) * own + _NEIGHBORS * (walk @ found)
        return found

    raw = vectors @ names.T
    likeness = smoothed(raw)
    by_name = (likeness - _USUAL * raw.mean(axis=0)) / np.sqrt(positive(raw.std(axis=0)))
    by_name /= positive(((raw - raw.mean(axis=0)) / np.sqrt(positive(raw.std(axis=0)))).std())
    shares = softmax(_SHARPNESS * by_name, axis=1)
    centres = shares.T @ vectors - shares.sum(axis=0)[:, None] * vectors.mean(axis=0)
    by_centre = vectors @ (centres / positive(np.linalg.norm(centres, axis=1))[:, None]).T
    by_centre -= by_centre.mean(axis=0)
    best = (by_name + _CENTRE * smoothed(by_centre / positive(by_centre.std()))).argmax(axis=1)

    # A low quantile stands for unrelated vertices even where one category has most of them.
    own = likeness[np.arange(len(best)), best] - np.quantile(likeness, 0.4, axis=0)[best]
    order = np.lexsort((-own, best))
    top = order[rank_in_run(best[order]) < _BEST]
    counts = np.bincount(best[top], minlength=len(names)).clip(min=1)
    peak = np.bincount(best[top], own[top], len(names)) / counts
    peak = peak.clip(min=max(_WEAKEST[0] * np.median(peak), _WEAKEST[1] * plain))
    fit = own / positive(peak)[best]
    part = np.unique(family * len(names) + best, return_inverse=True)[1]
    part_fit = np.bincount(part, fit) / np.bincount(part)
    fits = (1 - _FAMILY) * fit + _FAMILY * part_fit[part] >= _FITS
    left, size = np.bincount(family, ~fits), np.bincount(family)
    follows = (left < size) & (left < np.maximum(SMALLEST_TOPIC, _LEFT_OVER * size))
    return best, fits | follows[family]
