"""Looking at uploaded files, storing them and taking them out. None is written to a disk."""

from typing import Any

import wfr_graph
from wfr_graph import Tenants
from wfr_graph.service.workers import jobs
from wfr_graph.values.progress import COMMITTING, EMBEDDING, STORING_TENANTS, UPKEEP, stage, watch
from wfr_graph.values.records import Upload

_NO_WAY_BACK = (COMMITTING, UPKEEP, STORING_TENANTS)
"""The stages from which on work is not cancelled. Each tenant has a commit of its own."""


class CancelledError(Exception):
    """Nothing was changed."""


def _report(name: str, share: float | None) -> None:
    progress = jobs.worker.progress
    progress.committed |= name in _NO_WAY_BACK
    if progress.cancel and not progress.committed:
        raise CancelledError
    said = "Reading the meaning of each text. Long ones take a few minutes for each thousand."
    progress.stage = (said if name == EMBEDDING else name).encode()[:99]
    progress.share = -1 if share is None else share


def _files(collection: str, **start: Any) -> "wfr_graph.Files":
    """Only the worker for uploads comes here, so no other process imports what that needs."""
    store = jobs.store_of(collection)
    return wfr_graph.Files(store, **jobs.to_start(store) | start)


@watch(_report)
def look_at(collection: str, upload: Upload, choices: dict[str, Any]) -> dict[str, Any]:
    stage("Reading the file")
    found = _files(collection).preview(upload, **choices)
    return {"preview": found, "first": found.first}


@watch(_report)
def store_rows(
    collection: str, upload: Upload, choices: dict[str, Any], find: str, distinct: str | None
) -> Any:
    stage("Reading the file")
    start = {"grain": "topics" if find == "topics" else "entities"}
    start |= {"model": "spelling"} if find == "spellings" else {}
    start |= {"distinct": distinct} if distinct and find != "topics" else {}
    return _files(collection, **start).add(upload, **choices)


@watch(_report)
def change_columns(collection: str, choices: dict[str, Any]) -> dict[str, int]:
    stage("Reading the records")
    return {"moved": _files(collection).change_columns(**choices)}


def remove(collection: str, file: int) -> int:
    return _files(collection).remove(file)


def drop(collection: str, is_the_main_one: bool) -> None:
    """The service's own collection must go on keeping its tenants apart."""
    tenants = Tenants.of(store := jobs.store_of(collection))
    if tenants and is_the_main_one:
        tenants.clear(**jobs.to_start(store))
    else:
        (tenants or store).drop()
