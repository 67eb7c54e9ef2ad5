"""What the worker processes do. Each keeps its collections open, with their indexes."""

import ctypes
import io
import threading
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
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


@dataclass(frozen=True, eq=False)
class Submission:
    collection: str
    records: list[dict[str, Any]]
    stores: bool
    replace: bool = False


class Stores:
    """One process's open collections, which share a connection pool and a budget of memory."""

    def __init__(self, config: Config) -> None:
        self._config, self._lock = config, threading.Lock()
        self._first: FamilyStore | None = None

    def __getitem__(self, collection: str) -> FamilyStore:
        with self._lock:
            if self._first is None:
                self._first = FamilyStore(**self._config.store, create=False)
        return (
            self._first
            if collection == self._config.collection
            else self._first.sibling(collection)
        )

    def close(self) -> None:
        if self._first is not None:
            self._first.close()


class Progress(ctypes.Structure):
    """Memory that the service shares with the worker for uploads. A share of -1 is unknown."""

    _fields_ = (
        ("stage", ctypes.c_char * 100),
        ("share", ctypes.c_double),
        ("cancel", ctypes.c_bool),
        ("committed", ctypes.c_bool),
    )


@dataclass
class Worker:
    """What a process keeps from one job to the next."""

    config: Config
    stores: Stores
    progress: Progress
    rounds: Generator[Synced, None, None] | None = None
    interviews: dict[str, Interview] = field(default_factory=dict)
    steps: Iterator[Any] = field(default_factory=lambda: iter(()))
    """What is left of the round of upkeep that is under way."""
    threads: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(32))
    aside: dict[uuid.UUID, Future[Any]] = field(default_factory=dict)
    """The jobs that those threads have been given, by their tickets."""


worker: Worker


def begin(config: Config, progress: Progress) -> None:
    global worker
    worker = Worker(config, Stores(config), progress)


def end() -> None:
    worker.threads.shutdown()
    worker.stores.close()


def start_aside(job: Callable[..., Any], arguments: Sequence[Any]) -> uuid.UUID:
    """Gives a thread a job that may wait for an endpoint, and returns a ticket for its result."""
    ticket = uuid.uuid4()
    worker.aside[ticket] = worker.threads.submit(patience.briefly()(job), *arguments)
    return ticket


def collect(ticket: uuid.UUID) -> list[Any]:
    """Returns a list that holds the job's result, or is empty while the job runs."""
    if ticket not in worker.aside:
        raise RefusedError(503, DIED)
    return [worker.aside.pop(ticket).result()] if worker.aside[ticket].done() else []


def store_of(collection: str) -> FamilyStore:
    return worker.stores[collection]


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
    found: dict[Submission, Answers | Exception] = {}
    in_order = sorted(submissions, key=attrgetter("collection"))
    for _, run in groupby(in_order, attrgetter("collection", "replace")):
        try:
            for part, outcome in in_parts(together := list(run), _together):
                found.update(
                    zip(
                        part, [outcome] if isinstance(outcome, InputError) else outcome, strict=True
                    )
                )
        except Exception as error:  # Those that have been committed keep their answers.
            found = dict.fromkeys(together, error) | found
    return [found[each] for each in submissions]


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
    """Returns the service's model and settings. Tenants have their parent's instead, and a parent
    keeps its own unless it is the one that the service was started for."""
    name, config = store.collection, worker.config
    has_others = owner_of(name) != name or (name != config.collection and Tenants.of(store))
    return {} if has_others else {"model": config.model, **config.settings}


@cache
def _upkeep(collection: str, has_tenants: bool) -> Any:
    """A policy is kept, since it remembers which collections need nothing."""
    store, config = store_of(collection), worker.config
    return (Tenants(store, collection) if has_tenants else store).upkeep(
        refresh=config.refresh,
        recluster=config.refresh,
        window=config.window if collection == config.collection else None,
    )


def begin_upkeep(collection: str, reclustering: set[str]) -> None:
    worker.steps = _upkeep(collection, bool(Tenants.of(store_of(collection)))).steps(reclustering)


def step_of_upkeep() -> tuple[str, bool] | None:
    """Each step is a job of its own, so that inserts get their turns in between.

    Returns its collection and whether a long recluster is due there, or None after the last.
    """
    return next(((step.collection, step.recluster) for step in worker.steps), None)


def totals(collection: str) -> dict[str, int]:
    if tenants := Tenants.of(store := store_of(collection)):
        return tenants.totals()
    info = store.info()
    return {"records": info.n_records, "families": info.n_families, "outliers": info.n_outliers}


def owner_of(collection: str) -> str:
    """Returns a tenant's parent, and any other collection itself."""
    parent, colon, _ = collection.partition(":")
    return parent if parent and colon and Tenants.of(store_of(parent)) else collection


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
    config, rounds = worker.config, worker.rounds
    store, worker.rounds = store_of(config.collection), None
    given: dict[str, Any] = {**(config.follow or {}), **config.settings, "interval": 0}
    rounds = rounds or (Tenants.of(store) or store).follow(
        refresh=False, model=config.model, **given
    )
    done, worker.rounds = next(rounds), rounds
    return done


def start_interview(collection: str, questions: int, dry_run: bool) -> dict[str, Any]:
    interviews = worker.interviews
    ended = [collection] if collection in interviews else list(interviews)[: 1 - _INTERVIEWS]
    for name in ended:
        interviews.pop(name).abandon()
    interviews[collection] = Interview(store_of(collection), questions, dry_run)
    return interviews[collection].next()


def answer_interview(collection: str, key: str, verdict: dict[str, Any]) -> dict[str, Any]:
    if not (interview := worker.interviews.get(collection)) or interview.key != key:
        raise InputError(ENDED)
    return interview.answer(**verdict)
