"""Labelling an endless run of records: large batches under load, and none of the wait when idle."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from wfr_graph.inputs.objects import as_record
from wfr_graph.store.feeds.batching import batches
from wfr_graph.store.feeds.upkeep import Upkeep
from wfr_graph.values.errors import InputError
from wfr_graph.values.failing_alone import in_parts
from wfr_graph.values.results import Answer, Assignment

_Numbered = tuple[int, Any]


@dataclass
class Stream:
    add: Callable[[list[Any]], Assignment]
    """Stores some records in one commit."""
    upkeep: Upkeep
    on_error: Callable[[int, InputError], None] | None
    stop: threading.Event

    def run(self, records: Iterable[Any], batch_size: int) -> Iterator[Answer]:
        with self.upkeep.in_background() as keep_current:
            for batch in batches(records, batch_size, self.stop):
                yield from self._answers(batch)
                if not self.stop.is_set():
                    keep_current()

    def _answers(self, batch: list[_Numbered]) -> Iterator[Answer]:
        """Refusals keep their places among the answers, for a caller that counts lines."""
        parsed: list[_Numbered] = []
        unreadable: deque[_Numbered] = deque()
        for number, given in batch:
            try:
                parsed.append((number, as_record(given)))
            except InputError as error:
                unreadable.append((number, error))
                if not self.on_error:
                    break
        for number, outcome in self._commit(parsed):
            while unreadable and unreadable[0][0] < number:
                self._report(*unreadable.popleft())
            if isinstance(outcome, InputError):
                self._report(number, outcome)
            else:
                yield outcome
        for number, refusal in unreadable:
            self._report(number, refusal)

    def _report(self, number: int, error: InputError) -> None:
        if not self.on_error:
            raise error.at(f"Record {number}") from error
        self.on_error(number, error)

    def _commit(self, parsed: list[_Numbered]) -> Iterator[tuple[int, Answer | InputError]]:
        for part, result in in_parts(parsed, lambda some: self.add([record for _, record in some])):
            if isinstance(result, InputError):
                yield part[0][0], result
            else:
                columns = result.labels, result.scores, result.confidence, result.runner_up
                answers = map(Answer, result.ids, *(each.tolist() for each in columns))
                yield from zip((number for number, _ in part), answers, strict=True)
