"""Attaching a chunk of new records to the graph, as if they had arrived one by one."""

import json
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wfr_graph.db.tables import edges, points, vertices
from wfr_graph.db.tables.history import ABSENT, GraphChange
from wfr_graph.db.tables.points import Placements
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.neighbors.confidence import confidence_of
from wfr_graph.graph.neighbors.lists import Lists, Offers, meet_each_other
from wfr_graph.graph.neighbors.resemblance import self_resemblances
from wfr_graph.index.base import Index, Pairs
from wfr_graph.index.distinct import find_distinct, fingerprints
from wfr_graph.index.threads import VECTORS_A_THREAD, alongside
from wfr_graph.store.core.distinct import Occupied
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.core.whole_graph import rule_of
from wfr_graph.store.publish import overrides
from wfr_graph.store.publish.all_families import copy_edges
from wfr_graph.store.publish.ledger import Moves, count_arrivals
from wfr_graph.store.records.predict import Fetched
from wfr_graph.values.arrays import Bools, Floats, Ints, locate, through
from wfr_graph.values.blank import is_blank
from wfr_graph.values.errors import StoreError
from wfr_graph.values.records import Id


def attach(
    tx: Transaction,
    state: State,
    index: Index,
    vectors: Floats,
    ids: list[Id],
    metadata: list[str | None],
    times: Floats,
    former: Ints | None = None,
) -> tuple[Moves, GraphChange]:
    """Records that return have their `former` points, ascending, and come in as outliers."""
    rule, count = rule_of(state), len(ids)
    point = state.counts.next_point + np.arange(count) if former is None else former
    distinct = find_distinct(fingerprints(vectors))
    vertex = vertices.find_copies(tx, state, vectors[distinct.first], distinct.digests)
    fresh, blank = vertex < 0, is_blank(distinct.digests, vectors.shape[1])[distinct.vertex]
    leading = distinct.first[fresh]
    vertex[fresh] = state.counts.next_vertex + np.arange(len(leading))
    vertex = vertex[distinct.vertex]

    # A copy follows its own vertex; the first point of a new vertex follows its best neighbour.
    is_copy = np.ones(count, dtype=bool)
    is_copy[leading] = False
    followed, resemblance = vertex.copy(), np.empty(count)
    mass, trace, met = np.zeros(count), GraphChange(), Lists.empty(0, state.settings.k)
    if len(leading):
        if state.counts.next_vertex + len(leading) >= 2**31:
            raise StoreError("This collection has numbered 2**31 vectors. Fit a new one.")
        new = vertex[leading], vectors[leading], point[leading]
        met, trace = add_vertices(tx, state, index, *new, digests=distinct.digests[fresh])
        followed[leading], resemblance[leading] = met.best()
        mass[leading] = met.distances[:, 0] > state.found.findings.reaches.copy
        state.counts = state.counts.plus(next_vertex=len(leading))
        # A near-copy says nothing new about the level.
        state.backlog = state.backlog.plus(outgrown_at=int((mass[leading] == 0).sum()))
    if len(leading) < count:
        resemblance[is_copy] = tie_copies(tx, vertex[is_copy], point[is_copy])
    # One look-up of all the neighbours serves the family, the nearest record and the confidence.
    nearby = LocalGraph(tx, state)
    nearest = nearby.first_points(np.append(followed, met.neighbors))[:count]
    admitted = is_copy.copy()
    admitted[leading] = rule.admits(met) & ~blank[leading] & (former is None)
    if state.settings.distinct:
        rows = [json.loads(text or "{}") for text in metadata]
        _pass_over_clashes(
            tx, state, nearby, met, leading, point, rows, nearest, resemblance, admitted
        )
    family = _inherit(tx, point, np.where(admitted, nearest, -1))
    score = np.where(is_copy, 1, rule.scale.score(resemblance))
    sure = _confidences(tx, state, nearby, met, leading, point, vertex, family, nearest)
    labels = Placements(family, score, nearest, score * np.nan, *sure)
    points.add(tx, ids, metadata, point, vertex, labels, times)

    if state.settings.linkage == "weighted":
        hanging = Edges(point, nearest, rule.hanging_score(resemblance, admitted), resemblance)
        edges.add(tx, hanging[~is_copy & (nearest >= 0)].arrays)
    state.counts = state.counts.plus(next_point=count * (former is None), records=count)
    state.backlog = state.backlog.plus(unrefreshed=count, refused=int((family[~blank] < 0).sum()))
    count_arrivals(tx, state, family, mass)
    return Moves.of(ids, ABSENT, family), trace


