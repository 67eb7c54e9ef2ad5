"""The merit of each cut into topics, and into shapes. docs/method.md gives the reasons."""

import numpy as np
from scipy.special import softmax

from wfr_graph.graph.level.profile import Profile
from wfr_graph.graph.linkage.weights import ROUNDING
from wfr_graph.values.arrays import Bools, Floats

_AFTER, _BEFORE = 14, 20
"""Over how many steps a cut is compared with the coarser ones after it, and the finer ones before.
Twenty steps are a factor of ten in the strength of ties."""
_MODULARITY, _CRISPNESS, _LASTING, _REACHED = 38, 33, 12, 16
"""What each counts for, in the logarithm of a cut's votes."""
_ABRUPT = 1.65
"""A faster fall in entropy earns no more. Faint topics all merge at once, and the two halves that
are left just before the end are no topics."""
_EARLIER = 8
"""A cut that survives is already there so many steps before its level."""
_SLICES_LAST = 0.3
"""The slices of a featureless cloud survive less than this."""
_SLICED, _MARGIN = 1.38, 0.07
"""The modularity of those slices is _SLICED over the root of the cloud's dimension, give or take
_MARGIN."""
_RIVAL = 0.8
"""A cut into several parts may be such slices if it has this share of the best modularity."""
_ISLANDS = 0.02
"""A cut into islands parts less than this share of the weight that chance would part."""


def topic_votes(profile: Profile, crispness: Floats, dimension: float) -> Floats:
    """A good cut keeps the weight inside crisp families, is soon reached as τ falls, and lasts.

    Where there is no fine structure, tiny groups merge at an even pace, so no cut stands out.
    """
    if has_only_slices(profile, dimension) and (among := islands(profile)).any():
        return shape_votes(profile, among)
    merit = (
        _MODULARITY * np.log(profile.modularity + ROUNDING)
        + _CRISPNESS * crispness
        + _LASTING * profile.change(-_AFTER)
        + _REACHED * profile.change(_BEFORE).clip(max=_ABRUPT)
    )
    return np.asarray(softmax(merit))


def islands(profile: Profile) -> Bools:
    """Marks the cuts whose families have hardly any ties between them, however uneven they are."""
    return np.asarray(1 - profile.kept + ROUNDING < _ISLANDS * (1 - profile.chance))


def has_only_slices(profile: Profile, dimension: float) -> bool:
    """Tells whether all cuts but the islands do no better than slicing a featureless cloud would.

    Islands beside a cloud add about a third of their own modularity to that of its slices.
    """
    modularity, apart = profile.modularity, islands(profile)
    sliced = _SLICED / dimension**0.5 + _MARGIN + modularity.max(where=apart, initial=0) / 3
    rivals = ~apart & (modularity > _RIVAL * modularity.max()) & (profile.chance < _RIVAL / 2)
    lasting = _survival(profile, _BEFORE).max(where=rivals, initial=0)
    return bool(modularity.max() < sliced and lasting < _SLICES_LAST)


def _survival(profile: Profile, steps: int) -> Floats:
    """The share of the families that is left, on average, over so many steps after a cut."""
    earlier = profile.entropy.take(np.arange(len(profile.entropy)) - _EARLIER, mode="clip")
    return np.asarray(np.exp(profile.entropy + profile.change(-steps) - earlier))


def shape_merits(profile: Profile) -> Floats:
    """Rewards cuts that last, since in a plane any ring or spiral can be chopped up cleanly.

    Not all of chance is taken off, or a small shape beside a large one would earn nothing.
    """
    lasting = (_survival(profile, _AFTER) - _SLICES_LAST).clip(min=1e-3)
    clean = (4 * profile.kept - 3 * profile.chance).clip(min=0) * (profile.together < 1)
    return np.asarray(clean * profile.kept**2 * lasting)


def shape_votes(profile: Profile, among: Bools | bool = True) -> Floats:
    """Gives all votes to the best of the cuts `among` which to choose."""
    merits = shape_merits(profile) * among
    return np.asarray(np.arange(len(merits)) == merits.argmax(), dtype=float)
