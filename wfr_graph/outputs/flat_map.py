"""A flat map of vectors, on which neighbours lie together and families apart."""

import numpy as np

from wfr_graph.index.distance import in_metric
from wfr_graph.index.distinct import find_distinct, fingerprints
from wfr_graph.index.search import all_neighbors
from wfr_graph.values.arrays import Floats, Ints, spread
from wfr_graph.values.progress import stage
from wfr_graph.values.settings import Settings

_ROUNDS = 300
"""More gives a tidier map, and takes longer."""
_PULLS = 4
_PUSHES = 10
"""Against the pulls in each round: more spreads the map out."""
_PULL = 0.15
"""More makes tighter clumps."""
_PULL_ACROSS_FAMILIES = 0.3
"""Less draws the published families further apart."""


def flat_map(vectors: Floats, labels: Ints, metric: str) -> Floats:
    """Returns (n, 2) coordinates. Vectors of one or two dimensions are their own map."""
    if vectors.shape[1] <= 2:
        return np.pad(vectors, [(0, 0), (0, 2 - vectors.shape[1])])
    distinct = find_distinct(fingerprints(vectors))
    vectors, labels = vectors[distinct.first], labels[distinct.first]
    settings = Settings(metric=metric, n_neighbors=12, index="hnsw").resolved(vectors.shape[1])
    neighbors = all_neighbors(vectors, distinct.digests, settings)[0]
    neighbors = np.where(neighbors >= 0, neighbors, np.arange(len(neighbors))[:, None])
    rng = np.random.default_rng(0)
    place = _settle(_start(in_metric(vectors, metric), labels, rng), neighbors, labels, rng)
    return np.column_stack([place.real, place.imag])[distinct.vertex]


def _start(vectors: Floats, labels: Ints, rng: np.random.Generator) -> np.ndarray:
    """Each family starts as a dot at its mean on the two principal axes."""
    vectors = vectors - vectors.mean(axis=0)
    axes = np.linalg.svd(vectors[spread(len(vectors), 2000)], full_matrices=False)[2]
    x, y = vectors @ axes[0], vectors @ axes[min(1, len(axes) - 1)]
    group = np.unique(labels, return_inverse=True)[1]
    means = (np.bincount(group, x) + 1j * np.bincount(group, y)) / np.bincount(group)
    place = np.where(labels >= 0, means[group], x + 1j * y)
    jitter = rng.normal(size=len(x)) + 1j * rng.normal(size=len(x))
    return np.asarray(8 * place / (place.std() or 1) + 0.3 * jitter, dtype=np.complex64)


def _settle(
    place: np.ndarray, neighbors: Ints, labels: Ints, rng: np.random.Generator
) -> np.ndarray:
    """Neighbours attract and random points repel, as in LargeVis and UMAP.

    A position is a complex number, which halves the array work.
    """
    count, k = neighbors.shape
    kin = labels[neighbors] == labels[:, None]
    pull = np.where(kin, 1, _PULL_ACROSS_FAMILIES).astype(np.float32)
    for step in range(_ROUNDS):
        stage("Drawing the map", step / _ROUNDS)
        rate = np.float32(1 - step / _ROUNDS)
        for column in rng.integers(k, size=_PULLS):
            partner = neighbors[:, column]
            gap = place[partner] - place
            move = gap * (rate * pull[:, column] * _PULL / (1 + np.abs(gap) ** 2))
            place += move
            np.subtract.at(place, partner, move / 2)
        shuffled = place[rng.permutation(count)]
        for shift in rng.integers(count, size=_PUSHES):
            gap = place - np.roll(shuffled, shift)
            square = np.abs(gap) ** 2
            place += gap * (rate / ((0.1 + square) * (1 + square)))
    return place
