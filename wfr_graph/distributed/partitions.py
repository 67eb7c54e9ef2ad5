"""Overlapping partitions of bounded size, in which most true neighbours meet at least once."""

from dataclasses import dataclass
from typing import Self

import faiss
import numpy as np

from wfr_graph.arrays import Floats, Ints
from wfr_graph.neighbors.frame import Frame

OVERLAP = 3
"""The partitions that each vertex joins."""

_CENTRES_TO_SCAN = 1024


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
            niter=15,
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


def partitions_of(cells: Ints, places: Floats, most: int) -> list[Ints]:
    """Returns each partition's vertices. A cell of over `most` is cut into overlapping slabs."""
    order = np.argsort(cells.ravel(), kind="stable")
    bounds = np.searchsorted(cells.ravel()[order], np.arange(cells.max() + 1))
    partitions = []
    for members in np.split((order // cells.shape[1]).astype(np.int32), bounds)[1:]:
        if len(members) > most:
            members = members[np.argsort(places[members], kind="stable")]
            slabs = int(np.ceil((len(members) - most) / (0.75 * most))) + 1
            starts = np.linspace(0, len(members) - most, slabs).astype(np.int64)
            partitions += [members[start : start + most] for start in starts]
        elif len(members) > 1:
            partitions.append(members)
    return partitions
