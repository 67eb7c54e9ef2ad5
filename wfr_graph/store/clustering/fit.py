"""The first clustering of a collection. All is computed before the database is touched."""

from collections.abc import Mapping
from typing import Any

from wfr_graph.db.tables.state import Chosen, State
from wfr_graph.graph.clustering import prepare
from wfr_graph.index.search import index_in_background
from wfr_graph.store.clustering.first_rows import (
    Searched,
    Writer,
    clustered,
    first_state,
    store_fit,
)
from wfr_graph.store.core import record_times
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.records import models
from wfr_graph.store.records.intake import Batch
from wfr_graph.values.errors import InputError
from wfr_graph.values.provenance import Feed
from wfr_graph.values.records import refuse_repeats
from wfr_graph.values.results import Clustering
from wfr_graph.values.settings import Settings


def settings_to_start(handle: Handle, state: State | None, changes: Mapping[str, Any]) -> Settings:
    """For jobs that fit on their first run: a rerun may repeat its settings, not change them."""
    requested = (state.chosen.requested if state else Settings()).changed(changes)
    if state and state.fed:
        wanted = requested.to_dict()
        recorded = (state.chosen.requested.to_dict(), state.shown_settings)
        if other := [name for name in changes if all(wanted[name] != r[name] for r in recorded)]:
            raise InputError(
                f"The collection has another {other[0]}.", "Change it with `recluster()`."
            )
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
    refuse_repeats(batch.ids or (), batch.origins)
    suited = models.suited(requested, batch.model if batch.embedder else None)
    ready = prepare(batch.vectors, suited, batch.ids, batch.origins)
    followed = batch.feed if batch.feed.table else Feed()
    chosen = Chosen(requested, batch.model, batch.columns, feed=batch.feed, followed=followed)
    state = first_state(chosen, ready)
    ids = range(len(batch)) if batch.ids is None else batch.ids
    times = record_times.on_arrival(state, batch.metadata, ids, required=needs_times)
    found = Searched(state, ready, ids, batch.metadata, times, batch.embedder)
    vectors, settings, graph = ready.vectors, ready.settings, ready.graph
    computed = clustered(handle, found)
    with index_in_background(vectors, settings, graph.lists.radii, graph.lists.neighbors) as index:
        result = store_fit(Writer(handle), found, computed, replace)
        with handle.using_index():
            handle.open_index.adopt(index(), state)
    batch.finish()
    models.suggest_spelling(batch.embedder, result.grain)
    return result
