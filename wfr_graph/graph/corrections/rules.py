"""Corrections as rules about vertices: which stay together, and which stay apart."""

from dataclasses import dataclass

import numpy as np

from wfr_graph.graph.linkage.components import components
from wfr_graph.values.arrays import Bools, Columnar, Ints, consecutive_pairs, run_starts


@dataclass(frozen=True)
class Rules(Columnar):
    """One entry for each *pin*: a record's part in one correction."""

    vertex: Ints
    correction: Ints
    bond: Ints
    """Pins with the same number here must stay together. -1 asks for nothing."""
    dispute: Ints
    """Pins with the same number here must stay apart if their sides differ. -1 asks for nothing."""
    side: Ints
    moved: Bools
    """Marks those that were taken from their surroundings, and so say nothing about them."""
    taught: Bools
    """Marks those whose side is a label that a person gave them."""

    def marks(self, count: int) -> Bools:
        """Marks the pinned ones among so many vertices."""
        return np.bincount(self.vertex, minlength=count) > 0

    def vouched(self, count: int) -> Bools:
        """Marks the vertices that were given their place singly, and not with a whole family."""
        return self[self.moved | self.taught].marks(count)

    def links(self) -> Ints:
        """Returns, as two rows, pairs of pins that chain up each bond and each vertex's pins."""
        keyed = ((key, np.flatnonzero(key >= 0)) for key in (self.bond, self.vertex))
        return np.hstack([consecutive_pairs(key[pins], pins) for key, pins in keyed])

    def blocks(self) -> Ints:
        """Numbers the sets of pins that no family may part."""
        return components(len(self), *self.links())

    def clash(self, group: Ints) -> tuple[int, int] | None:
        """Returns two pins that must be apart but have the same `group`, if there are any."""
        order = np.flatnonzero(self.dispute >= 0)
        order = order[np.lexsort((self.side[order], self.dispute[order], group[order]))]
        beside = ~run_starts(group[order]) & ~run_starts(self.dispute[order])
        found = np.flatnonzero(beside & run_starts(self.side[order]))
        return (int(order[found[0] - 1]), int(order[found[0]])) if len(found) else None

    def broken_by(self, group: Ints) -> tuple[int, int] | None:
        """Returns two pins whose rule these groups of vertices break, if there are any."""
        first, second = self.links()
        group = group[self.vertex]
        torn = np.flatnonzero(group[first] != group[second])
        return (int(first[torn[0]]), int(second[torn[0]])) if len(torn) else self.clash(group)

    def contradiction(self) -> list[int]:
        """Returns a chain of pins that binds two together which must be apart, or nothing."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import breadth_first_order

        if (ends := self.clash(self.blocks())) is None:
            return []
        # The pins are joined through a node for each bond and each vertex, so that the shortest
        # path passes no pin that it does not need.
        count, bonded = len(self), np.flatnonzero(self.bond >= 0)
        pins = np.append(np.arange(count), bonded)
        hubs = count + np.append(2 * self.vertex, 2 * self.bond[bonded] + 1)
        graph = coo_array((np.ones(len(pins)), (pins, hubs)), shape=(hubs.max() + 1,) * 2)
        before, chain = breadth_first_order(graph, ends[0], directed=False)[1], [ends[1]]
        while chain[-1] != ends[0]:
            chain.append(int(before[before[chain[-1]]]))
        return chain
