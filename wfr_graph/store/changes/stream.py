"""Labelling an endless run of records: large batches under load, and none of the wait when idle."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from wfr_graph.errors import InputError, brief
from wfr_graph.records import Id, as_ids, as_matrix, encode_metadata
from wfr_graph.results import Answer, Assignment
from wfr_graph.settings import Settings
from wfr_graph.store.changes.batching import batches
from wfr_graph.store.changes.fit import OccupiedError, fit, settings_to_start
from wfr_graph.store.changes.insert import insert
from wfr_graph.store.changes.recluster import recluster
from wfr_graph.store.handle import Handle
from wfr_graph.store.intake import Batch, take
from wfr_graph.store.questions.status import due


@dataclass(frozen=True)
class _Item:
    number: int
    id: Id | None
    value: Any
    metadata: str | None

    @property
    def kind(self) -> tuple[bool, int]:
        """Only records of one kind can share a call."""
        return self.id is None, -1 if isinstance(self.value, str) else len(self.value)


@dataclass
class Stream:
    handle: Handle
    changes: Mapping[str, Any]
    """Settings for the fit that an empty collection starts with."""
    model: str | None
    replace: bool
    recluster: bool
    on_error: Callable[[int, InputError], None] | None
    stop: threading.Event

    def run(self, records: Iterable[Any], batch_size: int) -> Iterator[Answer]:
        settings_to_start(self.handle, state := self.handle.peek(), self.changes)
        if state and state.records:
            take(self.handle, [], None, None, self.model).vectors_for(state, self.handle.collection)
        for batch in batches(records, batch_size, self.stop):
            items: list[_Item] = []
            for number, record in batch:
                try:
                    items.append(_item(number, record))
                except InputError as error:
                    if not self.on_error:
                        yield from self._commit_runs(items)
                    self._report(number, error)
            yield from self._commit_runs(items)
            if self.recluster and not self.stop.is_set():
                state = self.handle.peek()
                if state and due(state):
                    recluster(self.handle, {}, dry_run=False, lean=True, rebuild=False)

    def _report(self, number: int, error: InputError) -> None:
        if not self.on_error:
            raise InputError(f"Record {number}: {error}") from error
        self.on_error(number, error)

    def _commit_runs(self, items: list[_Item]) -> Iterator[Answer]:
        for _, run in groupby(items, key=lambda item: item.kind):
            yield from self._commit(list(run))

    def _commit(self, items: list[_Item]) -> Iterator[Answer]:
        """Halves a refused batch until the records at fault stand alone."""
        try:
            result = self._insert(items)
        except InputError as error:
            if len(items) == 1:
                self._report(items[0].number, error)
            else:
                yield from self._commit(items[: len(items) // 2])
                yield from self._commit(items[len(items) // 2 :])
            return
        yield from map(Answer, result.ids, result.labels.tolist(), result.scores.tolist())

    def _insert(self, items: list[_Item]) -> Assignment:
        ids = None if items[0].id is None else [item.id for item in items]
        taken = take(self.handle, [item.value for item in items], ids, None, self.model)
        batch = Batch(taken.vectors, taken.ids, [item.metadata for item in items], taken.model)
        state = self.handle.peek()
        if state is None or not state.records:
            batch = self._start(batch, settings_to_start(self.handle, state, self.changes))
        return insert(self.handle, batch, self.replace)

    def _start(self, batch: Batch, requested: Settings) -> Batch:
        """Fits the first batch. Inserting it afterwards is a redelivery, and gives the answers."""
        ids: list[Id] = batch.ids or list(range(len(batch)))
        first: dict[str, int] = {}
        rows = [row for row, id_ in enumerate(ids) if first.setdefault(str(id_), row) == row]
        named = Batch(batch.vectors, ids, batch.metadata, batch.model)
        try:
            fit(self.handle, named.rows(rows), requested, replace=False)
        except OccupiedError:
            return batch
        return named


def _item(number: int, record: Any) -> _Item:
    """Takes a dict with `vector` or `text`, or an (id, vector[, metadata]) tuple."""
    if isinstance(record, InputError):
        raise record
    if isinstance(record, tuple) and len(record) in (2, 3):
        record = dict(zip(("id", "vector", "metadata"), record, strict=False))
    if not isinstance(record, Mapping):
        raise InputError(f'A record is an object with "id" and "vector"; got {brief(record)}.')
    rest = dict(record)
    id_, nested = rest.pop("id", None), rest.pop("metadata", None)
    key = next((key for key in ("vector", "embedding") if rest.get(key) is not None), None)
    value = rest.pop(key) if key else rest.get("text")
    if key:
        value = as_matrix([value])[0]
        if not np.isfinite(value).all():
            raise InputError("The vector holds NaN, infinity or null.")
    elif not isinstance(value, str):
        raise InputError('The record has no "vector", and no "text" to embed.')
    if nested is not None:
        rest |= nested if isinstance(nested, Mapping) else {"metadata": nested}
    metadata = encode_metadata([rest or None], 1)[0]
    return _Item(number, None if id_ is None else as_ids([id_])[0], value, metadata)
