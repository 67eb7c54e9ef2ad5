"""How much each neighbour weighs in weighted linkage."""

from dataclasses import replace

import numpy as np

from wfr_graph.graph.linkage.weights import NEAR_COPY_SCORE, score_of, strength_of
from wfr_graph.graph.neighbors.lists import Lists
from wfr_graph.index.threads import in_parallel
from wfr_graph.values.arrays import Floats, Matrix, positive, row_blocks
from wfr_graph.values.results import Reaches
from wfr_graph.values.settings import Settings

MATCH_LEVEL = 0.91
"""The τ of rows that are as likely to be one thing as not."""
EVEN, _HOPELESS = strength_of(MATCH_LEVEL), 1e-9
"""The weight of such a pair, and the chance below which a pair weighs nothing."""
_WIDEST_GAP, _FARTHEST = 20, 8
"""Beyond these, weights fall no further, so that they stay well above float32's smallest."""
FADING = 2
"""How fast a weight fades with distance. Faster suits entities, and slower broad topics."""
_TOLERATED = 0.3
"""A neighbour that lacks this share of the best one's closeness weighs 1/e. A larger share suits
broad topics, and a smaller one entities."""
_LEAST_CLOSE = 0.3
"""Where even the best neighbour is less close than this, the differences are mostly chance."""
_BY_CHANCE = 1e-4
"""The factor for a tie that luck explains. It joins its ends, but far below any useful level."""
_TAPER = 0.03
"""Weights fall towards 0 in this last share of the distances that a list spans."""
_FEWEST, _STEP, _STEEPNESS = 3, 2, 4
"""In few dimensions, a gap in a list ends a group of at least _FEWEST neighbours. A gap is a step
in distance by more than the factor _STEP, and _STEEPNESS is how fast the weights after it fall."""
_DISTANCES_ALONE = ("cosine", "cosine"), ("euclidean", "log")
"""For these pairs of a metric and a resemblance, the resemblance follows from the distance."""


def affinities(resemblances: Floats) -> Floats:
    """Weighs a neighbour exp(-gap / mean gap), where gap is how far it trails the best one.

    This needs no scale, so it suits any resemblance.
    """
    present, best = np.isfinite(resemblances), resemblances.max(axis=1, keepdims=True)
    gaps = np.subtract(best, resemblances, where=present, out=np.zeros(resemblances.shape))
    mean = gaps.sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True).clip(min=1)
    np.divide(gaps, mean, where=mean > 0, out=gaps)
    return np.asarray(np.exp(-gaps.clip(max=_WIDEST_GAP), dtype=np.float32))


def closeness(distances: Floats, typical: float) -> Floats:
    """1 for copies, and 0 for vertices that are as far apart as unrelated ones."""
    return np.asarray(1 - np.square(distances / (typical or 1)))


def by_closeness(lists: Lists, typical: float) -> Floats:
    """Weighs a neighbour by the share of the best one's closeness that it lacks.

    Where a topic is densely sampled, a whole list is nearly as close as its first entry. All of it
    then counts, so the evidence reaches about as far as in a sparse sample.
    """
    close = closeness(lists.distances, typical).clip(min=-_WIDEST_GAP)
    lack = (close[:, :1] - close) / (_TOLERATED * close[:, :1].clip(min=_LEAST_CLOSE))
    return np.asarray(np.exp(-lack.clip(max=_WIDEST_GAP)), dtype=np.float32)


def by_chance(chance: Floats) -> Floats:
    """Weighs an even chance `EVEN`, and a certain match nearly ten times that.

    So two groups join if about a tenth of the pairs between them match. The odds still order the
    matches that are all but certain.
    """
    chance = chance.clip(1e-300, 1 - 1e-16)
    beyond = 8 * (2 * chance - 1) + np.tanh(np.log(chance / (1 - chance)) / 20)
    weights = EVEN * np.where(chance < 0.5, 2 * chance * (chance > _HOPELESS), 1 + beyond)
    return weights.astype(np.float32)


def chance_at(score: Floats | float, even: float = EVEN) -> Floats:
    """Returns the chance at which a lone pair has this score, if an even one has that weight."""
    times = strength_of(np.asarray(score)) / even
    return np.asarray(np.interp(times, [0, 1, 9], [0, 0.5, 1 - 1e-6]))


