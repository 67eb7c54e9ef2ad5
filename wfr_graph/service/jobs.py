"""What the worker processes do. Each keeps its collections open, with their indexes."""

from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any

from wfr_graph.errors import InputError, NoStoreError, WFRError
from wfr_graph.results import Assignment, Synced
from wfr_graph.service.config import Config
from wfr_graph.service.interview import Interview
from wfr_graph.service.stores import Stores

if TYPE_CHECKING:
    from wfr_graph.store import FamilyStore

_MAP_RECORDS = 10_000
"""More gives a fuller map, which takes longer to appear."""
_QUICK = 5_000
"""So many vertices are reclustered in less time than another process takes to start."""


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
    overview: tuple[tuple[str, int], dict[str, Any]] | None = None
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
    import wfr_graph.store.changes.insert  # noqa: F401

    with suppress(NoStoreError):
        _worker.stores[collection].predict([])


def label(requests: list[Request]) -> list[list[dict[str, Any]] | WFRError]:
    """Requests of one kind share a call, and so a commit."""

    def kind(request: Request) -> tuple[object, ...]:
        first = request.records[0]
        return request.collection, request.replace, "id" in first, len(first.get("vector", ()))

    order = sorted(range(len(requests)), key=lambda at: requests[at].collection)
    runs = (list(run) for _, run in groupby((requests[at] for at in order), kind))
    results = dict(zip(order, (each for run in runs for each in _together(run)), strict=True))
    return [results[at] for at in range(len(requests))]


def _together(requests: list[Request]) -> list[list[dict[str, Any]] | WFRError]:
    """Halves a refused batch until the requests at fault stand alone."""
    first, records = requests[0], [record for each in requests for record in each.records]
    store = _worker.stores[first.collection]
    try:
        columns = (
            _insert(store, records, first.replace) if first.stores else store.predict(records)
        ).to_dict()
    except InputError as error:
        if not (half := len(requests) // 2):
            return [error]
        return _together(requests[:half]) + _together(requests[half:])
    except WFRError as error:
        return [error] * len(requests)
    values = (each if isinstance(each, list) else each.tolist() for each in columns.values())
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True))
    answers = [[next(rows) for _ in each.records] for each in requests]
    if not first.stores and "id" not in records[0]:
        answers = [[row | {"id": at} for at, row in enumerate(each)] for each in answers]
    return [*answers]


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


def tend(collection: str) -> tuple[bool, dict[str, int]]:
    """Expires and refreshes. Returns whether a long recluster is due, and some sizes."""
    store, config = _worker.stores[collection], _worker.config
    if config.window:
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
    rounds = rounds or store.follow(refresh=False, window=config.window, **given)
    done, _worker.rounds = next(rounds), rounds
    return done


def overview(collection: str) -> dict[str, Any]:
    from wfr_graph.outputs.report import overview_of

    store = _worker.stores[collection]
    key = collection, store.info().revision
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
