"""What the worker processes do. Each keeps its collections open, with their indexes."""

from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING, Any

from wfr_graph.service.answers import RefusedError
from wfr_graph.service.config import Config
from wfr_graph.service.workers.calibration import Interview
from wfr_graph.service.workers.stores import Stores
from wfr_graph.store.core.handle import HasTenantsError
from wfr_graph.store.family_store import handle_of
from wfr_graph.store.feeds import background_upkeep as upkeep
from wfr_graph.store.feeds.sync import followed_table
from wfr_graph.store.tenants.methods import Tenants, parent_of, tenants_of
from wfr_graph.store.tenants.parent import Changed
from wfr_graph.values.errors import InputError, NoStoreError
from wfr_graph.values.failing_alone import in_parts
from wfr_graph.values.results import Assignment, Synced
from wfr_graph.values.times import duration

if TYPE_CHECKING:
    from wfr_graph.store import FamilyStore

_INTERVIEWS = 8
"""So many calibrations may be under way. Each holds its collection's hierarchy."""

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
    interviews: dict[str, Interview] = field(default_factory=dict)
    changed: dict[str, Changed] = field(default_factory=dict)


_worker: _Worker


def begin(config: Config) -> None:
    global _worker
    _worker = _Worker(config, Stores(config))


def end() -> None:
    _worker.stores.close()


def store_of(collection: str) -> "FamilyStore":
    return _worker.stores[collection]


def call(collection: str, method: str, arguments: Sequence[Any], named: dict[str, Any]) -> Any:
    return getattr(_worker.stores[collection], method)(*arguments, **named)


def warm(collection: str) -> None:
    """Brings the index up to date, so that no request has to wait for that."""
    import wfr_graph.store.records.insert  # noqa: F401

    with suppress(NoStoreError, HasTenantsError):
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
    store = _worker.stores[first.collection]
    columns = (
        _insert(changeable(first.collection), records, first.replace)
        if first.stores
        else _predict(store, records)
    ).to_dict(confidence=True)
    values = (each if isinstance(each, list) else each.tolist() for each in columns.values())
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True))
    answers = [[next(rows) for _ in each.records] for each in requests]
    if not first.stores and "id" not in records[0]:
        answers = [[row | {"id": at} for at, row in enumerate(each)] for each in answers]
    return answers


def _predict(store: "FamilyStore", records: list[dict[str, Any]]) -> Assignment:
    try:
        return store.predict(records)
    except HasTenantsError:
        return Tenants(store, store.collection).predict(records)


def fellows_of(collection: str) -> Tenants | None:
    parent = handle_of(_worker.stores[collection]).parent()
    return Tenants(_worker.stores[parent.collection], parent.collection) if parent else None


def changeable(collection: str) -> "FamilyStore":
    """What is put into a table's mirror, or taken out of it, the next round would reverse."""
    store, follow = _worker.stores[collection], _worker.config.follow or {}
    table = follow["table"] if follow.get("delete") and _is_main(collection) else None
    source = parent.collection if (parent := fellows_of(collection)) else collection
    table = table or followed_table(handle_of(_worker.stores[source]), mirrored=True)
    if table:
        raise RefusedError(
            409,
            f"This collection mirrors the table {table!r} (--delete), which would reverse this. "
            "Change the table instead, or sync once without --delete to end the mirroring.",
            "collection",
        )
    return store


def _is_main(collection: str) -> bool:
    """Tells whether the service was started for it, or for its parent."""
    main = _worker.config.collection
    return collection == main or (
        collection.startswith(f"{main}:") and bool(fellows_of(collection))
    )


def _insert(store: "FamilyStore", records: list[dict[str, Any]], replace: bool) -> Assignment:
    """A new collection is fitted. Inserting the same records then just gives their answers."""
    config = _worker.config
    if tenants := fellows_of(store.collection):
        records = [parent_of(tenants).claimed(record, store.collection) for record in records]
    try:
        return store.insert(records, replace=replace)
    except HasTenantsError:
        tenants = Tenants(store, store.collection)
    except NoStoreError:
        pass
    if tenants:
        model = config.model if tenants.collection == config.collection else None
        return tenants.insert(records, replace=replace, model=model)
    ids = None
    try:
        ids = store.fit(records, model=config.model, **config.settings).ids
    except InputError:
        if not len(store):
            raise
    return store.insert(records, ids, replace=replace)


def delete(collection: str, ids: list[Any], missing_ok: bool) -> int:
    return changeable(collection).delete(ids, missing_ok=missing_ok)


def drop(collection: str) -> None:
    changeable(collection).drop()


def tend(collection: str, reclustering: bool) -> tuple[bool, dict[str, int], list[str]]:
    """Expires and refreshes. Returns whether a long recluster is due, the sizes for the metrics,
    and the tenants that need tending, each of which is then a job of its own."""
    store, config = _worker.stores[collection], _worker.config
    window = duration(config.window, "window") if config.window and _is_main(collection) else None
    if tenants := tenants_of(store):
        parent = parent_of(tenants)
        watched = _worker.changed.setdefault(collection, Changed(parent, bool(window)))
        each = (tallies := parent.tallies()).values()
        counts = ((t.records, t.n_families, t.n_outliers, 1) for t in each)
        totals = map(sum, zip((0, 0, 0, 0), *counts, strict=True))
        sizes = dict(zip(("records", "families", "outliers", "tenants"), totals, strict=True))
        return False, sizes, watched.among(tallies) if config.refresh or window else []
    due = upkeep.tend(handle_of(store), config.refresh, config.refresh, window, reclustering)[1]
    if fellows_of(collection):
        return due, {}, []
    info = store.info()
    return (
        due,
        {"records": info.n_records, "families": info.n_families, "outliers": info.n_outliers},
        [],
    )


def recluster(collection: str) -> None:
    _worker.stores[collection].recluster(if_due=True)


def follow() -> Synced:
    """One round of following the table. After an error, the next round starts afresh."""
    config, rounds = _worker.config, _worker.rounds
    given: dict[str, Any] = (
        (config.follow or {}) | config.settings | {"model": config.model, "interval": 0}
    )
    store, _worker.rounds = _worker.stores[config.collection], None
    rounds = rounds or (tenants_of(store) or store).follow(refresh=False, **given)
    done, _worker.rounds = next(rounds), rounds
    return done


def start_interview(collection: str, questions: int) -> dict[str, Any]:
    interviews = _worker.interviews
    ended = [collection] if collection in interviews else list(interviews)[: 1 - _INTERVIEWS]
    for name in ended:
        interviews.pop(name).abandon()
    interviews[collection] = Interview(_worker.stores[collection], questions)
    return interviews[collection].next()


def answer_interview(collection: str, key: str, same: bool | None, done: bool) -> dict[str, Any]:
    interview = _worker.interviews.get(collection)
    if not (interview and interview.is_open(collection, key)):
        raise InputError("This calibration has ended, or another has begun. Start it again.")
    return interview.answer(same, done)
