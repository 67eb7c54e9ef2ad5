"""The exact index for vectors of many dimensions: Faiss compares everything."""

import faiss
import numpy as np

from wfr_graph.index.base import Growing, Index, Pairs, join_pairs
from wfr_graph.index.coordinates import Frame
from wfr_graph.index.distance import all_distances, smallest
from wfr_graph.values.arrays import Floats, Ints, blocks

_SPARE = 8
"""Further candidates, since float32 may rank close ones wrongly."""


class FlatIndex(Index):
    """Searches in float32, and again in float64 where rounding leaves the answer in doubt."""

    def __init__(self, frame: Frame, precision: str) -> None:
        super().__init__("flat", frame.metric)
        dimension = len(frame.offset)
        self._frame = frame
        self._vectors = Growing(np.empty((0, dimension), dtype=precision))
        self._projected = Growing(np.empty((0, dimension), dtype=np.float32))
        self._squares = Growing(np.empty(0, dtype=np.float32))
        # A generous bound on a squared distance's error, relative to the squared lengths.
        self._rounding = 4 * float(np.finfo(np.float32).eps) * (4 + dimension**0.5)

    def _add(self, vectors: Floats) -> None:
        projected = self._frame.project(vectors)
        self._vectors.extend(vectors)
        self._projected.extend(projected)
        self._squares.extend(np.vecdot(projected, projected))

    def _remove(self, slots: Ints) -> None:
        for name in ("_vertices", "_radii", "_vectors", "_projected", "_squares"):
            setattr(self, name, Growing(np.delete(getattr(self, name).values, slots, axis=0)))

    def _nearest(self, queries: Floats, k: int) -> Ints:
        count, width = len(self.vertices), k + _SPARE
        if count <= width:
            return np.tile(np.arange(count), (len(queries), 1))
        projected = self._frame.project(queries)
        squares, found = faiss.knn(projected, self._projected.values, width)
        # A vector as near as the last candidate is at most this long.
        length = np.linalg.norm(projected, axis=1) + np.sqrt(np.abs(squares[:, -1]))
        sure = squares[:, -1] - squares[:, k - 1] > 4 * self._rounding * length**2
        doubtful = np.flatnonzero(~sure)
        slots: Ints = found
        for part in blocks(len(doubtful), count):
            rows = doubtful[part]
            table = [
                all_distances(queries[rows], self._vectors.values[stored], self.metric)
                for stored in blocks(count, queries.shape[1])
            ]
            slots[rows] = smallest(np.hstack(table), width)
        return slots

    def _around(self, queries: Floats, k: int) -> tuple[Ints, Pairs]:
        projected = self._frame.project(queries)
        lenient = 1 - self._rounding
        reach = (self.radii / self._frame.scale) ** 2 / lenient - lenient * self._squares.values
        parts: list[Pairs] = []
        for part in blocks(len(queries), len(reach)):
            block = projected[part]
            table = -2 * block @ self._projected.values.T
            table += lenient * np.vecdot(block, block)[:, None]
            rows, slots = np.nonzero(table <= reach)
            parts.append((rows + part.start, slots))
        return self._nearest(queries, k), join_pairs(parts)
