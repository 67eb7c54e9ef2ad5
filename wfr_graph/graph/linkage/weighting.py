"""How much each neighbour weighs in weighted linkage. Only here do the weightings differ."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wfr_graph.graph.linkage.weights import NEAR_COPY_SCORE, score_of
from wfr_graph.graph.neighbors.lists import Lists
from wfr_graph.index.threads import in_parallel
from wfr_graph.values.arrays import Bools, Floats, Matrix, row_blocks
from wfr_graph.values.results import Reaches
from wfr_graph.values.settings import CLOSENESS, GAP, NEARNESS, Settings

_WIDEST_GAP, _FARTHEST = 20, 8
"""Beyond these, weights fall no further, so that they stay well above float32's smallest."""

_FADING = 2
"""How fast a weight fades with distance. Faster suits entities, and slower broad topics."""

_TOLERATED = 0.3
"""A neighbour that lacks this share weighs 1/e. More suits broad topics, and less entities."""
_LEAST_CLOSE = 0.3
"""Where even the best neighbour is less close than this, the differences are mostly chance."""
_BY_CHANCE = 1e-4
"""Ties this weak still lead to one root, but only far below any useful level."""


def _by_blocks(work: Callable[[slice], Floats], table: Floats) -> Floats:
    return np.concatenate(in_parallel(work, list(row_blocks(table, 1 << 16)) or [slice(0)]))


def affinities(resemblances: Floats) -> Floats:
    """Weighs a neighbour exp(-gap / mean gap), where gap is how far it trails the best one.

    Each vertex is judged on its own scale, so dense and sparse regions count alike.
    """

    def weigh(part: slice) -> Floats:
        block = resemblances[part]
        present, best = np.isfinite(block), block.max(axis=1, keepdims=True)
        gaps = np.subtract(best, block, where=present, out=np.zeros(block.shape))
        mean = gaps.sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True).clip(min=1)
        np.divide(gaps, mean, where=mean > 0, out=gaps)
        return np.asarray(np.exp(-gaps.clip(max=_WIDEST_GAP), dtype=np.float32))

    return _by_blocks(weigh, resemblances)


def closeness(distances: Floats, typical: float) -> Floats:
    """1 for copies, and 0 for vertices that are as far apart as unrelated ones."""
    return np.asarray(1 - np.square(distances / (typical or 1)))


def by_closeness(lists: Lists, typical: float) -> Floats:
    """Weighs a neighbour by the share of the best one's closeness that it lacks.

    Where a topic is densely sampled, a whole list is nearly as close as its first entry. All of it
    then counts, so the evidence reaches about as far as in a sparse sample.
    """

    def weigh(part: slice) -> Floats:
        close = closeness(lists.distances[part], typical).clip(min=-_WIDEST_GAP)
        lack = (close[:, :1] - close) / (_TOLERATED * close[:, :1].clip(min=_LEAST_CLOSE))
        return np.asarray(np.exp(-lack.clip(max=_WIDEST_GAP)), dtype=np.float32)

    return _by_blocks(weigh, lists.distances)


def reach_of(lists: Lists) -> Floats:
    return np.asarray(lists.distances.max(axis=1, where=lists.neighbors >= 0, initial=0))


def nearness(lists: Lists, far_reach: Matrix) -> Floats:
    """Fades a neighbour by its distance, measured against how far both ends' lists reach.

    So a true pair stands out from the strangers that fill the rest of its lists. `far_reach`
    gives it for each entry's other end.
    """
    present, reach = lists.neighbors >= 0, reach_of(lists)

    def fade(part: slice) -> Floats:
        theirs = far_reach[part]
        # A neighbour whose own list is empty has no reach to speak of.
        own = reach[part, None]
        scale = own * np.where(theirs > 0, theirs, own)
        usable = present[part] & (scale > 0)
        ratio = np.divide(
            np.square(lists.distances[part]), scale, out=np.zeros(scale.shape), where=usable
        )
        return np.asarray(np.exp(-_FADING * ratio.clip(max=_FARTHEST)), dtype=np.float32)

    return _by_blocks(fade, lists.distances)


@dataclass(frozen=True)
class Weighting:
    """How neighbours are weighed, and how the merges' scores are then published."""

    fades: bool
    """Whether distance counts too, and with it luck and near-copies."""
    stretch: float
    """Faded weights are smaller. A longer scale lets a τ mean about the same under each."""
    tie_break: float
    """With no two merges tied, every number of families has a τ."""
    digits: int
    """Of the τ that is chosen."""

    centred: bool = False
    """Whether the families' centres help to draw topics, and the level is held still."""
    by_distance: bool = False
    """Whether closeness stands in for the resemblance, which then says nothing more."""

    @classmethod
    def of(cls, settings: Settings) -> "Weighting":
        found = _WEIGHTINGS[settings.weighting]
        plain = (settings.metric, settings.resemblance) in _DISTANCES_ALONE
        return replace(found, by_distance=found.centred and plain)

    def weigh(
        self, lists: Lists, reaches: Reaches, far_reach: Matrix, strangers: Bools | None = None
    ) -> Floats:
        """`strangers` marks, among all the vertices, those whose nearest is no more than luck."""
        weights = (
            by_closeness(lists, reaches.typical)
            if self.by_distance
            else affinities(lists.resemblances)
        )
        if self.fades:
            weights *= nearness(lists, far_reach)
            stranger = lists.distances[:, 0] > reaches.stranger
            by_chance = (lists.distances > reaches.chance) | stranger[:, None]
            if strangers is not None:
                by_chance |= strangers[lists.neighbors]
            weights[by_chance] *= _BY_CHANCE
        return weights

    def pair_scores(self, lists: Lists, reaches: Reaches) -> Floats:
        """Estimates, from its list alone, the score at which a vertex would join each neighbour."""
        weights = self.weigh(lists, reaches, np.zeros(lists.distances.shape))
        scores = self.outer(score_of(weights.astype(np.float64) / 2))
        return np.where(lists.distances <= reaches.copy, NEAR_COPY_SCORE, scores)

    def outer(self, score: Any) -> Any:
        return score if self.stretch == 1 else 1 - (1 - score) / self.stretch

    def inner(self, tau: Any) -> Any:
        return tau if self.stretch == 1 else 1 - (1 - tau) * self.stretch


_WEIGHTINGS = {
    GAP: Weighting(False, 1, 0, 3),
    NEARNESS: Weighting(True, 1.2, 1e-13, 4),
    CLOSENESS: Weighting(True, 1.2, 1e-13, 4, centred=True),
}
_DISTANCES_ALONE = ("cosine", "cosine"), ("euclidean", "log")
