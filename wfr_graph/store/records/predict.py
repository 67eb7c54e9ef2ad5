"""Labelling vectors against the stored ones, without writing."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from wfr_graph.db.tables import points, vertices
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.neighbors.confidence import confidence_of
from wfr_graph.graph.neighbors.lists import Lists
from wfr_graph.graph.neighbors.out_of_sample import lists_among
from wfr_graph.index.base import Index
from wfr_graph.index.distinct import fingerprints
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.core.whole_graph import rule_of
from wfr_graph.store.records.intake import vectors_for
from wfr_graph.values.arrays import Floats, Ints, blocks, locate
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
            theirs, (best, resemblance) = nearby.families(lists.neighbors), lists.best()
            equal = vertices.find_copies(tx, state, queries, digests := fingerprints(queries)[:, 0])
            followed, known = np.where(equal >= 0, equal, best), equal >= 0
            admitted = rule.admits(lists) & ~is_blank(digests, queries.shape[1])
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
