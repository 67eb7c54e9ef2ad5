"""Sparse weights between vertices, or between groups of them."""

from operator import add, attrgetter
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csr_array, vstack

from wfr_graph.index.threads import in_parallel
from wfr_graph.values.arrays import Bools, Floats, Ints, blocks, positive
from wfr_graph.values.rowwise import FIRST, Blocks, Own, bound_for, each, gathered, mapped, whole

Weights = Any
"""A symmetric SciPy CSR array: how strongly each two vertices, or groups, are tied.

Or `Blocks` of its rows. `row_of_entries`, `only` and `row_maxima` are for one block.
"""
Score = TypeVar("Score", float, Floats)

NEAR_COPY_SCORE = 0.998
"""Above every merge, and below the 1 of an exact copy."""

REPEAT_SHARE = 0.5
"""A neighbour within this share of the list's reach merely repeats the record. A larger share would
take close neighbours for repeats."""
_HIGHEST_MERGE = 0.996
ROUNDING = 1e-9
"""A smaller difference between two scores, or two sums of weights, may be a rounding error."""
DECADES = 12
"""How many powers of ten of a tie's strength the scores from 0 to 1 span."""
_WORTH_SHARING = 200_000
"""With fewer entries, starting threads costs more than they save."""
_SENT_WHOLE = 256
"""Groups of up to so many rows are brought together whole, and summed as one block would sum them.
Larger ones are first summed in each block, which moves far less, and changes only the rounding."""
_THREAD_PARTS = 12
"""More parts balance the threads better, and cost more to join."""


def score_of(strength: Floats) -> Floats:
    """Maps a mean weight per pair onto [0, 1); only copies score 1. 1/12 is a factor of ten."""
    return (1 + np.log10(positive(strength)) / DECADES).clip(0, _HIGHEST_MERGE)


def within_scale(tau: float) -> float:
    """Leaves room for the scores on either side of a τ."""
    return float(np.clip(tau, 0.01, 0.99))


def strength_of(score: Score) -> Score:
    """The inverse of `score_of`."""
    return 10 ** (DECADES * (score - 1))


def symmetric(neighbors: Ints, weights: Floats) -> Weights:
    """Ties each vertex to its neighbours by the mean of the two directions' weights."""
    return both_ways(one_way(neighbors, weights / 2, len(neighbors)))


def one_way(neighbors: Ints, weights: Floats, count: int) -> Weights:
    """Returns each list's weights as a row with a column for each of `count` vertices."""
    present = neighbors >= 0
    starts = np.append(0, np.cumsum(present.sum(axis=1)))
    starts = starts.astype(np.int32 if starts[-1] < 2**30 else np.int64)
    return csr_array((weights[present], neighbors[present], starts), (len(neighbors), count))


def both_ways(directed: Weights) -> Weights:
    """Adds the transpose."""
    if not isinstance(directed, Blocks):
        return directed + directed.T
    turned = directed.redistributed(
        directed.bounds, (_to_columns, FIRST), (_as_rows, len(directed))
    )
    return directed.mapped(add, turned)


def _to_columns(block: Weights, first: int) -> tuple[tuple[Ints, Floats], Ints]:
    return (row_of_entries(block) + first, block.data), block.indices


def _as_rows(entries: tuple[Ints, Floats], row: Ints, length: int, count: int) -> Weights:
    return csr_array((entries[1], (row, entries[0])), shape=(length, count))


def membership(labels: Ints, like: Weights, groups: int = 0) -> Weights:
    """Returns the (vertices, groups) matrix with a 1 for each vertex's group. -1 is in none."""
    count, index = len(labels), like.indices.dtype
    starts = np.arange(count + 1, dtype=index)
    if labels.min(initial=0) < 0:
        np.cumsum(labels >= 0, out=starts[1:])
        labels = labels[labels >= 0]
    entries = np.ones(len(labels), like.dtype), labels.astype(index, copy=False), starts
    return csr_array(entries, shape=(count, max(groups, int(labels.max(initial=-1)) + 1)))


