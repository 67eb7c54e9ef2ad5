"""Clearing what deleted records have left in the index caches and the database's files."""

import math
from contextlib import suppress
from dataclasses import replace

from wfr_graph.db.tables import catalog, files, history, names, themes
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.publish import ledger
from wfr_graph.store.records import models, reloading
from wfr_graph.text.embedding import spool
from wfr_graph.values.errors import HasTenantsError, NoStoreError


def purge(handle: Handle) -> None:
    """Collections share the database's files, so all of them are purged."""
    database = handle.database
    with database.transaction(handle.collection) as tx:
        collections = catalog.collection_names(tx)
    _purge_collection(handle)
    for name in set(collections) - {handle.collection}:
        _purge_collection(handle.sibling(name))
    handle.open_index.discard_all_but(collections)
    database.scrub()
    spool.purge(database.backend.identity)


def _purge_collection(handle: Handle) -> None:
    with suppress(NoStoreError), replace(handle, for_tenants=True).open(write=True) as (tx, state):
        files.keep_only(tx, [row["file"] for row in files.listed(tx, state) if row["remaining"]])
    with suppress(NoStoreError, HasTenantsError), handle.open(write=True) as (tx, state):
        # An entity's name is often a person's.
        names.forget_lost(tx, [row.family for row in names.lost(tx)])
        names.keep_themes(tx, list(themes.sizes(tx)))
        history.forget_ended_names(tx)
        history.forget_hashed_ids(tx, state)
        reloading.forget(tx, math.inf)
        models.forget_boilerplate(tx, state)
        catalog.save_state(tx, state)
        if state.history.removed_at > state.history.indexed_at:
            # An approximate index only hides a deleted vector. Now every process builds another.
            state.advance()
            state.outdate_indexes()
            ledger.record(tx, state, "purge")
    with handle.open_index.lock, handle.database.transaction(handle.collection) as tx:
        handle.open_index.discard_if_outdated(tx, catalog.find_state(tx))
