"""Labelling vectors against the stored ones, without writing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from wfr_graph.db.tables import points, vertices
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.neighbors.confidence import confidence_of
from wfr_graph.graph.neighbors.lists import Lists
from wfr_graph.graph.neighbors.out_of_sample import lists_among
from wfr_graph.index.base import Index
from wfr_graph.index.distinct import fingerprints
from wfr_graph.store.core.distinct import Occupied
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.core.whole_graph import rule_of
from wfr_graph.store.records.intake import vectors_for
from wfr_graph.values.arrays import Bools, Floats, Ints, blocks, locate
from wfr_graph.values.blank import is_blank
from wfr_graph.values.progress import stage
from wfr_graph.values.records import Id, Records
from wfr_graph.values.results import Assignment
from wfr_graph.values.settings import Settings

CHUNK = 1024
"""Records that are searched at once. More is quicker, until comparing them costs the square."""


@dataclass(frozen=True)
class Fetched:
    """The true vectors of the vertices that an index proposed."""

    numbers: Ints
    vectors: Floats

    @classmethod
    def of(cls, tx: Transaction, state: State, index: Index, *proposed: Ints) -> Self:
        numbers = np.unique(np.concatenate([part.ravel() for part in proposed]))
        numbers = numbers[numbers >= 0]
        return cls(
            numbers, index.vector_cache.fetch(numbers, partial(vertices.read_vectors, tx, state))
        )

    def lists(self, candidates: Ints, queries: Floats, settings: Settings) -> Lists:
        rows = locate(self.numbers, candidates)
        return lists_among(rows, queries, self.vectors, settings).renumbered(self.numbers)


def pass_over_clashes(
    tx: Transaction,
    state: State,
    nearby: LocalGraph,
    rows: Sequence[Mapping[str, Any] | None],
    met: Lists,
    admitted: Bools,
    new: Ints | None = None,
) -> tuple[Lists, Bools]:
    """Finds each row's best match whose family lacks its value of `distinct`.

    Returns the lists, in which such a match stands alone, and which rows have one. Rows that are
    stored as the `new` vertices take their places in turn; others leave them free.
    """
    near = admitted[:, None] & (met.resemblances >= (state.found.min_resemblance or 0))
    taken, chosen = Occupied(tx, state, nearby.families(met.neighbors)[near]), np.zeros_like(near)
    for at, row in enumerate(rows):
        theirs = nearby.families(met.neighbors[at]).tolist()
        ranked = np.argsort(-met.resemblances[at], kind="stable")[: near[at].sum()]
        free = [c for c in ranked if theirs[c] >= 0 and taken.has_room(theirs[c], row)][:1]
        chosen[at, free] = True
        if free and new is not None:
            taken.add(theirs[free[0]], row)
            nearby.follow(new[[at]], met.neighbors[at, free])
    found = np.asarray(chosen.any(axis=1))
    return met.without(found[:, None] & ~chosen), found


def predict(handle: Handle, records: Records) -> Assignment:
    count = len(records)
    (labels, other), (scores, sure) = np.empty((2, count), dtype=np.int64), np.empty((2, count))
    nearest: list[Id | None] = []
    with handle.searching() as (tx, state):
        vectors, rule = vectors_for(records, state, handle.collection), rule_of(state)
        index = handle.open_index.current(tx, state)
        for part in blocks(count, cells=CHUNK):
            stage("Finding the families", part.start / count)
            queries, nearby = vectors[part], LocalGraph(tx, state)
            candidates = index.nearest(queries, state.settings.k)
            lists = Fetched.of(tx, state, index, candidates).lists(
                candidates, queries, state.settings
            )
            theirs, digests = nearby.families(lists.neighbors), fingerprints(queries)[:, 0]
            matches, admitted = lists, rule.admits(lists) & ~is_blank(digests, queries.shape[1])
            if state.settings.distinct and records.metadata:
                rows = records.metadata[part]
                matches, admitted = pass_over_clashes(tx, state, nearby, rows, lists, admitted)
            best, resemblance = matches.best()
            equal = vertices.find_copies(tx, state, queries, digests)
            followed, known = np.where(equal >= 0, equal, best), equal >= 0
            labels[part] = np.where(known | admitted, nearby.families(followed), -1)
            scores[part] = np.where(known, 1, rule.scale.score(resemblance))
            sure[part], rival = confidence_of(lists, labels[part], theirs, state.found.findings)
            other[part] = nearby.families(rival)
            first = nearby.first_points(followed)
            found = points.by_point(tx, first)
            if copied := [found[point] for point in first[known].tolist()]:
                sure[part][known], other[part][known] = points.confidences(tx, copied)
            nearest += [found[point].id if point in found else None for point in first.tolist()]
    records.finish()
    return Assignment(list(records.ids or range(count)), labels, scores, nearest, sure, other)
