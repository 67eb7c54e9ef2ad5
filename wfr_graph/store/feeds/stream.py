"""Labelling an endless run of records: large batches under load, and none of the wait when idle."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from wfr_graph.store.clustering.first_rows import OccupiedError
from wfr_graph.store.clustering.fit import fit, settings_to_start
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.feeds.background_upkeep import Upkeep
from wfr_graph.store.feeds.batching import batches
from wfr_graph.store.records.insert import insert
from wfr_graph.store.records.intake import Batch, take, take_items
from wfr_graph.store.records.one_by_one import Item, Items
from wfr_graph.values.errors import InputError
from wfr_graph.values.failing_alone import in_parts
from wfr_graph.values.results import Answer, Assignment
from wfr_graph.values.settings import Settings

_Numbered = tuple[int, Item]


@dataclass
class Stream:
    handle: Handle
    changes: Mapping[str, Any]
    """Settings for the fit that an empty collection starts with."""
    model: str | None
    text: tuple[str, ...]
    replace: bool
    upkeep: Upkeep
    on_error: Callable[[int, InputError], None] | None
    stop: threading.Event

    def run(self, records: Iterable[Any], batch_size: int) -> Iterator[Answer]:
        settings_to_start(self.handle, state := self.handle.peek(), self.changes)
        if state and state.fed:
            take(self.handle, [], None, None, self.model).vectors_for(state, self.handle.collection)
        reader = Items.of(state, self.text)
        with self.upkeep:
            for batch in batches(records, batch_size, self.stop):
                yield from self._answers(batch, reader)
                if not self.stop.is_set():
                    self.upkeep.tend()

    def _answers(self, batch: list[tuple[int, Any]], reader: Items) -> Iterator[Answer]:
        """Refusals keep their places among the answers, for a caller that counts lines."""
        items: list[_Numbered] = []
        refused: list[tuple[int, InputError]] = []
        for number, record in batch:
            try:
                items.append((number, reader.read(record)))
            except InputError as error:
                refused.append((number, error))
                if not self.on_error:
                    break
        for _, run in groupby(items, key=lambda numbered: numbered[1].kind):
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

    def _commit(self, items: list[_Numbered]) -> Iterator[tuple[int, Answer | InputError]]:
        for part, result in in_parts(items, lambda some: self._insert([item for _, item in some])):
            if isinstance(result, InputError):
                yield part[0][0], result
            else:
                columns = result.labels, result.scores, result.confidence, result.runner_up
                answers = map(Answer, result.ids, *(each.tolist() for each in columns))
                yield from zip((number for number, _ in part), answers, strict=True)

    def _insert(self, items: list[Item]) -> Assignment:
        batch = take_items(self.handle, items, self.model, fresh=self.handle.peek() is None)
        state = self.handle.peek()
        if state is None or not state.counts.records:
            batch = self._start(batch, settings_to_start(self.handle, state, self.changes))
        return insert(self.handle, batch, self.replace)

    def _as_named(self, batch: Batch) -> Batch:
        """A collection remembers the fields that its first texts were taken from."""
        spare = () if "text" in self.text else ("text",)
        feed = replace(batch.feed, text=self.text, spare=spare)
        return replace(batch, feed=feed) if self.text else batch

    def _start(self, batch: Batch, requested: Settings) -> Batch:
        """Fits the first batch. Inserting it afterwards is a redelivery, and gives the answers."""
        named = replace(self._as_named(batch), ids=batch.ids or list(range(len(batch))))
        try:
            fit(self.handle, named.without_repeats(), requested, replace=False)
        except OccupiedError:
            return batch
        return named
