"""Every vertex's neighbours: route to partitions, search each on a worker, merge the answers."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import dask
import numpy as np
from distributed import as_completed

from wfr_graph.distributed.partitions import OVERLAP, Partitions, Router
from wfr_graph.distributed.shards import RemoteVectors
from wfr_graph.graph.neighbors.lists import Lists
from wfr_graph.graph.neighbors.resemblance import resemblances_to
from wfr_graph.index.distinct import fingerprints
from wfr_graph.index.search import all_neighbors
from wfr_graph.values.arrays import Floats, Ints, spread
from wfr_graph.values.progress import stage
from wfr_graph.values.settings import Settings

_ENTRY_BYTES = 20
_LISTS_A_CELL = 50
"""A cell holds at least so many lists' worth of vectors, or too many neighbours lie outside it."""
_LEAST_SAMPLE, _SAMPLE_A_CELL = 4096, 64
"""The vectors that the cells are trained on. More gives evener cells, and passes the client."""
_FAN = 16
"""Parcels are sorted so many ways at once. More makes more tasks, and fewer passes."""
_LEAST_CELLS = 16
"""So that even a small fit keeps several workers busy."""
_PARTITION_BYTES = 256 << 20
"""Larger partitions find more true neighbours, and share out less evenly."""
_SHARE_OF_WORKER_MEMORY = 1 / 12
"""A search takes several times its vectors, beside the parcels that wait."""


@dataclass(frozen=True)
class Parcel:
    """Vectors on their way to partitions; each travels once, however many it is bound for."""

    vertices: Ints
    digests: Ints
    vectors: Floats
    rows: Ints
    partitions: Ints
    """`rows[i]` is bound for `partitions[i]`."""

    def __sizeof__(self) -> int:
        """Dask spills by this."""
        return sum(array.nbytes for array in vars(self).values())

    def bound_for(self, low: int, high: int) -> "Parcel":
        wanted = (self.partitions >= low) & (self.partitions < high)
        kept, rows = np.unique(self.rows[wanted], return_inverse=True)
        carried = self.vertices[kept], self.digests[kept], self.vectors[kept]
        return Parcel(*carried, rows, self.partitions[wanted])


def _packed(vectors: Floats, first: int, router: Router, partitions: Partitions) -> Parcel:
    vertices, digests = first + np.arange(len(vectors)), fingerprints(vectors)[:, 0]
    return Parcel(vertices, digests, vectors, *partitions.holding(*router.route(vectors)))


def _joined(parcels: list[Parcel]) -> Parcel:
    offsets = np.cumsum([0, *(len(parcel.vertices) for parcel in parcels)])
    return Parcel(
        np.concatenate([parcel.vertices for parcel in parcels]),
        np.concatenate([parcel.digests for parcel in parcels]),
        np.concatenate([parcel.vectors for parcel in parcels]),
        np.concatenate([p.rows + offset for p, offset in zip(parcels, offsets, strict=False)]),
        np.concatenate([parcel.partitions for parcel in parcels]),
    )


def _sort(parcels: list[Parcel], bounds: list[int]) -> list[Parcel]:
    whole = _joined(parcels)
    return [whole.bound_for(low, high) for low, high in pairwise(bounds)]


def _search(parcels: list[Parcel], settings: Settings) -> tuple[Ints, Lists]:
    whole = _joined(parcels)
    neighbors, distances = all_neighbors(whole.vectors, whole.digests, settings)
    resemblances = resemblances_to(whole.vectors, whole.vectors, neighbors, distances, settings)
    return whole.vertices, Lists(neighbors, distances, resemblances).renumbered(whole.vertices)


