"""The groups of records that are nearly the same."""

import math
from collections import defaultdict

import numpy as np

from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.graph.linkage.components import components
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.index.search import with_index
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import read_graph
from wfr_graph.text.own_words import is_no_answer, own_words
from wfr_graph.values.arrays import Ints, Matrix, Picked, rank_in_run
from wfr_graph.values.results import Duplicates, Neighbor
from wfr_graph.values.settings import Settings


def duplicates(handle: Handle, least: float) -> list[Duplicates]:
    with handle.open() as (tx, state):
        numbering = Numbering.read(tx)
        if not len(numbering.numbers):
            return []
        graph = read_graph(tx, state, numbering)
        lists = graph.lists
        source, column = np.nonzero(lists.resemblances >= least)
        target, resemblance = lists.neighbors[source, column], lists.resemblances[source, column]
        closest = np.where(numbering.counts > 1, graph.own, -np.inf)
        for end in (source, target):
            np.maximum.at(closest, end, resemblance)
        group = components(len(graph), source, target)
        vectors = StoredVectors(tx, state, numbering.numbers)
        group = _across_full_lists(group, graph, vectors, state.settings, least)[numbering.vertex]
        rows = np.flatnonzero(np.bincount(group)[group] > 1)
        members = members_of(tx, state, numbering.roster.point[rows].tolist())
    groups: defaultdict[tuple[int, str | None], list[Neighbor]] = defaultdict(list)
    for member, number, vertex in zip(
        members, group[rows].tolist(), numbering.vertex[rows], strict=True
    ):
        # Texts that cannot be read share the blank vector, and count only if they are equal.
        if graph.counts[vertex] or not is_no_answer(own_words(member.text or "")):
            key = number, None if graph.counts[vertex] else member.text
            groups[key].append(Neighbor(member, float(closest[vertex])))
    kept = sorted((each for each in groups.values() if len(each) > 1), key=len, reverse=True)
    return [Duplicates(tuple(sorted(each, key=_time))) for each in kept]


def _across_full_lists(
    group: Ints, graph: Graph, vectors: Matrix, settings: Settings, least: float
) -> Ints:
    """Joins groups that the stored lists keep apart only because near-copies have filled them.

    A few vectors of each such group, too few to fill a list, are compared with those of the others.
    """
    full = np.flatnonzero((graph.lists.resemblances >= least).all(axis=1))
    while len(np.unique(group[full])) > 1:
        full = full[np.argsort(group[full], kind="stable")]
        few = np.sort(full[rank_in_run(group[full]) < max(1, settings.k // 2)])
        rows = Picked(vectors, few)[:]
        searching = with_index(settings, *rows.shape)
        lists = Graph.of(rows, graph.counts[few], graph.digests[few], searching).lists
        source, column = np.nonzero(lists.resemblances >= least)
        ends = group[few[source]], group[few[lists.neighbors[source, column]]]
        if np.array_equal(*ends):
            break
        group = components(int(group.max()) + 1, *ends)[group]
    return group


def _time(record: Neighbor) -> float:
    return record.member.time.timestamp() if record.member.time else math.inf
