"""The running service: its workers, its queues, and the upkeep that goes on in the background."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from wfr_graph.service.answers import RefusedError
from wfr_graph.service.config import Config
from wfr_graph.service.following import Following
from wfr_graph.service.metrics import Metrics
from wfr_graph.service.uploads import Uploads
from wfr_graph.service.workers import jobs
from wfr_graph.service.workers.batcher import Batcher
from wfr_graph.service.workers.processes import Process
from wfr_graph.values.errors import Message, NoStoreError, WFRError

_UPKEEP_SECONDS = 1
_UPKEEP_SHARE = 0.05
"""Of the writer's time, the most that refreshes take. More finds new topics sooner under load."""
_WARM_SECONDS = 0.25
"""Longer leaves more of the cores to the writer, and more to catch up on at once."""
_AFTER_A_FAILURE = 5
_SEARCHES = 64
"""So many searches by text may wait for one collection."""
_LOGGED_AGAIN = 60
"""Seconds after which an endpoint's trouble that goes on is logged once more."""

logger = logging.getLogger("wfr_graph")


class Runtime:
    def __init__(self, config: Config) -> None:
        self.config, self.metrics, self.stores = config, Metrics(), jobs.Stores(config)
        self.finder, self.writer = Process(config), Process(config)
        self.analyser = Process(config, niceness=10)
        """For questions that read the whole graph."""
        self._follower = Process(config, niceness=10)
        self._reclusterer = Process(config, niceness=15)
        self.uploads = Uploads(Process(config, niceness=5))
        self.inserts = self._batcher("insert", self.writer)
        self.predictions = self._batcher("predict", self.finder)
        self.text_searches = Batcher(self.finder, jobs.search, _SEARCHES, lambda _: None)
        self._changed, self._unwarmed, self._due = set[str](), set[str](), set[str]()
        self._reclustering: str | None = None
        self._current_at = time.monotonic()
        self.following = Following(config.follow["interval"] if config.follow else math.inf)
        self._logged = "", 0.0
        gauge = self.metrics.gauge
        gauge(
            "refresh_age_seconds",
            "Since every changed collection was last refreshed",
            lambda: time.monotonic() - self._current_at,
        )
        gauge(
            "reclusters_due",
            "Collections whose recluster waits or runs",
            lambda: len((self._due | {self._reclustering}) - {None}),
        )
        if config.follow:
            gauge("sync_age_seconds", "Since the last good sync", lambda: self.following.age)
            gauge(
                "sync_rows_waiting",
                "Rows that have no vector or text yet",
                lambda: self.following.last.waiting,
            )
            gauge(
                "sync_rows_refused",
                "Rows that were passed over",
                lambda: len(self.following.last.refused),
            )

    def _batcher(self, work: str, process: Process) -> Batcher:
        batcher = Batcher(
            process, jobs.label, self.config.queue, self.metrics.batches.labels(work).observe
        )
        self.metrics.waiting.labels(work).set_function(batcher.waiting.total)
        return batcher

    def endpoint_failed(self, error: WFRError) -> None:
        self.metrics.endpoint_failures.inc()
        if str(error) != self._logged[0] or time.monotonic() > self._logged[1]:
            self._logged = str(error), time.monotonic() + _LOGGED_AGAIN
            logger.warning(error.message.at("Texts cannot be embedded"))

    def changed(self, collection: str) -> None:
        self._changed.add(collection)
        if ":" not in collection:  # A tenant's index is opened only when it is needed.
            self._unwarmed.add(collection)

    async def write(self, collection: str, method: str, *arguments: Any, **named: Any) -> Any:
        result = await self.writer.call(collection, method, *arguments, **named)
        self.changed(collection)
        return result

    @asynccontextmanager
    async def running(self, app: object) -> AsyncIterator[None]:
        await asyncio.gather(
            *(each.run(jobs.warm, self.config.collection) for each in (self.writer, self.finder))
        )
        chores = {"tend": self._keep_current, "warm": self._warm, "recluster": self._recluster}
        chores |= {"follow": self._follow} if self.config.follow else {}
        tasks = [asyncio.create_task(self._for_ever(*chore)) for chore in chores.items()]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            for process in (
                self.uploads.process,
                self._reclusterer,
                self._follower,
                self.analyser,
                self.finder,
            ):
                await process.rest(patiently=False)
            await self.writer.rest()
            self.stores.close()

    async def _for_ever(self, work: str, chore: Callable[[], Awaitable[float]]) -> None:
        """A chore returns how long to pause. A failure that goes on is logged once."""
        trouble = None
        while True:
            try:
                pause, trouble = await chore(), None
            except Exception as error:  # Whatever it is, the next round may succeed.
                self.metrics.upkeep.labels(work, "failed").inc()
                if trouble != (trouble := str(error)):
                    said = error.message if isinstance(error, WFRError | RefusedError) else None
                    logger.warning(
                        Message(said or trouble).at(f"Could not {work}"), exc_info=not said
                    )
                pause = _AFTER_A_FAILURE
            await asyncio.sleep(pause)

    async def _each(self, among: set[str], work: Callable[[str], Awaitable[None]]) -> None:
        """One collection's failure leaves it for the next round, and holds up no other."""
        failure = None
        for collection in sorted(among):
            among.discard(collection)
            try:
                await work(collection)
            except NoStoreError:
                continue
            except (WFRError, RefusedError) as error:
                among.add(collection)
                failure = error
        if failure:
            raise failure

    async def _keep_current(self) -> float:
        """Drives the store's policy of upkeep, for the collections that may have changed."""
        run = partial(self.writer.run, urgent=True)

        async def look_after(collection: str) -> None:
            if (owner := await run(jobs.owner_of, collection)) in seen:
                return
            await run(jobs.begin_upkeep, owner, {self._reclustering})
            while step := await run(jobs.step_of_upkeep):
                name, recluster = step
                if recluster:
                    self._due.add(name)
            seen.add(owner)
            self.metrics.upkeep.labels("tend", "done").inc()
            for name, size in (await run(jobs.totals, owner)).items():
                self.metrics.sizes.labels(owner, name).set(size)

        # Other programs may write to the main collection too.
        start, seen = time.monotonic(), set[str]()
        self.changed(self.config.collection)
        await self._each(self._changed, look_after)
        self._current_at = time.monotonic()
        return min(10, max(_UPKEEP_SECONDS, (time.monotonic() - start) / _UPKEEP_SHARE))

    async def _warm(self) -> float:
        await self._each(self._unwarmed, lambda each: self.finder.run(jobs.warm, each))
        return _WARM_SECONDS

    async def _recluster(self) -> float:
        async def recluster(collection: str) -> None:
            self._reclustering = collection
            try:
                await self._reclusterer.call(collection, "recluster", if_due=True)
            finally:
                self._reclustering = None
            await self._reclusterer.rest()
            self._due.discard(collection)
            self.metrics.upkeep.labels("recluster", "done").inc()

        await self._each(self._due, recluster)
        return _UPKEEP_SECONDS

    async def _follow(self) -> float:
        start, done = time.monotonic(), None
        try:
            done = await self._follower.run(jobs.follow)
        finally:
            self.following.note(done, time.monotonic() - start)
        self.metrics.upkeep.labels("follow", "failed" if done.error else "done").inc()
        return float((self.config.follow or {})["interval"])
