"""Sparse weights between vertices, or between groups of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, vstack

from wfr_graph.arrays import Bools, Floats, Ints, blocks, row_blocks
from wfr_graph.graph.neighborhood.lists import Lists
from wfr_graph.neighbors.threads import in_parallel
from wfr_graph.results import Reaches
from wfr_graph.settings import GAP, Settings

Weights = Any
"""A symmetric SciPy CSR array: how strongly each two vertices, or groups, are tied."""

NEAR_COPY_SCORE = 0.998
"""Above every merge, and below the 1 of an exact copy."""

RETOLD = 0.5
"""A neighbour within this share of the list's reach says the same thing again. More takes merely
close neighbours for repeats."""
CLEARANCE = 0.004
"""How far scores keep from the τ that a hierarchy is grown around, so that τ can be rounded."""
_HIGHEST_MERGE = 0.995
_STRETCH = 1.2
"""Faded weights are smaller. A scale this much longer lets a τ mean about the same under both."""
_WIDEST_GAP, _FARTHEST = 20, 8
"""Beyond these, weights fall no further, so that they stay well above float32's smallest."""
_DECADES = 10
"""How many powers of ten of a tie's strength the scores from 0 to 1 span."""
_WORTH_SHARING = 200_000
"""With fewer entries, starting threads costs more than they save."""
_SHARES = 12
"""More parts balance the threads better, and cost more to join."""
_FADING = 2
"""How fast a weight fades with distance. Faster suits entities, and slower broad topics."""
_BY_CHANCE = 1e-4
"""Ties this weak still lead to one root, but only far below any useful level."""


def score_of(strength: Floats) -> Floats:
    """Maps a mean weight per pair onto [0, 1); only copies score 1. Each 0.1 is a factor of ten."""
    return (1 + np.log10(np.maximum(strength, 1e-300)) / _DECADES).clip(0, _HIGHEST_MERGE)


def within_scale(tau: float) -> float:
    """Leaves room for the scores on either side of a τ."""
    return float(np.clip(tau, 0.01, 0.99))


def strength_of(score: float) -> float:
    return float(10 ** (_DECADES * (score - 1)))


def symmetric(neighbors: Ints, weights: Floats) -> Weights:
    """Ties each vertex to its neighbours by the mean of the two directions' weights."""
    count, present = len(neighbors), neighbors >= 0
    starts = np.append(0, np.cumsum(present.sum(axis=1)))
    starts = starts.astype(np.int32 if starts[-1] < 2**30 else np.int64)
    directed = csr_array((weights[present] / 2, neighbors[present], starts), shape=(count, count))
    return directed + directed.T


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


def reach_of(lists: Lists) -> Floats:
    return np.asarray(lists.distances.max(axis=1, where=lists.neighbors >= 0, initial=0))


def nearness(lists: Lists, far_reach: Floats | None = None) -> Floats:
    """Fades a neighbour by its distance, measured against how far both ends' lists reach.

    So a true pair stands out from the strangers that fill the rest of its lists. `far_reach`
    gives it for each entry's other end, unless the lists are those of all the vertices.
    """
    present, reach = lists.neighbors >= 0, reach_of(lists)

    def fade(part: slice) -> Floats:
        theirs = reach[lists.neighbors[part]] if far_reach is None else far_reach[part]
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

    by_gap: bool

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(settings.weighting == GAP)

    def weigh(self, lists: Lists, reaches: Reaches, far_reach: Floats | None = None) -> Floats:
        weights = affinities(lists.resemblances)
        if not self.by_gap:
            weights *= nearness(lists, far_reach)
            stranger = lists.distances[:, 0] > reaches.stranger
            by_chance = (lists.distances > reaches.chance) | stranger[:, None]
            if far_reach is None:
                by_chance |= stranger[lists.neighbors]
            weights[by_chance] *= _BY_CHANCE
        return weights

    def pair_scores(self, lists: Lists, reaches: Reaches) -> Floats:
        """Estimates, from its list alone, the score at which a vertex would join each neighbour."""
        weights = self.weigh(lists, reaches, np.zeros(lists.distances.shape))
        scores = self.outer(score_of(weights.astype(np.float64) / 2))
        return np.where(lists.distances <= reaches.copy, NEAR_COPY_SCORE, scores)

    def outer(self, score: Any) -> Any:
        return score if self.by_gap else 1 - (1 - score) / _STRETCH

    def inner(self, tau: Any) -> Any:
        return tau if self.by_gap else 1 - (1 - tau) * _STRETCH


def membership(labels: Ints, like: Weights) -> Weights:
    """Returns the (vertices, groups) matrix with a 1 for each vertex's group."""
    count, index = len(labels), like.indices.dtype
    entries = np.ones(count, like.dtype), labels.astype(index), np.arange(count + 1, dtype=index)
    return csr_array(entries, shape=(count, int(labels.max(initial=-1)) + 1))


def contract(weights: Weights, labels: Ints) -> Weights:
    """Sums the weights between groups; those inside a group go on the diagonal."""
    member = membership(labels, weights)
    groups = member.T.tocsr()
    if weights.nnz < _WORTH_SHARING:
        return groups @ weights @ member
    shares = blocks(groups.shape[0], cells=groups.shape[0] // _SHARES)
    return vstack(in_parallel(lambda part: groups[part] @ weights @ member, shares), format="csr")


def row_of_entries(weights: Weights) -> Ints:
    rows = np.arange(weights.shape[0], dtype=weights.indices.dtype)
    return np.repeat(rows, np.diff(weights.indptr))


def only(weights: Weights, entries: Bools | Floats) -> Weights:
    """Multiplies each entry by a factor of its own, and drops those that become 0."""
    kept = weights.copy()
    kept.data *= entries
    kept.eliminate_zeros()
    return kept


def inside(weights: Weights, labels: Ints) -> Weights:
    """Keeps the weights within groups."""
    labels = labels.astype(np.int32)
    return only(weights, np.repeat(labels, np.diff(weights.indptr)) == labels[weights.indices])


def without_diagonal(weights: Weights) -> Weights:
    off_diagonal = row_of_entries(weights) != weights.indices
    return weights if off_diagonal.all() else only(weights, off_diagonal)


def row_maxima(matrix: Weights, values: Floats) -> tuple[Ints, Floats]:
    """Returns each row's lowest column of greatest value, and that value; itself and 0 if empty."""
    lengths = np.diff(matrix.indptr)
    filled = lengths > 0
    greatest = np.zeros(len(lengths), dtype=values.dtype)
    greatest[filled] = np.maximum.reduceat(values, matrix.indptr[:-1][filled])
    entries = np.flatnonzero(values == np.repeat(greatest, lengths))
    columns = np.arange(len(lengths))
    firsts = np.searchsorted(entries, matrix.indptr[:-1][filled])
    columns[filled] = np.minimum.reduceat(matrix.indices[entries], firsts)
    return columns, greatest
