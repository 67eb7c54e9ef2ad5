"""Vectors and neighbour lists as bytes. docs/architecture.md gives the formats."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfr_graph.db.transaction import Transaction
from wfr_graph.values.arrays import Floats


def pack(array: NDArray[Any], kind: Any) -> list[bytearray]:
    """Returns a blob for each row. Python's SQLite driver binds `bytes` several times slower."""
    rows = np.ascontiguousarray(array, dtype=kind)
    if not len(rows):
        return []
    return list(map(bytearray, rows.view(f"V{rows[0].nbytes}").ravel().tolist()))


def unpack(tx: Transaction, blobs: Sequence[bytes], kind: Any, width: int) -> NDArray[Any]:
    layout = np.dtype(kind)
    if set(map(len, blobs)) - {width * layout.itemsize}:
        raise tx.damaged("a stored vector or neighbour list has the wrong length")
    values = np.frombuffer(b"".join(blobs), layout).reshape(len(blobs), width)
    return values.astype(layout.newbyteorder("="), copy=False)


def _expanded(chords: Floats) -> tuple[Floats, Floats]:
    distances = chords.astype(np.float64)
    return distances, 1 - np.square(distances) / 2


def pack_measures(distances: Floats, resemblances: Floats) -> list[bytearray]:
    """Uses the short form, a quarter of the size, if that loses nothing."""
    with np.errstate(over="ignore"):
        chords = distances.astype(np.float32)
    if all(map(np.array_equal, _expanded(chords), (distances, resemblances))):
        return pack(chords, "<f4")
    return pack(np.hstack([distances, resemblances]), "<f8")


def unpack_measures(tx: Transaction, blobs: Sequence[bytes], k: int) -> tuple[Floats, Floats]:
    """Returns distances and resemblances. A blob's length tells its form."""
    short = np.fromiter(map(len, blobs), np.int64) == 4 * k
    if short.all():
        return _expanded(unpack(tx, blobs, "<f4", k))
    values = np.empty((len(blobs), 2 * k))
    values[short] = np.hstack(_expanded(unpack(tx, list(compress(blobs, short)), "<f4", k)))
    values[~short] = unpack(tx, list(compress(blobs, ~short)), "<f8", 2 * k)
    return values[:, :k], values[:, k:]
