"""A hierarchy as a row of leaves, in which every family at every τ is one unbroken stretch."""

from array import array
from dataclasses import dataclass
from typing import Self

import numpy as np

from wfr_graph.graph.linkage.components import components
from wfr_graph.values.arrays import Floats, Ints, in_turn, inverse_of

NEVER = -1.0
"""The score between two leaves that no τ joins."""
CLEARANCE = 0.003
"""How far scores keep from the τ that a hierarchy is built around, so that τ can be rounded."""


def spanning_forest(count: int, source: Ints, target: Ints, score: Floats) -> Ints:
    """Returns the edges, best first, that alone give the same components at every τ."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import minimum_spanning_tree

    order = np.argsort(-score, kind="stable")
    if len(order) == count - 1 - components(count, source, target).max(initial=-1):
        return order
    # SciPy minimises and ignores zeros, so each edge weighs its rank, counted from 1.
    ranks = np.arange(1.0, len(order) + 1)
    ends = source[order].astype(np.int32), target[order].astype(np.int32)
    graph = coo_array((ranks, ends), shape=(count, count)).tocsr()
    if graph.nnz < len(order):
        # The ranks of two edges with the same ends have been added up.
        once = np.unique(ends[0].astype(np.int64) * count + ends[1], return_index=True)[1]
        graph = coo_array((ranks[once], (ends[0][once], ends[1][once])), graph.shape).tocsr()
    return np.take(order, np.sort(minimum_spanning_tree(graph).data).astype(np.int64) - 1)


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
        # Kruskal's merges depend on each other, so this loop runs once for each vertex. It is a
        # union-find in which each component is also a linked list, from its root to its `tail`.
        # Packed arrays miss the processor's cache far less often than lists do.
        root, tail = array("i", range(count)), array("i", range(count))
        after, joined_by = array("i", [-1]) * count, array("i", [-1]) * count
        for edge, a, b in in_turn(forest, source[forest], target[forest]):
            while root[a] != a:
                root[a] = a = root[root[a]]
            while root[b] != b:
                root[b] = b = root[root[b]]
            root[a], joined_by[a] = b, edge
            after[tail[b]], tail[b] = a, tail[a]
        order = array("i")
        for vertex in np.flatnonzero(np.array(joined_by) < 0).tolist():
            while vertex >= 0:
                order.append(vertex)
                vertex = after[vertex]
        edges = np.array(joined_by)[np.array(order)]
        return cls(np.array(order), edges, np.append(score, NEVER)[edges])

    @property
    def position(self) -> Ints:
        return inverse_of(self.order)

    def parting(self, a: int, b: int) -> float:
        """Returns the highest τ at which two different vertices are together, or NEVER."""
        low, high = sorted(self.position[[a, b]].tolist())
        return float(self.link[low + 1 : high + 1].min())
