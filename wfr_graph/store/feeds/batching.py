"""Batches of whatever has arrived so far."""

import math
import queue
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, takewhile
from typing import Any

_POLL_SECONDS = 0.05
_LINGER_SECONDS = 0.005
"""Longer gathers larger batches, and makes a lone record wait."""
_LONGEST_GATHER_SECONDS = 0.25


def batches(records: Iterable[Any], size: int, stop: threading.Event) -> Iterator[list[Any]]:
    """Yields (number, record) pairs, up to `size`. A thread waits on a source that may block."""
    source = enumerate(records, 1)
    if isinstance(records, Sequence) or size == 1:
        while not stop.is_set() and (batch := list(islice(source, size))):
            yield batch
        return
    arrived, abandoned = queue.Queue[Any](size), threading.Event()
    failures: list[BaseException] = []

    def feed() -> None:
        try:
            for item in takewhile(lambda _: not abandoned.is_set(), source):
                arrived.put(item)
        except BaseException as error:
            failures.append(error)

    (feeder := threading.Thread(target=feed, name="wfr-graph stream", daemon=True)).start()
    try:
        while not stop.is_set() and (feeder.is_alive() or not arrived.empty()):
            if batch := _gather(arrived, size):
                yield batch
    finally:
        abandoned.set()
        # The thread may hold one more record, and needs room for it in order to end.
        with suppress(queue.Empty):
            arrived.get_nowait()
    if failures and not stop.is_set():
        raise failures[0]


def _gather(arrived: queue.Queue[Any], size: int) -> list[Any]:
    batch: list[Any] = []
    deadline = math.inf
    with suppress(queue.Empty):
        while len(batch) < size and time.monotonic() < deadline:
            batch.append(arrived.get(timeout=_LINGER_SECONDS if batch else _POLL_SECONDS))
            deadline = min(deadline, time.monotonic() + _LONGEST_GATHER_SECONDS)
    return batch
