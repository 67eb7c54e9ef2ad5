"""What the worker processes do for a person at the page: the map, a new level, and downloads."""

import io
from functools import lru_cache
from typing import Any

from wfr_graph.service.workers.jobs import store_of
from wfr_graph.store.family_store import handle_of
from wfr_graph.values.errors import InputError

_MAP_RECORDS = 10_000
"""More gives a fuller map, which takes longer to appear."""


@lru_cache(1)
def _overview(collection: str, stamp: str) -> dict[str, Any]:
    from wfr_graph.outputs.report import overview_of
    from wfr_graph.store.lookup.map_data import map_data

    return overview_of(map_data(handle_of(store_of(collection)), _MAP_RECORDS))


def overview(collection: str) -> dict[str, Any]:
    return _overview(collection, store_of(collection).info().stamp)


def publish(collection: str, tau: float | None, count: int | None) -> dict[str, Any]:
    from wfr_graph.store.levels import calibrate

    if (tau is None) == (count is None):
        raise InputError("Give either tau or n_families.")
    store = store_of(collection)
    found = (
        store.recluster(n_families=count)
        if tau is None
        else calibrate.publish(handle_of(store), tau)
    )
    return {"tau": found.tau, "families": found.n_families, "moved": found.moved}


def exported(collection: str, kind: str, bom: bool, sliced: dict[str, Any]) -> bytes:
    from wfr_graph.outputs.export import write_records

    write_records(store_of(collection), file := io.BytesIO(), kind, bom, sliced)
    return file.getvalue()
