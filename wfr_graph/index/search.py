"""Choosing an index, and finding every vertex's neighbours at once."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import faiss
import numpy as np

from wfr_graph.index.approximate import ApproximateIndex
from wfr_graph.index.base import Index
from wfr_graph.index.coordinates import Coordinates
from wfr_graph.index.distance import distances_to, keep_nearest
from wfr_graph.index.exact import FlatIndex, TreeIndex
from wfr_graph.index.hnsw_from_lists import SHORTEST_LIST
from wfr_graph.index.projection import narrowed, remeasured
from wfr_graph.index.threads import alongside
from wfr_graph.values.arrays import (
    Floats,
    Ints,
    Matrix,
    Picked,
    blocks,
    inverse_of,
    row_blocks,
    through,
)
from wfr_graph.values.progress import stage, watch
from wfr_graph.values.settings import APPROXIMATE, AUTO, Settings

_TREE_DIMENSIONS = 8
"""Up to here a k-d tree beats a scan."""
_EXACT_ROWS = 10_000
"""More keeps larger collections exact, and their fit costs the square."""
_DESCENT_ROWS = 2_000
"""Up to here a scan is quicker than NN-descent."""
_DESCENT_LIST = 20
"""NN-descent needs lists this long to find its way, however few neighbours are wanted."""
_DESCENT_TREES, _DESCENT_SETTLED = 6, 0.25
"""Faiss defaults to 8 and 0.05, which on real embeddings take a quarter longer for 0.005 recall."""
_REGIONS = 256
"""More puts near vectors nearer in memory, and takes longer to sort them."""
_ROUGH_DIMENSIONS = 384
"""So many coordinates decide a vector's region."""

logger = logging.getLogger("wfr_graph")


def with_index(settings: Settings, count: int, dimension: int) -> Settings:
    """Settles `index="auto"`: exact wherever that is quick."""
    if settings.index != AUTO:
        return settings
    if dimension <= _TREE_DIMENSIONS:
        return settings.changed({"index": "kd_tree"})
    return settings.changed({"index": "flat" if count <= _EXACT_ROWS else "hnsw"})


def build_index(
    vectors: Matrix,
    settings: Settings,
    vertices: Ints | None = None,
    radii: Floats | None = None,
    neighbors: Ints | None = None,
) -> Index:
    """Indexes the vectors a block at a time, as vertices 0, 1, 2, … unless told others.

    `neighbors`, which lists rows of `vectors`, makes an HNSW index much quicker to build.
    """
    count, dimension = vectors.shape
    vertices = np.arange(count) if vertices is None else vertices
    radii = np.zeros(count) if radii is None else radii
    index: Index
    if settings.index in APPROXIMATE:
        index = ApproximateIndex.trained(vectors, settings)
        if (
            settings.index == "hnsw"
            and neighbors is not None
            and count > settings.k >= SHORTEST_LIST
        ):
            index.fill(vertices, vectors, radii, neighbors, settings.random_state)
            return index
    elif settings.index == "flat":
        index = FlatIndex(Coordinates.around(vectors, settings.metric), vectors[:0].dtype.name)
    else:
        index = TreeIndex(settings.index, settings.metric, dimension)
    for part in blocks(count, dimension, cells=1 << 24):
        stage("Building the index", part.start / count)
        index.add(vertices[part], vectors[part], radii[part])
    return index


def all_neighbors(vectors: Matrix, digests: Ints, settings: Settings) -> tuple[Ints, Floats]:
    """Returns (n, k) neighbours and distances, nearest first, without the vertex itself.

    The search sees the vectors in order of digest, so row order never decides between equals.
    """
    k = settings.k
    order = np.argsort(digests)
    ordered = Picked(vectors, order)
    stage("Finding neighbours")
    if settings.index not in APPROXIMATE or len(vectors) <= max(_DESCENT_ROWS, 8 * k):
        exact = "flat" if settings.index in APPROXIMATE else settings.index
        with watch(lambda *_: None):
            index = build_index(ordered, settings.changed({"index": exact}))
        return _measured(lambda part: index.nearest(ordered[part], k + 1), vectors, order, settings)
    coordinates = Coordinates.around(ordered, settings.metric)
    order = order[_by_region(ordered, coordinates)]
    found, rough = _descend(Picked(vectors, order), coordinates, settings)
    if settings.rounds_distances:
        back = inverse_of(order)
        return through(order.astype(np.int32), found[back, :k]), rough[back, :k].astype(np.float64)
    return _measured(lambda part: found[part], vectors, order, settings)


