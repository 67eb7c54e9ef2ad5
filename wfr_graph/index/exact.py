"""The exact indexes: a scan by Faiss for many dimensions, and k-d trees or ball trees for few."""

from itertools import chain
from typing import Any

import faiss
import numpy as np

from wfr_graph.index.base import REMOVED, Growing, Index, Pairs
from wfr_graph.index.coordinates import Coordinates
from wfr_graph.index.distance import all_distances, in_metric, smallest
from wfr_graph.values.arrays import Floats, Ints, blocks, locate
from wfr_graph.values.rowwise import stacked

_SPARE = 8
"""Further candidates, since float32 may rank close ones wrongly."""
_MOST_LOOSE = 2048
"""So many vectors are scanned beside the tree. More rebuilds it less, and scans longer."""
_LENIENT = 1 + 1e-6
"""Covers rounding, so that no vertex at the very edge of a radius is missed."""


class FlatIndex(Index):
    """Searches in float32, and again in float64 where rounding leaves the answer in doubt."""

    def __init__(self, coordinates: Coordinates, precision: str) -> None:
        super().__init__("flat", coordinates.metric, len(coordinates.offset))
        self._coordinates = coordinates
        self._vectors = Growing(np.empty((0, self.dimension), dtype=precision))
        self._projected = Growing(np.empty((0, self.dimension), dtype=np.float32))
        self._squares = Growing(np.empty(0, dtype=np.float32))
        # A generous bound on a squared distance's error, relative to the squared lengths.
        self._rounding = 4 * float(np.finfo(np.float32).eps) * (4 + self.dimension**0.5)

    def _add(self, vectors: Floats) -> None:
        projected = self._coordinates.project(vectors)
        self._vectors.extend(vectors)
        self._projected.extend(projected)
        self._squares.extend(np.vecdot(projected, projected))

    def _remove(self, slots: Ints) -> None:
        self._compact(self._vectors, self._projected, self._squares)

    def _nearest(self, queries: Floats, k: int) -> Ints:
        count, width = len(self.vertices), k + _SPARE
        if count <= width:
            return np.tile(np.arange(count), (len(queries), 1))
        projected = self._coordinates.project(queries)
        squares, slots = faiss.knn(projected, self._projected.values, width)
        # A vector as near as the last candidate is at most this long.
        length = np.linalg.norm(projected, axis=1) + np.sqrt(np.abs(squares[:, -1]))
        sure = squares[:, -1] - squares[:, k - 1] > 4 * self._rounding * length**2
        doubtful = np.flatnonzero(~sure)
        for part in blocks(len(doubtful), count):
            rows = doubtful[part]
            table = [
                all_distances(queries[rows], self._vectors.values[stored], self.metric)
                for stored in blocks(count, queries.shape[1])
            ]
            slots[rows] = smallest(np.hstack(table), width)
        return np.asarray(slots)

    def _around(self, queries: Floats, k: int) -> tuple[Ints, Pairs]:
        projected = self._coordinates.project(queries)
        lenient = 1 - self._rounding
        reach = (self.radii / self._coordinates.scale) ** 2 / lenient
        reach -= lenient * self._squares.values
        parts: list[Pairs] = []
        for part in blocks(len(queries), len(reach)):
            block = projected[part]
            table = -2 * block @ self._projected.values.T
            table += lenient * np.vecdot(block, block)[:, None]
            rows, slots = np.nonzero(table <= reach)
            parts.append((rows + part.start, slots))
        return self._nearest(queries, k), stacked(parts)


class _Tree:
    """SciPy's k-d tree or scikit-learn's ball tree, over the vectors in some slots."""

    def __init__(self, kind: str, vectors: Floats, slots: Ints) -> None:
        self._slots = slots
        self._ball = kind == "ball_tree"
        if self._ball:
            from sklearn.neighbors import BallTree

            self._tree: Any = BallTree(vectors[slots])
        else:
            from scipy.spatial import KDTree

            self._tree = KDTree(vectors[slots], leafsize=16, balanced_tree=False)

    def nearest(self, queries: Floats, k: int) -> Ints:
        k = min(k, len(self._slots))
        workers = faiss.omp_get_max_threads() if len(queries) > 256 else 1
        _, found = self._tree.query(queries, k, **({} if self._ball else {"workers": workers}))
        return np.asarray(self._slots[found.reshape(len(queries), k)])

    def within(self, queries: Floats, radius: float) -> Pairs:
        found = (
            self._tree.query_radius(queries, radius)
            if self._ball
            else self._tree.query_ball_point(queries, radius)
        )
        rows = np.repeat(np.arange(len(queries)), [len(hits) for hits in found])
        return rows, self._slots[np.fromiter(chain.from_iterable(found), dtype=np.int64)]


