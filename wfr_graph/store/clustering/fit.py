"""The first clustering of a collection. All is computed before the database is touched."""

from collections.abc import Mapping
from dataclasses import replace as replaced
from typing import Any, NamedTuple

import numpy as np

from wfr_graph.db.tables import catalog, families, points, vertices
from wfr_graph.db.tables.catalog import State
from wfr_graph.db.tables.history import ABSENT
from wfr_graph.db.tables.points import Roster
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.clustering import cluster
from wfr_graph.graph.level.choice import worth_a_look
from wfr_graph.graph.level.shortlist import KEPT
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.index.distinct import Distinct, find_distinct, fingerprints
from wfr_graph.index.search import index_in_background, with_index
from wfr_graph.store.core import record_times
from wfr_graph.store.core.handle import Handle, HasTenantsError
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.corrections import lapse
from wfr_graph.store.publish import ledger
from wfr_graph.store.publish.all_families import Computed, Publication
from wfr_graph.store.publish.ledger import Moves
from wfr_graph.store.records import models
from wfr_graph.store.records.intake import Batch, next_id_after
from wfr_graph.store.topics import lost_names
from wfr_graph.text.embedding.embedder import Embedder
from wfr_graph.values.arrays import Matrix, Picked
from wfr_graph.values.errors import InputError
from wfr_graph.values.progress import stage
from wfr_graph.values.provenance import Feed
from wfr_graph.values.records import Id, check_vectors, is_centred, precision_for, refuse_repeats
from wfr_graph.values.results import Clustering, Event
from wfr_graph.values.settings import Settings

_SMALL = 1_000
"""Among many collections, a smaller one is no news to the planner, and its other levels are
quickly found if anyone asks."""


class Searched(NamedTuple):
    """Records whose neighbours have been found, here or on a cluster."""

    state: State
    distinct: Distinct
    graph: Graph
    vectors: Matrix
    ids: list[Id] | None
    metadata: list[str | None]
    embedder: Embedder | None = None
    needs_times: bool = True
    """Whether to refuse a time field that none of the records has."""


class OccupiedError(InputError):
    """`fit` found records that it was not told to replace."""


def refuse_occupied(state: State | None, collection: str, replace: bool) -> None:
    if state and state.records and not replace:
        raise OccupiedError(
            f"Collection {collection!r} already holds {state.records:,} records. Use insert to add "
            "to it, recluster to cluster it again, or replace=True (--replace) to start over."
        )


def settings_to_start(handle: Handle, state: State | None, changes: Mapping[str, Any]) -> Settings:
    """For jobs that fit on their first run: a rerun may repeat its settings, not change them."""
    requested = (state.requested if state else Settings()).changed(changes)
    if state and state.fed:
        wanted = requested.to_dict()
        recorded = (state.requested.to_dict(), state.shown_settings)
        if other := [name for name in changes if all(wanted[name] != r[name] for r in recorded)]:
            raise InputError(f"The collection has another {other[0]}. Change it with recluster.")
    return handle.with_function(requested)


def vet(requested: Settings, batch: Batch) -> None:
    refuse_repeats(batch.ids or (), batch.origins)
    record_times.from_metadata(
        requested, batch.metadata, batch.ids or range(len(batch)), required=True
    )


def fit(
    handle: Handle, batch: Batch, requested: Settings, replace: bool, needs_times: bool = True
) -> Clustering:
    if not len(batch):
        raise InputError("There is nothing to fit. Give at least one vector.")
    stage("Checking the vectors")
    refuse_repeats(batch.ids or (), batch.origins)
    dimension = batch.vectors.shape[1]
    settings = models.suited(requested, batch.model if batch.embedder else None).resolved(
        dimension, is_centred(batch.vectors)
    )
    precision = precision_for(batch.vectors, settings)
    rows = check_vectors(batch.vectors, precision, settings, batch.ids, 0, batch.origins)
    distinct = find_distinct(fingerprints(rows))
    vectors = Picked(rows, distinct.first)
    settings = with_index(settings, *vectors.shape)
    graph = Graph.of(vectors, distinct.counts, distinct.digests, settings)
    state = State(dimension, rows.dtype.name, batch.model, requested, settings, batch.columns)
    state.feed, state.followed = batch.feed, batch.feed if batch.feed.table else Feed()
    found = Searched(
        state, distinct, graph, vectors, batch.ids, batch.metadata, batch.embedder, needs_times
    )
    result = store_fit(handle, found, replace)
    batch.finish()
    models.suggest_spelling(batch.embedder, result.grain)
    return result


