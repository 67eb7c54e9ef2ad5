"""Near-copies count once in the linkage, as exact copies do.

Otherwise they fill each other's lists, and hide the neighbours that would join them to a topic.
"""

from dataclasses import dataclass, replace
from operator import attrgetter, itemgetter

import numpy as np

from wfr_graph.graph.linkage.components import joined_by, thinned
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.weights import NEAR_COPY_SCORE
from wfr_graph.graph.neighbors.background import Background
from wfr_graph.graph.neighbors.lists import Graph, Lists
from wfr_graph.graph.neighbors.resemblance import resemblances_between
from wfr_graph.index.distance import distances_to
from wfr_graph.index.search import with_index
from wfr_graph.values.arrays import Bools, Ints, Matrix, Picked, best_of_each, row_blocks
from wfr_graph.values.rowwise import FIRST, Blocks, each, gathered, mapped, taken
from wfr_graph.values.settings import AUTO, EMBEDDING_DIMENSIONS, Settings

_NEAR = 0.1
"""A near-copy lies within this share of the typical distance. More would join distinct things."""
_ROUNDING = 1e-4
"""Vectors within this share differ by rounding alone, in any number of directions."""
_FULL_ENOUGH, _TOO_MANY_SHORT = 0.75, 0.01
"""A list is short if less than _FULL_ENOUGH of it is left. Once the second share of the lists is
short, neighbours are searched for again. Fewer searches leave more topics hidden."""
_SEARCHES = 3
"""Each search finds copies that the last one hid. More than these seldom find any."""
_ROUNDS = 12
"""Each round picks one representative in every chain of near-copies. What is left stands alone."""


@dataclass(frozen=True)
class Deduplicated:
    """The graph of the representatives, each of which stands for itself and its near-copies."""

    graph: Graph
    background: Background
    representatives: Ints
    """Each representative's vertex in the whole graph."""
    group: Ints
    """Each vertex's representative, as a vertex of this graph."""
    listed: Ints | Blocks[Ints]
    """For each entry of the lists, the vertex of the whole graph that it was measured to."""
    reach: float
    """How far a near-copy may lie from its representative."""

    @classmethod
    def of(cls, graph: Graph, vectors: Matrix, settings: Settings) -> "Deduplicated":
        background = Background.of(graph, vectors, settings.metric)
        reach = -1.0 if settings.distinct else _reach(background)
        every, own = np.arange(len(graph), dtype=np.int32), vectors
        listed = mapped(graph.blocks, attrgetter("neighbors"))
        found = cls(graph, background, every, every, listed, reach)
        for _ in range(_SEARCHES):
            representative = _representatives(found.graph, own, reach, settings)
            kept, group = np.unique(representative, return_inverse=True)
            if len(kept) == len(group):
                break
            found = found.renumbered(kept, group.astype(np.int32))
            both = mapped(found.graph.blocks, _first_of_each, found.listed, FIRST)
            graph = replace(found.graph, blocks=mapped(both, itemgetter(0)))
            listed, own = mapped(both, itemgetter(1)), Picked(vectors, found.representatives)
            del both  # A new search must be able to free the old lists.
            background = Background.of(graph, own, settings.metric)
            found = replace(found, graph=graph, background=background, listed=listed)
            wanted = _FULL_ENOUGH * min(settings.k, len(graph) - 1)
            if np.mean(gathered(graph.blocks, _length) < wanted) < _TOO_MANY_SHORT:
                break
            search = with_index(settings.changed({"index": AUTO}), *own.shape)
            graph = graph.searched_again(own, search)
            listed = mapped(graph.blocks, Lists.neighbors_as, found.representatives)
            found = replace(found, graph=graph, listed=listed)
        return found

    def renumbered(self, kept: Ints, place: Ints) -> "Deduplicated":
        """Keeps some vertices, in this order. `place` has the new vertex that stands for each."""
        old = self.graph
        lists = mapped(taken(old.blocks, kept, old.k), Lists.renumbered, place)
        counts = np.bincount(place, old.counts).astype(np.int64)
        return Deduplicated(
            Graph(lists, old.own[kept], counts, old.digests[kept], old.search),
            replace(self.background, vertices=place[self.background.vertices]),
            self.representatives[kept],
            place[self.group],
            taken(self.listed, kept, old.k),
            self.reach,
        )

    def followers(self, vectors: Matrix, settings: Settings) -> Edges:
        """Ties each near-copy to its representative."""
        representative = self.representatives[self.group]
        source = np.flatnonzero(representative != np.arange(len(representative)))
        target = representative[source]
        resemblance = resemblances_between(vectors, source, target, settings)
        return Edges(source, target, np.full(len(source), NEAR_COPY_SCORE), resemblance)


def _length(lists: Lists) -> Ints:
    return np.asarray((lists.neighbors >= 0).sum(axis=1))


def _first_of_each(lists: Lists, listed: Ints, first: int) -> tuple[Lists, Ints]:
    """Keeps in each list only the first entry for each vertex, and none for its own."""
    dropped = lists.neighbors == first + np.arange(len(lists))[:, None]
    repeats = np.diff(np.sort(lists.neighbors, axis=1)) == 0
    hit = np.flatnonzero(repeats.any(axis=1))
    order = np.argsort(lists.neighbors[hit], axis=1, kind="stable")
    dropped[hit[:, None], order[:, 1:]] |= repeats[hit]
    listed = replace(lists, neighbors=listed).closed_up(dropped).neighbors
    return lists.closed_up(dropped), listed


def _near_pairs(lists: Lists, first: int, remains: Bools, reach: float) -> tuple[Ints, Ints]:
    row, column = np.nonzero(lists.distances <= reach)
    source, target = row + first, lists.neighbors[row, column]
    both = remains[source] & remains[target]
    return thinned(len(remains), source[both], target[both])


def _reach(background: Background) -> float:
    """Returns how far a near-copy may lie.

    Where vectors vary in few directions, as UMAP's output does, whole topics are small, so it is
    less.
    """
    shrunk = _NEAR ** max(1, EMBEDDING_DIMENSIONS / background.directions)
    return float(background.typical * max(shrunk, _ROUNDING))


def _representatives(graph: Graph, vectors: Matrix, reach: float, settings: Settings) -> Ints:
    """Gives each vertex a representative within reach.

    A long chain of near-copies, such as video frames, gets one at intervals.
    """
    representative, remains = np.arange(len(graph), dtype=np.int32), np.ones(len(graph), bool)
    for _ in range(_ROUNDS):
        component = joined_by(len(graph), each(graph.blocks, _near_pairs, FIRST, remains, reach))
        if not len(open_ := np.flatnonzero(np.bincount(component)[component] > 1)):
            break
        component = np.unique(component[open_], return_inverse=True)[1]
        first = open_[best_of_each(component, graph.digests[open_] // 2)[component]]
        near = np.empty(len(open_), dtype=bool)
        for part in row_blocks(Picked(vectors, open_)):
            heads, head = np.unique(first[part], return_inverse=True)
            distances = distances_to(vectors[open_[part]], vectors[heads], head[:, None], settings)
            near[part] = (distances[:, 0] <= reach) | (open_[part] == first[part])
        representative[open_[near]], remains[open_[near]] = first[near], False
    return representative