class TreeIndex(Index):
    """A tree cannot grow, so the newest vertices are *loose*: they are scanned instead.

    Once those are many, the tree is built again.
    """

    def __init__(self, kind: str, metric: str, dimension: int) -> None:
        super().__init__(kind, metric, dimension)
        self._vectors = Growing(np.empty((0, dimension)))
        self._widened = np.empty(0, dtype=np.int64)
        self._drop_trees()

    def _drop_trees(self) -> None:
        self._in_tree = 0
        self._tree: _Tree | None = None
        self._tiers: list[tuple[float, _Tree]] | None = None

    def _add(self, vectors: Floats) -> None:
        self._vectors.extend(in_metric(vectors, self.metric))
        if len(self._vectors.values) - self._in_tree > _MOST_LOOSE:
            self._drop_trees()

    def _remove(self, slots: Ints) -> None:
        if self._removed > len(self.vertices) / 4:
            self._compact(self._vectors)
            self._drop_trees()

    def set_radii(self, vertices: Ints, radii: Floats) -> None:
        slots = locate(self.vertices, vertices)
        self._widened = np.union1d(
            self._widened, slots[(radii > self.radii[slots]) & (slots < self._in_tree)]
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
            self._in_tree = len(vectors)
            self._tree = _Tree(self.kind, vectors, np.arange(len(vectors)))
        to_loose = all_distances(queries, vectors[self._in_tree :], "euclidean")
        to_loose[:, self.radii[self._in_tree :] == REMOVED] = np.inf
        loose = smallest(to_loose, k)
        loose[loose >= 0] += self._in_tree
        return np.hstack([self._live_nearest(self._tree, queries, k, k), loose]), to_loose

    def _live_nearest(self, tree: _Tree, queries: Floats, k: int, width: int) -> Ints:
        """Looks ever wider for the queries whose nearest have been removed."""
        slots = tree.nearest(queries, width)
        if not self._removed:
            return slots
        slots[self.radii[slots] == REMOVED] = -1
        slots = np.take_along_axis(slots, np.argsort(slots < 0, axis=1, kind="stable")[:, :k], 1)
        if width < self._in_tree and len(short := np.flatnonzero(slots[:, -1] < 0)):
            slots[short] = self._live_nearest(tree, queries[short], k, 4 * width)
        return slots

    def _around(self, queries: Floats, k: int) -> tuple[Ints, Pairs]:
        queries = in_metric(queries, self.metric)
        nearest, to_loose = self._search(queries, k)
        rows, loose = np.nonzero(to_loose <= self._reach(self.radii[self._in_tree :]))
        tiers = self._tiers_by_radius()
        # A radius that has grown since its tier was built is tried against every query.
        to_widened = all_distances(queries, self._vectors.values[self._widened], "euclidean")
        others, widened = np.nonzero(to_widened <= self._reach(self.radii[self._widened]))
        parts: list[Pairs] = [(rows, loose + self._in_tree), (others, self._widened[widened])]
        for radius, tree in tiers:
            rows, slots = tree.within(queries, radius)
            gaps = np.linalg.norm(queries[rows] - self._vectors.values[slots], axis=1)
            reached = (gaps <= self._reach(self.radii[slots])) & (locate(self._widened, slots) < 0)
            parts.append((rows[reached], slots[reached]))
        return nearest, stacked(parts)

    def _reach(self, radii: Floats) -> Floats:
        # A chord that was worked out from a cosine is exact only to the root of its rounding.
        return radii * _LENIENT + (1e-7 if self.metric == "cosine" else 0)

    def _tiers_by_radius(self) -> list[tuple[float, _Tree]]:
        """One tree for each power of two, so that a far outlier widens no search but its own."""
        if self._tiers is None:
            self._widened = self._widened[:0]
            reach = self._reach(self.radii[: self._in_tree].clip(min=0))
            tiers = np.where(np.isfinite(reach), np.frexp(reach)[1], 2000)
            groups = (np.flatnonzero(tiers == tier) for tier in np.unique(tiers))
            self._tiers = [
                (float(reach[slots].max()), _Tree(self.kind, self._vectors.values, slots))
                for slots in groups
            ]
        return self._tiers