def _pass_over_clashes(
    tx: Transaction,
    state: State,
    nearby: LocalGraph,
    met: Lists,
    leading: Ints,
    point: Ints,
    rows: list[dict[str, Any]],
    nearest: Ints,
    resemblance: Floats,
    admitted: Bools,
) -> None:
    """Has each new vertex follow its best match whose family lacks its value of `distinct`.

    It changes the last three arguments.
    """
    near = met.resemblances >= (state.found.min_resemblance or 0)
    wanted = np.where(near, met.neighbors, -1)
    first, theirs = nearby.first_points(wanted), nearby.families(wanted)
    family = dict(zip(first.ravel().tolist(), theirs.ravel().tolist(), strict=True))
    taken = Occupied(tx, state, theirs)
    for at, row in enumerate(leading.tolist()):
        order = np.argsort(-met.resemblances[at], kind="stable")[: near[at].sum() * admitted[row]]
        free = (
            c
            for c in order
            if family[first[at, c]] >= 0 and taken.take(family[first[at, c]], rows[row])
        )
        admitted[row] = (column := next(free, None)) is not None
        if column is not None:
            nearest[row], resemblance[row] = first[at, column], met.resemblances[at, column]
            family[point[row]] = family[nearest[row]]


def _confidences(
    tx: Transaction,
    state: State,
    nearby: LocalGraph,
    met: Lists,
    leading: Ints,
    point: Ints,
    vertex: Ints,
    family: Ints,
    nearest: Ints,
) -> tuple[Floats, Ints]:
    """The rows `leading` have new vertices, with the lists `met`."""
    confidence, rival = np.zeros(len(vertex)), np.full(len(vertex), -1)
    here = through(leading, locate(vertex[leading], met.neighbors))
    theirs = np.where(here >= 0, family[here], nearby.families(met.neighbors))
    confidence[leading], other = confidence_of(met, family[leading], theirs, state.found.findings)
    rival[leading] = nearby.first_points(other)
    copies = np.flatnonzero(np.bincount(leading, minlength=len(vertex)) == 0)
    stored = points.by_point(tx, nearest[copies])
    for row, first in zip(copies.tolist(), nearest[copies].tolist(), strict=True):
        if found := stored.get(first):
            confidence[row] = found.confidence
            rival[row] = -1 if found.rival is None else found.rival
        else:
            confidence[row], rival[row] = (
                c[np.searchsorted(point, first)] for c in (confidence, rival)
            )
    return confidence, rival


def rehang(tx: Transaction, state: State, first: int) -> None:
    """Gives the points from `first` on another nearest record, if theirs has just been removed."""
    new = points.latest(tx, state, first)
    there = points.ids_of(tx, {record.nearest for record in new if record.nearest is not None})
    lone = [
        (r.point, r.vertex, r.family)
        for r in new
        if r.nearest is not None and r.nearest not in there
    ]
    if not lone:
        return
    (point, vertex, family), nearby = np.array(lone).T, LocalGraph(tx, state)
    lists, first_point, rows = (
        nearby.lists(vertex),
        nearby.first_points(vertex),
        np.arange(len(lone)),
    )
    kin = (nearby.families(lists.neighbors) == family[:, None]) & (family[:, None] >= 0)
    best = np.where(kin, lists.resemblances, -np.inf).argmax(axis=1)
    nearest = np.where(kin[rows, best], nearby.first_points(lists.neighbors[rows, best]), -1)
    score = rule_of(state).scale.score(lists.resemblances[rows, best])
    points.set_nearest(
        tx,
        point,
        np.where(first_point == point, nearest, first_point),
        np.where(first_point == point, score, 1),
    )


def tie_copies(tx: Transaction, vertex: Ints, point: Ints) -> Floats:
    """Hangs copies on their vertices' first points, and returns their resemblances."""
    own = vertices.column(tx, vertex, "own")
    edges.add(tx, copy_edges(vertices.first_points(tx, vertex), point, own).arrays)
    return own


