"""A hierarchy as a row of leaves, in which every family at every τ is one stretch."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wfr_graph.arrays import Floats, Ints, best_of_each, blocks
from wfr_graph.graph.components import components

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
    forest = minimum_spanning_tree(coo_array((ranks, ends), shape=(count, count)).tocsr())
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
        root, tail = list(range(count)), list(range(count))
        after, joined_by = [-1] * count, [-1] * count
        ends = zip(forest.tolist(), source[forest].tolist(), target[forest].tolist(), strict=True)
        for edge, a, b in ends:
            while root[a] != a:
                root[a] = a = root[root[a]]
            while root[b] != b:
                root[b] = b = root[root[b]]
            root[a], joined_by[a] = b, edge
            after[tail[b]], tail[b] = a, tail[a]
        order = []
        for vertex in np.flatnonzero(np.array(joined_by) < 0).tolist():
            while vertex >= 0:
                order.append(vertex)
                vertex = after[vertex]
        edges = np.array(joined_by, dtype=np.int64)[order]
        return cls(np.array(order, dtype=np.int64), edges, np.append(score, NEVER)[edges])

    @property
    def position(self) -> Ints:
        position = np.empty(len(self.order), dtype=np.int32)
        position[self.order] = np.arange(len(self.order))
        return position

    def parting(self, a: int, b: int) -> float:
        """Returns the highest τ at which two different vertices are together, or NEVER."""
        low, high = sorted(self.position[[a, b]].tolist())
        return float(self.link[low + 1 : high + 1].min())


def strongest_across(
    leaves: Leaves, rank: Ints, source: Ints, target: Ints, strength: Floats
) -> Ints:
    """For each merge, returns the strongest of the given edges between its two sides, or -1.

    `rank` numbers the merges in the order they happened. The merge that an edge crosses is the
    latest one between its ends' positions: a range maximum, read from a sparse table.
    """
    spans = [np.append(rank, len(rank))[leaves.edge].astype(np.int32)]
    while (width := 1 << (len(spans) - 1)) * 2 <= len(leaves.order):
        last = spans[-1]
        spans.append(np.append(np.maximum(last[:-width], last[width:]), last[-width:]))
    table, position = np.array(spans), leaves.position
    crossed = np.empty(len(source), dtype=np.int32)
    for part in blocks(len(source), cells=1 << 18):
        a, b = position[source[part]], position[target[part]]
        low, high = np.minimum(a, b) + 1, np.maximum(a, b) + 1
        level = np.frexp(high - low)[1] - 1
        crossed[part] = np.maximum(table[level, low], table[level, high - (1 << level)])
    greatest = np.full(len(rank) + 1, -np.inf)
    np.maximum.at(greatest, crossed, strength)
    winners = np.flatnonzero(strength == greatest[crossed])
    winners = winners[best_of_each(crossed[winners], strength[winners])]
    strongest = np.full(len(rank) + 1, -1)
    strongest[crossed[winners]] = winners
    return strongest[rank]
