"""Neighbour lists, and the graph that they form."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.neighbors.resemblance import Scale, resemblances_to, self_resemblances
from wfr_graph.index.search import all_neighbors
from wfr_graph.values.arrays import Bools, Floats, Ints, Matrix, rank_in_run, through
from wfr_graph.values.settings import Settings


@dataclass(frozen=True)
class Lists:
    """(n, k) neighbour lists, nearest first. Short ones end in -1, infinity and minus infinity."""

    neighbors: Ints
    distances: Floats
    resemblances: Floats

    def __len__(self) -> int:
        return len(self.neighbors)

    def __getitem__(self, which: Any) -> "Lists":
        return Lists(self.neighbors[which], self.distances[which], self.resemblances[which])

    @classmethod
    def empty(cls, count: int, k: int) -> Self:
        shape = count, k
        return cls(np.full(shape, -1, np.int32), np.full(shape, np.inf), np.full(shape, -np.inf))

    @property
    def arrays(self) -> tuple[Ints, Floats, Floats]:
        return self.neighbors, self.distances, self.resemblances

    @property
    def radii(self) -> Floats:
        return self.distances[:, -1]

    def renumbered(self, numbers: Ints) -> "Lists":
        neighbors = through(numbers.astype(np.int32), self.neighbors)
        return Lists(neighbors, self.distances, self.resemblances)

    def without(self, dropped: Bools) -> "Lists":
        """Blanks some entries; `admitting` closes the gaps."""
        blank = Lists.empty(1, 1)
        pairs = zip(blank.arrays, self.arrays, strict=True)
        return Lists(*(np.where(dropped, nothing, values) for nothing, values in pairs))

    def closed_up(self, dropped: Bools) -> "Lists":
        """Returns the lists without some entries."""
        if not len(rows := np.flatnonzero(dropped.any(axis=1))):
            return self
        closed, short = self[np.arange(len(self))], self[rows].without(dropped[rows])
        for values, kept in zip(closed.arrays, short.nearest(dropped.shape[1]).arrays, strict=True):
            values[rows] = kept
        return closed

    def typicality(self, scale: Scale, kin: Bools) -> Floats:
        """The mean score of each list's neighbours, where one that is not kin counts as 0."""
        present = self.neighbors >= 0
        total = (scale.score(self.resemblances) * (kin & present)).sum(axis=1)
        return np.asarray(total / present.sum(axis=1).clip(min=1)).round(3)

    def best(self) -> tuple[Ints, Floats]:
        """Returns each list's best-resembling neighbour and that resemblance."""
        rows, columns = np.arange(len(self)), self.resemblances.argmax(axis=1)
        return self.neighbors[rows, columns], self.resemblances[rows, columns]

    def edges(self, scale: Scale, owners: Ints | None = None) -> Edges:
        """Returns an edge from each list's owner, by default its row, to each neighbour."""
        owners = np.arange(len(self), dtype=np.int32) if owners is None else owners
        present = self.neighbors >= 0
        resemblance = self.resemblances[present]
        source = np.repeat(owners, present.sum(axis=1))
        return Edges(source, self.neighbors[present], scale.score(resemblance), resemblance)

    def admitting(
        self, rows: Ints, neighbors: Ints, distances: Floats, resemblances: Floats
    ) -> "Lists":
        """Returns the lists after each of `rows` was offered a neighbour that it lacks."""
        k = self.neighbors.shape[1]
        order = np.lexsort((distances, rows))
        column = rank_in_run(rows[order])
        order, column = order[column < k], column[column < k]
        offers = Lists.empty(len(self), int(column.max(initial=0)) + 1)
        offers.neighbors[rows[order], column] = neighbors[order]
        offers.distances[rows[order], column] = distances[order]
        offers.resemblances[rows[order], column] = resemblances[order]
        return self.beside(offers).nearest(k)

    def beside(self, other: "Lists") -> "Lists":
        columns: list[Any] = list(map(np.hstack, zip(self.arrays, other.arrays, strict=True)))
        return Lists(*columns)

    def nearest(self, k: int) -> "Lists":
        order = np.argsort(self.distances, axis=1, kind="stable")[:, :k]
        return self[np.arange(len(self))[:, None], order]


@dataclass(frozen=True)
class Graph:
    """Vertices 0 to n - 1, each a distinct vector."""

    lists: Lists
    own: Floats
    """Each vertex's resemblance to itself."""
    counts: Ints
    """How many records share each vertex."""
    digests: Ints

    def __len__(self) -> int:
        return len(self.own)

    @classmethod
    def of(cls, vectors: Matrix, counts: Ints, digests: Ints, settings: Settings) -> Self:
        neighbors, distances = all_neighbors(vectors, digests, settings)
        return cls.scored(vectors, neighbors, distances, counts, digests, settings)

    @classmethod
    def scored(
        cls,
        vectors: Matrix,
        neighbors: Ints,
        distances: Floats,
        counts: Ints,
        digests: Ints,
        settings: Settings,
    ) -> Self:
        resemblances = resemblances_to(vectors, vectors, neighbors, distances, settings)
        own = self_resemblances(vectors, settings)
        return cls(Lists(neighbors, distances, resemblances), own, counts, digests)

    @property
    def scale(self) -> Scale:
        return Scale.of(self.lists.resemblances, self.own)
