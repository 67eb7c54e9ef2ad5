"""Distances in float64. An index only proposes candidates; these decide among them.

Under the cosine metric, distance is the straight line between the two unit vectors. It ranks
neighbours as the angle does, and is a true metric, so every index can search by it.
"""

from collections.abc import Callable

import numpy as np

from wfr_graph.index.threads import in_parallel
from wfr_graph.values.arrays import Floats, Ints, Matrix, blocks
from wfr_graph.values.settings import Settings

Measure = Callable[[Floats, Floats], Floats]
"""Compares (n, d) vectors with their (n, k, d) partners."""

_CELLS_IN_CACHE = 1 << 17
_UNDERFLOW = 1e-200


def unit(vectors: Floats) -> Floats:
    scaled = np.array(vectors, dtype=np.float64)
    squares = np.vecdot(scaled, scaled)
    if squares.min(initial=1) < _UNDERFLOW:
        scaled /= np.abs(scaled).max(axis=-1, keepdims=True)
        squares = np.vecdot(scaled, scaled)
    scaled /= np.sqrt(squares)[..., None]
    return scaled


def in_metric(vectors: Floats, metric: str) -> Floats:
    """Returns float64 vectors whose Euclidean distances are the metric's distances."""
    return unit(vectors) if metric == "cosine" else np.asarray(vectors, dtype=np.float64)


def dot(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.vecdot(right, left[:, None, :]))


def cosine(left: Floats, right: Floats) -> Floats:
    own, theirs = np.vecdot(left, left), np.vecdot(right, right)
    if min(own.min(), theirs.min()) < _UNDERFLOW:
        return dot(unit(left), unit(right)).clip(-1, 1)
    return np.asarray(dot(left, right) / (np.sqrt(own)[:, None] * np.sqrt(theirs))).clip(-1, 1)


def euclidean(left: Floats, right: Floats) -> Floats:
    gaps = right - left[:, None, :]
    return np.asarray(np.sqrt(np.vecdot(gaps, gaps)))


def chord(left: Floats, right: Floats) -> Floats:
    return np.sqrt(2 - 2 * cosine(left, right))


def measure_pairs(
    measure: Measure,
    queries: Matrix,
    stored: Matrix,
    partners: Ints,
    missing: float,
    *,
    threads: bool = True,
) -> Floats:
    """Measures query i against `stored[partners[i]]`; a partner of -1 gives `missing`."""
    values = np.full(partners.shape, missing)
    if not len(stored) or not partners.size:
        return values

    def fill(part: slice) -> None:
        left = np.asarray(queries[part], dtype=np.float64)
        right = np.asarray(stored[partners[part]], dtype=np.float64)
        np.copyto(values[part], measure(left, right), where=partners[part] >= 0)

    in_parallel(
        fill, blocks(len(partners), partners.shape[1] * stored.shape[1], _CELLS_IN_CACHE), threads
    )
    return values


def distances_to(queries: Matrix, stored: Matrix, partners: Ints, settings: Settings) -> Floats:
    measure = chord if settings.metric == "cosine" else euclidean
    distances = measure_pairs(measure, queries, stored, partners, np.inf)
    return distances.astype(np.float32).astype(float) if settings.rounds_distances else distances


def all_distances(queries: Floats, stored: Floats, metric: str) -> Floats:
    """Returns the whole (queries, stored) table. Callers keep one of the two small."""
    if metric == "cosine":
        table: Floats = -2 * unit(queries) @ unit(stored).T
        table += 2
        return np.sqrt(table.clip(min=0, out=table), out=table)
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(queries, stored))


def smallest(table: Floats, k: int) -> Ints:
    """Returns the columns of each row's k smallest values, in no order; -1 for an infinite one."""
    columns = (
        np.argpartition(table, k - 1, axis=1)[:, :k]
        if k < table.shape[1]
        else np.broadcast_to(np.arange(table.shape[1]), table.shape)
    )
    return np.where(np.isfinite(np.take_along_axis(table, columns, axis=1)), columns, -1)


def keep_nearest(candidates: Ints, distances: Floats, k: int) -> tuple[Ints, Floats]:
    """Returns (n, k) neighbours and distances, nearest first, padded with -1 and infinity."""
    order = np.argsort(distances, axis=1, kind="stable")[:, :k]
    rows, width = np.arange(len(order))[:, None], order.shape[1]
    neighbors = np.full((len(order), k), -1, dtype=np.int32)
    nearest = np.full((len(order), k), np.inf)
    nearest[:, :width], neighbors[:, :width] = distances[rows, order], candidates[rows, order]
    neighbors[np.isinf(nearest)] = -1
    return neighbors, nearest
