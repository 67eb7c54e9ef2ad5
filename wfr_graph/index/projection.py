"""Searching wide vectors in fewer dimensions, where a trial shows that it loses little."""

from collections.abc import Iterator
from typing import Any

import faiss
import numpy as np

from wfr_graph.values.arrays import Floats, Ints, row_blocks, spread

_WIDE = 1_024
"""With fewer dimensions, narrowing saves less than the trial costs."""
_NARROW = 384
"""Fewer is quicker to search, and passes the trial less often."""
_PROBES = 100
"""More makes the trial surer, and each costs a scan."""
_RECALL = 0.975
"""The share of the probes' true neighbours that must be among their candidates."""


def narrowed(vectors: Floats, k: int, seed: int) -> tuple[Floats, int] | None:
    """Returns narrower vectors, and how many candidates to seek among them, if that will serve."""
    if vectors.shape[1] < _WIDE or len(vectors) < 100 * k:
        return None
    probes = spread(len(vectors), _PROBES)
    true = faiss.knn(vectors[probes], vectors, k + 1)[1]
    for narrow in _narrowings(vectors, np.random.default_rng(seed)):
        found = faiss.knn(narrow[probes], narrow, 2 * k + 1)[1]
        hits = (found[:, :, None] == true[:, None, 1:]).any(axis=2).sum(axis=0).cumsum()
        if (enough := hits >= _RECALL * k * len(probes)).any():
            return narrow, max(int(enough.argmax()), k + 4)
    return None


def _narrowings(vectors: Floats, rng: np.random.Generator) -> Iterator[Floats]:
    """Yields the vectors in fewer dimensions, in two ways, the cheaper first.

    The first adds up coordinates with random signs. The second takes the principal directions,
    which suits vectors whose variance lies in few.
    """
    dimension = vectors.shape[1]
    signs = rng.choice(np.float32([-1, 1]), dimension)  # type: ignore[arg-type]
    folded = np.zeros((len(vectors), _NARROW), dtype=np.float32)
    for part in row_blocks(vectors, 1 << 17):
        signed = vectors[part] * signs
        for start in range(0, dimension, _NARROW):
            piece = signed[:, start : start + _NARROW]
            folded[part, : piece.shape[1]] += piece
    yield folded
    sample = vectors[spread(len(vectors), 8 * _NARROW)]
    basis = rng.standard_normal((dimension, _NARROW), dtype=np.float32)
    for _ in range(2):
        basis = np.linalg.qr(sample.T @ (sample @ basis))[0]
    yield np.matmul(vectors, basis, out=folded)


def remeasured(storage: Any, vectors: Floats, candidates: Ints) -> tuple[Ints, Floats]:
    """Orders each row's candidates by their squared distances in `storage`, which has `vectors`."""
    labels = np.ascontiguousarray(candidates, dtype=np.int64)
    squares = np.full(labels.shape, np.inf, dtype=np.float32)
    storage.compute_distance_subset(
        len(labels),
        faiss.swig_ptr(vectors),
        labels.shape[1],
        faiss.swig_ptr(squares),
        faiss.swig_ptr(labels),
    )
    order = np.argsort(np.where(labels >= 0, squares, np.inf), axis=1, kind="stable")
    return np.take_along_axis(candidates, order, 1), np.take_along_axis(squares, order, 1)