def contract(weights: Weights, labels: Ints, sources: Ints | None = None) -> Weights:
    """Sums the weights between groups; those inside a group go on the diagonal.

    -1 is in no group. With `sources`, the rows are grouped by those labels instead.
    """
    sources = labels if sources is None else sources
    count = int(sources.max(initial=-1)) + 1
    if not isinstance(weights, Blocks):
        return _summed(weights, sources, count, labels)
    labels, sources = labels.astype(np.int32), sources.astype(np.int32)
    bounds = weights.bounds_for(np.bincount(sources + 1, lengths(weights))[1:].astype(np.int64))
    if np.bincount(sources + 1)[1:].max(initial=0) <= _SENT_WHOLE:
        found = weights.redistributed(bounds, (bound_for, Own(sources)), (_summed, labels))
    else:
        found = weights.redistributed(bounds, (_in_part, Own(sources), labels), (_summed, None))
    return whole(found) if found.is_small(entries_in(found)) else found


def _summed(rows: Weights, sources: Ints, count: int, labels: Ints | None) -> Weights:
    """Sums the rows into `count` groups by `sources`, and the columns by `labels` if given."""
    groups = membership(sources, rows, count).T.tocsr()
    if labels is None:
        return groups @ rows
    member = membership(labels, rows)
    if rows.nnz < _WORTH_SHARING or not count:
        return groups @ rows @ member
    shares = blocks(count, cells=count // _THREAD_PARTS)
    return vstack(in_parallel(lambda part: groups[part] @ rows @ member, shares), format="csr")


def _in_part(block: Weights, sources: Ints, labels: Ints) -> tuple[Weights, Ints]:
    """Sums one block by itself. Returns a row for each group in it, and those groups."""
    present, place = np.unique(np.append(sources, -1), return_inverse=True)
    return _summed(block, place[:-1] - 1, len(present) - 1, labels), present[1:]


def entries_in(weights: Weights) -> int:
    return sum(each(weights, attrgetter("nnz")))


def lengths(weights: Weights) -> Ints:
    """Returns how many entries each row has."""
    return np.asarray(gathered(weights, lambda block: np.diff(block.indptr)))


def degrees(weights: Weights) -> Floats:
    """Returns each row's sum."""
    return np.asarray(gathered(weights, lambda block: block.sum(axis=1)))


def row_of_entries(weights: Weights) -> Ints:
    rows = np.arange(weights.shape[0], dtype=weights.indices.dtype)
    return np.repeat(rows, np.diff(weights.indptr))


def with_values(weights: Weights, values: Floats | Ints) -> Weights:
    """Returns the same entries with other values. The two matrices share their indices."""
    return csr_array((values, weights.indices, weights.indptr), weights.shape)


def row_shares(rows: Weights) -> Weights:
    """Scales each row to a sum of 1."""
    factors = 1 / positive(rows.sum(axis=1))
    return with_values(rows, rows.data * np.repeat(factors, np.diff(rows.indptr)))


def only(weights: Weights, entries: Bools | Floats) -> Weights:
    """Multiplies each entry by a factor of its own, and drops those that become 0."""
    kept = weights.copy()
    kept.data *= entries
    kept.eliminate_zeros()
    return kept


def inside(weights: Weights, labels: Ints) -> Weights:
    """Keeps the weights within groups."""
    labels = labels.astype(np.int32)
    return mapped(weights, _inside, Own(labels), labels)


def _inside(block: Weights, own: Ints, labels: Ints) -> Weights:
    return only(block, np.repeat(own, np.diff(block.indptr)) == labels[block.indices])


def without_diagonal(weights: Weights) -> Weights:
    return mapped(weights, _off_diagonal, FIRST)


def _off_diagonal(block: Weights, first: int) -> Weights:
    off_diagonal = row_of_entries(block) + first != block.indices
    return block if off_diagonal.all() else only(block, off_diagonal)


def row_maxima(matrix: Weights, values: Floats, first: int = 0) -> tuple[Ints, Floats]:
    """Returns each row's lowest column of greatest value, and that value.

    An empty row gets 0, and its own number, counted from `first`.
    """
    counts = np.diff(matrix.indptr)
    filled = counts > 0
    greatest = np.zeros(len(counts), dtype=values.dtype)
    greatest[filled] = np.maximum.reduceat(values, matrix.indptr[:-1][filled])
    entries = np.flatnonzero(values == np.repeat(greatest, counts))
    columns = np.arange(first, first + len(counts))
    firsts = np.searchsorted(entries, matrix.indptr[:-1][filled])
    columns[filled] = np.minimum.reduceat(matrix.indices[entries], firsts)
    return columns, greatest


def strongest_pulls(pulls: Weights) -> tuple[Ints, Floats]:
    """Returns the column that pulls on each row most, and its pull; or the row itself, and 0."""
    return gathered(pulls, lambda block, first: row_maxima(block, block.data, first), FIRST)
