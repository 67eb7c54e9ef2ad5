"""The one policy of upkeep: what is expired, refreshed and reclustered, and when.

Streams, followed tables and the service all drive it.
"""

import logging
import sys
from collections.abc import Callable, Container, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from wfr_graph.db.tables import across
from wfr_graph.db.tables.state import State
from wfr_graph.store.clustering.due import due
from wfr_graph.store.clustering.options import Options
from wfr_graph.store.clustering.recluster import recluster
from wfr_graph.store.core import tenancy
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.records.expire import keep_window
from wfr_graph.store.refresh.refresh import refresh
from wfr_graph.values.errors import NoStoreError, WFRError
from wfr_graph.values.results import Event, Refreshed

_QUICK = 5_000
"""So many vertices are reclustered in less time than a batch takes, so the job simply waits."""

logger = logging.getLogger("wfr_graph")


class Step(NamedTuple):
    """What has been done for one collection."""

    collection: str
    refreshed: Refreshed
    recluster: bool
    """Whether a recluster is due that takes too long to wait for."""


@dataclass
class Upkeep:
    """Looks after a collection, or after all of a parent's tenants."""

    handle: Handle
    refreshes: bool
    reclusters: bool
    window: float | None
    """How many seconds of records to keep, counted back from the newest."""
    _settled: dict[str, str] = field(default_factory=dict)
    """The stamp with which each collection was last found to need nothing."""

    def steps(self, reclustering: Container[str] = ()) -> Iterator[Step]:
        """Visits those that need it, the smallest first. A failure is raised only at the end."""
        failure = None
        for name in self._in_need() if self.refreshes or self.reclusters or self.window else ():
            try:
                yield self._step(self.handle.tenant(name), name in reclustering)
            except NoStoreError:
                continue
            except WFRError as error:
                failure = error
                self._settled.pop(name, None)
        if failure:
            raise failure

    def _in_need(self) -> list[str]:
        """This takes two queries, however many tenants there are."""
        changed = [
            name
            for name, each in tenancy.tallies(self.handle).items()
            if self._settled.get(name) != each.stamp
        ]
        if not changed:
            return []
        with self.handle.open() as (tx, _):
            states = across.states(tx, changed)
        behind = {name for name, state in states.items() if state.backlog.unrefreshed or due(state)}
        self._settled |= {n: state.history.stamp for n, state in states.items() if n not in behind}
        return sorted(states if self.window else behind, key=lambda n: states[n].counts.records)

    def _step(self, handle: Handle, reclustering: bool) -> Step:
        done, state = Refreshed(), _state_of(handle)
        # Expiry hands corrections on to other records, which a recluster would start again for.
        if (
            self.window
            and not (reclustering and state.counts.n_corrections)
            and keep_window(handle, self.window)
        ):
            state = _state_of(handle)
            self._bar_the_table(state)
        if self.refreshes and (state.backlog.unrefreshed or state.outgrown):
            done, state = refresh(handle), _state_of(handle)
        if reclustering or not (self.reclusters and (reason := due(state))):
            return Step(handle.collection, done, False)
        logger.info("Reclustering %r, because %s.", handle.collection, reason)
        # A database in memory has one connection, which a snapshot would keep to itself.
        if quick := bool(state.counts.n_vertices <= _QUICK or handle.database.backend.lock):
            recluster_if_due(handle)
        return Step(handle.collection, done, not quick)

    def _bar_the_table(self, tenant: State) -> None:
        """The window is the operator's, so a row that it has expired comes back to no tenant."""
        if self.handle.for_tenants:
            with tenancy.amending(self.handle) as (_, parent):
                bars = parent.chosen.expired_before, tenant.chosen.expired_before
                parent.chosen = parent.chosen.but(expired_before=max(filter(None, bars)))

    @contextmanager
    def in_background(self) -> Iterator[Callable[[], Refreshed]]:
        """Yields a function that does one round. A thread does the long reclusters meanwhile."""
        pool, running = ThreadPoolExecutor(1, "wfr-graph"), dict[str, Future[None]]()

        def one_round() -> Refreshed:
            for name in [name for name, work in running.items() if work.done()]:
                running.pop(name).result()
            events, moved = list[Event](), 0
            for name, done, long in self.steps(running):
                events, moved = [*events, *done.events], moved + done.moved
                if long:
                    running[name] = pool.submit(recluster_if_due, self.handle.tenant(name))
            return Refreshed(tuple(events), moved)

        try:
            with suppress(GeneratorExit):
                yield one_round
        finally:
            pool.shutdown(wait=not isinstance(sys.exception(), KeyboardInterrupt))
        for work in running.values():
            work.result()


def _state_of(handle: Handle) -> State:
    with handle.open() as (_, state):
        return state


def recluster_if_due(handle: Handle) -> None:
    recluster(handle, Options({}), if_due=True)