def _measured(
    propose: Callable[[slice], Ints], vectors: Matrix, order: Ints, settings: Settings
) -> tuple[Ints, Floats]:
    """Measures the candidates, which are proposed by position in `order`, and keeps k."""
    count, k = len(order), settings.k
    neighbors, distances = np.empty((count, k), dtype=np.int32), np.empty((count, k))
    for part in blocks(count, max(vectors.shape[1], 4 * k)):
        stage("Finding neighbours", part.start / count)
        rows, candidates = order[part], through(order, propose(part))
        # Another vertex at distance 0 can outrank the query itself, so that is dropped by number.
        candidates[candidates == rows[:, None]] = -1
        measured = distances_to(vectors[rows], vectors, candidates, settings)
        neighbors[rows], distances[rows] = keep_nearest(candidates, measured, k)
    return neighbors, distances


def _by_region(vectors: Matrix, coordinates: Coordinates) -> Ints:
    """Returns an order that keeps near vectors near in memory, which speeds up their search."""
    # A rough order will do, so of wide vectors the first coordinates are enough.
    width = min(vectors.shape[1], _ROUGH_DIMENSIONS)
    spans = row_blocks(vectors, 1 << 21)
    if width == vectors.shape[1]:
        # These rows are not read here, but by the threads that project them.
        parts: Iterator[Matrix] = (Picked(vectors, np.arange(s.start, s.stop)) for s in spans)
    else:
        coordinates = Coordinates.around(vectors[:_REGIONS][:, :width], "euclidean")
        parts = (vectors[part][:, :width] for part in spans)
    centres = coordinates.project(vectors[:_REGIONS][:, :width])
    regions = [faiss.knn(coordinates.project(part), centres, 1)[1][:, 0] for part in parts]
    return np.argsort(np.concatenate(regions), kind="stable")


def _descend(vectors: Matrix, coordinates: Coordinates, settings: Settings) -> tuple[Ints, Floats]:
    """NN-descent finds a whole graph in half the time that building and searching HNSW takes."""
    count, dimension = vectors.shape
    storage = faiss.IndexFlatL2(dimension)
    # Growing the storage block by block would hold two copies whenever it doubles.
    storage.codes.resize(count * storage.code_size)
    storage.ntotal = count
    view = faiss.rev_swig_ptr(storage.get_xb(), count * dimension).reshape(count, dimension)
    coordinates.project(vectors, out=view)
    k, seed = max(settings.k, _DESCENT_LIST), settings.random_state
    if narrow := narrowed(view, k, seed):
        rough = faiss.IndexFlatL2(narrow[0].shape[1])
        rough.add(narrow[0])
        found, squares = remeasured(storage, view, _nn_descent(rough, narrow[1], seed)[0])
    else:
        found, squares = _nn_descent(storage, k, seed)
    return found[:, :k], np.sqrt(squares[:, :k].clip(min=0)) * np.float32(coordinates.scale)


def _nn_descent(storage: Any, k: int, seed: int) -> tuple[Ints, Floats]:
    descent = faiss.DeterministicNNDescent()
    descent.K = k
    descent.ntrees, descent.delta = _DESCENT_TREES, _DESCENT_SETTLED
    descent.seed = seed % 2**31
    descent.build(storage)
    return (
        faiss.vector_to_array(descent.ids).reshape(-1, k),
        faiss.vector_to_array(descent.dis).reshape(-1, k),
    )


@contextmanager
def index_in_background(
    vectors: Matrix, settings: Settings, radii: Floats, neighbors: Ints
) -> Iterator[Callable[[], Index | None]]:
    """Builds an approximate index while the block runs, and yields a function that waits for it.

    Writing uses one core, and Faiss can have the others meanwhile.
    """
    abandoned = threading.Event()

    def give_up_if_asked(stage: str, share: float | None) -> None:
        if abandoned.is_set():
            raise CancelledError

    def build() -> Index | None:
        if settings.index not in APPROXIMATE:
            return None
        with watch(give_up_if_asked):
            index = build_index(vectors, settings, None, radii, neighbors)
        if settings.index == "hnsw":
            index.vector_cache.keep_all_if_room(index.vertices, vectors)
        return index

    def wait() -> Index | None:
        stage("Building the index")
        if error := future.exception():
            logger.warning("The index will be built when it is first needed: %s", error)
        return None if error else future.result()

    with alongside(build) as future:
        try:
            yield wait
        finally:
            abandoned.set()
