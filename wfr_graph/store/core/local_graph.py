"""The part of the graph around some vertices, read as it is needed and only once."""

from collections.abc import Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from wfr_graph.db.tables import vertices
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.values.arrays import Ints, locate

if TYPE_CHECKING:
    from wfr_graph.graph.linkage.weights import Weights
    from wfr_graph.graph.neighbors.lists import Lists


class LocalGraph:
    """Vertices go by their numbers in the database.

    Nothing is read twice, so a vertex keeps the family that it had when it was first asked about.
    Asking for first points and families imports neither Faiss nor SciPy.
    """

    def __init__(self, tx: Transaction, state: State) -> None:
        self._tx, self._state, self._k = tx, state, state.settings.k
        self._first, self._family = {-1: -1}, {-1: -1}
        """The first point and the family of each vertex that has been asked about."""
        self._listed = np.empty(0, dtype=np.int64)
        self._lists: Sequence[Any] = ()

    def _look_up(self, wanted: Ints, known: dict[int, int]) -> Ints:
        each = wanted.ravel().tolist()
        if new := dict.fromkeys(set(each).difference(known), -1):
            found = vertices.first_points_and_families(self._tx, list(new))
            for column, values in enumerate((self._first, self._family), 1):
                values |= new | dict(map(itemgetter(0, column), found))
        return np.fromiter(map(known.__getitem__, each), np.int64).reshape(wanted.shape)

    def first_points(self, wanted: Ints) -> Ints:
        """Returns each vertex's first point, or -1 if the vertex does not exist."""
        return self._look_up(wanted, self._first)

    def families(self, wanted: Ints) -> Ints:
        return self._look_up(wanted, self._family)

    def follow(self, new: Ints, leaders: Ints) -> None:
        """Gives vertices whose records are yet to be stored the families of their leaders, in turn.

        Each leader has been asked about. It may be an earlier one of `new`, or -1 for none.
        """
        for vertex, leader in zip(new.tolist(), leaders.tolist(), strict=True):
            self._family[vertex] = self._family[leader]

    def stored_lists(self, wanted: Ints) -> "Lists":
        """With an approximate index, these may still name a few deleted vertices."""
        from wfr_graph.graph.neighbors.lists import Lists

        self._lists = self._lists or vertices.read_lists(self._tx, self._listed, self._k)
        if len(new := np.setdiff1d(wanted, self._listed)):
            pairs = zip(self._lists, vertices.read_lists(self._tx, new, self._k), strict=True)
            order = np.argsort(listed := np.append(self._listed, new), kind="stable")
            self._listed, self._lists = listed[order], [np.vstack(pair)[order] for pair in pairs]
        return Lists(*self._lists)[locate(self._listed, wanted)]

    def lists(self, wanted: Ints) -> "Lists":
        """Returns the lists without any deleted vertices."""
        lists = self.stored_lists(wanted)
        return lists.closed_up((self.first_points(lists.neighbors) < 0) & (lists.neighbors >= 0))

    def weights(self, wanted: Ints, node: Ints, movable: int, count: int) -> "Weights":
        """Sums the ties among some vertices between their nodes, of which there are `count`.

        Only ties with an end among the first `movable` nodes count. A vertex may be in no node, -1.
        """
        from scipy.sparse import coo_array

        from wfr_graph.graph.linkage.weighting import extent_of, weigh
        from wfr_graph.graph.linkage.weights import without_diagonal

        lists, order = self.stored_lists(wanted), np.argsort(wanted)
        other = np.append(order, -1)[locate(wanted[order], lists.neighbors)]
        far = np.vstack([extent_of(lists), [0, 0]])[other]
        halves = weigh(lists, far, self._state.found.findings.reaches, self._state.settings) / 2
        left, right = np.broadcast_to(node[:, None], other.shape), np.append(node, -1)[other]
        known = (np.minimum(left, right) >= 0) & (np.minimum(left, right) < movable)
        directed = coo_array((halves[known], (left[known], right[known])), (count, count)).tocsr()
        return without_diagonal(directed + directed.T)
