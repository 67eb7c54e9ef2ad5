"""Reaching a cluster, and making sure that it can do the work before any is sent."""

import pkgutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from wfr_graph import __version__
from wfr_graph.values.errors import ClusterError, require

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 30


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """Yields a client for an address or a cluster. A client that is given is left open."""
    distributed = require("distributed", "A distributed fit", "'dask[array,distributed]'")
    with ExitStack() as stack:
        client = scheduler
        try:
            if scheduler is None:
                client = distributed.get_client()
            elif not isinstance(scheduler, distributed.Client):
                opened = distributed.Client(
                    scheduler, timeout=_CONNECT_SECONDS, set_as_default=False
                )
                client = stack.enter_context(opened)
        except (OSError, ValueError, TypeError) as error:
            raise ClusterError(
                f"Cannot reach a Dask scheduler: {error}. Start one with `dask scheduler`, and "
                "give its address."
            ) from error
        try:
            _require_package(client)
            yield client
        except distributed.KilledWorker as error:
            raise ClusterError(
                "Worker after worker died on one task, most likely for lack of memory. "
                "Nothing was changed. Give each worker more, or fewer threads."
            ) from error
        except (distributed.client.FutureCancelledError, distributed.comm.CommClosedError) as error:
            raise ClusterError(
                "The connection to the Dask scheduler was lost. Nothing was changed; fit again."
            ) from error


def _require_package(client: Any) -> None:
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError as error:
        raise ClusterError(
            "The scheduler has no workers. Start some with `dask worker`."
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
