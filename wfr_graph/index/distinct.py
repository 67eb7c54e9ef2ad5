"""Identical vectors are one vertex: many copies would crowd out every other neighbour."""

from dataclasses import dataclass
from hashlib import sha256

import numpy as np

from wfr_graph.index.threads import in_parallel
from wfr_graph.values.arrays import Floats, Ints, row_blocks, run_starts


@dataclass(frozen=True)
class Distinct:
    """The distinct vectors among some rows, numbered in order of first appearance."""

    first: Ints
    """Each vertex's first row."""
    vertex: Ints
    """Each row's vertex."""
    digests: Ints
    """Each vertex's 64-bit digest. Sorting by it gives an order that rows cannot influence."""

    @property
    def counts(self) -> Ints:
        return np.bincount(self.vertex, minlength=len(self.first))


def fingerprints(vectors: Floats) -> Ints:
    """Returns (n, 2) integers: 128 bits of each row's SHA-256. Stores keep the first column."""
    prints = np.empty((len(vectors), 2), dtype=np.int64)

    def fill(part: slice) -> None:
        # Adding zero turns -0.0 into 0.0, so that equal values have equal bytes.
        rows = (vectors[part] + 0).astype(vectors.dtype.newbyteorder("<"), copy=False)
        data, width = memoryview(rows.tobytes()), rows[0].nbytes
        hashes = [sha256(data[at : at + width]).digest() for at in range(0, len(data), width)]
        prints[part] = np.frombuffer(b"".join(hashes), dtype="<i8").reshape(-1, 4)[:, :2]

    # Python lets other threads run only while it hashes something longer than 2 KB.
    in_parallel(fill, row_blocks(vectors, 1 << 18), threads=vectors[:1].nbytes > 2048)
    return prints


def find_distinct(prints: Ints) -> Distinct:
    order = np.lexsort((prints[:, 1], prints[:, 0]))
    starts = run_starts(prints[order, 0]) | run_starts(prints[order, 1])
    first_of_row = np.empty(len(prints), dtype=np.int64)
    first_of_row[order] = order[starts][np.cumsum(starts) - 1]
    is_first = first_of_row == np.arange(len(prints))
    first = np.flatnonzero(is_first)
    vertex = (np.cumsum(is_first, dtype=np.int32) - 1)[first_of_row]
    return Distinct(first.astype(np.int32), vertex, prints[first, 0])
