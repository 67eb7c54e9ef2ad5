"""The first clustering of a collection. All is computed before the database is touched."""

from collections.abc import Mapping
from typing import Any

from wfr_graph.db.tables.catalog import State
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.index.distinct import find_distinct, fingerprints
from wfr_graph.index.search import index_in_background, with_index
from wfr_graph.store.clustering.first_rows import Searched, Writer, clustered, store_fit
from wfr_graph.store.core import record_times
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.records import models
from wfr_graph.store.records.intake import Batch
from wfr_graph.values.arrays import Picked
from wfr_graph.values.errors import InputError
from wfr_graph.values.progress import stage
from wfr_graph.values.provenance import Feed
from wfr_graph.values.records import check_vectors, is_centred, precision_for, refuse_repeats
from wfr_graph.values.results import Clustering
from wfr_graph.values.settings import Settings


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
    ids = range(len(batch)) if batch.ids is None else batch.ids
    times = record_times.on_arrival(state, batch.metadata, ids, required=needs_times)
    found = Searched(state, distinct, graph, vectors, ids, batch.metadata, times, batch.embedder)
    computed = clustered(handle, found)
    with index_in_background(vectors, settings, graph.lists.radii, graph.lists.neighbors) as index:
        result = store_fit(Writer(handle), found, computed, replace)
        with handle.using_index():
            handle.open_index.adopt(index(), state)
    batch.finish()
    models.suggest_spelling(batch.embedder, result.grain)
    return result
