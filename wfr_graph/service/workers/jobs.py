"""What the worker processes do. Each keeps its collections open, with their indexes."""

import io
import threading
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby
from operator import attrgetter
from typing import Any

from wfr_graph import FamilyStore, Tenants
from wfr_graph.service.answers import RefusedError
from wfr_graph.service.config import Config
from wfr_graph.service.workers.calibration import ENDED, Interview, outcome_of
from wfr_graph.values import patience
from wfr_graph.values.errors import HasTenantsError, InputError, NoStoreError
from wfr_graph.values.failing_alone import in_parts
from wfr_graph.values.results import Synced

_INTERVIEWS = 8
"""So many calibrations may be under way. Each holds its collection's hierarchy."""
DIED = "A worker died, and its work may or may not be done. Send it again, with ids."

Answers = list[dict[str, Any]]


@dataclass(frozen=True)
class Submission:
    collection: str
    records: list[dict[str, Any]]
    stores: bool
    replace: bool = False


class Stores:
    """One process's open collections, which share a connection pool and a budget for their
    indexes."""

    def __init__(self, config: Config) -> None:
        self._config, self._lock = config, threading.Lock()
        self._first: FamilyStore | None = None

    def __getitem__(self, collection: str) -> FamilyStore:
        with self._lock:
            if self._first is None:
                self._first = FamilyStore(**self._config.store, create=False)
        first = self._first
        return first if collection == first.collection else first.sibling(collection)

    def close(self) -> None:
        if self._first is not None:
            self._first.close()


@dataclass
class _Worker:
    config: Config
    stores: Stores
    rounds: Generator[Synced, None, None] | None = None
    interviews: dict[str, Interview] = field(default_factory=dict)
    upkeep: dict[tuple[str, bool], Any] = field(default_factory=dict)
    """Each collection's policy, by its name and whether it has tenants."""
    steps: Iterator[Any] = field(default_factory=lambda: iter(()))
    """What is left of the round of upkeep that is under way."""
    threads: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(32))
    aside: dict[uuid.UUID, Future[Any]] = field(default_factory=dict)
    """The jobs that those threads have been given, by their tickets."""


_worker: _Worker


def begin(config: Config) -> None:
    global _worker
    _worker = _Worker(config, Stores(config))


def end() -> None:
    _worker.threads.shutdown()
    _worker.stores.close()


def start_aside(job: Callable[..., Any], arguments: Sequence[Any]) -> uuid.UUID:
    """Gives a thread a job that may wait for an endpoint, and returns a ticket for its result."""
    ticket = uuid.uuid4()
    _worker.aside[ticket] = _worker.threads.submit(patience.briefly()(job), *arguments)
    return ticket


def collect(ticket: uuid.UUID) -> list[Any]:
    """Returns a list that holds the job's result, or is empty while the job runs."""
    if ticket not in _worker.aside:
        raise RefusedError(503, DIED)
    return [_worker.aside.pop(ticket).result()] if _worker.aside[ticket].done() else []


def store_of(collection: str) -> FamilyStore:
    return _worker.stores[collection]


def call(collection: str, method: str, arguments: Sequence[Any], named: dict[str, Any]) -> Any:
    """Any method may be given `seen`, the revision that its user saw."""
    with (store := store_of(collection)).as_seen(named.pop("seen", None)):
        return getattr(store, method)(*arguments, **named)


def warm(collection: str) -> None:
    """Brings the index up to date, so that no request has to wait for that."""
    with suppress(NoStoreError, HasTenantsError):
        store_of(collection).predict([])


def label(submissions: list[Submission]) -> list[Answers | Exception]:
    """Those for one collection share a call, and so a commit. One that is at fault fails alone."""
    order = sorted(range(len(submissions)), key=lambda at: submissions[at].collection)
    found: list[Answers | Exception] = []
    for _, run in groupby((submissions[at] for at in order), attrgetter("collection", "replace")):
        end = len(found) + len(together := list(run))
        try:
            for _, outcome in in_parts(together, _together):
                found += [outcome] if isinstance(outcome, InputError) else outcome
        except Exception as error:  # Those that have been committed keep their answers.
            found += [error] * (end - len(found))
    results = dict(zip(order, found, strict=True))
    return [results[at] for at in range(len(submissions))]


