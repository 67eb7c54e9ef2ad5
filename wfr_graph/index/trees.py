"""The exact indexes for vectors of few dimensions: k-d trees and ball trees."""

from itertools import chain
from typing import Any

import faiss
import numpy as np

from wfr_graph.index.base import REMOVED, Growing, Index, Pairs, join_pairs
from wfr_graph.index.distance import all_distances, in_metric, smallest
from wfr_graph.values.arrays import Floats, Ints, locate

_MOST_LOOSE = 2048
"""So many vectors are scanned beside the tree. More rebuilds it less, and scans longer."""
_LENIENT = 1 + 1e-6
"""Covers rounding, so that no vertex at the very edge of a radius is missed."""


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
        self._removed = 0
        self._widened = np.empty(0, dtype=np.int64)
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
        self.radii[slots] = REMOVED
        self._removed += len(slots)
        if self._removed > len(self.vertices) / 4:
            live = self.radii != REMOVED
            for name in ("_vertices", "_radii", "_vectors"):
                setattr(self, name, Growing(getattr(self, name).values[live]))
            self._removed = 0
            self._fell()

    def set_radii(self, vertices: Ints, radii: Floats) -> None:
        slots = locate(self.vertices, vertices)
        self._widened = np.union1d(
            self._widened, slots[(radii > self.radii[slots]) & (slots < self._planted)]
        )
        if len(self._widened) > _MOST_LOOSE:
            self._tiers = None
        super().set_radii(vertices, radii)

    def _nearest(self, queries: Floats, k: int) -> Ints:
        return self._search(in_metric(queries, self.metric), k)[0]

    def _search(self, queries: Floats, k: int) -> tuple[Ints, Floats]:
        """Returns the candidates' slots, and the distances to all the loose vertices."""
        vectors = self._vectors.values
        if self._tree is None:
            self._planted = len(vectors)
            self._tree = _Tree(self.kind, vectors, np.arange(len(vectors)))
        to_loose = all_distances(queries, vectors[self._planted :], "euclidean")
        to_loose[:, self.radii[self._planted :] == REMOVED] = np.inf
        loose = smallest(to_loose, k)
        loose[loose >= 0] += self._planted
        return np.hstack([self._live_nearest(self._tree, queries, k, k), loose]), to_loose

    def _live_nearest(self, tree: _Tree, queries: Floats, k: int, width: int) -> Ints:
        """Looks ever wider for the queries whose nearest have been removed."""
        slots = tree.nearest(queries, width)
        if not self._removed:
            return slots
        slots[self.radii[slots] == REMOVED] = -1
        slots = np.take_along_axis(slots, np.argsort(slots < 0, axis=1, kind="stable")[:, :k], 1)
        if width < self._planted and len(short := np.flatnonzero(slots[:, -1] < 0)):
            slots[short] = self._live_nearest(tree, queries[short], k, 4 * width)
        return slots

    def _around(self, queries: Floats, k: int) -> tuple[Ints, Pairs]:
        queries = in_metric(queries, self.metric)
        nearest, to_loose = self._search(queries, k)
        rows, loose = np.nonzero(to_loose <= self._reach(self.radii[self._planted :]))
        parts: list[Pairs] = [(rows, loose + self._planted)]
        tiers = self._tiers_by_radius()
        # A radius that has grown since its tier was planted is tried against every query.
        to_widened = all_distances(queries, self._vectors.values[self._widened], "euclidean")
        rows, widened = np.nonzero(to_widened <= self._reach(self.radii[self._widened]))
        parts.append((rows, self._widened[widened]))
        for radius, tree in tiers:
            rows, slots = tree.within(queries, radius)
            gaps = np.linalg.norm(queries[rows] - self._vectors.values[slots], axis=1)
            reached = (gaps <= self._reach(self.radii[slots])) & (locate(self._widened, slots) < 0)
            parts.append((rows[reached], slots[reached]))
        return nearest, join_pairs(parts)

    def _reach(self, radii: Floats) -> Floats:
        # A chord that was worked out from a cosine is exact only to the root of its rounding.
        return radii * _LENIENT + (1e-7 if self.metric == "cosine" else 0)

    def _tiers_by_radius(self) -> list[tuple[float, _Tree]]:
        """One tree for each power of two, so that a far outlier widens no search but its own."""
        if self._tiers is None:
            self._widened = self._widened[:0]
            reach = self._reach(self.radii[: self._planted].clip(min=0))
            tiers = np.where(np.isfinite(reach), np.frexp(reach)[1], 2000)
            groups = (np.flatnonzero(tiers == tier) for tier in np.unique(tiers))
            self._tiers = [
                (float(reach[slots].max()), _Tree(self.kind, self._vectors.values, slots))
                for slots in groups
            ]
        return self._tiers
