"""Overlapping partitions of bounded size, in which most true neighbours meet at least once."""

from dataclasses import dataclass
from typing import Literal, Self

import faiss
import numpy as np

from wfr_graph.index.coordinates import Frame
from wfr_graph.values.arrays import Floats, Ints, rank_in_run

OVERLAP = 3
"""The partitions that each vertex joins. More finds more true neighbours, at that much work."""

_CENTRES_TO_SCAN = 1024
"""Among more centres, a graph finds the nearest ones sooner than a scan."""
_SLAB_STEP = 0.75
"""Of a slab's width. Less loses fewer neighbours at its edges, and searches more twice."""
_TRAINING_ROUNDS = 15
"""More gives evener cells, while the workers wait."""
_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")


@dataclass(frozen=True)
class Router:
    frame: Frame
    centres: Floats
    direction: Floats

    @classmethod
    def trained(cls, sample: Floats, cells: int, metric: str, seed: int) -> Self:
        frame = Frame.around(sample, metric)
        kmeans = faiss.Kmeans(
            sample.shape[1],
            min(cells, len(sample)),
            niter=_TRAINING_ROUNDS,
            seed=seed % 2**31,
            min_points_per_centroid=1,
        )
        kmeans.train(frame.project(sample))
        direction = np.random.default_rng(seed).normal(size=(sample.shape[1],))
        return cls(frame, kmeans.centroids, direction.astype(np.float32))

    def route(self, vectors: Floats) -> tuple[Ints, Floats]:
        """Returns each vector's nearest cells, and its place along one fixed direction."""
        projected = self.frame.project(vectors)
        many = len(self.centres) > _CENTRES_TO_SCAN
        index = faiss.index_factory(projected.shape[1], "HNSW32" if many else "Flat")
        index.add(self.centres)
        cells = index.search(projected, min(OVERLAP, len(self.centres)))[1]
        return cells.astype(np.int32), projected @ self.direction


@dataclass(frozen=True)
class Partitions:
    """Each is a cell's vertices between two places. It is small, whatever their number."""

    cell: Ints
    """Ascending."""
    low: Floats
    high: Floats

    def __len__(self) -> int:
        return len(self.cell)

    @classmethod
    def of(cls, cells: Ints, places: Floats, most: int) -> Self:
        """A cell of over `most` vertices is cut into overlapping slabs."""
        order = np.argsort(cells.ravel(), kind="stable")
        bounds = np.searchsorted(cells.ravel()[order], np.arange(cells.max() + 1))
        rows: list[tuple[float, float, float]] = []
        for cell, members in enumerate(np.split(order // cells.shape[1], bounds)[1:]):
            if len(members):
                slabs = int(np.ceil(max(0, len(members) - most) / (_SLAB_STEP * most))) + 1
                starts = np.linspace(0, max(0, len(members) - most), slabs).astype(np.int64)
                along = np.sort(places[members])
                lows = [-np.inf, *along[starts[1:]]]
                highs = [*along[starts[:-1] + most - 1], np.inf]
                rows += ((cell, low, high) for low, high in zip(lows, highs, strict=True))
        number, low, high = np.array(rows).reshape(-1, 3).T
        return cls(number.astype(np.int64), low, high)

    def holding(self, cells: Ints, places: Floats) -> tuple[Ints, Ints]:
        """Returns pairs of a routed vector's row and a partition that it belongs to."""
        first, last = (np.searchsorted(self.cell, cells.ravel(), side) for side in _SIDES)
        entry = np.repeat(np.arange(cells.size), last - first)
        row, partition = entry // cells.shape[1], first[entry] + rank_in_run(entry)
        inside = (self.low[partition] <= places[row]) & (places[row] <= self.high[partition])
        return row[inside], partition[inside]
