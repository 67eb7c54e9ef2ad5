"""Workers on this machine, which keep to a memory budget by spilling to its disk."""

import logging
import os
import sys
from collections.abc import Collection, Iterator, MutableMapping
from contextlib import contextmanager, suppress
from threading import Event, Thread
from typing import Any

import dask
from dask.system import CPU_COUNT
from dask.utils import parse_bytes
from distributed import LocalCluster
from distributed.system import MEMORY_LIMIT

from wfr_graph.values.errors import ClusterError, InputError, brief, require

PAUSED_SECONDS = 120
"""How long workers may stay paused for lack of memory, with no task at work."""
_CHECKS = 20
CLIENT_SHARE = 0.4
"""The share of the budget that is left for the process which starts the workers."""
_LEAST_BUDGET, _LEAST_A_WORKER = 1e9, 600e6
_CONFIG = {
    # Nobody would look at a web page, and a worker that is slow to restart is still wanted.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.deploy.lost-worker-timeout": "1 hour",
}


def budget_of(memory: Any) -> float:
    """Returns the budget in bytes. By default it is half of the machine's memory."""
    try:
        budget = max(_LEAST_BUDGET, MEMORY_LIMIT / 2) if memory is None else parse_bytes(memory)
    except (ValueError, TypeError, AttributeError, OverflowError):
        raise InputError(f"memory must be a size such as 8GB; got {brief(memory)}.") from None
    if budget < _LEAST_BUDGET:
        raise InputError(f"memory must be at least 1GB; got {brief(memory)}. Is its unit missing?")
    return float(budget)


@contextmanager
def started(budget: float) -> Iterator[Any]:
    require("cryptography", "The local scheduler", "cryptography")
    theirs = budget * (1 - CLIENT_SHARE)
    workers = max(1, min(CPU_COUNT, int(theirs / _LEAST_A_WORKER)))
    script, origin = vars(sys.modules["__main__"]), {"__file__": None, "__spec__": None}
    with (
        _kept(script, origin),
        # Dask sets its workers' variables here, which would leave later programs one thread.
        _kept(os.environ, dask.config.get("distributed.nanny.pre-spawn-environ")),
        dask.config.set(_CONFIG),
    ):
        # A new Python process imports its parent's script, which would then start the fit again.
        script |= origin
        with LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=int(theirs / workers),
            host="127.0.0.1",
            security=True,  # Otherwise it runs the tasks of any user of this machine.
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster:
            yield cluster


@contextmanager
def watched(client: Any) -> Iterator[None]:
    """Ends the work with an error if the workers stay paused.

    A worker that cannot spill pauses for ever, and says so only in a log that nobody sees.
    """
    ended, stuck = Event(), Event()

    def watch() -> None:
        idle = 0
        while idle < _CHECKS:
            if ended.wait(PAUSED_SECONDS / _CHECKS):
                return
            with suppress(OSError):
                workers = client.scheduler_info(n_workers=-1)["workers"].values()
                busy = any(w["metrics"].get("task_counts", {}).get("executing") for w in workers)
                paused = any(each["status"] == "paused" for each in workers)
                idle = idle + 1 if paused and not busy else 0
        stuck.set()
        client.close()  # That wakes whoever waits for a task.

    watcher = Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    except Exception as error:
        if not stuck.is_set():
            raise
        raise ClusterError(
            "The workers are out of memory, and cannot spill to disk. Nothing was changed.",
            "Set DASK_TEMPORARY_DIRECTORY to a folder with more room, or raise `memory=`.",
        ) from error
    finally:
        ended.set()
        watcher.join()


@contextmanager
def _kept(values: MutableMapping[str, Any], names: Collection[str]) -> Iterator[None]:
    """Puts these entries back afterwards, as they were or as absent."""
    before = {name: values[name] for name in names if name in values}
    try:
        yield
    finally:
        for name in {*names} - {*before}:
            values.pop(name, None)
        values.update(before)
