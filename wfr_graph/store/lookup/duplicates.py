"""The groups of records that are nearly the same."""

import math
from collections import defaultdict
from contextlib import suppress

import numpy as np

from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.graph.linkage.components import components
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.index.search import with_index
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import read_graph
from wfr_graph.text.embedding.local import LocalModel
from wfr_graph.text.embedding.spelling import SPELLING
from wfr_graph.text.own_words import is_no_answer, own_words
from wfr_graph.values.arrays import Ints, Matrix, Picked, rank_in_run
from wfr_graph.values.errors import InputError, MissingExtraError
from wfr_graph.values.provenance import LOCAL
from wfr_graph.values.results import Duplicates, Member, Neighbor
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
    groups: defaultdict[tuple[int, object], list[Neighbor]] = defaultdict(list)
    for member, number, vertex, unknown in zip(
        members,
        group[rows].tolist(),
        numbering.vertex[rows],
        _unknown_words(state, members),
        strict=True,
    ):
        # Texts that cannot be read share the blank vector, and count only if they are equal.
        if graph.counts[vertex] or not is_no_answer(own_words(member.text or "")):
            key = number, unknown if graph.counts[vertex] else member.text
            groups[key].append(Neighbor(member, float(closest[vertex])))
    kept = sorted((each for each in groups.values() if len(each) > 1), key=len, reverse=True)
    return [Duplicates(tuple(sorted(each, key=_time))) for each in kept]


def _unknown_words(state: State, members: list[Member]) -> list[tuple[str, ...]]:
    """Texts that differ only in words which the model has no tokens for get the same vector."""
    if state.chosen.embedder == LOCAL and state.chosen.model not in (None, SPELLING):
        with suppress(InputError, MissingExtraError):  # The model is not on this machine.
            model = LocalModel(str(state.chosen.model), state.chosen.text_options)
            return [model.unknown_words(member.text or "") for member in members]
    return [()] * len(members)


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
