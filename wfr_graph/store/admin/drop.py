"""Removing a whole collection."""

from wfr_graph.db.tables import catalog
from wfr_graph.store.core.handle import Handle


def drop(handle: Handle) -> None:
    with handle.open(write=True) as (tx, state):
        catalog.drop(tx)
    handle.open_index.adopt(None, state)
    handle.database.tidy()
