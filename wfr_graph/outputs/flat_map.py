"""A flat map of vectors, on which neighbours lie together, and so do families that are alike."""

import numpy as np

from wfr_graph.graph.themes import centres_of
from wfr_graph.index.distinct import find_distinct, fingerprints
from wfr_graph.index.search import all_neighbors
from wfr_graph.values.arrays import Floats, Ints, positive
from wfr_graph.values.progress import stage
from wfr_graph.values.settings import Settings

_LAID_OUT = 300
"""So many families are placed by a map of their centres. More takes longer."""
_ALIKE = 5
"""On that map, about so many of the nearest centres attract each one."""
_SPAN = 20
"""How far apart the families start. With less, they push past each other."""
_ROUNDS = 300
"""More gives a tidier map, and takes longer."""
_PULLS = 4
_PUSHES = 10
"""Against the pulls in each round: more spreads the map out."""
_PULL = 0.15
"""More makes tighter clumps."""
_PULL_ACROSS_FAMILIES = 0.3
"""Less draws the published families further apart."""


def flat_map(vectors: Floats, labels: Ints | None, metric: str) -> Floats:
    """Returns (n, 2) coordinates. Vectors of one or two dimensions are their own map.

    With `labels`, families are drawn apart. That helps to browse them, but is no evidence for them.
    """
    if vectors.shape[1] <= 2:
        return np.pad(vectors, [(0, 0), (0, 2 - vectors.shape[1])])
    distinct = find_distinct(fingerprints(vectors))
    vectors = vectors[distinct.first]
    labels = np.full(len(vectors), -1) if labels is None else labels[distinct.first]
    settings = Settings(metric=metric, n_neighbors=12, index="hnsw").resolved(vectors.shape[1])
    neighbors = all_neighbors(vectors, distinct.digests, settings)[0]
    neighbors = np.where(neighbors >= 0, neighbors, np.arange(len(neighbors))[:, None])
    rng = np.random.default_rng(0)
    start = _start(vectors, labels, metric, rng)
    place = _settle(start, neighbors, labels, rng)
    return np.column_stack([place.real, place.imag])[distinct.vertex]


def _start(vectors: Floats, labels: Ints, metric: str, rng: np.random.Generator) -> np.ndarray:
    """The largest families start as dots, near those that they resemble. Others start by them."""
    alone = np.where(labels >= 0, labels, -1 - np.arange(len(labels)))
    _, group, sizes = np.unique(alone, return_inverse=True, return_counts=True)
    centres = centres_of(vectors, group, metric)
    centres -= centres.mean(axis=0)
    largest = centres[np.argsort(-sizes, kind="stable")[:_LAID_OUT]]
    place = _laid_out(largest, rng)[_apart(centres, largest).argmin(axis=1)][group]
    jitter = rng.normal(size=len(group)) + 1j * rng.normal(size=len(group))
    return np.asarray(_SPAN * place / (place.std() or 1) + 0.3 * jitter, dtype=np.complex64)


def _apart(points: Floats, others: Floats) -> Floats:
    """Returns the squared distances, less a constant for each row."""
    return np.asarray(np.vecdot(others, others) - 2 * points @ others.T)


def _laid_out(centres: Floats, rng: np.random.Generator) -> np.ndarray:
    """A small t-SNE, since importing scikit-learn's would take a second."""
    apart = _apart(centres, centres)
    nearest = np.sort(apart, axis=1)[:, min(1, len(apart) - 1) : _ALIKE + 1]
    gaps = (apart - nearest[:, :1]).clip(min=0) / positive(np.ptp(nearest, axis=1)[:, None] / 2)
    ties = np.exp(-gaps).astype(np.float32)
    ties = (ties + ties.T) / (2 * ties.sum())
    flat = np.linalg.svd(centres - centres.mean(axis=0), full_matrices=False)[0][:, :2]
    place = (flat[:, 0] + 1j * flat[:, -1] + 1e-3 * rng.normal(size=len(flat))).astype(np.complex64)
    speed = np.zeros_like(place)
    for _ in range(_ROUNDS):
        near = 1 / (1 + np.abs(place[:, None] - place) ** 2)
        force = (ties - near / near.sum()) * near
        speed = 0.8 * speed + 2 * len(place) * (force @ place - force.sum(axis=1) * place)
        place += speed
    return np.asarray(place)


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
