"""A hierarchy as a row of leaves, in which every family at every τ is one stretch."""

from array import array
from dataclasses import dataclass
from typing import Self

import numpy as np

from wfr_graph.graph.linkage.components import components
from wfr_graph.index.threads import in_parallel
from wfr_graph.values.arrays import Floats, Ints, inverse_of, row_blocks

NEVER = -1.0


def spanning_forest(count: int, source: Ints, target: Ints, score: Floats) -> Ints:
    """Returns the edges, best first, that alone give the same components at every τ."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import minimum_spanning_tree

    order = np.argsort(-score, kind="stable")
    if len(order) == count - len(np.unique(components(count, source, target))):
        return order
    # SciPy minimises and ignores zeros, so each edge weighs its rank, counted from 1.
    ranks = np.arange(1.0, len(order) + 1)
    ends = source[order].astype(np.int32), target[order].astype(np.int32)
    graph = coo_array((ranks, ends), shape=(count, count)).tocsr()
    if graph.nnz < len(order):
        # The ranks of two edges with the same ends have been added up.
        once = np.unique(ends[0].astype(np.int64) * count + ends[1], return_index=True)[1]
        graph = coo_array((ranks[once], (ends[0][once], ends[1][once])), graph.shape).tocsr()
    forest = minimum_spanning_tree(graph)
    kept: Ints = order[np.sort(forest.data).astype(np.int64) - 1]
    return kept


@dataclass(frozen=True)
class Leaves:
    order: Ints
    """The vertices in leaf order."""
    edge: Ints
    """For each position, the edge that joins it to the one before; -1 if none ever does."""
    link: Floats
    """That edge's score, or NEVER."""

    @classmethod
    def of(cls, count: int, source: Ints, target: Ints, score: Floats) -> Self:
        forest = spanning_forest(count, source, target, score)
        # Kruskal's merges depend on each other, so this loop runs once for each vertex.
        # A component's root is the head of its stretch.
        # Packed arrays miss the processor's cache far less often than lists do.
        root, tail = array("i", range(count)), array("i", range(count))
        after, joined_by = array("i", [-1]) * count, array("q", [-1]) * count
        ends = zip(forest.tolist(), source[forest].tolist(), target[forest].tolist(), strict=True)
        for edge, a, b in ends:
            while root[a] != a:
                root[a] = a = root[root[a]]
            while root[b] != b:
                root[b] = b = root[root[b]]
            root[a], joined_by[a] = b, edge
            after[tail[b]], tail[b] = a, tail[a]
        order = array("q")
        for vertex in np.flatnonzero(np.array(joined_by) < 0).tolist():
            while vertex >= 0:
                order.append(vertex)
                vertex = after[vertex]
        edges = np.array(joined_by, dtype=np.int64)[np.array(order)]
        return cls(np.array(order, dtype=np.int64), edges, np.append(score, NEVER)[edges])

    @property
    def position(self) -> Ints:
        return inverse_of(self.order)

    def parting(self, a: int, b: int) -> float:
        """Returns the highest τ at which two different vertices are together, or NEVER."""
        low, high = sorted(self.position[[a, b]].tolist())
        return float(self.link[low + 1 : high + 1].min())


def strongest_across(leaves: Leaves, neighbors: Ints, strength: Floats) -> tuple[Ints, Ints]:
    """For each merge, returns the row and column of the strongest entry between its two sides.

    The row is -1 where there is none.
    The leaves' edges are the merges, in the order they happened. The merge that an entry crosses
    is the latest one between its ends' positions: a range maximum, read from a sparse table.
    """
    merges = int(leaves.edge.max(initial=-1)) + 1
    spans = [np.where(leaves.edge < 0, merges, leaves.edge).astype(np.int32)]
    while (width := 1 << (len(spans) - 1)) * 2 <= len(leaves.order):
        last = spans[-1]
        spans.append(np.append(np.maximum(last[:-width], last[width:]), last[-width:]))
    table, position = np.array(spans), leaves.position
    crossed = np.empty(neighbors.shape, dtype=np.int32)

    def cross(part: slice) -> None:
        rows = leaves.order[part]
        listed = neighbors[rows]
        a, b = position[rows, None], position[listed]
        low, high = np.minimum(a, b) + 1, np.maximum(a, b) + 1
        level = np.frexp(high - low)[1].clip(min=1) - 1
        latest = table[level, low.clip(max=len(position) - 1)]
        latest = np.maximum(latest, table[level, high - (1 << level)])
        crossed[rows] = np.where(listed >= 0, latest, merges)

    in_parallel(cross, row_blocks(neighbors, 1 << 16))
    greatest, strongest = np.full(merges + 1, -np.inf), np.full(merges + 1, -1)
    np.maximum.at(greatest, crossed.ravel(), strength.ravel())
    for part in row_blocks(neighbors, 1 << 18):
        rows, columns = np.nonzero(strength[part] == greatest[crossed[part]])
        entries = (rows + part.start) * neighbors.shape[1] + columns
        np.maximum.at(strongest, crossed[part][rows, columns], entries)
    row, column = np.divmod(strongest[:merges], neighbors.shape[1])
    return row, column