def _inherit(tx: Transaction, point: Ints, parent: Ints) -> Ints:
    """Returns each point's parent's family. A parent may be an earlier row of the same chunk."""
    stored = np.unique(parent[(parent >= 0) & (locate(point, parent) < 0)])
    family = {-1: -1} | dict(
        zip(stored.tolist(), points.families_of(tx, stored).tolist(), strict=True)
    )
    for child, source in zip(point.tolist(), parent.tolist(), strict=True):
        family[child] = family[source]
    return np.array([family[child] for child in point.tolist()], dtype=np.int64)


def add_vertices(
    tx: Transaction,
    state: State,
    index: Index,
    numbers: Ints,
    vectors: Floats,
    first_point: Ints,
    digests: Ints | None = None,
) -> tuple[Lists, GraphChange]:
    """Returns the lists that the new vertices found on arrival, before later ones changed them.

    Without `digests`, the vectors are stored already.
    """
    settings = state.settings
    candidates, reached = index.around(vectors, settings.k)
    reach = index.radii[locate(index.vertices, reached[1])]
    with alongside(partial(index.add, numbers, vectors), len(numbers) > VECTORS_A_THREAD) as adding:
        fetched = Fetched.of(tx, state, index, candidates, reached[1])
        found = fetched.lists(candidates, vectors, state)
        met, lists = meet_each_other(found, vectors, numbers, settings)
        if digests is None:
            digests = fingerprints(vectors)[:, 0]
        else:
            vertices.add_vectors(tx, vectors, int(numbers[0]))
        vertices.add(
            tx, numbers, first_point, digests, self_resemblances(vectors, settings), lists.arrays
        )
        owners, radii, trace = _enter_lists(tx, state, fetched, numbers, vectors, reached, reach)
        if settings.linkage == "single":
            edges.add(
                tx, _between_first_points(tx, lists.edges(rule_of(state).scale, numbers)).arrays
            )
    adding.result()
    index.set_radii(np.append(owners, numbers), np.append(radii, lists.radii))
    index.learn(numbers, lists.neighbors)
    index.vector_cache.keep(numbers, vectors)
    return met, trace


def _enter_lists(
    tx: Transaction,
    state: State,
    fetched: Fetched,
    numbers: Ints,
    vectors: Floats,
    reached: Pairs,
    reach: Floats,
) -> tuple[Ints, Floats, GraphChange]:
    """Offers the new vertices to the stored ones that they reach, and returns those ones' radii.

    `reach` has the radius that the index knows for each pair, which errs only on the large side.
    """
    newcomer, stored = reached
    rows = locate(fetched.numbers, stored)
    offers = Offers.measured(rows, newcomer, fetched.vectors, vectors, state.settings)
    near = offers.distance <= reach
    owners, owner = np.unique(stored[near], return_inverse=True)
    before = Lists(*vertices.read_lists(tx, owners, state.settings.k))
    offers = replace(offers[near], owner=owner)
    after = offers.into(before, numbers)
    changed = (before.neighbors != after.neighbors).any(axis=1)
    trace = rewrite_lists(tx, state, owners[changed], before[changed], after[changed])
    return owners, after.radii, trace


def rewrite_lists(
    tx: Transaction, state: State, owners: Ints, before: Lists, after: Lists
) -> GraphChange:
    """Stores changed lists and, under single linkage, the edges that they gain and lose."""
    vertices.write_lists(tx, owners, after.arrays)
    if state.settings.linkage != "single":
        return GraphChange()
    old, new = (lists.edges(rule_of(state).scale, owners) for lists in (before, after))
    lost = old.without(new)
    edges.remove(tx, overrides.as_stored(tx, state, _between_first_points(tx, lost)).arrays)
    edges.add(tx, _between_first_points(tx, new.without(old)).arrays)
    return GraphChange.of_lost(lost.source, lost.target, lost.score)


def _between_first_points(tx: Transaction, between: Edges) -> Edges:
    source, target = vertices.first_points(tx, np.array([between.source, between.target]))
    return Edges(source, target, between.score, between.resemblance)
