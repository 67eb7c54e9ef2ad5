"""A bounded memory of true vectors, which spares reading the same candidates again and again."""

from collections.abc import Callable

import numpy as np

from wfr_graph.values.arrays import Floats, Ints, Matrix, row_blocks

_BYTES = 128 << 20
"""More spares more reads of the database, for each open collection."""


class VectorCache:
    """A ring that overwrites its oldest vectors. Places never used take no memory."""

    def __init__(self) -> None:
        self._next = 0
        self._vectors: Floats = np.empty((0, 0))
        self._vertices = np.empty(0, dtype=np.int32)
        # This is a hash table from a vertex to its place. Entries can collide, so `_vertices` is
        # checked.
        self._places = np.empty(0, dtype=np.int32)

    def keep(self, vertices: Ints, vectors: Floats) -> None:
        if not len(self._vectors):
            capacity = max(1, _BYTES // max(vectors.shape[1] * vectors.itemsize, 256))
            self._vectors = np.empty((capacity, vectors.shape[1]), dtype=vectors.dtype)
            self._vertices = np.full(capacity, -1, dtype=np.int32)
            self._places = np.zeros(4 * capacity, dtype=np.int32)
        count = min(len(vertices), len(self._vectors))
        places = (self._next + np.arange(count)) % len(self._vectors)
        self._vertices[places], self._vectors[places] = vertices[:count], vectors[:count]
        self._places[vertices[:count] % len(self._places)] = places
        self._next += count

    def keep_all_if_room(self, vertices: Ints, vectors: Matrix) -> None:
        if len(vectors) * vectors[:1].nbytes <= _BYTES:
            for part in row_blocks(vectors):
                self.keep(vertices[part], vectors[part])

    def fetch(self, vertices: Ints, read: Callable[[Ints], Floats]) -> Floats:
        """Returns the vertices' vectors, calling `read` for those that are not remembered."""
        if not len(self._vectors):
            self.keep(vertices, found := read(vertices))
            return found
        places = self._places[vertices % len(self._places)]
        missing = self._vertices[places] != vertices
        found = self._vectors[np.where(missing, 0, places)]
        if missing.any():
            found[missing] = fresh = read(vertices[missing])
            self.keep(vertices[missing], fresh)
        return found
