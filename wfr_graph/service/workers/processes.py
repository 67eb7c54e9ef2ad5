"""Worker processes, each for one kind of work, so that no kind waits for another.

Threads would not do: they take turns at the interpreter, so a commit would stall a prediction.
"""

import asyncio
import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any, TypeVar, cast

from wfr_graph.service.answers import RefusedError
from wfr_graph.service.config import Config
from wfr_graph.service.workers import jobs
from wfr_graph.values import logs

T = TypeVar("T")

_WAITING = 64
"""Beyond so many waiting jobs, a quick refusal serves a client better than a long wait."""
_PROCESSES = multiprocessing.get_context("spawn")


def _start(config: Config, niceness: int, pid: Any, progress: Any) -> None:
    """Only the service ends a worker: a signal to the whole group must not cut its work short."""
    pid.value = os.getpid()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(niceness)
    # Idle OpenMP threads would spin, and take the cores from the other workers.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    threading.Thread(target=_outlive_nobody, daemon=True).start()
    logs.begin()
    jobs.begin(config, progress)


def _outlive_nobody() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


class Process:
    """Its process starts with the first job, and again if it has died or been rested."""

    def __init__(self, config: Config, niceness: int = 0) -> None:
        self._pid = _PROCESSES.RawValue("q", 0)
        self.progress = _PROCESSES.RawValue(jobs.Progress)
        self._arguments = config, niceness, self._pid, self.progress
        self._pool: ProcessPoolExecutor | None = None
        self.waiting = 0

    async def run(self, job: Callable[..., T], *arguments: Any, urgent: bool = False) -> T:
        if self.waiting >= _WAITING and not urgent:
            raise RefusedError(429, "Too many requests are waiting. Try again shortly.")
        pool = self._pool = self._pool or ProcessPoolExecutor(
            1, _PROCESSES, _start, self._arguments
        )
        self.waiting += 1
        try:
            return await asyncio.wrap_future(pool.submit(job, *arguments))
        except BrokenProcessPool:
            if self._pool is pool:
                logging.getLogger("wfr_graph").error("A worker process died. Another will start.")
                self._pool = None
            raise RefusedError(503, jobs.DIED) from None
        finally:
            self.waiting -= 1

    async def run_aside(self, job: Callable[..., T], *arguments: Any) -> T:
        """Runs a job that may wait for a model's server, while the worker goes on with others."""
        ticket = await self.run(jobs.start_aside, job, arguments, urgent=True)
        start = time.monotonic()
        while not (done := await self.run(jobs.collect, ticket, urgent=True)):
            await asyncio.sleep(min(0.05, 0.002 + (time.monotonic() - start) / 10))
        return cast(T, done[0])

    async def call(self, collection: str, method: str, *arguments: Any, **named: Any) -> Any:
        """Calls a method of `FamilyStore`."""
        return await self.run(jobs.call, collection, method, arguments, named)

    async def rest(self, patiently: bool = True) -> None:
        """Ends the process, to get its memory back. A transaction that is cut leaves no trace."""
        if pool := self._pool:
            if patiently:
                with suppress(RefusedError):
                    await self.run(jobs.end, urgent=True)
            elif self._pid.value:
                with suppress(ProcessLookupError):
                    os.kill(self._pid.value, getattr(signal, "SIGKILL", signal.SIGTERM))
            self._pool = None
            await asyncio.to_thread(pool.shutdown, cancel_futures=True)
            self._pid.value = 0
