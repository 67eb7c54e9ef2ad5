"""The groups of records that are nearly the same."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.graph.linkage.components import components
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.graph.neighbors.resemblance import resemblances_between
from wfr_graph.index.search import with_index
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import read_graph
from wfr_graph.text.embedding.local import LocalModel
from wfr_graph.text.embedding.spelling import SPELLING
from wfr_graph.text.own_words import is_no_answer, own_words
from wfr_graph.values.arrays import Ints, Matrix, rank_in_run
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
        source, column = np.nonzero(graph.lists.resemblances >= least)
        group = components(len(graph), source, graph.lists.neighbors[source, column])
        vectors = StoredVectors(tx, state, numbering.numbers)
        group = _across_full_lists(group, graph, vectors, state.settings, least)[numbering.vertex]
        rows = np.flatnonzero(np.bincount(group)[group] > 1)
        members = members_of(tx, state, numbering.roster.point[rows].tolist())
        chains: defaultdict[tuple[int, object], list[int]] = defaultdict(list)
        unknown, vertex = _unknown_words(state, members), numbering.vertex[rows]
        for at in sorted(range(len(rows)), key=lambda at: _time(members[at])):
            # Texts that cannot be read share the blank vector, and count only if they are equal.
            text, readable = members[at].text, graph.counts[vertex[at]]
            if readable or not is_no_answer(own_words(text or "")):
                chains[group[rows[at]], unknown[at] if readable else text].append(at)
        found = [
            Duplicates(tuple(Neighbor(members[at], alike) for at, alike in each))
            for each in _around_the_first(
                list(chains.values()), vertex, vectors, state.settings, least
            )
        ]
    return sorted(found, key=lambda each: -len(each.records))


def _around_the_first(
    chains: list[list[int]], vertex: Ints, vectors: Matrix, settings: Settings, least: float
) -> Iterator[list[tuple[int, float]]]:
    """Each chain's first record takes those that resemble it enough, and the rest begin again."""
    while chains := [chain for chain in chains if len(chain) > 1]:
        own, first = (
            vertex[[chain[0] if head else at for chain in chains for at in chain]]
            for head in (False, True)
        )
        alike = resemblances_between(vectors, own, first, settings)
        taken = iter(zip(((alike >= least) | (own == first)).tolist(), alike.tolist(), strict=True))
        judged = [[(at, *next(taken)) for at in chain] for chain in chains]
        groups = ([(at, value) for at, near, value in chain if near] for chain in judged)
        yield from (each for each in groups if len(each) > 1)
        chains = [[at for at, near, _ in chain if not near] for chain in judged]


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
        searching = with_index(settings, len(few), vectors.shape[1])
        lists = Graph.of(vectors[few], graph.counts[few], graph.digests[few], searching).lists
        source, column = np.nonzero(lists.resemblances >= least)
        ends = group[few[source]], group[few[lists.neighbors[source, column]]]
        if np.array_equal(*ends):
            break
        group = components(int(group.max()) + 1, *ends)[group]
    return group


def _time(member: Member) -> float:
    return member.time.timestamp() if member.time else math.inf
