"""Sparse weights between vertices, or between groups of them."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from wfr_graph.index.threads import in_parallel
from wfr_graph.values.arrays import Bools, Floats, Ints, blocks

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
_DECADES = 10
"""How many powers of ten of a tie's strength the scores from 0 to 1 span."""
_WORTH_SHARING = 200_000
"""With fewer entries, starting threads costs more than they save."""
_SHARES = 12
"""More parts balance the threads better, and cost more to join."""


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


def membership(labels: Ints, like: Weights, groups: int = 0) -> Weights:
    """Returns the (vertices, groups) matrix with a 1 for each vertex's group."""
    count, index = len(labels), like.indices.dtype
    entries = np.ones(count, like.dtype), labels.astype(index), np.arange(count + 1, dtype=index)
    return csr_array(entries, shape=(count, max(groups, int(labels.max(initial=-1)) + 1)))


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
