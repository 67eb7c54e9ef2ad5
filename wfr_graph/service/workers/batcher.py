"""Requests that arrive while a batch is at work become the next batch. A lone one never waits."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Any

from wfr_graph.service.answers import RefusedError
from wfr_graph.service.workers import jobs
from wfr_graph.service.workers.jobs import Submission
from wfr_graph.service.workers.processes import Process

_RECORDS_AT_ONCE = 1000
"""More shares a commit among more requests, and makes each wait longer."""


class Batcher:
    def __init__(self, process: Process, limit: int, observe: Callable[[int], None]) -> None:
        self._process, self._limit, self._observe = process, limit, observe
        self._queue: deque[tuple[Submission, asyncio.Future[Any]]] = deque()
        self._task: asyncio.Task[None] | None = None
        self.waiting = 0
        """The records that are queued or at work."""

    async def label(self, request: Submission) -> list[dict[str, Any]]:
        if self.waiting and self.waiting + len(request.records) > self._limit:
            raise RefusedError(429, "Too many records are waiting. Try again shortly.")
        future: asyncio.Future[list[dict[str, Any]]] = asyncio.get_running_loop().create_future()
        self._queue.append((request, future))
        self.waiting += len(request.records)
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._drain())
        return await future

    async def _drain(self) -> None:
        while self._queue:
            batch, records = [], 0
            while self._queue and records < _RECORDS_AT_ONCE:
                batch.append(self._queue.popleft())
                records += len(batch[-1][0].records)
            self._observe(records)
            results: list[Any]
            try:
                results = await self._process.run(
                    jobs.label, [each for each, _ in batch], urgent=True
                )
            except Exception as error:  # Each request that waits for this batch raises it.
                results = [error] * len(batch)
            self.waiting -= records
            for (_, future), result in zip(batch, results, strict=True):
                if future.done():
                    continue
                if isinstance(result, Exception):
                    future.set_exception(result)
                else:
                    future.set_result(result)