def _together(submissions: Sequence[Submission]) -> list[Answers]:
    first, records = submissions[0], [record for each in submissions for record in each.records]
    store = store_of(first.collection)
    method, options = ("insert", {"replace": first.replace}) if first.stores else ("predict", {})
    try:
        found = getattr(store, method)(records, **options)
    except HasTenantsError:
        found = getattr(Tenants(store, store.collection), method)(records, **options)
    except NoStoreError:
        if not first.stores:
            raise
        found = store.add(records, replace=first.replace, **to_start(store))
    columns = found.to_dict(confidence=True)
    values = (each if isinstance(each, list) else each.tolist() for each in columns.values())
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True))
    answers = [[next(rows) for _ in each.records] for each in submissions]
    if not first.stores and "id" not in records[0]:
        answers = [[row | {"id": at} for at, row in enumerate(each)] for each in answers]
    return answers


def search(submissions: list[Submission]) -> list[Any]:
    """Each has one record, which holds the arguments of a search by text."""
    found: list[Any] = []
    for each in submissions:
        try:
            found.append(store_of(each.collection).search(**each.records[0]))
        except Exception as error:  # It is raised for that request alone.
            found.append(error)
    return found


def to_start(store: FamilyStore) -> dict[str, Any]:
    """Returns the service's model and settings. A tenant has its parent's instead."""
    parent, config = store.collection.partition(":")[0], _worker.config
    is_a_tenant = parent and Tenants.of(store_of(parent))
    return {} if is_a_tenant else {"model": config.model, **config.settings}


def begin_upkeep(collection: str, reclustering: set[str]) -> None:
    store, config = store_of(collection), _worker.config
    tenants = Tenants.of(store)
    if (key := (collection, bool(tenants))) not in _worker.upkeep:
        window = config.window if collection == config.collection else None
        _worker.upkeep[key] = (tenants or store).upkeep(
            refresh=config.refresh, recluster=config.refresh, window=window
        )
    _worker.steps = _worker.upkeep[key].steps(reclustering)


def step_of_upkeep() -> tuple[str, bool] | None:
    """Each step is a job of its own, so that inserts get their turns in between.

    Returns its collection and whether a long recluster is due there, or None after the last.
    """
    step = next(_worker.steps, None)
    return step and (step.collection, step.recluster)


def totals(collection: str) -> dict[str, int]:
    if tenants := Tenants.of(store := store_of(collection)):
        return tenants.totals()
    info = store.info()
    return {"records": info.n_records, "families": info.n_families, "outliers": info.n_outliers}


def upkept_by(collection: str) -> str:
    """A tenant is looked after by its parent."""
    parent = collection.partition(":")[0]
    return (
        parent if parent and parent != collection and Tenants.of(store_of(parent)) else collection
    )


@lru_cache(1)
def _overview(collection: str, stamp: str) -> dict[str, Any]:
    from wfr_graph.outputs.report import overview_of

    return overview_of(store_of(collection), 10_000)


def overview(collection: str) -> dict[str, Any]:
    return _overview(collection, store_of(collection).info().stamp)


def publish(collection: str, named: dict[str, Any]) -> dict[str, Any]:
    return outcome_of(call(collection, "recluster", (), named))


def exported(
    collection: str, kind: str, bom: bool, exact: bool, sliced: dict[str, Any], merged: bool
) -> tuple[bytes, int]:
    from wfr_graph.outputs.export import write_merged, write_records

    write = write_merged if merged else write_records
    guarded = write(store_of(collection), file := io.BytesIO(), kind, bom, exact, sliced)
    return file.getvalue(), guarded


@patience.briefly()
def follow() -> Synced:
    """One round of following the table. After an error, the next round starts afresh."""
    config, rounds = _worker.config, _worker.rounds
    given: dict[str, Any] = (
        (config.follow or {}) | config.settings | {"model": config.model, "interval": 0}
    )
    store, _worker.rounds = _worker.stores[config.collection], None
    rounds = rounds or (Tenants.of(store) or store).follow(refresh=False, **given)
    done, _worker.rounds = next(rounds), rounds
    return done


def start_interview(collection: str, questions: int, dry_run: bool) -> dict[str, Any]:
    interviews = _worker.interviews
    ended = [collection] if collection in interviews else list(interviews)[: 1 - _INTERVIEWS]
    for name in ended:
        interviews.pop(name).abandon()
    interviews[collection] = Interview(_worker.stores[collection], questions, dry_run)
    return interviews[collection].next()


def answer_interview(collection: str, key: str, verdict: dict[str, Any]) -> dict[str, Any]:
    interview = _worker.interviews.get(collection)
    if not (interview and interview.key == key):
        raise InputError(ENDED)
    return interview.answer(**verdict)
