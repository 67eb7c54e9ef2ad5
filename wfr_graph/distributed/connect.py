"""Reaching a cluster, and making sure that it can do the work before any is sent."""

import pkgutil
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from wfr_graph import __version__
from wfr_graph.values.errors import ClusterError, InputError, require

if TYPE_CHECKING:
    from wfr_graph.distributed.workers import Workers

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 30


def check_memory(scheduler: Any, memory: Any) -> None:
    if memory is not None and scheduler != "local":
        raise InputError(
            "A budget of memory is for workers on this machine.", "Also pass `scheduler='local'`."
        )


@contextmanager
def connected(scheduler: Any, memory: Any = None) -> Iterator["Workers"]:
    """Yields the workers of an address or a cluster. A client that is given is left open.

    The scheduler `local` is started here, under the `memory` budget, and ends with the block.
    """
    distributed = require("distributed", "Work on Dask", "'dask[array,distributed]'")
    from wfr_graph.distributed import local
    from wfr_graph.distributed.workers import Workers

    budget = local.budget_of(memory) if scheduler == "local" else None
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        # A few numbers for each vector go with the tasks, so that lost blocks can be made again.
        warnings.filterwarnings("ignore", "Sending large graph")
        client = stack.enter_context(local.started(budget)) if budget else scheduler
        try:
            if client is None:
                client = distributed.get_client()
            elif not isinstance(client, distributed.Client):
                opened = distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
                client = stack.enter_context(opened)
        except (OSError, ValueError, TypeError) as error:
            raise ClusterError(
                f"Cannot reach a Dask scheduler: {error}. Start one with `dask scheduler`, and "
                "give its address."
            ) from error
        try:
            _require_package(client)
            if budget:
                stack.enter_context(local.watched(client))
            yield Workers.of(client, budget)
        except distributed.KilledWorker as error:
            raise ClusterError(
                "Worker after worker died on one task, most likely for lack of memory. "
                "Nothing was changed. Give each worker more, or fewer threads."
            ) from error
        except (
            distributed.client.FutureCancelledError,
            distributed.comm.CommClosedError,
            TimeoutError,
        ) as error:
            raise ClusterError(
                "The Dask scheduler or its workers have stopped answering. Nothing was changed; "
                "try again."
            ) from error


def _require_package(client: Any) -> None:
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError as error:
        raise ClusterError(
            "The scheduler has no workers, or all are paused. Start some with `dask worker`."
        ) from error
    # A function from the standard library can run where ours cannot be imported.
    probe = pkgutil.resolve_name, "wfr_graph:__version__"
    found = client.run(*probe, on_error="return")
    try:
        found["the scheduler"] = client.run_on_scheduler(*probe)
    except ImportError as error:
        found["the scheduler"] = error
    for where, version in found.items():
        if version != __version__ and not isinstance(version, OSError):
            has = f"has version {version}" if isinstance(version, str) else "cannot import it"
            raise ClusterError(
                f"The whole cluster needs wfr-graph {__version__}, and {where} {has}. "
                "Install it there from the same source."
            )
