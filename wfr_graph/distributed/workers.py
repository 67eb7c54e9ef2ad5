"""Tables whose blocks stay with Dask's workers.

A block is made by a task, so that Dask can make it again if its worker dies.
"""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise, repeat
from typing import Any, Self, TypeVar

import numpy as np
from distributed.client import FutureCancelledError

from wfr_graph.distributed import local
from wfr_graph.distributed.shuffle import Parcel, joined, shuffled
from wfr_graph.distributed.tasks import Sealed, shared, task
from wfr_graph.values.arrays import Ints
from wfr_graph.values.errors import InputError
from wfr_graph.values.progress import stage
from wfr_graph.values.rowwise import FIRST, Blocks, Own, cut_to, itself

T = TypeVar("T")
R = TypeVar("R")
SMALL = 1 << 20
"""A graph with fewer entries is not worth the round trips to the workers."""
_LARGEST = 1 << 24
_BYTES_AN_ENTRY = 500
"""How much of a thread's memory to allow for each entry of a block. Work on a block takes several
times its size, beside the blocks that wait."""
_CLIENT_BYTES, _CLIENT_BYTES_A_RECORD = 300e6, 480
_TRIES = 4
_AHEAD = 4
"""So many tasks for each thread are sent at a time, where their results or arguments are large."""


@dataclass(frozen=True)
class Workers:
    client: Any
    threads: int
    memory: float
    """The bytes that the thread with the least memory has."""
    budget: float | None
    """The bytes for them and this process together, if they were started for it."""

    @classmethod
    def of(cls, client: Any, budget: float | None) -> Self:
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
        shares = [
            each["memory_limit"] / each["nthreads"] for each in workers if each["memory_limit"]
        ]
        threads = max(1, sum(each["nthreads"] for each in workers))
        return cls(client, threads, min([np.inf, *shares]), budget)

    def require_room(self, records: int) -> None:
        """Refuses a budget in which this process could not hold its arrays for the records."""
        needed = (_CLIENT_BYTES + _CLIENT_BYTES_A_RECORD * records) / local.CLIENT_SHARE
        if self.budget and needed > self.budget:
            raise InputError(
                f"{records:,} records need a memory budget of {needed / 1e9 + 0.05:.1f}GB, and it "
                f"is {self.budget / 1e9:.1f}GB.",
                "Raise `memory=`, or use a cluster.",
            )

    def bounds_for(self, entries: Ints) -> Ints:
        before = np.cumsum(entries)
        total = int(before[-1]) if len(before) else 0
        most = min(self.memory / _BYTES_AN_ENTRY, _LARGEST, max(SMALL, total / self.threads / 2))
        marks = np.linspace(0, total, int(np.ceil(total / most)) + 1)[1:-1]
        inner = np.searchsorted(before, marks.astype(np.int64), side="right")
        return np.array([0, *np.unique(inner[(inner > 0) & (inner < len(before))]), len(before)])

    def scattered(self, bounds: Ints, read: Callable[[slice], T]) -> "RemoteBlocks[T]":
        """Hands over blocks that only this process can read. They die with their worker."""
        parts, direct = [], True
        send = partial(self.client.scatter, hash=False, timeout=local.PAUSED_SECONDS)
        for span in pairwise(bounds.tolist()):
            block = read(slice(*span))
            try:
                parts += send([block], direct=direct)
            except OSError:  # That worker has died, or only the scheduler can reach it.
                direct = False
                parts += send([block], direct=False)
        return RemoteBlocks(self, bounds, parts)

    def in_blocks(self, count: int, width: int, read: Callable[[slice], T]) -> "RemoteBlocks[T]":
        return self.scattered(self.bounds_for(np.broadcast_to(width, count)), read)

    def despite_losses(self, work: Callable[[], T]) -> T:
        """Starts the work again if a block that was handed over has died with its worker."""
        for _ in range(_TRIES - 1):
            try:
                return work()
            except FutureCancelledError:
                if self.client.status != "running":
                    raise
                logging.getLogger("wfr_graph").warning(
                    "A worker was lost, so the work starts again."
                )
        return work()

    def lazy_blocks(self, table: Any, width: int) -> "RemoteBlocks[Any]":
        """Returns a table of this process in blocks, each of which is sent when it is needed."""
        bounds = self.bounds_for(np.broadcast_to(width, len(table)))
        return RemoteBlocks(
            self, bounds, [Sealed(table[a:b]) for a, b in pairwise(bounds.tolist())], lazy=True
        )


