"""Labelling vectors against the stored ones, without writing."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from wfr_graph.db.tables import points, vertices
from wfr_graph.db.tables.catalog import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.neighbors.lists import Lists
from wfr_graph.graph.neighbors.out_of_sample import lists_among
from wfr_graph.index.base import Index
from wfr_graph.index.distinct import fingerprints
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.whole_graph import rule_of
from wfr_graph.store.records.intake import Batch
from wfr_graph.values.arrays import Floats, Ints, blocks, locate
from wfr_graph.values.progress import stage
from wfr_graph.values.records import Id
from wfr_graph.values.results import Assignment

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
        return cls(numbers, index.recent.fetch(numbers, partial(vertices.read_vectors, tx, state)))

    def lists(self, candidates: Ints, queries: Floats, state: State) -> Lists:
        rows = locate(self.numbers, candidates)
        return lists_among(rows, queries, self.vectors, state.settings).renumbered(self.numbers)


def predict(handle: Handle, batch: Batch) -> Assignment:
    count = len(batch)
    labels, scores = np.empty(count, dtype=np.int64), np.empty(count)
    nearest: list[Id | None] = []
    with handle.searching() as (tx, state):
        vectors, rule = batch.vectors_for(state, handle.collection), rule_of(state)
        index = handle.open_index.current(tx, state)
        for part in blocks(count, cells=CHUNK):
            stage("Labelling", part.start / count)
            queries = vectors[part]
            candidates = index.nearest(queries, state.settings.k)
            lists = Fetched.of(tx, state, index, candidates).lists(candidates, queries, state)
            best, resemblance = lists.best()
            equal = vertices.find_copies(tx, state, queries, fingerprints(queries)[:, 0])
            first_points = vertices.first_points(tx, np.where(equal >= 0, equal, best))
            found = points.by_point(tx, first_points)
            chosen = [found.get(first_point) for first_point in first_points.tolist()]
            family = [point.family if point else -1 for point in chosen]
            labels[part] = np.where((equal >= 0) | rule.admits(resemblance), family, -1)
            scores[part] = np.where(equal >= 0, 1, rule.scale.score(resemblance))
            nearest += [point.id if point else None for point in chosen]
    return Assignment(
        list(range(count)) if batch.ids is None else batch.ids, labels, scores, nearest
    )
