"""Attaching a chunk of new records to the graph, as if they had arrived one by one."""

import json
from dataclasses import replace
from functools import partial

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
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.core.whole_graph import rule_of
from wfr_graph.store.publish import overrides
from wfr_graph.store.publish.all_families import copy_edges
from wfr_graph.store.publish.ledger import Moves, count_arrivals
from wfr_graph.store.records.predict import Fetched, pass_over_clashes
from wfr_graph.values.arrays import Bools, Floats, Ints, locate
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
    numbers = vertices.find_copies(tx, state, vectors[distinct.first], distinct.digests)
    fresh, blank = numbers < 0, is_blank(distinct.digests, vectors.shape[1])[distinct.vertex]
    # Each vector that is not stored yet gets a new vertex, which its first row leads.
    leading = distinct.first[fresh]
    numbers[fresh] = new = state.counts.next_vertex + np.arange(len(leading))
    vertex = numbers[distinct.vertex]

    mass, trace, met = np.zeros(count), GraphChange(), Lists.empty(0, state.settings.k)
    if len(new):
        if new[-1] + 1 >= 2**31:
            raise StoreError("This collection has numbered 2**31 vectors. Fit a new one.")
        met, trace = add_vertices(
            tx, state, index, new, vectors[leading], point[leading], distinct.digests[fresh]
        )
        mass[leading] = met.distances[:, 0] > state.found.findings.reaches.copy
        # A near-copy says nothing new about the level.
        state.backlog = state.backlog.plus(outgrown_at=int((mass[leading] == 0).sum()))
    if len(new) < count:
        tie_copies(tx, np.delete(vertex, leading), np.delete(point, leading))

    nearby = LocalGraph(tx, state)
    matches, admitted = met, rule.admits(met) & ~blank[leading] & (former is None)
    if state.settings.distinct:
        rows = [json.loads(metadata[row] or "{}") for row in leading.tolist()]
        matches, admitted = pass_over_clashes(tx, state, nearby, rows, met, admitted, new)
    best, resemblance = matches.best()
    # A copy follows its own vertex; the first point of a new vertex follows its best neighbour.
    followed, score = vertex.copy(), np.ones(count)
    followed[leading], score[leading] = best, rule.scale.score(resemblance)
    # One look-up of all the neighbours serves the family, the nearest record and the confidence.
    nearest = nearby.first_points(np.append(followed, met.neighbors))[:count]
    nearby.follow(new, np.where(admitted, best, -1))
    family = nearby.families(vertex)
    sure, rival = _confidences(tx, state, nearby, numbers, fresh, met)
    labels = Placements(
        family, score, nearest, score * np.nan, sure[distinct.vertex], rival[distinct.vertex]
    )
    points.add(tx, ids, metadata, point, vertex, labels, times)

    if state.settings.linkage == "weighted":
        hanging = Edges(
            point[leading], nearest[leading], rule.hanging_score(resemblance, admitted), resemblance
        )
        edges.add(tx, hanging[best >= 0].arrays)
    state.counts = state.counts.plus(
        next_point=count if former is None else 0, next_vertex=len(new), records=count
    )
    state.backlog = state.backlog.plus(unrefreshed=count, refused=int((family[~blank] < 0).sum()))
    count_arrivals(tx, state, family, mass)
    return Moves.of(ids, ABSENT, family), trace


def _confidences(
    tx: Transaction, state: State, nearby: LocalGraph, numbers: Ints, fresh: Bools, met: Lists
) -> tuple[Floats, Ints]:
    """Returns each vertex's confidence and rival.

    The `fresh` ones go by their lists, `met`, and the others take what their first records have.
    """
    confidence, rival = np.zeros(len(numbers)), np.full(len(numbers), -1)
    family, theirs = nearby.families(numbers[fresh]), nearby.families(met.neighbors)
    confidence[fresh], other = confidence_of(met, family, theirs, state.found.findings)
    rival[fresh] = nearby.first_points(other)
    if not fresh.all():
        position = {vertex: at for at, vertex in enumerate(numbers.tolist())}
        for record in points.where(tx, "point", nearby.first_points(numbers[~fresh])):
            confidence[position[record.vertex]] = record.confidence
            rival[position[record.vertex]] = -1 if record.rival is None else record.rival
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
    lists, own = nearby.lists(vertex), nearby.first_points(vertex)
    kin = (nearby.families(lists.neighbors) == family[:, None]) & (family[:, None] >= 0)
    best, resemblance = lists.without(~kin).best()
    # A record with no neighbour in its family is scored by the nearest that it has.
    score = rule_of(state).scale.score(np.where(best >= 0, resemblance, lists.resemblances[:, 0]))
    nearest = np.where(own == point, nearby.first_points(best), own)
    points.set_nearest(tx, point, nearest, np.where(own == point, score, 1))


def tie_copies(tx: Transaction, vertex: Ints, point: Ints) -> None:
    """Hangs copies on their vertices' first points."""
    own = vertices.column(tx, vertex, "own")
    edges.add(tx, copy_edges(vertices.first_points(tx, vertex), point, own).arrays)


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
        found = fetched.lists(candidates, vectors, settings)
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
    offers = Offers.measured(
        locate(fetched.numbers, stored), newcomer, fetched.vectors, vectors, state.settings
    )
    near = offers.distance <= reach
    owners, owner = np.unique(stored[near], return_inverse=True)
    before = Lists(*vertices.read_lists(tx, owners, state.settings.k))
    after = replace(offers[near], owner=owner).into(before, numbers)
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
