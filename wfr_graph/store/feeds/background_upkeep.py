"""Keeping a collection current between a job's batches: refreshes, and reclusters when due."""

import logging
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Self

from wfr_graph.store.clustering.computing import Options
from wfr_graph.store.clustering.due import due
from wfr_graph.store.clustering.recluster import recluster
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.records.expire import keep_window
from wfr_graph.store.refresh.refresh import refresh
from wfr_graph.values.errors import WFRError
from wfr_graph.values.results import Event, Refreshed

_QUICK = 5_000
"""So many vertices are reclustered in less time than a batch takes, so the job simply waits."""

logger = logging.getLogger("wfr_graph")


def tend(
    handle: Handle, refreshes: bool, reclusters: bool, window: float | None, reclustering: bool
) -> tuple[Refreshed, bool]:
    """Expires, refreshes, and reclusters if that is quick. Also returns whether a long one is due.

    `window` is how many seconds of records to keep, counted back from the newest.
    """
    if not ((refreshes or reclusters or window) and (state := handle.peek())):
        return Refreshed(), False
    # Expiry hands corrections on to other records, which a recluster would start again for.
    expired = (
        window and not (reclustering and state.counts.n_corrections) and keep_window(handle, window)
    )
    done = Refreshed()
    if refreshes and (expired or state.backlog.unrefreshed or state.outgrown):
        done, expired = refresh(handle), True
    state = handle.peek() if expired else state
    if reclustering or not (reclusters and state and (reason := due(state))):
        return done, False
    logger.info("Reclustering %r, because %s.", handle.collection, reason)
    # A database in memory has one connection, which a snapshot would keep to itself.
    if quick := bool(state.counts.n_vertices <= _QUICK or handle.database.backend.lock):
        _recluster(handle)
    return done, not quick


def _recluster(handle: Handle) -> None:
    recluster(handle, Options({}), if_due=True)


@dataclass
class Upkeep:
    """A context manager, which on the way out waits for the reclusters that it has started."""

    handles: Callable[[], Iterable[Handle]]
    """Returns the collections that may need it now."""
    refreshes: bool
    reclusters: bool
    window: float | None = None
    _running: dict[str, Future[None]] = field(default_factory=dict)
    _pool: ThreadPoolExecutor = field(default_factory=partial(ThreadPoolExecutor, 1, "wfr-graph"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self._pool.shutdown(wait=kind is not KeyboardInterrupt)
        for running in self._running.values() if kind in (None, GeneratorExit) else ():
            running.result()

    def tend(self) -> Refreshed:
        """Raises what a collection, or a recluster in the background, has failed with."""
        if not (self.refreshes or self.reclusters or self.window):
            return Refreshed()
        finished = [self._running.pop(name) for name, f in list(self._running.items()) if f.done()]
        failure, events, moved = None, list[Event](), 0
        for handle in self.handles():
            busy = handle.collection in self._running
            try:
                done, long = tend(handle, self.refreshes, self.reclusters, self.window, busy)
            except WFRError as error:
                failure = error
                continue
            events, moved = [*events, *done.events], moved + done.moved
            if long:
                self._running[handle.collection] = self._pool.submit(_recluster, handle)
        for each in finished:
            each.result()
        if failure:
            raise failure
        return Refreshed(tuple(events), moved)
