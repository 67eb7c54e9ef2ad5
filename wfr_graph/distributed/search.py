"""Every vertex's neighbours: route to partitions, search each on a worker, merge the answers."""

from dataclasses import dataclass, replace
from typing import Any, Self

import faiss
import numpy as np

from wfr_graph.distributed.shards import on_workers
from wfr_graph.distributed.shuffle import Parcel, joined, shuffled
from wfr_graph.distributed.tasks import Sealed, task, wait_for
from wfr_graph.distributed.workers import RemoteBlocks, Workers
from wfr_graph.graph.neighbors.lists import Lists, search_here
from wfr_graph.index.coordinates import Coordinates
from wfr_graph.index.search import with_index
from wfr_graph.values.arrays import Floats, Ints, Matrix, blocks, rank_in_run, spread
from wfr_graph.values.progress import stage
from wfr_graph.values.rowwise import FIRST, Own, stacked
from wfr_graph.values.settings import AUTO, Settings

OVERLAP = 3
"""The partitions that each vertex joins. More finds more true neighbours, at that much work."""

_CENTRES_TO_SCAN = 1024
"""Among more centres, a graph finds the nearest ones sooner than a scan."""
_SLAB_STEP = 0.75
"""Slabs start this share of their width apart. Less loses fewer neighbours at their edges, and
searches more vertices twice."""
_TRAINING_ROUNDS = 15
"""More gives evener cells, while the workers wait."""
_ENTRY_BYTES = 20
_LISTS_A_CELL = 50
"""A cell holds at least so many lists' worth of vectors, or too many neighbours lie outside it."""
_LEAST_SAMPLE, _SAMPLE_A_CELL = 4096, 64
"""The vectors that the cells are trained on. More gives evener cells, and passes the client."""
_PARTITION_BYTES = 256 << 20
"""Larger partitions find more true neighbours, and share out less evenly."""
_SHARE_OF_MEMORY = 1 / 12
"""The share of a thread's memory that a partition may take. A search takes several times that,
beside the parcels that wait."""


@dataclass(frozen=True)
class Router:
    coordinates: Coordinates
    centres: Floats
    direction: Floats

    @classmethod
    def trained(cls, sample: Floats, cells: int, metric: str, seed: int) -> Self:
        coordinates = Coordinates.around(sample, metric)
        kmeans = faiss.Kmeans(
            sample.shape[1],
            min(cells, len(sample)),
            niter=_TRAINING_ROUNDS,
            seed=seed % 2**31,
            min_points_per_centroid=1,
        )
        kmeans.train(coordinates.project(sample))
        direction = np.random.default_rng(seed).normal(size=(sample.shape[1],))
        return cls(coordinates, kmeans.centroids, direction.astype(np.float32))

    def route(self, vectors: Floats) -> tuple[Ints, Floats]:
        """Returns each vector's nearest cells, and its place along one fixed direction."""
        projected = self.coordinates.project(vectors)
        many = len(self.centres) > _CENTRES_TO_SCAN
        index = faiss.index_factory(projected.shape[1], "HNSW32" if many else "Flat")
        index.add(self.centres)
        cells = index.search(projected, min(OVERLAP, len(self.centres)))[1]
        return cells.astype(np.int32), projected @ self.direction


@dataclass(frozen=True)
class Partitions:
    """Each partition is those vertices of a k-means cell whose place lies in a range.

    A vertex's *place* is its projection on one random direction. Only the ranges are kept, so this
    is small however many the vertices are.
    """

    cell: Ints
    """Ascending."""
    low: Floats
    high: Floats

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
        first, last = np.searchsorted(self.cell, [cells.ravel(), cells.ravel() + 1])
        entry = np.repeat(np.arange(cells.size), last - first)
        row, partition = entry // cells.shape[1], first[entry] + rank_in_run(entry)
        inside = (self.low[partition] <= places[row]) & (places[row] <= self.high[partition])
        return row[inside], partition[inside]


