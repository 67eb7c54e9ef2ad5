"""Labelling an endless run of records: large batches under load, and none of the wait when idle."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np

from wfr_graph.errors import InputError, brief, some
from wfr_graph.feeds import NO_ID, Feed, dig, text_in
from wfr_graph.inputs import binary, cells
from wfr_graph.inputs.nested import without
from wfr_graph.inputs.table import ABSENT
from wfr_graph.records import Id, as_ids, as_matrix, encode_metadata
from wfr_graph.results import Answer, Assignment
from wfr_graph.settings import Settings
from wfr_graph.store.changes.batching import batches
from wfr_graph.store.changes.fit import OccupiedError, fit, settings_to_start
from wfr_graph.store.changes.insert import insert
from wfr_graph.store.changes.keeper import Keeper
from wfr_graph.store.handle import Handle
from wfr_graph.store.intake import Batch, take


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
    text: tuple[str, ...]
    replace: bool
    keeper: Keeper
    on_error: Callable[[int, InputError], None] | None
    stop: threading.Event
    _usual: Feed = field(default_factory=Feed)

    def run(self, records: Iterable[Any], batch_size: int) -> Iterator[Answer]:
        settings_to_start(self.handle, state := self.handle.peek(), self.changes)
        if state and state.records:
            take(self.handle, [], None, None, self.model).vectors_for(state, self.handle.collection)
            self._usual = replace(state.feed, text=state.text_fields)
        with self.keeper:
            for batch in batches(records, batch_size, self.stop):
                yield from self._answers(batch)
                if not self.stop.is_set():
                    self.keeper.tend()

    def _answers(self, batch: list[tuple[int, Any]]) -> Iterator[Answer]:
        """Refusals keep their places among the answers, for a caller that counts lines."""
        items: list[_Item] = []
        refused: list[tuple[int, InputError]] = []
        for number, record in batch:
            try:
                items.append(self._item(number, record))
            except InputError as error:
                refused.append((number, error))
                if not self.on_error:
                    break
        for _, run in groupby(items, key=lambda item: item.kind):
            for number, outcome in self._commit(list(run)):
                while refused and refused[0][0] < number:
                    self._report(*refused.pop(0))
                if isinstance(outcome, InputError):
                    self._report(number, outcome)
                else:
                    yield outcome
        for number, refusal in refused:
            self._report(number, refusal)

    def _report(self, number: int, error: InputError) -> None:
        if not self.on_error:
            raise InputError(f"Record {number}: {error}") from error
        self.on_error(number, error)

    def _commit(self, items: list[_Item]) -> Iterator[tuple[int, Answer | InputError]]:
        """Halves a refused batch until the records at fault stand alone."""
        try:
            result = self._insert(items)
        except InputError as error:
            if len(items) == 1:
                yield items[0].number, error
            else:
                yield from self._commit(items[: len(items) // 2])
                yield from self._commit(items[len(items) // 2 :])
            return
        answers = map(Answer, result.ids, result.labels.tolist(), result.scores.tolist())
        yield from zip((item.number for item in items), answers, strict=True)

    def _insert(self, items: list[_Item]) -> Assignment:
        ids = None if items[0].id is None else [item.id for item in items]
        batch = take(self.handle, [item.value for item in items], ids, None, self.model)
        batch = replace(batch, metadata=[item.metadata for item in items])
        state = self.handle.peek()
        if state is None or not state.records:
            batch = self._start(batch, settings_to_start(self.handle, state, self.changes))
        return insert(self.handle, batch, self.replace)

    def _start(self, batch: Batch, requested: Settings) -> Batch:
        """Fits the first batch. Inserting it afterwards is a redelivery, and gives the answers."""
        ids: list[Id] = batch.ids or list(range(len(batch)))
        first: dict[str, int] = {}
        rows = [row for row, id_ in enumerate(ids) if first.setdefault(str(id_), row) == row]
        named = replace(batch, ids=ids)
        if self.text:
            spare = () if "text" in self.text else ("text",)
            named = replace(named, feed=replace(batch.feed, text=self.text, spare=spare))
        try:
            fit(self.handle, named.rows(rows), requested, replace=False)
        except OccupiedError:
            return batch
        return named

    def _item(self, number: int, record: Any) -> _Item:
        """Takes a dict with a vector or text, or an (id, vector[, metadata]) tuple."""
        if isinstance(record, InputError):
            raise record
        usual = self._usual
        if isinstance(record, tuple) and len(record) in (2, 3):
            record = dict(zip(("id", "vector", "metadata"), record, strict=False))
            usual = replace(usual, spare=())
        if not isinstance(record, Mapping):
            raise InputError(f'A record is an object with "id" and "vector"; got {brief(record)}.')
        rest = dict(record)
        keys = [usual.id] if usual.id and usual.id != NO_ID else []
        id_ = _pop(rest, [*keys, "id"])
        keys = [key for key in ("vector", "embedding") if key not in usual.spare]
        value = None if self.text else _pop(rest, [*keys, *usual.vector])
        if (nested := rest.pop("metadata", None)) is not None:
            rest |= nested if isinstance(nested, Mapping) else {"metadata": nested}
        value = self._text(rest) if value is None else _vector(value, usual.vector_type)
        metadata = encode_metadata([rest or None], 1)[0]
        return _Item(number, None if id_ is None else as_ids([id_])[0], value, metadata)

    def _text(self, record: dict[str, Any]) -> str:
        usual, plain = self._usual, record.get("text")
        fields = self.text or usual.text
        if text := text_in(record, fields):
            return text
        if isinstance(plain, str) and not self.text and not (fields and "text" in usual.spare):
            return plain
        wanted = some(fields) if fields not in ((), ("text",)) else '"text"'
        vector = some(usual.vector) if usual.spare and usual.vector else '"vector"'
        raise InputError(f"The record has no {vector}, and no {wanted} to embed.")


def _pop(record: dict[str, Any], paths: list[str]) -> Any:
    """Takes the first of these values that the record has out of it."""
    for path in paths:
        value = dig(record, path)
        if path in record:
            del record[path]
        elif value is not None:
            head = path.partition(".")[0]
            record[head] = without(record.get(head), path[len(head) + 1 :])
            if record[head] is ABSENT:
                del record[head]
        if value is not None:
            return value
    return None


def _vector(value: Any, vector_type: str | None) -> Any:
    if isinstance(value, str | bytes | Mapping):
        if not vector_type and (blob := cells.raw_bytes(value)):
            binary.require_float32([blob])
        value = cells.vector(value, vector_type)
    vector = as_matrix([value])[0]
    if not np.isfinite(vector).all():
        raise InputError("The vector holds NaN, infinity or null.")
    return vector
