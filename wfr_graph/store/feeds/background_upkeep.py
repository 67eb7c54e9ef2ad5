"""Keeping a collection current between a job's batches: refreshes, and reclusters when due."""

import logging
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Self

from wfr_graph.store.clustering.due import due
from wfr_graph.store.clustering.recluster import recluster
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.records.expire import keep_window
from wfr_graph.store.refresh.refresh import refresh
from wfr_graph.values.results import Clustering, Refreshed

_QUICK = 5_000
"""So many vertices are reclustered in less time than a batch takes, so the job simply waits."""

logger = logging.getLogger("wfr_graph")


@dataclass
class Upkeep:
    """A context manager, which on the way out waits for a recluster that it has started."""

    handle: Handle
    refreshes: bool
    reclusters: bool
    window: float | None = None
    """How many seconds of records to keep, counted back from the newest."""
    _running: Future[Clustering] | None = None
    _pool: ThreadPoolExecutor = field(default_factory=partial(ThreadPoolExecutor, 1, "wfr-graph"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self._pool.shutdown(wait=kind is not KeyboardInterrupt)
        if kind in (None, GeneratorExit) and self._running:
            self._running.result()

    def tend(self) -> Refreshed:
        """Raises what a recluster in the background has failed with."""
        if not (
            (self.refreshes or self.reclusters or self.window) and (state := self.handle.peek())
        ):
            return Refreshed()
        if self._running and self._running.done():
            finished, self._running = self._running, None
            finished.result()
        # Expiry hands corrections on to other records, which a recluster would start again for.
        if self.window and not (self._running and state.n_corrections):
            keep_window(self.handle, self.window)
        if not (self.refreshes or self.reclusters):
            return Refreshed()
        done = refresh(self.handle) if self.refreshes else Refreshed()
        if self._running or not (state := self.handle.peek()) or not (reason := due(state)):
            return done
        logger.info("Reclustering, because %s.", reason)
        work = partial(
            recluster, self.handle, {}, dry_run=False, lean=True, rebuild=False, if_due=True
        )
        # A database in memory has one connection, which a snapshot would keep to itself.
        if state.n_vertices <= _QUICK or self.handle.database.backend.lock:
            work()
        else:
            self._running = self._pool.submit(work)
        return done
