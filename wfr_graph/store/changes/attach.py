"""Attaching a chunk of new records to the graph, as if they had arrived one by one."""

from functools import partial

import numpy as np

from wfr_graph.arrays import Floats, Ints, Picked, locate
from wfr_graph.db import edges, points, vertices
from wfr_graph.db.catalog import State
from wfr_graph.db.history import ABSENT, Trace
from wfr_graph.db.points import Labels
from wfr_graph.db.transaction import Transaction
from wfr_graph.errors import StoreError
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.neighborhood.lists import Lists
from wfr_graph.graph.neighborhood.resemblance import self_resemblances
from wfr_graph.graph.upkeep.growth import Offers, meet_each_other
from wfr_graph.neighbors.distinct import find_distinct, fingerprints
from wfr_graph.neighbors.index import Index, Pairs
from wfr_graph.neighbors.threads import alongside
from wfr_graph.records import Id
from wfr_graph.store.changes.corrections import overrides
from wfr_graph.store.changes.ledger import Moves, count_arrivals
from wfr_graph.store.changes.publish import twin_edges
from wfr_graph.store.nearby import Nearby
from wfr_graph.store.questions.predict import Fetched
from wfr_graph.store.snapshot import rule_of


def attach(
    tx: Transaction,
    state: State,
    index: Index,
    vectors: Floats,
    ids: list[Id],
    metadata: list[str | None],
    times: Floats,
) -> tuple[Moves, Trace]:
    rule, count = rule_of(state), len(ids)
    point = state.next_point + np.arange(count)
    distinct = find_distinct(fingerprints(vectors))
    vertex = vertices.find_twins(tx, state, vectors[distinct.first], distinct.digests)
    fresh = vertex < 0
    leading = distinct.first[fresh]
    vertex[fresh] = state.next_vertex + np.arange(len(leading))
    vertex = vertex[distinct.vertex]

    # A copy follows its own vertex; the lead of a new vertex follows its best neighbour.
    twin = np.ones(count, dtype=bool)
    twin[leading] = False
    followed, resemblance = vertex.copy(), np.empty(count)
    mass, trace = np.zeros(count), Trace()
    if len(leading):
        if state.next_vertex + len(leading) >= 2**31:
            raise StoreError("This collection has numbered 2**31 vectors. Fit a new one.")
        new = vertex[leading], vectors[leading], point[leading]
        met, trace = add_vertices(tx, state, index, *new, digests=distinct.digests[fresh])
        followed[leading], resemblance[leading] = met.best()
        mass[leading] = met.distances[:, 0] > state.findings.reaches.copy
        state.next_vertex += len(leading)
    resemblance[twin] = tie_twins(tx, vertex[twin], point[twin])
    nearest = vertices.leads(tx, followed)
    admitted = twin | rule.admits(resemblance)
    family = _inherit(tx, point, np.where(admitted, nearest, -1))
    score = np.where(twin, 1, rule.scale.score(resemblance))
    labels = Labels(family, score, nearest, score * np.nan)
    points.add(tx, ids, metadata, point, vertex, labels, times)

    if state.settings.linkage == "weighted":
        hanging = Edges(point, nearest, rule.hanging_score(resemblance), resemblance)
        edges.add(tx, hanging[~twin & (nearest >= 0)].arrays)
    state.next_point += count
    state.records += count
    state.unrefreshed += count
    state.refused += int((family < 0).sum())
    count_arrivals(tx, state, family, mass)
    return Moves.of(ids, ABSENT, family), trace


def rehang(tx: Transaction, state: State, first: int) -> None:
    """Gives the points from `first` on another nearest record, if theirs has just been removed."""
    new = points.latest(tx, first)
    there = points.ids_of(tx, {record.nearest for record in new if record.nearest is not None})
    lone = [
        (r.point, r.vertex, r.family)
        for r in new
        if r.nearest is not None and r.nearest not in there
    ]
    if not lone:
        return
    (point, vertex, family), nearby = np.array(lone).T, Nearby(tx, state)
    lists, lead, rows = nearby.lists(vertex), nearby.leads(vertex), np.arange(len(lone))
    kin = (nearby.families(lists.neighbors) == family[:, None]) & (family[:, None] >= 0)
    best = np.where(kin, lists.resemblances, -np.inf).argmax(axis=1)
    nearest = np.where(kin[rows, best], nearby.leads(lists.neighbors[rows, best]), -1)
    score = rule_of(state).scale.score(lists.resemblances[rows, best])
    points.set_nearest(
        tx, point, np.where(lead == point, nearest, lead), np.where(lead == point, score, 1)
    )