def reach_of(lists: Lists) -> Floats:
    """Returns each list's *reach*: the distance to its last neighbour."""
    return np.asarray(lists.distances.max(axis=1, where=lists.neighbors >= 0, initial=0))


def extent_of(lists: Lists) -> Floats:
    """Returns two columns: the distance to each list's first neighbour, and to its last."""
    return np.column_stack([lists.distances[:, 0], reach_of(lists)])


def fading(lists: Lists, far_reach: Floats) -> Floats:
    """Fades a neighbour by its distance, measured against how far both ends' lists reach.

    So a true pair stands out from the strangers that fill the rest of its lists. `far_reach` has
    the reach of each entry's other end, or 0 where that is unknown.
    """
    own = reach_of(lists)[:, None]
    scale = own * np.where(far_reach > 0, far_reach, own)
    ratio = np.square(lists.distances) / positive(scale)
    return np.asarray(np.exp(-FADING * ratio.clip(max=_FARTHEST)), dtype=np.float32)


def weigh(lists: Lists, far: Matrix, reaches: Reaches, settings: Settings) -> Floats:
    """Returns each entry's weight. `far` has the extent of its other end, or zeros if unknown."""
    if reaches.chances:
        # A pair that only one end lists is no less likely, so that entry counts for both.
        reach = np.asarray(far[:])[..., 1]
        one_sided = (lists.distances > reach) & (reach > 0)
        return by_chance(lists.resemblances) * np.where(one_sided, np.float32(2), np.float32(1))

    def block(part: slice) -> Floats:
        own, (nearest, reach) = lists[part], np.moveaxis(far[part], -1, 0)
        # Beside one dominant group, the typical distance is the one within it. A list that reaches
        # farther shows how far unrelated vertices really are.
        shrunk = replace(own, distances=own.distances * _shrinking(reach_of(own), reaches)[:, None])
        plain = (settings.metric, settings.resemblance) in _DISTANCES_ALONE
        weights = by_closeness(shrunk, reaches.typical) if plain else affinities(own.resemblances)
        weights *= fading(own, reach)
        if reaches.flat:
            # Otherwise a small group would be tied to whatever fills the rest of its lists.
            weights[:, _FEWEST:] *= _after_gaps(own.distances[:, _FEWEST - 1 :])
        else:
            weights *= _tapering(own)
        lonelier = np.maximum(shrunk.distances[:, :1], nearest * _shrinking(reach, reaches))
        weights[(shrunk.distances > reaches.chance) | (lonelier > reaches.stranger)] *= _BY_CHANCE
        weights[np.maximum(own.distances[:, :1], nearest) > reaches.match] *= reaches.unmatched
        return weights

    parts = list(row_blocks(lists.distances, 1 << 16)) or [slice(0)]
    return np.concatenate(in_parallel(block, parts))


def _tapering(lists: Lists) -> Floats:
    """Lets the end of a list count for next to nothing, as chance decides who is last in it."""
    reach = reach_of(lists)[:, None]
    width = _TAPER * (reach - lists.distances[:, :1].clip(max=reach))
    room = np.divide(reach - lists.distances, width, out=np.ones(lists.shape), where=width > 0)
    return np.asarray(room.clip(1 / lists.shape[1] ** 2, 1), dtype=np.float32)


def _after_gaps(distances: Floats) -> Floats:
    """Returns a factor for each column but the first, which falls steeply after each gap."""
    steps = np.exp(np.diff(np.log(distances.clip(1e-100, 1e100))))
    gaps = np.cumsum((steps - _STEP).clip(min=0), axis=1)
    return np.asarray(np.exp(-(_STEEPNESS * gaps).clip(max=_WIDEST_GAP)))


def _shrinking(reach: Floats, reaches: Reaches) -> Floats:
    """Returns the factor that brings a reach down to the typical distance, if it is beyond it."""
    typical = reaches.typical or 1
    return np.asarray(typical / reach.clip(min=typical))


def pair_scores(lists: Lists, reaches: Reaches, settings: Settings) -> Floats:
    """Estimates, from its list alone, the score at which a vertex would join each neighbour."""
    weights = weigh(lists, np.zeros((*lists.shape, 2)), reaches, settings)
    scores = score_of(weights.astype(np.float64) / (1 if reaches.chances else 2))
    return np.where(lists.distances <= reaches.copy, NEAR_COPY_SCORE, scores)