def store_fit(handle: Handle, found: Searched, replace: bool) -> Clustering:
    """Clusters a graph and writes it all in one transaction, reading the vectors in blocks."""
    lists, settings = found.graph.lists, found.state.settings
    with index_in_background(found.vectors, settings, lists.radii, lists.neighbors) as index:
        result = _write(handle, found, replace)
        if handle.owns_database or len(result) >= _SMALL:
            handle.database.tidy()
        with handle.using_index():
            handle.open_index.adopt(index(), found.state)
    return result


def _write(handle: Handle, found: Searched, replace: bool) -> Clustering:
    state, distinct, graph, vectors, ids, metadata, embedder, needs_times = found
    count = len(distinct.vertex)
    ids = list(range(count)) if ids is None else ids
    times = record_times.on_arrival(state, metadata, ids, required=needs_times)
    outcome = cluster(graph, vectors, state.settings)
    roster = Roster(ids, np.arange(count), distinct.vertex, np.full(count, -1))
    numbering = Numbering(roster, np.arange(len(graph)), distinct.vertex, distinct.first)
    state.next_id, state.next_point, state.next_vertex = next_id_after(ids, 0), count, len(graph)

    computed = Computed.of(numbering.numbers, graph, outcome, state.settings)
    if handle.owns_database or count >= _SMALL:
        swept = outcome.swept
        state.levels = worth_a_look(
            graph, outcome.linked, vectors, state.settings, KEPT, swept
        ).to_json()
    state.records, row = count, computed.leaves()

    handle.database.create()
    with handle.database.transaction(handle.collection, write=True) as tx:
        ended, steps = _clear(tx, state, replace)
        models.record(tx, state, embedder)
        state.advance()
        state.indexed_at = state.revision
        state.reviewed_vertices, state.outgrown_at = len(graph), 2 * len(graph)
        publication = Publication.of(computed, numbering, state)
        vertices.add_vectors(tx, 0, vectors)
        stage("Storing records")
        points.add(tx, ids, metadata, roster.point, roster.vertex, publication.labels, times)
        vertices.add(
            tx,
            numbering.numbers,
            numbering.first_points,
            graph.digests,
            graph.own,
            graph.lists.arrays,
        )
        publication.update(state)
        publication.write_edges(tx, state)
        publication.write_leaves(tx, row)
        publication.write_families(tx, state)
        state.catch_up_to(state, state.revision)
        events = (*ended, *publication.matching.events)
        steps.append(Moves.of(ids, ABSENT, publication.matching.labels))
        events = ledger.record(tx, state, "fit", events, steps).events
        stage("Committing")
    return replaced(publication.clustering, events=events)


def _clear(tx: Transaction, state: State, replace: bool) -> tuple[list[Event], list[Moves]]:
    """Removes the collection's records, if it has any. Its history goes on in `state`."""
    if not (old := catalog.find_state(tx)):
        return [], []
    if old.tenant_field:
        raise HasTenantsError(tx.collection, old.tenant_field)
    refuse_occupied(old, tx.collection, replace)
    ended = [Event("end", family, None, size) for family, size in families.sizes(tx).items()]
    ids, (family,) = points.ids_with(tx, "family")
    state.revision, state.next_family = old.revision, old.next_family
    state.logged_after, state.last_correction = old.logged_after, old.last_correction
    moves, ended = Moves.of(ids, family, ABSENT), list(lost_names.with_names(tx, ended))
    lost_names.retire(tx, old, ended, moves.ids, moves.old)
    if replace or not (state.followed.table and state.followed.table == old.followed.table):
        lost_names.distrust_numbers(tx)
    if not replace:
        state.expired_before = old.expired_before
    ended += lapse.of_all(tx)
    catalog.clear_points(tx)
    catalog.recount(tx, state)
    return ended, [moves]
