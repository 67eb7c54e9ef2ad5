"""Labelling an endless run of records: large batches under load, and none of the wait when idle."""

import heapq
import threading
from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter
from typing import Any

from wfr_graph.inputs.objects import as_record
from wfr_graph.store.feeds.batching import batches
from wfr_graph.store.feeds.upkeep import Upkeep
from wfr_graph.values.errors import InputError
from wfr_graph.values.failing_alone import in_parts
from wfr_graph.values.results import Answer, Assignment

_Numbered = tuple[int, Any]
_Add = Callable[[list[Any]], Assignment]
"""Stores some records in one commit."""


def stream(
    records: Iterable[Any],
    batch_size: int,
    add: _Add,
    upkeep: Upkeep,
    on_error: Callable[[int, InputError], None] | None,
    stop: threading.Event,
) -> Iterator[Answer]:
    with upkeep.in_background() as keep_current:
        for batch in batches(records, batch_size, stop):
            for number, outcome in _outcomes(batch, add, go_on=bool(on_error)):
                if not isinstance(outcome, InputError):
                    yield outcome
                elif on_error:
                    on_error(number, outcome)
                else:
                    raise outcome.at(f"Record {number}") from outcome
            if not stop.is_set():
                keep_current()


def _outcomes(batch: list[_Numbered], add: _Add, go_on: bool) -> Iterator[_Numbered]:
    """Refusals keep their places among the answers, for a caller that counts lines.

    Unless it is to `go_on`, nothing after an unreadable record is stored.
    """
    parsed, unreadable = list[_Numbered](), list[_Numbered]()
    for number, given in batch:
        try:
            parsed.append((number, as_record(given)))
        except InputError as error:
            unreadable.append((number, error))
            if not go_on:
                break
    return heapq.merge(_committed(parsed, add), unreadable, key=itemgetter(0))


def _committed(parsed: list[_Numbered], add: _Add) -> Iterator[tuple[int, Answer | InputError]]:
    for part, result in in_parts(parsed, lambda some: add([record for _, record in some])):
        if isinstance(result, InputError):
            yield part[0][0], result
        else:
            columns = result.labels, result.scores, result.confidence, result.runner_up
            answers = map(Answer, result.ids, *(each.tolist() for each in columns))
            yield from zip((number for number, _ in part), answers, strict=True)
