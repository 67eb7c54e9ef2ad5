"""Neighbour lists, and the graph that they form."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.neighbors.resemblance import Scale, resemblances_to, self_resemblances
from wfr_graph.index.distance import all_distances, distances_to
from wfr_graph.index.search import all_neighbors
from wfr_graph.values.arrays import (
    Bools,
    Columnar,
    Floats,
    Ints,
    Matrix,
    Picked,
    rank_in_run,
    through,
)
from wfr_graph.values.blank import is_blank
from wfr_graph.values.rowwise import Blocks, each, gathered, whole
from wfr_graph.values.settings import Settings


@dataclass(frozen=True)
class Lists(Columnar):
    """(n, k) neighbour lists, nearest first. Short ones end in -1, infinity and minus infinity."""

    neighbors: Ints
    distances: Floats
    resemblances: Floats

    @classmethod
    def empty(cls, count: int, k: int) -> Self:
        shape = count, k
        return cls(np.full(shape, -1, np.int32), np.full(shape, np.inf), np.full(shape, -np.inf))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.neighbors.shape

    @property
    def arrays(self) -> tuple[Ints, Floats, Floats]:
        return self.neighbors, self.distances, self.resemblances

    @property
    def radii(self) -> Floats:
        return self.distances[:, -1]

    def neighbors_as(self, numbers: Ints, most: int | None = None) -> Ints:
        """Returns what `numbers` has for each neighbour, or only for the `most` nearest."""
        return through(numbers.astype(np.int32, copy=False), self.neighbors[:, :most])

    def renumbered(self, numbers: Ints) -> "Lists":
        return replace(self, neighbors=self.neighbors_as(numbers))

    def without(self, dropped: Bools) -> "Lists":
        """Blanks some entries; `admitting` closes the gaps."""
        pairs = zip(Lists.empty(1, 1).arrays, self.arrays, strict=True)
        return Lists(*(np.where(dropped, nothing, values) for nothing, values in pairs))

    def closed_up(self, dropped: Bools) -> "Lists":
        """Returns the lists without some entries, and with no gaps where those were."""
        if not len(rows := np.flatnonzero(dropped.any(axis=1))):
            return self
        closed = deepcopy(self)
        closed[rows] = self[rows].without(dropped[rows]).nearest(self.shape[1])
        return closed

    def typicality(self, scale: Scale, kin: Bools) -> Floats:
        """The mean score of each list's neighbours. Those that `kin` does not mark count 0."""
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
        k = self.shape[1]
        order = np.lexsort((distances, rows))
        column = rank_in_run(rows[order])
        order, column = order[column < k], column[column < k]
        offers = Lists.empty(len(self), int(column.max(initial=0)) + 1)
        offers[rows[order], column] = Lists(neighbors, distances, resemblances)[order]
        return self.beside(offers).nearest(k)

    def beside(self, other: "Lists") -> "Lists":
        """Appends to each list the entries of the same row of `other`."""
        columns: list[Any] = list(map(np.hstack, zip(self.arrays, other.arrays, strict=True)))
        return Lists(*columns)

    def nearest(self, k: int) -> "Lists":
        """Sorts each list by distance, and keeps its first k entries."""
        order = np.argsort(self.distances, axis=1, kind="stable")[:, :k]
        return self[np.arange(len(self))[:, None], order]


Search = Callable[[Matrix, Ints, Settings], Lists | Blocks[Lists]]
"""Finds the lists of some vectors, given their digests."""


def search_here(vectors: Matrix, digests: Ints, settings: Settings) -> Lists:
    return scored(vectors, *all_neighbors(vectors, digests, settings), settings)


def scored(vectors: Matrix, neighbors: Ints, distances: Floats, settings: Settings) -> Lists:
    resemblances = resemblances_to(vectors, vectors, neighbors, distances, settings)
    return Lists(neighbors, distances, resemblances)


def _extremes(lists: Lists) -> tuple[float, float]:
    values = lists.resemblances
    return values.min(where=values > -np.inf, initial=np.inf), values.max(initial=-np.inf)


def _sample_keys(lists: Lists) -> Floats:
    usable = (lists.neighbors >= 0) & (lists.distances > 0)
    return np.asarray(2 * np.log(np.where(usable, lists.distances, 1)).sum(axis=1) % 1)


