"""The exact indexes for vectors of few dimensions: k-d trees and ball trees."""

from itertools import chain
from typing import Any

import faiss
import numpy as np

from wfr_graph.arrays import Floats, Ints
from wfr_graph.neighbors.distance import all_distances, in_metric, smallest
from wfr_graph.neighbors.index import Growing, Index, Pairs, join_pairs

_MOST_LOOSE = 2048
_LENIENT = 1 + 1e-6


class _Tree:
    """SciPy's k-d tree or scikit-learn's ball tree, over the vectors in some slots."""

    def __init__(self, kind: str, vectors: Floats, slots: Ints) -> None:
        self._slots = slots
        self._ball = kind == "ball_tree"
        self._tree: Any
        if self._ball:
            from sklearn.neighbors import BallTree

            self._tree = BallTree(vectors[slots])
        else:
            from scipy.spatial import KDTree

            self._tree = KDTree(vectors[slots], leafsize=16, balanced_tree=False)

    def nearest(self, queries: Floats, k: int) -> Ints:
        k = min(k, len(self._slots))
        workers = faiss.omp_get_max_threads() if len(queries) > 256 else 1
        _, found = self._tree.query(queries, k, **({} if self._ball else {"workers": workers}))
        slots: Ints = self._slots[found.reshape(len(queries), k)]
        return slots

    def within(self, queries: Floats, radius: float) -> Pairs:
        search = self._tree.query_radius if self._ball else self._tree.query_ball_point
        found = search(queries, radius)
        rows = np.repeat(np.arange(len(queries)), [len(hits) for hits in found])
        return rows, self._slots[np.fromiter(chain.from_iterable(found), dtype=np.int64)]


class TreeIndex(Index):
    """A tree cannot grow, so the newest vertices lie loose beside it until they are many."""

    def __init__(self, kind: str, metric: str, dimension: int) -> None:
        super().__init__(kind, metric)
        self._vectors = Growing(np.empty((0, dimension)))
        self._fell()

    def _fell(self) -> None:
        self._planted = 0
        self._tree: _Tree | None = None
        self._tiers: list[tuple[float, _Tree]] | None = None

    def _add(self, vectors: Floats) -> None:
        self._vectors.extend(in_metric(vectors, self.metric))
        if len(self._vectors.values) - self._planted > _MOST_LOOSE:
            self._fell()

    def _remove(self, slots: Ints) -> None:
        for name in ("_vertices", "_radii", "_vectors"):
            setattr(self, name, Growing(np.delete(getattr(self, name).values, slots, axis=0)))
        self._fell()

    def _nearest(self, queries: Floats, k: int) -> Ints:
        return self._search(in_metric(queries, self.metric), k)[0]

    def _search(self, queries: Floats, k: int) -> tuple[Ints, Floats]:
        """Returns the candidates' slots, and the distances to all the loose vertices."""
        vectors = self._vectors.values
        if self._tree is None:
            self._planted = len(vectors)
            self._tree = _Tree(self.kind, vectors, np.arange(len(vectors)))
        to_loose = all_distances(queries, vectors[self._planted :], "euclidean")
        loose = smallest(to_loose, k) + self._planted
        return np.hstack([self._tree.nearest(queries, k), loose]), to_loose

    def _around(self, queries: Floats, k: int) -> tuple[Ints, Pairs]:
        queries = in_metric(queries, self.metric)
        nearest, to_loose = self._search(queries, k)
        rows, loose = np.nonzero(to_loose <= self._reach(self.radii[self._planted :]))
        parts: list[Pairs] = [(rows, loose + self._planted)]
        for radius, tree in self._tiers_by_radius():
            rows, slots = tree.within(queries, radius)
            gaps = np.linalg.norm(queries[rows] - self._vectors.values[slots], axis=1)
            reached = gaps <= self._reach(self.radii[slots])
            parts.append((rows[reached], slots[reached]))
        return nearest, join_pairs(parts)

    def _reach(self, radii: Floats) -> Floats:
        # A chord that was worked out from a cosine is exact only to the root of its rounding.
        return radii * _LENIENT + (1e-7 if self.metric == "cosine" else 0)

    def _tiers_by_radius(self) -> list[tuple[float, _Tree]]:
        """One tree for each power of two, so that a far outlier widens no search but its own."""
        if self._tiers is None:
            reach = self._reach(self.radii[: self._planted])
            tiers = np.where(np.isfinite(reach), np.frexp(reach)[1], 2000)
            groups = (np.flatnonzero(tiers == tier) for tier in np.unique(tiers))
            self._tiers = [
                (float(reach[slots].max()), _Tree(self.kind, self._vectors.values, slots))
                for slots in groups
            ]
        return self._tiers
