"""The approximate indexes that serve large collections: HNSW, and a compressed one."""

from typing import Any, Self

import faiss
import numpy as np

from wfr_graph.index.base import REMOVED, Index, Pairs
from wfr_graph.index.coordinates import Coordinates
from wfr_graph.index.hnsw_from_lists import link_to_nearest, wire
from wfr_graph.index.threads import threads_for
from wfr_graph.values.arrays import Floats, Ints, Matrix, locate, row_blocks, spread
from wfr_graph.values.settings import Settings

_ENOUGH_TO_TRAIN = 4_096
"""With fewer vectors a quantiser would learn too little, so the floats are kept."""
_BREADTH = 64
"""HNSW's efSearch. More finds more of the true neighbours, and takes longer."""
_PROBES = 32
"""The cells of a compressed index that a search visits: its counterpart of breadth."""
_EFFORTS = (1, 8, 64, 512)
"""How much harder each further search tries."""
_ROWS_A_CELL = 40
"""Faiss asks for this many rows to train each cell on."""
_CELLS_TO_SCAN = 2048
"""Among more cells, a graph finds the nearest ones sooner than a scan."""
_SPARE_RANGE = 0.2
"""The quantiser's range is widened by this for later vectors, at some cost in precision."""
_FURTHER = {"hnsw": 200, "compressed": 40}
"""Candidates beyond 3k whose lists a vector may enter. More keeps lists truer, and costs time."""
_STRETCH_ON_INSERT = {"hnsw": 1.01, "compressed": 1.15}
_STRETCH_ON_DELETE = {"hnsw": 1.05, "compressed": 1.2}
"""Quantised distances are inexact, so radii are stretched by these factors. More misses less, and
reads more."""
_WRONG_CLUSTER = 1.1
"""A query is searched for again if its best find is farther from it than this times that find's
radius. Less is surer, and slower."""


