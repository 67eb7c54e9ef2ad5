"""What the worker processes do. Each keeps its collections open, with their indexes."""

from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any

from wfr_graph.service.answers import RefusedError
from wfr_graph.service.config import Config
from wfr_graph.service.workers.calibration import Interview
from wfr_graph.service.workers.stores import Stores
from wfr_graph.values.errors import InputError, NoStoreError
from wfr_graph.values.failing_alone import in_parts
from wfr_graph.values.results import Assignment, Synced

if TYPE_CHECKING:
    from wfr_graph.store import FamilyStore

_MAP_RECORDS = 10_000
"""More gives a fuller map, which takes longer to appear."""
_QUICK = 5_000
"""So many vertices are reclustered in less time than another process takes to start."""

Answers = list[dict[str, Any]]


@dataclass(frozen=True)
class Request:
    collection: str
    records: list[dict[str, Any]]
    stores: bool
    replace: bool = False


@dataclass
class _Worker:
    config: Config
    stores: Stores
    rounds: Generator[Synced, None, None] | None = None
    overview: tuple[tuple[str, str], dict[str, Any]] | None = None
    interview: Interview | None = None


_worker: _Worker


def begin(config: Config) -> None:
    global _worker
    _worker = _Worker(config, Stores(config))


def end() -> None:
    _worker.stores.close()


def call(collection: str, method: str, arguments: Sequence[Any], named: dict[str, Any]) -> Any:
    return getattr(_worker.stores[collection], method)(*arguments, **named)


def warm(collection: str) -> None:
    """Brings the index up to date, so that no request has to wait for that."""
    import wfr_graph.store.records.insert  # noqa: F401

    with suppress(NoStoreError):
        _worker.stores[collection].predict([])


def label(requests: list[Request]) -> list[Answers | Exception]:
    """Requests of one kind share a call, and so a commit. One that is at fault fails alone."""

    def kind(request: Request) -> tuple[object, ...]:
        first = request.records[0]
        return request.collection, request.replace, "id" in first, len(first.get("vector", ()))

    order = sorted(range(len(requests)), key=lambda at: requests[at].collection)
    found: list[Answers | Exception] = []
    for _, run in groupby((requests[at] for at in order), kind):
        end = len(found) + len(together := list(run))
        try:
            for _, outcome in in_parts(together, _together):
                found += [outcome] if isinstance(outcome, InputError) else outcome
        except Exception as error:  # The requests that have been committed keep their answers.
            found += [error] * (end - len(found))
    results = dict(zip(order, found, strict=True))
    return [results[at] for at in range(len(requests))]


def _together(requests: Sequence[Request]) -> list[Answers]:
    first, records = requests[0], [record for each in requests for record in each.records]
    columns = (
        _insert(_changeable(first.collection), records, first.replace)
        if first.stores
        else _worker.stores[first.collection].predict(records)
    ).in_full()
    values = (each if isinstance(each, list) else each.tolist() for each in columns.values())
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True))
    answers = [[next(rows) for _ in each.records] for each in requests]
    if not first.stores and "id" not in records[0]:
        answers = [[row | {"id": at} for at, row in enumerate(each)] for each in answers]
    return answers


def _changeable(collection: str) -> "FamilyStore":
    """What is put into a table's mirror, or taken out of it, the next round would reverse."""
    store, follow = _worker.stores[collection], _worker.config.follow or {}
    table = (
        follow["table"]
        if follow.get("delete") and store.collection == _worker.config.collection
        else None
    )
    with suppress(NoStoreError):
        table = table or ((info := store.info()).mirrors and info.follows)
    if table:
        raise RefusedError(
            409,
            f"This collection mirrors the table {table!r} (--delete), which would reverse this. "
            "Change the table instead, or sync once without --delete to end the mirroring.",
            "collection",
        )
    return store


def _insert(store: "FamilyStore", records: list[dict[str, Any]], replace: bool) -> Assignment:
    """A new collection is fitted. Inserting the same records then just gives their answers."""
    config = _worker.config
    with suppress(NoStoreError):
        return store.insert(records, replace=replace)
    ids = None
    try:
        ids = store.fit(records, model=config.model, **config.settings).ids
    except InputError:
        if not len(store):
            raise
    return store.insert(records, ids, replace=replace)


def delete(collection: str, ids: list[Any], missing_ok: bool) -> int:
    return _changeable(collection).delete(ids, missing_ok=missing_ok)


def drop(collection: str) -> None:
    _changeable(collection).drop()


def tend(collection: str, reclustering: bool) -> tuple[bool, dict[str, int]]:
    """Expires and refreshes. Returns whether a long recluster is due, and some sizes."""
    store, config = _worker.stores[collection], _worker.config
    # Expiry hands corrections on to other records, which a recluster would start again for.
    waits = reclustering and store.info().n_corrections
    if config.window and collection == config.collection and not waits:
        store.expire(window=config.window)
    if config.refresh and store.info().changed_since_refresh:
        store.refresh()
    if config.refresh and (info := store.info()).recluster_due and info.n_distinct <= _QUICK:
        store.recluster(if_due=True)
    info = store.info()
    sizes = {"records": info.n_records, "families": info.n_families, "outliers": info.n_outliers}
    return config.refresh and bool(info.recluster_due), sizes


def recluster(collection: str) -> None:
    _worker.stores[collection].recluster(if_due=True)


def follow() -> Synced:
    """One round of following the table. After an error, the next round starts afresh."""
    config, rounds = _worker.config, _worker.rounds
    given: dict[str, Any] = (
        (config.follow or {}) | config.settings | {"model": config.model, "interval": 0}
    )
    store, _worker.rounds = _worker.stores[config.collection], None
    rounds = rounds or store.follow(refresh=False, **given)
    done, _worker.rounds = next(rounds), rounds
    return done


def overview(collection: str) -> dict[str, Any]:
    from wfr_graph.outputs.report import overview_of

    store = _worker.stores[collection]
    key = collection, store.info().stamp
    if _worker.overview is None or _worker.overview[0] != key:
        _worker.overview = key, overview_of(store, _MAP_RECORDS)
    return _worker.overview[1]


def start_interview(collection: str, questions: int) -> dict[str, Any]:
    if _worker.interview:
        _worker.interview.abandon()
    _worker.interview = Interview(_worker.stores[collection], questions)
    return _worker.interview.next()


def answer_interview(collection: str, key: str, same: bool | None, done: bool) -> dict[str, Any]:
    interview = _worker.interview
    if not (interview and interview.is_open(collection, key)):
        raise InputError("This calibration has ended, or another has begun. Start it again.")
    return interview.answer(same, done)