def tie_twins(tx: Transaction, vertex: Ints, point: Ints) -> Floats:
    """Hangs copies on their vertices' leads, and returns their resemblances."""
    own = vertices.own_resemblances(tx, vertex)
    edges.add(tx, twin_edges(vertices.leads(tx, vertex), point, own).arrays)
    return own


def _inherit(tx: Transaction, point: Ints, parent: Ints) -> Ints:
    """Returns each point's parent's family. A parent may be an earlier row of the same chunk."""
    stored = np.unique(parent[(parent >= 0) & (parent < point[0])])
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
    lead: Ints,
    digests: Ints | None = None,
) -> tuple[Lists, Trace]:
    """Returns the lists that the new vertices found on arrival, before later ones changed them.

    Without `digests`, the vectors are stored already.
    """
    settings = state.settings
    candidates, reached = index.around(vectors, settings.k)
    with alongside(partial(index.add, numbers, vectors)) as adding:
        fetched = Fetched.of(tx, state, index, candidates, reached[1])
        found = fetched.lists(candidates, vectors, state)
        met, lists = meet_each_other(found, vectors, numbers, settings)
        if digests is None:
            digests = fingerprints(vectors)[:, 0]
        else:
            vertices.add_vectors(tx, int(numbers[0]), vectors)
        vertices.add(tx, numbers, lead, digests, self_resemblances(vectors, settings), lists.arrays)
        owners, radii, trace = _enter_lists(tx, state, fetched, numbers, vectors, reached)
        if settings.linkage == "single":
            edges.add(tx, _between_leads(tx, lists.edges(rule_of(state).scale, numbers)).arrays)
    adding.result()
    index.set_radii(np.append(owners, numbers), np.append(radii, lists.radii))
    index.learn(numbers, lists.neighbors)
    index.recent.keep(numbers, vectors)
    return met, trace


def _enter_lists(
    tx: Transaction, state: State, fetched: Fetched, numbers: Ints, vectors: Floats, reached: Pairs
) -> tuple[Ints, Floats, Trace]:
    """Offers the new vertices to the stored ones that they reach, and returns those ones' radii."""
    newcomer, stored = reached
    owners, owner = np.unique(stored, return_inverse=True)
    owned = Picked(fetched.vectors, locate(fetched.numbers, owners))
    before = Lists(*vertices.read_lists(tx, owners, state.settings.k))
    offers = Offers.measured(owner, newcomer, owned, vectors, state.settings)
    after = offers.into(before, numbers)
    changed = (before.neighbors != after.neighbors).any(axis=1)
    trace = rewrite_lists(tx, state, owners[changed], before[changed], after[changed])
    return owners, after.radii, trace


def rewrite_lists(
    tx: Transaction, state: State, owners: Ints, before: Lists, after: Lists
) -> Trace:
    """Stores changed lists and, under single linkage, the edges that they gain and lose."""
    vertices.write_lists(tx, owners, after.arrays)
    if state.settings.linkage != "single":
        return Trace()
    old, new = (lists.edges(rule_of(state).scale, owners) for lists in (before, after))
    lost = old.without(new)
    edges.remove(tx, overrides.as_stored(tx, state, _between_leads(tx, lost)).arrays)
    edges.add(tx, _between_leads(tx, new.without(old)).arrays)
    return Trace.of_lost(lost.source, lost.target, lost.score)


def _between_leads(tx: Transaction, between: Edges) -> Edges:
    source, target = vertices.leads(tx, np.array([between.source, between.target]))
    return Edges(source, target, between.score, between.resemblance)