class ApproximateIndex(Index):
    """Faiss cannot remove from these, so a removed vertex keeps its slot and is searched past."""

    def __init__(self, kind: str, coordinates: Coordinates, inner: Any, planned: int) -> None:
        super().__init__(kind, coordinates.metric, inner.d)
        self.coordinates = coordinates
        self.inner = inner
        self.planned = planned
        self._live_bits: Any = np.empty(0, dtype=np.uint8)

    @classmethod
    def trained(cls, vectors: Matrix, settings: Settings) -> Self:
        """Returns an empty index that is shaped for these vectors."""
        planned, dimension = vectors.shape
        sample = vectors[
            spread(planned, max(4 * _ENOUGH_TO_TRAIN, _ROWS_A_CELL * int(planned**0.5)))
        ]
        coordinates = Coordinates.around(sample, settings.metric)
        # Only unit vectors are sure to stay inside the range that HNSW's quantiser has learnt.
        if planned < _ENOUGH_TO_TRAIN or (settings.index == "hnsw" and settings.metric != "cosine"):
            inner = faiss.index_factory(dimension, "HNSW16")
        elif settings.index == "hnsw":
            inner = faiss.index_factory(dimension, "HNSW16,SQ8")
            faiss.downcast_index(inner.storage).sq.rangestat_arg = _SPARE_RANGE
        else:
            cells = min(int(2 * planned**0.5), len(sample) // _ROWS_A_CELL)
            coarse = f"IVF{cells}_HNSW32" if cells > _CELLS_TO_SCAN else f"IVF{cells}"
            inner = faiss.index_factory(dimension, f"{coarse},SQ4")
            inner.cp.seed = settings.random_state % 2**31
        inner.train(coordinates.project(sample))
        return cls(settings.index, coordinates, inner, planned)

    def restore(self, vertices: Ints, radii: Floats) -> None:
        """Numbers the vectors that `inner` already holds."""
        self._vertices.extend(vertices)
        self._radii.extend(radii)
        self._removed = int((radii == REMOVED).sum())

    def fill(
        self, vertices: Ints, vectors: Matrix, radii: Floats, neighbors: Ints, seed: int
    ) -> None:
        """Fills an empty HNSW index from neighbour lists, which name rows of `vectors`."""
        empty, storage = faiss.clone_index(self.inner), self.inner.storage
        for part in row_blocks(vectors):
            storage.add(self.coordinates.project(vectors[part]))
        wire(self.inner, empty, neighbors, seed)
        self.restore(vertices, radii)

    def serves_as(self, kind: str) -> bool:
        """Removals or growth can make a new index worth its cost."""
        count = len(self.vertices)
        shaped_by_size = self.kind == "compressed" or self.planned < _ENOUGH_TO_TRAIN
        outgrown = shaped_by_size and count > max(8 * self.planned, 4 * _ENOUGH_TO_TRAIN)
        return kind == self.kind and self._removed <= count / 3 and not outgrown

    def _add(self, vectors: Floats) -> None:
        with threads_for(len(vectors)):
            self.inner.add(self.coordinates.project(vectors))

    def learn(self, vertices: Ints, neighbors: Ints) -> None:
        if self.kind == "hnsw":
            link_to_nearest(
                self.inner, locate(self.vertices, vertices), locate(self.vertices, neighbors)
            )

    def _remove(self, slots: Ints) -> None:
        slots = slots[slots < 8 * len(self._live_bits)]
        np.bitwise_and.at(self._live_bits, slots >> 3, ~(1 << (slots & 7)).astype(np.uint8))

    def _selector(self) -> Any:
        count = len(self.vertices)
        if len(self._live_bits) * 8 < count:
            # Spare bits, the last byte's padding among them, stand for vertices yet to be added.
            removed = np.append(self.radii == REMOVED, np.zeros(count // 4, dtype=bool))
            self._live_bits = ~np.packbits(removed, bitorder="little")
        return faiss.IDSelectorBitmap(len(self._live_bits), faiss.swig_ptr(self._live_bits))

    def _search(self, queries: Floats, k: int, width: int, care: int = 1) -> tuple[Floats, Ints]:
        """Searches harder for the queries that went astray, or whose surroundings were removed.

        A few searches in a hundred end in the wrong cluster. The sign is a best find that is
        farther from the query than from its own neighbours.
        """
        projected = self.coordinates.project(queries)
        selector = self._selector() if self._removed else None
        wanted = min(self._width(k), len(self.vertices) - self._removed)
        squares = np.empty((len(queries), width), dtype=np.float32)
        slots = np.empty((len(queries), width), dtype=np.int64)
        rows = np.arange(len(queries))
        for effort in _EFFORTS:
            if isinstance(self.inner, faiss.IndexIVF):
                parameters = faiss.SearchParametersIVF(nprobe=_PROBES * effort * care, sel=selector)
            else:
                parameters = faiss.SearchParametersHNSW(
                    efSearch=max(_BREADTH, 2 * k) * effort * care, sel=selector
                )
            with threads_for(len(rows) * effort):
                squares[rows], slots[rows] = self.inner.search(
                    projected[rows], width, params=parameters
                )
            again = (slots[rows] >= 0).sum(axis=1) < wanted
            if effort == 1 and self.kind == "hnsw":
                reach = _WRONG_CLUSTER * self.radii[slots[:, 0]] / self.coordinates.scale
                again |= squares[:, 0] > reach**2
            if not len(rows := rows[again]):
                break
        return np.sqrt(squares.clip(min=0)) * self.coordinates.scale, slots

    def _width(self, k: int) -> int:
        """Quantised distances are inexact, so more than k candidates are measured exactly."""
        return 2 * k + 8 if self.kind == "compressed" else k + 2

    def _nearest(self, queries: Floats, k: int) -> Ints:
        return self._search(queries, k, self._width(k))[1]

    def reaching(self, queries: Floats, k: int) -> Ints:
        distances, slots = self._search(queries, k, 3 * k + _FURTHER["hnsw"], care=3)
        reach = _STRETCH_ON_DELETE[self.kind] * self.radii[slots]
        return self.vertices[slots[(slots >= 0) & (distances <= reach)]]

    def _around(self, queries: Floats, k: int) -> tuple[Ints, Pairs]:
        # A vertex in a sparse region can reach a query that has hundreds of nearer ones.
        distances, slots = self._search(queries, k, 3 * k + _FURTHER[self.kind])
        reach = _STRETCH_ON_INSERT[self.kind] * self.radii[slots]
        rows, columns = np.nonzero((slots >= 0) & (distances <= reach))
        return slots[:, : self._width(k)], (rows, slots[rows, columns])
