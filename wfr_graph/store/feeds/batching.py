"""Batches of whatever has arrived so far."""

import math
import queue
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

_END = object()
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
    arrived: queue.Queue[Any] = queue.Queue(size)
    done = threading.Event()

    def offer(item: Any) -> bool:
        while not done.is_set():
            with suppress(queue.Full):
                arrived.put(item, timeout=_POLL_SECONDS)
                return True
        return False

    def feed() -> None:
        try:
            if all(map(offer, source)):
                offer(_END)
        except BaseException as error:
            offer(error)

    threading.Thread(target=feed, name="wfr-graph stream", daemon=True).start()
    try:
        while not stop.is_set():
            batch, last = _gather(arrived, size)
            if batch:
                yield batch
            if isinstance(last, BaseException):
                raise last
            if last is _END:
                return
    finally:
        done.set()


def _gather(arrived: "queue.Queue[Any]", size: int) -> tuple[list[Any], Any]:
    """Returns a batch, and the end or the error that cut it short."""
    batch: list[Any] = []
    deadline = math.inf
    with suppress(queue.Empty):
        while len(batch) < size and time.monotonic() < deadline:
            item = arrived.get(timeout=_LINGER_SECONDS if batch else _POLL_SECONDS)
            if not isinstance(item, tuple):
                return batch, item
            batch.append(item)
            deadline = min(deadline, time.monotonic() + _LONGEST_GATHER_SECONDS)
    return batch, None
