"""The records nearest to a vector, and the groups of records that are nearly the same."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from wfr_graph.arrays import run_starts
from wfr_graph.db import points
from wfr_graph.errors import InputError
from wfr_graph.graph.linkage.components import components
from wfr_graph.results import Duplicates, Neighbor
from wfr_graph.store.handle import Handle
from wfr_graph.store.intake import Batch
from wfr_graph.store.numbering import Numbering
from wfr_graph.store.questions.members import members_of
from wfr_graph.store.questions.predict import Fetched
from wfr_graph.store.snapshot import read_graph


def search(handle: Handle, batch: Batch, count: int) -> list[Neighbor]:
    if len(batch) != 1:
        raise InputError(f"search takes one text or one vector; got {len(batch):,}.")
    with handle.searching() as (tx, state):
        query = batch.vectors_for(state, handle.collection)
        if not state.records:
            return []
        index = handle.serving.current(tx, state)
        wide = replace(state, settings=state.settings.changed({"n_neighbors": count}))
        candidates = index.nearest(query, max(min(count, state.n_vertices), state.settings.k))
        lists = Fetched.of(tx, state, index, candidates).lists(candidates, query, wide)
        found = lists.neighbors[0] >= 0
        resemblance = dict(
            zip(
                lists.neighbors[0, found].tolist(),
                lists.resemblances[0, found].tolist(),
                strict=True,
            )
        )
        roster = points.roster_of(tx, "vertex", lists.neighbors[0, found])
        values = np.array([resemblance[vertex] for vertex in roster.vertex.tolist()])
        best = np.argsort(-values, kind="stable")[:count]
        members = members_of(tx, state, roster.point[best].tolist())
    return list(map(Neighbor, members, values[best].tolist()))


def duplicates(handle: Handle, least: float) -> list[Duplicates]:
    with handle.open() as (tx, state):
        numbering = Numbering.read(tx)
        if not len(numbering.numbers):
            return []
        graph = read_graph(tx, state, numbering)
        lists = graph.lists
        source, column = np.nonzero(lists.resemblances >= least)
        target, resemblance = lists.neighbors[source, column], lists.resemblances[source, column]
        closest = np.where(graph.counts > 1, graph.own, -np.inf)
        for end in (source, target):
            np.maximum.at(closest, end, resemblance)
        group = components(len(graph), source, target)[numbering.vertex]
        sizes, first = np.bincount(group), np.unique(group, return_index=True)[1]
        rows = np.flatnonzero(sizes[group] > 1)
        rows = rows[np.lexsort((first[group[rows]], -sizes[group[rows]]))]
        members = members_of(tx, state, numbering.roster.point[rows].tolist())
    found = list(map(Neighbor, members, closest[numbering.vertex[rows]].tolist()))
    starts = [*np.flatnonzero(run_starts(group[rows])).tolist(), len(rows)]
    return [Duplicates(tuple(found[a:b])) for a, b in pairwise(starts)]
