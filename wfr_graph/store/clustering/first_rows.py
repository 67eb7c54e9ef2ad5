"""Clustering a fit's graph, and putting its rows in the place of whatever the collection had."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace as replaced
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wfr_graph.db.tables import (
    across,
    catalog,
    edges,
    families,
    files,
    history,
    leaves,
    names,
    points,
    schema,
    themes,
    vertices,
)
from wfr_graph.db.tables.points import Placements, Roster
from wfr_graph.db.tables.state import Backlog, Chosen, Counts, Found, State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.clustering import Prepared, cluster
from wfr_graph.graph.level.offers import suggested_levels
from wfr_graph.graph.level.shortlist import KEPT
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.neighbors.lists import Lists
from wfr_graph.store.core.handle import Handle, refuse_a_parent
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.tenancy import followed_by
from wfr_graph.store.corrections import lapse
from wfr_graph.store.publish import ledger
from wfr_graph.store.publish.all_families import Computed, Publication
from wfr_graph.store.records import models
from wfr_graph.store.records.insert import next_id_after
from wfr_graph.store.topics import lost_names
from wfr_graph.text.embedding.embedder import Embedder
from wfr_graph.values.arrays import Floats, Ints
from wfr_graph.values.errors import InputError
from wfr_graph.values.progress import COMMITTING, stage
from wfr_graph.values.records import TABLE, Id, SourceFile
from wfr_graph.values.results import Clustering, Event
from wfr_graph.values.rowwise import FIRST, Own, visit

_SMALL = 1_000
"""Among many collections, a smaller one is no news to the planner, and its other levels are
quickly found if anyone asks."""
FILLED = (schema.vectors, schema.points, schema.vertices, schema.edges, schema.links)


class Searched(NamedTuple):
    """Records whose neighbours have been found, here or on a cluster."""

    state: State
    ready: Prepared
    ids: Sequence[Id]
    metadata: Any
    """A table, as `rowwise` has them, with a text or None for each record."""
    times: Floats
    embedder: Embedder | None = None
    way_in: str | None = None
    file: SourceFile | None = None


class Job(NamedTuple):
    """The rows for one table. `work` takes a transaction, a block of `rows`, and the arguments."""

    title: str
    table: Any
    rows: Any
    work: Callable[..., None]
    arguments: tuple[Any, ...] = ()


Writer = Callable[[Iterable[Job]], AbstractContextManager[Callable[[Transaction], None]]]
"""Does what can be done before the writer's turn, and gives what remains to be done in it."""


def write_here(jobs: Iterable[Job], tx: Transaction) -> None:
    for job in jobs:
        stage(job.title)
        visit(job.rows, partial(job.work, tx), *job.arguments)


class OccupiedError(InputError):
    """`fit` found records that it was not told to replace."""


def refuse_occupied(state: State | None, collection: str, replace: bool) -> None:
    if state and state.counts.records and not replace:
        raise OccupiedError(
            f"Collection {collection!r} already holds {state.counts.records:,} records.",
            "Pass `replace=True` to start over. `insert()` adds to it, and `recluster()` "
            "clusters it again.",
        )


def first_state(chosen: Chosen, ready: Prepared) -> State:
    records, vertices = len(ready.distinct.vertex), len(ready.graph)
    return State(
        chosen,
        Found(ready.settings, ready.vectors.shape[1], ready.precision),
        Counts(records, next_point=records, next_vertex=vertices),
        Backlog(reviewed_vertices=vertices).level_chosen(vertices),
    )


def store_fit(
    handle: Handle, found: Searched, computed: Computed, replace: bool, writer: Writer | None = None
) -> Clustering:
    """Readers see the old collection until the one commit.

    Without a `writer`, this process writes all the rows, in the transaction that publishes them.
    """
    state, distinct, count = found.state, found.ready.distinct, len(found.ids)
    handle.database.create()
    assumed = old.counts.next_family if (old := handle.peek()) else 0
    next_id = count if found.ids == range(count) else next_id_after(found.ids, 0)
    state.counts = state.counts.but(next_id=next_id, next_family=assumed)
    roster = Roster(
        found.ids,
        np.arange(count, dtype=np.int32),
        distinct.vertex,
        family=np.broadcast_to(-1, count),
    )
    numbering = Numbering(roster, computed.numbers, distinct.vertex, distinct.first)
    publication = Publication(computed, numbering, state)
    jobs = _jobs(found, publication)
    with (
        writer(jobs) if writer else nullcontext(partial(write_here, jobs)) as write,
        handle.database.transaction(handle.collection, write=True) as tx,
    ):
        ended = _retire(tx, state, replace, found.way_in == TABLE)
        models.record(tx, state, found.embedder)
        with ExitStack() as stack:
            for table in FILLED:
                stack.enter_context(tx.refilling(table))
            write(tx)
        if found.way_in != TABLE and followed_by(tx, state).table:
            across.mark_by_hand(tx, found.ids, True)
        if found.file:
            files.note(tx, found.file, found.ids, 0)
        if state.counts.next_family != assumed:
            # The old collection has given out more ids meanwhile.
            points.shift_families(tx, state.counts.next_family - assumed)
            publication = Publication(computed, numbering, state)
        state.advance()
        state.outdate_indexes()
        publication.update(state)
        publication.write_families(tx, state, late=np.empty(0, dtype=np.int32))
        state.catch_up_to(state, state.revision)
        events = ledger.record(tx, state, "fit", (*ended, *publication.matching.events)).events
        stage(COMMITTING)
    if handle.owns_database or count >= _SMALL:
        handle.database.tidy()
    return replaced(publication.clustering, events=events)


