"""The chain of resemblances between two vertices."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.values.arrays import Bools


def strong_chain(
    count: int, edges: Edges, start: int, end: int, choices: Iterable[Bools]
) -> list[int]:
    """Returns the vertices of a cheapest path, using the first choice of edges that has one.

    A step costs the square of its weakness, so two strong links beat one weak one, plus a fee
    that keeps the chain from creeping along in tiny steps.
    """
    if not len(edges):
        return []
    cost = (1 - edges.score) ** 2
    cost += np.median(cost) / 2 + 1e-12
    for usable in choices:
        ends = edges.source[usable].astype(np.int32), edges.target[usable].astype(np.int32)
        graph = csr_array((cost[usable], ends), shape=(count, count))
        _, towards_end = dijkstra(graph, directed=False, indices=end, return_predecessors=True)
        if towards_end[start] >= 0:
            path = [start]
            while path[-1] != end:
                path.append(int(towards_end[path[-1]]))
            return path
    return []
