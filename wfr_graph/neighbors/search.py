"""Choosing an index, and finding every vertex's neighbours at once."""

import faiss
import numpy as np

from wfr_graph.arrays import Floats, Ints, Matrix, Picked, blocks, spread, through
from wfr_graph.neighbors.approximate import ApproximateIndex, training_rows
from wfr_graph.neighbors.distance import distances_to, keep_nearest
from wfr_graph.neighbors.flat import FlatIndex
from wfr_graph.neighbors.frame import Frame
from wfr_graph.neighbors.index import Index
from wfr_graph.neighbors.trees import TreeIndex
from wfr_graph.progress import stage
from wfr_graph.settings import AUTO, Settings

APPROXIMATE = ("hnsw", "compressed")

_TREE_DIMENSIONS = 8
_EXACT_ROWS = 10_000
_DESCENT_ROWS = 2_000


def with_index(settings: Settings, count: int, dimension: int) -> Settings:
    """Settles `index="auto"`: exact wherever that is quick."""
    if settings.index != AUTO:
        return settings
    if dimension <= _TREE_DIMENSIONS:
        return settings.changed({"index": "kd_tree"})
    return settings.changed({"index": "flat" if count <= _EXACT_ROWS else "hnsw"})


def build_index(
    vectors: Matrix, settings: Settings, vertices: Ints | None = None, radii: Floats | None = None
) -> Index:
    """Indexes the vectors a block at a time, as vertices 0, 1, 2, … unless told others."""
    count, dimension = vectors.shape
    index: Index
    if settings.index in APPROXIMATE:
        sample = vectors[spread(count, training_rows(count))]
        index = ApproximateIndex.trained(
            settings.index, sample, settings.metric, count, settings.random_state
        )
    elif settings.index == "flat":
        index = FlatIndex(Frame.around(vectors, settings.metric), vectors[:0].dtype.name)
    else:
        index = TreeIndex(settings.index, settings.metric, dimension)
    vertices = np.arange(count) if vertices is None else vertices
    for part in blocks(count, dimension, cells=1 << 24):
        stage("Building the index", part.start / count)
        index.add(vertices[part], vectors[part], None if radii is None else radii[part])
    return index


def nearest_others(
    candidates: Ints, own: Ints, queries: Matrix, vectors: Matrix, settings: Settings
) -> tuple[Ints, Floats]:
    """Measures the candidates and keeps k. A tie can outrank a vertex itself, so it goes by id."""
    candidates = np.where(candidates == own[:, None], -1, candidates)
    distances = distances_to(queries, vectors, candidates, settings.metric)
    return keep_nearest(candidates, distances, settings.k)


def all_neighbors(vectors: Matrix, digests: Ints, settings: Settings) -> tuple[Ints, Floats]:
    """Returns (n, k) neighbours and distances, nearest first, without the vertex itself.

    The search sees the vectors in order of digest, so row order settles no tie.
    """
    count, k = len(vectors), settings.k
    order = np.argsort(digests)
    ordered = Picked(vectors, order)
    stage("Finding neighbours")
    descend = settings.index in APPROXIMATE and count > max(_DESCENT_ROWS, 8 * k)
    if descend:
        descended = _descend(ordered, settings)
    else:
        exact = "flat" if settings.index in APPROXIMATE else settings.index
        index = build_index(ordered, settings.changed({"index": exact}))
    neighbors = np.empty((count, k), dtype=np.int32)
    distances = np.empty((count, k))
    for part in blocks(count, max(vectors.shape[1], 4 * k)):
        stage("Measuring neighbours" if descend else "Finding neighbours", part.start / count)
        rows = order[part]
        queries = vectors[rows]
        found = descended[part] if descend else index.nearest(queries, k + 1)
        neighbors[rows], distances[rows] = nearest_others(
            through(order, found), rows, queries, vectors, settings
        )
    return neighbors, distances


def _descend(vectors: Matrix, settings: Settings) -> Ints:
    """NN-descent finds a whole graph in half the time that building and searching HNSW takes."""
    count, dimension = vectors.shape
    storage = faiss.IndexFlatL2(dimension)
    # Growing the storage block by block would hold two copies whenever it doubles.
    storage.codes.resize(count * storage.code_size)
    storage.ntotal = count
    view = faiss.rev_swig_ptr(storage.get_xb(), count * dimension).reshape(count, dimension)
    frame = Frame.around(vectors, settings.metric)
    for part in blocks(count, dimension):
        view[part] = frame.project(vectors[part])
    descent = faiss.DeterministicNNDescent()
    descent.K = max(settings.k, 20)
    descent.seed = settings.random_state % 2**31
    descent.build(storage)
    found: Ints = faiss.vector_to_array(descent.ids).reshape(count, descent.K)
    return found
