"""What every index does: it holds numbered vertices, and proposes neighbours for queries."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfr_graph.index.vector_cache import VectorCache
from wfr_graph.values.arrays import Bools, Floats, Ints, locate, through

Pairs = tuple[Ints, Ints]
"""Query rows, and a vertex for each."""
REMOVED = -1.0
"""The radius in the slot of a removed vertex, until the gap is closed."""


class Growing:
    """An array that is appended to in amortised constant time."""

    def __init__(self, values: NDArray[Any]) -> None:
        self._buffer = values
        self._length = len(values)

    @property
    def values(self) -> NDArray[Any]:
        return self._buffer[: self._length]

    def keep(self, rows: Bools) -> None:
        self._buffer = self.values[rows]
        self._length = len(self._buffer)

    def extend(self, more: NDArray[Any]) -> None:
        end = self._length + len(more)
        if end > len(self._buffer):
            room = end + self._length // 4
            buffer = np.empty((room, *self._buffer.shape[1:]), dtype=self._buffer.dtype)
            buffer[: self._length] = self.values
            self._buffer = buffer
        self._buffer[self._length : end] = more
        self._length = end


class Index(ABC):
    """Vertices sit in slots, in ascending order.

    A vertex's *radius* is the distance to the last of its neighbours: a new point nearer than
    that enters its list. A radius may be out of date if it errs on the large side.
    """

    def __init__(self, kind: str, metric: str, dimension: int) -> None:
        self.kind, self.metric, self.dimension = kind, metric, dimension
        self._vertices = Growing(np.empty(0, dtype=np.int64))
        self._radii = Growing(np.empty(0))
        self._removed = 0
        """How many slots hold a removed vertex."""
        # The cache belongs to the index, as both are right only for one history of a store.
        self.vector_cache = VectorCache()

    @property
    def vertices(self) -> Ints:
        return self._vertices.values

    @property
    def radii(self) -> Floats:
        return self._radii.values

    def serves_as(self, kind: str) -> bool:
        """Tells whether it is of this kind, and still as good as a new one."""
        return kind == self.kind

    def add(self, vertices: Ints, vectors: Floats, radii: Floats | None = None) -> None:
        """Adds vertices that are numbered above all those present."""
        self._add(vectors)
        self._vertices.extend(vertices)
        self._radii.extend(np.zeros(len(vertices)) if radii is None else radii)

    def remove(self, vertices: Ints) -> None:
        slots = locate(self.vertices, vertices)[self.holds(vertices)]
        self.radii[slots] = REMOVED
        self._removed += len(slots)
        self._remove(slots)

    def _compact(self, *columns: Growing) -> None:
        """Closes the gaps of the removed vertices, also in a subclass's own `columns`."""
        live = self.radii != REMOVED
        for column in (self._vertices, self._radii, *columns):
            column.keep(live)
        self._removed = 0

    def holds(self, vertices: Ints) -> Bools:
        slots = locate(self.vertices, vertices)
        return (slots >= 0) & (self.radii[slots] != REMOVED) if len(self.radii) else slots >= 0

    def set_radii(self, vertices: Ints, radii: Floats) -> None:
        self.radii[locate(self.vertices, vertices)] = radii

    def learn(self, vertices: Ints, neighbors: Ints) -> None:  # noqa: B027
        """Tells the index the true neighbours of vertices that were just added, if it cares."""

    def nearest(self, queries: Floats, k: int) -> Ints:
        """Returns (n, k or more) vertices that include each query's k nearest; -1 is padding."""
        if not len(self.vertices) or not len(queries):
            return np.full((len(queries), 1), -1)
        return through(self.vertices, self._nearest(queries, k))

    def around(self, queries: Floats, k: int) -> tuple[Ints, Pairs]:
        """Returns `nearest`, and pairs that include each vertex whose radius reaches a query."""
        if not len(self.vertices) or not len(queries):
            return self.nearest(queries, k), (np.empty(0, np.int64), np.empty(0, np.int64))
        nearest, (rows, slots) = self._around(queries, k)
        return through(self.vertices, nearest), (rows, self.vertices[slots])

    def reaching(self, queries: Floats, k: int) -> Ints:
        """Returns vertices that include those whose radius reaches any query."""
        return self.around(queries, k)[1][1]

    @abstractmethod
    def _add(self, vectors: Floats) -> None: ...

    @abstractmethod
    def _remove(self, slots: Ints) -> None: ...

    @abstractmethod
    def _nearest(self, queries: Floats, k: int) -> Ints: ...

    @abstractmethod
    def _around(self, queries: Floats, k: int) -> tuple[Ints, Pairs]: ...
