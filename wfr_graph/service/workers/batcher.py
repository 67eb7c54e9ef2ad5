"""Requests that arrive while a batch is at work become the next batch. A lone one never waits.

Texts may have to wait for a model's server, so each collection's, with those of its tenants, have
a queue of their own. All vectors share one.
"""

import asyncio
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import Any

from wfr_graph.service.answers import RefusedError
from wfr_graph.service.workers.jobs import Submission
from wfr_graph.service.workers.processes import Process

_RECORDS_AT_ONCE = 1000
"""More shares a commit among more requests, and makes each wait longer."""
_VECTORS = ":"
"""The key of their queue. No parent has this name."""


class Batcher:
    def __init__(
        self,
        process: Process,
        job: Callable[[list[Submission]], list[Any]],
        limit: int,
        observe: Callable[[int], None],
    ) -> None:
        self._process, self._job, self._limit, self._observe = process, job, limit, observe
        self._queues: dict[str, deque[tuple[Submission, asyncio.Future[Any]]]] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self.waiting = Counter[str]()
        """For each queue, the records that are in it or at work."""

    async def submit(self, request: Submission) -> list[Any]:
        if not request.records:
            return []
        key = _VECTORS if "vector" in request.records[0] else request.collection.partition(":")[0]
        if self.waiting[key] and self.waiting[key] + len(request.records) > self._limit:
            raise RefusedError(429, "Too many records are waiting. Try again shortly.")
        future = asyncio.Future[list[Any] | Exception]()
        self._queues.setdefault(key, deque()).append((request, future))
        self.waiting[key] += len(request.records)
        if key not in self._tasks:
            self._tasks[key] = asyncio.create_task(self._drain(key))
        if isinstance(result := await future, Exception):
            raise result
        return result

    async def _drain(self, key: str) -> None:
        queue, process = self._queues[key], self._process
        while queue:
            batch, records = [], 0
            while queue and records < _RECORDS_AT_ONCE:
                batch.append(queue.popleft())
                records += len(batch[-1][0].records)
            self._observe(records)
            try:
                run = partial(process.run, urgent=True) if key == _VECTORS else process.run_aside
                results = await run(self._job, [each for each, _ in batch])
            except Exception as error:  # Each request that waits for this batch raises it.
                results = [error] * len(batch)
            self.waiting[key] -= records
            for (_, future), result in zip(batch, results, strict=True):
                if not future.cancelled():
                    future.set_result(result)
        del self._queues[key], self._tasks[key], self.waiting[key]