@dataclass(frozen=True)
class Graph:
    """Vertices 0 to n - 1, each a distinct vector."""

    blocks: Lists | Blocks[Lists]
    """Their lists, here or with workers."""
    own: Floats
    """Each vertex's resemblance to itself."""
    counts: Ints
    """How many records share each vertex. Those of the blank vector do not count."""
    digests: Ints
    search: Search | None = None
    """How the workers find lists, if there are any workers."""
    keys: Any = None
    """Each vertex's values in the field that the setting `distinct` names, if it names one."""

    def __len__(self) -> int:
        return len(self.own)

    @classmethod
    def of(cls, vectors: Matrix, counts: Ints, digests: Ints, settings: Settings) -> Self:
        lists = search_here(vectors, digests, settings)
        counts = counts * ~is_blank(digests, vectors.shape[1])
        return cls(lists, self_resemblances(vectors, settings), counts, digests)

    @cached_property
    def lists(self) -> Lists:
        """All of them, in this process. Weighted linkage does without."""
        return whole(self.blocks)

    @cached_property
    def k(self) -> int:
        return int(max(each(self.blocks, lambda lists: lists.neighbors.shape[1])))

    @cached_property
    def sample_keys(self) -> Floats:
        """A number from 0 to 1 for each vertex, by which samples are drawn.

        It comes from the later digits of its distances. So it is as good as random, but depends
        neither on the order of the rows nor, unlike a digest, on rounding errors.
        """
        return gathered(self.blocks, _sample_keys)

    @cached_property
    def scale(self) -> Scale:
        """Spans the resemblances of the neighbours, and of each vertex to itself."""
        lowest, highest = zip(*each(self.blocks, _extremes), strict=True)
        high = max(*highest, self.own.max()) if len(self) else 1
        return Scale(float(min(*lowest, self.own.min(initial=0))), float(high))

    def searched_again(self, vectors: Matrix, settings: Settings) -> "Graph":
        """Returns the same vertices with lists that are searched for among `vectors`."""
        if self.search:
            return replace(self, blocks=self.search(vectors, self.digests, settings))
        return replace(self, blocks=search_here(vectors[:], self.digests, settings))


@dataclass(frozen=True)
class Offers(Columnar):
    """Neighbours offered to the lists of their owners."""

    owner: Ints
    neighbor: Ints
    distance: Floats
    resemblance: Floats

    @classmethod
    def measured(
        cls, owner: Ints, neighbor: Ints, left: Matrix, right: Floats, settings: Settings
    ) -> "Offers":
        """Offers `right[neighbor]` to `left[owner]`."""
        queries, partners = Picked(left, owner), neighbor[:, None]
        distance = distances_to(queries, right, partners, settings)
        resemblance = resemblances_to(queries, right, partners, distance, settings)
        return cls(owner, neighbor, distance[:, 0], resemblance[:, 0])

    def into(self, lists: Lists, numbers: Ints) -> Lists:
        """Returns `lists`, one for each owner, with the neighbours that are near enough."""
        return lists.admitting(self.owner, numbers[self.neighbor], self.distance, self.resemblance)


def meet_each_other(
    lists: Lists, vectors: Floats, numbers: Ints, settings: Settings
) -> tuple[Lists, Lists]:
    """Lets a batch of new vertices into each other's lists, which so far hold stored ones.

    Returns the lists as each vertex would have found them, arriving alone and in turn, and the
    lists once all have arrived.
    """
    if len(vectors) == 1:
        return lists, lists
    table = all_distances(vectors, vectors, settings.metric)
    near = table <= lists.radii[:, None] + 1e-7
    np.fill_diagonal(near, False)
    owner, neighbor = np.nonzero(near)
    order = np.lexsort((table[near], owner))
    owner, neighbor = owner[order], neighbor[order]
    earlier = neighbor < owner
    wanted = rank_in_run(owner) <= settings.k
    wanted[earlier] |= rank_in_run(owner[earlier]) <= settings.k
    offers = Offers.measured(owner[wanted], neighbor[wanted], vectors, vectors, settings)
    return offers[earlier[wanted]].into(lists, numbers), offers.into(lists, numbers)