@dataclass(frozen=True)
class RemoteBlocks(Blocks[T]):
    workers: Workers
    bounds: Ints
    parts: Sequence[Any]
    """A future for each block or, if it is `lazy`, what gives the block anew each time."""
    lazy: bool = False
    sources: Sequence[Any] = ()
    """Futures that are kept only so that a lost block is soon made again."""
    limit: int | None = None
    """The most blocks that `each` has in hand at once."""

    def is_small(self, entries: int) -> bool:
        return entries <= SMALL

    def bounds_for(self, entries: Ints) -> Ints:
        return self.workers.bounds_for(entries)

    def at_most(self, tasks: int) -> Self:
        """Returns the same table, of which `each` works on no more than so many blocks at once."""
        return self if self.workers.threads <= tasks else replace(self, limit=tasks, lazy=True)

    def calls(self, *arguments: Any, once: Callable[[Any], Any] = shared) -> Iterator[Any]:
        """Yields each block with its arguments, as a task takes them."""
        return zip(self.parts, *(self._for_blocks(each, once) for each in arguments), strict=False)

    def _for_blocks(self, argument: Any, once: Callable[[Any], Any]) -> Iterable[Any]:
        """Returns an argument as each block gets it. One that may be large is sent only `once`."""
        if isinstance(argument, RemoteBlocks):
            return argument.parts
        if argument is None or argument is FIRST or isinstance(argument, Own | int | float | str):
            return (Sealed(cut_to(argument, *span)) for span in pairwise(self.bounds.tolist()))
        return repeat(once(argument))

    def _tasks(self, work: Callable[..., Any], arguments: Sequence[Any]) -> Iterator[Any]:
        client, name = self.workers.client, getattr(work, "__name__", "work")
        once = (lambda value: client.compute(shared(value))) if self.lazy else shared
        return (task(name, work, *call) for call in self.calls(*arguments, once=once))

    def each(self, work: Callable[..., R], *arguments: Any) -> Iterator[R]:
        client, waiting = self.workers.client, deque[Any]()
        if not self.lazy:
            waiting += (self if work is itself else self.mapped(work, *arguments)).parts
        tasks = self._tasks(work, arguments) if self.lazy else iter(())
        batch = self.limit // 2 if self.limit else _AHEAD * self.workers.threads
        while True:
            if len(waiting) < batch and (more := list(islice(tasks, batch))):
                waiting += client.compute(more)
            if not waiting:
                return
            # If the worker that held the result has died since, this waits for it to be redone.
            yield waiting.popleft().result()

    def in_stage(self, name: str, work: Callable[..., R], *arguments: Any) -> Iterator[R]:
        """As `each`, with reports of the progress."""
        stage(name, 0)
        for done, result in enumerate(self.each(work, *arguments), 1):
            yield result
            stage(name, done / len(self.parts))

    def mapped(self, work: Callable[..., R], *arguments: Any) -> "RemoteBlocks[R]":
        tasks = list(self._tasks(work, arguments))
        return RemoteBlocks(
            self.workers,
            self.bounds,
            tasks if self.lazy else self.workers.client.compute(tasks),
            self.lazy,
        )

    def redistributed(
        self, bounds: Ints, pack: tuple[Any, ...], unpack: tuple[Any, ...]
    ) -> "RemoteBlocks[Any]":
        packs = [(_packed, Sealed(pack[0]), *call) for call in self.calls(*pack[1:])]
        spans, opening = list(pairwise(bounds.tolist())), shared(unpack)
        tasks = [
            task(unpack[0].__name__, _unpacked, opening, Sealed(span), *parcels)
            for span, parcels in zip(spans, shuffled(packs, bounds.tolist()), strict=True)
        ]
        return RemoteBlocks(self.workers, bounds, self.workers.client.compute(tasks))


def _packed(pack: Callable[..., tuple[Any, Ints]], *arguments: Any) -> Parcel:
    values, places = pack(*arguments)
    return Parcel(values, np.arange(len(places), dtype=np.int32), places, len(places))


def _unpacked(unpack: tuple[Any, ...], span: tuple[int, int], *parcels: Parcel) -> Any:
    arrived, (start, stop) = joined(*parcels), span
    return unpack[0](arrived.values, arrived.places - start, stop - start, *unpack[1:])