def clustered(handle: Handle, found: Searched) -> Computed:
    graph, vectors, settings = found.ready.graph, found.ready.vectors, found.state.settings
    outcome = cluster(graph, vectors, settings)
    if handle.owns_database or len(found.ids) >= _SMALL:
        levels = suggested_levels(graph, outcome.linked, vectors, settings, KEPT, outcome.swept)
        found.state.found = found.state.found.but(levels=levels.to_json())
    outcome = replaced(outcome, linked=replaced(outcome.linked, measures=None))
    return Computed(np.arange(len(graph), dtype=np.int32), graph, outcome, settings)


def _jobs(found: Searched, publication: Publication) -> Iterator[Job]:
    """Each job's arrays are made when its turn comes."""
    graph, distinct = found.ready.graph, found.ready.distinct
    yield Job(
        "Storing vectors", schema.vectors, found.ready.vectors, vertices.add_vectors, (FIRST,)
    )
    yield Job(
        "Storing the graph",
        schema.vertices,
        graph.blocks,
        _vertices,
        (FIRST, Own(distinct.first), Own(graph.digests), Own(graph.own)),
    )
    yield _edge_job(publication.edge_rows(found.state))
    yield _leaf_job(*publication.leaf_rows(publication.computed.leaves()))
    yield Job(
        "Storing records",
        schema.points,
        found.metadata,
        _points,
        (FIRST, Own(found.ids), Own(distinct.vertex), Own(publication.labels), Own(found.times)),
    )


def _edge_job(rows: Edges) -> Job:
    return Job("Storing edges", schema.edges, rows[np.argsort(rows.score)], _edges)


def _leaf_job(point: Ints, link: Floats) -> Job:
    return Job("Storing the graph", schema.links, point, leaves.lay, (Own(link), FIRST))


def _vertices(
    tx: Transaction, lists: Lists, first: int, points: Ints, digests: Ints, own: Floats
) -> None:
    vertices.add(tx, np.arange(first, first + len(lists)), points, digests, own, lists.arrays)


def _edges(tx: Transaction, rows: Edges) -> None:
    edges.add(tx, rows.arrays)


def _points(
    tx: Transaction,
    metadata: Sequence[str | None],
    first: int,
    ids: Sequence[Id],
    vertex: Ints,
    labels: Placements,
    times: Floats,
) -> None:
    points.add(tx, ids, metadata, np.arange(first, first + len(ids)), vertex, labels, times)


def _retire(tx: Transaction, state: State, replace: bool, from_a_table: bool) -> list[Event]:
    """Ends all that the collection has, before its rows go. Its history goes on in `state`."""
    state.counts = state.counts.but(next_family=0)
    if not (old := catalog.find_state(tx)):
        return []
    refuse_a_parent(tx.collection, old)
    refuse_occupied(old, tx.collection, replace)
    tx.require_own_schema()
    state.counts = state.counts.but(
        next_family=old.counts.next_family,
        next_theme=old.counts.next_theme,
        last_correction=old.counts.last_correction,
    )
    state.history = state.history.but(revision=old.revision, logged_after=old.history.logged_after)
    ended = lost_names.with_names(
        tx, [Event("end", family, None, size) for family, size in families.sizes(tx).items()]
    )
    named = points.roster_of(tx, "family", np.array(list(names.read(tx)), dtype=np.int64))
    lost_names.retire(tx, old, ended, named.ids, named.family)
    if replace or not from_a_table:
        lost_names.distrust_numbers(tx)
    if not replace:
        state.chosen = state.chosen.but(
            expired_before=old.chosen.expired_before, followed=old.chosen.followed
        )
    lapses = lapse.lapses_of_all(tx)
    catalog.clear_corrections(tx)
    themes.clear(tx)
    tx.clear(schema.files)
    catalog.recount(tx, state)
    history.record_departures(tx, old.revision + 1)
    return [*ended, *lapses]