def distributed_lists(
    workers: Workers, vectors: Matrix, digests: Ints, settings: Settings
) -> RemoteBlocks[Lists]:
    count, table = len(vectors), on_workers(workers, vectors)
    router, partitions = _plan(workers, vectors, table, digests, settings)
    # Each worker routes its vectors again, so that no route has to pass through the scheduler.
    packs = [(_routed, *call) for call in table.calls(FIRST, Own(digests), router, partitions)]
    searches = [
        task("search", _search, Sealed(settings), *parcels)
        for parcels in shuffled(packs, range(len(partitions.cell) + 1))
    ]
    found = RemoteBlocks[Any](
        workers, np.arange(len(searches) + 1), workers.client.compute(searches)
    )
    wait_for(workers.client, found.parts, "Finding neighbours")
    stage("Merging the neighbours")
    bounds = workers.bounds_for(np.broadcast_to(settings.k, count))
    return replace(found.redistributed(bounds, (tuple,), (_merged, digests)), sources=found.parts)


def _plan(
    workers: Workers,
    vectors: Matrix,
    table: RemoteBlocks[Floats],
    digests: Ints,
    settings: Settings,
) -> tuple[Router, Partitions]:
    count, row_bytes = len(vectors), vectors[:1].nbytes + _ENTRY_BYTES * settings.k
    budget = min(_PARTITION_BYTES, workers.memory * _SHARE_OF_MEMORY)
    most = max(_LISTS_A_CELL * settings.k, int(budget / row_bytes))
    # Cells average half the limit, so that few of them have to be cut.
    cells = 1 if count <= most else 2 * OVERLAP * count // most
    stage("Choosing partitions")
    sample = vectors[np.argsort(digests)[spread(count, max(_LEAST_SAMPLE, _SAMPLE_A_CELL * cells))]]
    router = workers.client.submit(
        Router.trained, sample, cells, settings.metric, settings.random_state, pure=False
    ).result()
    routes = table.in_stage("Routing vectors", lambda block, by: by.route(block), router)
    nearest, places = stacked(routes)
    return router, Partitions.of(nearest, places, most)


def _routed(
    vectors: Floats, first: int, digests: Ints, router: Router, partitions: Partitions
) -> Parcel:
    values = first + np.arange(len(vectors), dtype=np.int32), digests, vectors
    rows, places = partitions.holding(*router.route(vectors))
    return Parcel(values, rows, places, len(vectors))


def _search(settings: Settings, *parcels: Parcel) -> tuple[Lists, Ints]:
    vertices, digests, vectors = joined(*parcels).values
    settings = with_index(settings.changed({"index": AUTO}), *vectors.shape)
    return search_here(vectors, digests, settings).renumbered(vertices), vertices


def _merged(found: Lists, row: Ints, length: int, digests: Ints) -> Lists:
    """Each vertex has a list from every partition that it was in."""
    lists, order = Lists.empty(length, found.neighbors.shape[1]), np.argsort(row, kind="stable")
    turn = rank_in_run(row[order])
    for arrivals in (order[turn == at] for at in range(turn.max() + 1)):
        for part in blocks(len(arrivals), cells=1 << 13):
            rows, new = row[arrivals[part]], found[arrivals[part]]
            lists[rows] = new if len(row) == length else _nearest_of(lists[rows], new, digests)
    return lists


def _nearest_of(a: Lists, b: Lists, digests: Ints) -> Lists:
    """Keeps the k nearest of both. Equal distances go by digest, not by order of arrival."""
    both, each = a.beside(b), np.arange(len(a))[:, None]
    both = both[each, np.lexsort((both.distances, both.neighbors, digests[both.neighbors]))]
    repeated = np.zeros(both.neighbors.shape, dtype=bool)
    repeated[:, 1:] = both.neighbors[:, 1:] == both.neighbors[:, :-1]
    return both.without(repeated | (both.neighbors < 0)).nearest(a.neighbors.shape[1])