def _deal(
    parcels: list[Any], low: int, high: int, together: int, settings: Settings
) -> Iterator[Any]:
    """Yields a search task for each partition.

    Parcels are sorted a few ways at a time, because sending every block to every partition would
    take a quadratic number of tasks.
    """
    if high - low == 1:
        yield dask.delayed(_search)(parcels, settings)
        return
    bounds = np.linspace(low, high, min(_FAN, high - low) + 1).astype(int).tolist()
    sort = dask.delayed(_sort, nout=len(bounds) - 1)
    piles = [sort(parcels[at : at + together], bounds) for at in range(0, len(parcels), together)]
    for way, (start, stop) in enumerate(pairwise(bounds)):
        yield from _deal([pile[way] for pile in piles], start, stop, _FAN // OVERLAP, settings)


def completed(client: Any, tasks: list[Any], name: str) -> Iterator[tuple[int, Any]]:
    """Yields (position, result) as tasks finish, holding on to none of the results."""
    futures = client.compute(tasks)
    positions = {future.key: at for at, future in enumerate(futures)}
    finishing = as_completed(futures, loop=client.loop)
    del futures
    stage(name, 0)
    try:
        for done, future in enumerate(finishing, 1):
            # If the worker that held the result has died since, this waits for it to be redone.
            yield positions[future.key], future.result()
            stage(name, done / len(positions))
    finally:
        if unfinished := list(finishing.futures):
            client.cancel(unfinished)


def _partition_rows(client: Any, vectors: RemoteVectors, k: int) -> int:
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    budgets = [
        w["memory_limit"] * _SHARE_OF_WORKER_MEMORY / w["nthreads"]
        for w in workers
        if w["memory_limit"]
    ]
    row_bytes = vectors.dimension * np.dtype(vectors.precision).itemsize + _ENTRY_BYTES * k
    return max(_LISTS_A_CELL * k, int(min([_PARTITION_BYTES, *budgets]) / row_bytes))


def distributed_lists(client: Any, vectors: RemoteVectors, settings: Settings) -> Lists:
    count, most = len(vectors), _partition_rows(client, vectors, settings.k)
    # Cells average half the limit, so that few of them have to be cut.
    cells = max(
        min(_LEAST_CELLS, count // (_LISTS_A_CELL * settings.k)), 2 * OVERLAP * count // most, 1
    )
    stage("Choosing partitions")
    sample = vectors[
        np.argsort(vectors.digests)[spread(count, max(_LEAST_SAMPLE, _SAMPLE_A_CELL * cells))]
    ]
    router = dask.delayed(
        Router.trained(sample, cells, settings.metric, settings.random_state), traverse=False
    )
    parts, loads = zip(*vectors.tasks(np.arange(count)), strict=True)
    routed = dict(completed(client, [router.route(load) for load in loads], "Routing vectors"))
    nearest, places = (np.concatenate([routed[at][n] for at in range(len(parts))]) for n in (0, 1))
    partitions, lists = Partitions.of(nearest, places, most), Lists.empty(count, settings.k)
    del routed, nearest, places
    if not len(partitions):
        return lists

    # Each worker routes its vectors again, so that no route has to pass through the scheduler.
    plan = dask.delayed(partitions, traverse=False)
    parcels = [
        dask.delayed(_packed)(load, int(part[0]), router, plan)
        for part, load in zip(parts, loads, strict=True)
    ]
    searches = list(_deal(parcels, 0, len(partitions), 1, settings))
    for _, (vertices, found) in completed(client, searches, "Finding neighbours"):
        merged = _merged(lists[vertices], found, vectors.digests)
        for whole, values in zip(lists.arrays, merged.arrays, strict=True):
            whole[vertices] = values
    return lists


def _merged(a: Lists, b: Lists, digests: Ints) -> Lists:
    """Keeps the k nearest of both. Ties go by digest, so the order of arrival does not matter."""
    both, each = a.beside(b), np.arange(len(a))[:, None]
    both = both[each, np.lexsort((both.distances, both.neighbors, digests[both.neighbors]))]
    repeated = np.zeros(both.neighbors.shape, dtype=bool)
    repeated[:, 1:] = both.neighbors[:, 1:] == both.neighbors[:, :-1]
    return both.without(repeated | (both.neighbors < 0)).nearest(a.neighbors.shape[1])
