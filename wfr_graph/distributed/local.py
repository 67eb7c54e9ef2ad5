"""Workers on this machine, which keep to a memory budget by spilling to its disk."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask
from dask.system import CPU_COUNT
from dask.utils import parse_bytes
from distributed import LocalCluster
from distributed.system import MEMORY_LIMIT

from wfr_graph.values.errors import InputError, brief

_CLIENT_SHARE = 0.4
_CLIENT_BYTES, _CLIENT_BYTES_A_RECORD = 300e6, 480
_LEAST_BUDGET, _LEAST_A_WORKER = 1e9, 600e6
_CONFIG = {
    # Nobody would look at a web page, and a worker that is slow to restart is still wanted.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.deploy.lost-worker-timeout": "1 hour",
}


def budget_of(memory: Any) -> float:
    """By default it is half of what the machine has."""
    try:
        budget = max(_LEAST_BUDGET, MEMORY_LIMIT / 2) if memory is None else parse_bytes(memory)
    except (ValueError, TypeError, AttributeError, OverflowError):
        raise InputError(f"memory must be a size such as 8GB; got {brief(memory)}.") from None
    if budget < _LEAST_BUDGET:
        raise InputError(f"memory must be at least 1GB; got {brief(memory)}. Is its unit missing?")
    return float(budget)


def require_room(budget: float, records: int) -> None:
    needed = (_CLIENT_BYTES + _CLIENT_BYTES_A_RECORD * records) / _CLIENT_SHARE
    if needed > budget:
        raise InputError(
            f"{records:,} records need a memory budget of {needed / 1e9 + 0.05:.1f}GB, and it is "
            f"{budget / 1e9:.1f}GB. Raise memory (--memory), or use a cluster."
        )


@contextmanager
def started(budget: float) -> Iterator[Any]:
    theirs = budget * (1 - _CLIENT_SHARE)
    workers = max(1, min(CPU_COUNT, int(theirs / _LEAST_A_WORKER)))
    with (
        _script_hidden(),
        dask.config.set(_CONFIG),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=int(theirs / workers),
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


@contextmanager
def _script_hidden() -> Iterator[None]:
    """A new Python process imports its parent's script, which would then start the fit again."""
    script = vars(sys.modules["__main__"])
    found: dict[str, Any] = {
        name: script[name] for name in ("__file__", "__spec__") if name in script
    }
    script |= dict.fromkeys(found)
    try:
        yield
    finally:
        script |= found
