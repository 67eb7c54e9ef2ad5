"""Following a table in the user's database."""

import logging
import time
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from threading import Event
from typing import Any

from wfr_graph.db.tables import catalog, points
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.db.user_table import open_transactions, rewritten
from wfr_graph.store.clustering.fit import fit, settings_to_start
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.feeds.background_upkeep import Upkeep
from wfr_graph.store.feeds.cursor import GRACE_SECONDS, Mark
from wfr_graph.store.feeds.table_columns import Asked
from wfr_graph.store.feeds.table_rows import TableRows
from wfr_graph.store.records.expire import NEEDS_A_TIME_FIELD
from wfr_graph.store.records.insert import apply, plan_insert
from wfr_graph.store.records.intake import Batch
from wfr_graph.values.errors import InputError, WFRError
from wfr_graph.values.records import Id
from wfr_graph.values.results import Refreshed, Synced
from wfr_graph.values.settings import Settings

_SWEEPS_APART = 20
"""A watch spends about one part in this many of its time looking for deleted rows."""
_RECONCILING_APART = 10
"""Seconds between the rounds of a watch that also read a stretch behind the cursor."""
_LONGEST_PAUSE = 30
"""After a failed round, the pause doubles up to so many seconds."""
_SLOW = 2
"""Seconds that reading may take in every round."""
_SUSPECT = 10
"""A watch looks twice before it deletes more than one record in so many."""
_REPORTED = 10

Counts = tuple[int, int, int]
"""Of the records that were inserted, replaced and deleted."""
Marker = Callable[[], str | None]

logger = logging.getLogger("wfr_graph")


@dataclass
class Sync:
    """Reads the table in one snapshot, which blocks nobody, then writes the difference at once."""

    handle: Handle
    asked: Asked
    changes: Mapping[str, Any]
    """Settings for the fit that an empty collection starts with."""
    delete: bool
    _next_sweep: float = 0
    _next_reconciling: float = 0
    _next_in_full: float = 0
    _held_back: tuple[int, str | None] | None = None
    """How many records a watch has declined to delete, and what it said."""

    def watch(
        self, upkeep: Upkeep, interval: float, stop: Event, force: bool
    ) -> Generator[Synced, None, None]:
        """Only the first round raises. After that, the database or the table may come back."""
        refuse_a_tenant(self.handle)
        start = settings_to_start(self.handle, self.handle.peek(), self.changes)
        if upkeep.window and not start.time_field:
            raise InputError(NEEDS_A_TIME_FIELD)
        last, pause = None, interval
        with upkeep:
            while not stop.is_set():
                try:
                    done = self._round(force=force and not last, patient=bool(last))
                    done, pause = replace(done, refreshed=upkeep.tend()), interval
                except WFRError as error:
                    if not last or self.handle.database.closed:
                        raise
                    done = replace(last, fitted=False, inserted=0, replaced=0, deleted=0)
                    done = replace(done, error=str(error), refreshed=Refreshed())
                    pause = max(interval, min(2 * pause, _LONGEST_PAUSE))
                _report(done, last)
                yield (last := done)
                stop.wait(pause)

    def _round(self, force: bool, patient: bool) -> Synced:
        """Looking for deleted rows reads every key, so it is done on fewer rounds."""
        handle, clock = self.handle, time.monotonic()
        state = handle.peek()
        requested = settings_to_start(handle, state, self.changes)
        if state is None or not state.fed:
            done = self._first(state, requested)
            self._read_since(clock)
            return done
        sweep, reconcile = (
            self.delete and clock >= self._next_sweep,
            clock >= self._next_reconciling,
        )
        with handle.database.session() as session:
            began = _now(session.connection, None)
        with handle.open() as (tx, state):
            rows = self._rows(tx.connection, state, tx, state.settings)
            ended = _now(tx.connection, rows.mark)
            changed = rows.joined(rows.changes(reconcile, hurry=clock < self._next_in_full))
            read = self._read_since(clock) if not rows.hurried else time.monotonic()
            gone = rows.gone(sweep)
            misread = gone and rewritten(tx.connection)
        if misread:
            return self._round(force, patient)
        if sweep:
            self._next_sweep = clock + _SWEEPS_APART * (time.monotonic() - read)
        if not force:
            rows.refuse_doubts()
            gone = self._within_reason(gone, rows.records, rows.filtered, sweep, patient)
        changed = replace(changed, feed=replace(changed.feed, mirrored=self.delete))
        counts = self._write(rows, changed, gone, partial(rows.bookmark_after, began, ended))
        changed.finish()
        if reconcile:
            self._next_reconciling = clock + _RECONCILING_APART
        return replace(_synced(rows, False, *counts), error=self._held_back and self._held_back[1])

    def _read_since(self, clock: float) -> float:
        """Many rows behind the cursor take long to read again, so the next rounds hurry past."""
        if (now := time.monotonic()) - clock > _SLOW:
            self._next_in_full = now + min(_SWEEPS_APART * (now - clock), GRACE_SECONDS)
        return now

    def _rows(
        self, connection: Any, state: State | None, tx: Transaction | None, settings: Settings
    ) -> TableRows:
        return TableRows(self.handle, connection, self.asked, state, tx, settings)

    def _write(self, rows: Any, changed: Batch, gone: list[Any], bookmark: Marker) -> Counts:
        return write(self.handle, changed, gone, bookmark(), rows.padded)

    def _fit(self, rows: Any, batch: Batch, requested: Settings) -> int:
        return len(fit(self.handle, batch, requested, replace=False))

    def _within_reason(
        self, gone: list[Any], records: int, filtered: bool, swept: bool, patient: bool
    ) -> list[Any]:
        """A table that has lost most of its rows is more likely being loaded again than done with.

        A watch then deletes nothing for as long as the missing rows keep coming back.
        """
        if 2 * len(gone) > records:
            cause = (
                "Row-level security may hide" if filtered else "The table lacks, or has no text in,"
            )
            share = "all" if len(gone) == records else f"{len(gone):,} of the"
            message = (
                f"{cause} the rows of {share} {records:,} records from {self.asked.table!r}. None "
                "was deleted. If that is meant, run sync once on the same collection and table, "
                "with --delete --yes (delete=True, force=True)."
            )
            if not patient:
                raise InputError(message)
            self._held_back = len(gone), message
        elif self._held_back and (swept or not self.delete):
            missing, said = self._held_back
            self._held_back = (len(gone), said) if 0 < len(gone) < missing else None
        elif patient and not self._held_back and len(gone) > max(_SUSPECT, records / _SUSPECT):
            # The watch may not have seen the table while it was emptier still.
            self._held_back = len(gone), None
        return [] if self._held_back else gone

    def _first(self, state: State | None, requested: Settings) -> Synced:
        with self.handle.database.session() as session:
            rows = self._rows(session.connection, state, None, requested)
            mark = _now(session.connection, rows.mark)
            batch = rows.joined(rows.batches())
        if stored := len(batch):
            feed = replace(batch.feed, mirrored=self.delete)
            stored = self._fit(rows, replace(batch, feed=feed), requested)
            if feed.cursor:
                with self.handle.open(write=True) as (tx, fitted):
                    catalog.set_followed(tx, fitted, feed, rows.bookmark_after(mark, mark))
        return _synced(rows, bool(stored), stored, 0, 0)


def write(
    handle: Handle, changed: Batch, gone: list[Id], bookmark: str | None, padded: list[str]
) -> Counts:
    with handle.changing() as (tx, state):
        ids, vectors = changed.ids or [], changed.vectors_for(state, handle.collection)
        plan = plan_insert(tx, state, ids, vectors, changed.metadata, replace=True)
        moved, deleted = len(plan.displaced), list(points.by_id(tx, gone).values())
        plan.displaced += deleted
        catalog.set_followed(tx, state, changed.feed, bookmark)
        apply(handle, tx, state, plan, ids, vectors, changed.metadata, "sync")
    return len(plan.rows) - moved, moved + len(plan.metadata), len(deleted)


def followed_table(handle: Handle, mirrored: bool = False) -> str | None:
    """Returns the table that the last sync read: if `mirrored`, only where that sync deletes."""
    state = replace(handle, for_tenants=True).peek()
    return (
        state.chosen.followed.table
        if state and (state.chosen.followed.mirrored or not mirrored)
        else None
    )


def refuse_a_tenant(handle: Handle) -> None:
    """It would get every tenant's rows."""
    if parent := handle.parent():
        raise InputError(
            f"{handle.collection!r} is a tenant. Follow the table with {parent.collection!r}."
        )


def _synced(rows: TableRows, fitted: bool, inserted: int, replaced: int, deleted: int) -> Synced:
    counts = inserted, replaced, deleted, len(rows.waiting)
    return Synced(fitted, *counts, rows.notes, refused=tuple(rows.refused.values()))


def _report(done: Synced, last: Synced | None) -> None:
    """What is wrong round after round is said once."""
    if done.error and done.error != (last and last.error):
        logger.warning("Following waits: %s", done.error)
    elif last and last.error and not done.error:
        logger.warning("Following goes on again.")
    known = set(last.refused if last else ())
    new = [problem for problem in done.refused if problem not in known]
    for problem in new[:_REPORTED]:
        logger.warning("Passed over: %s", problem)
    if len(new) > _REPORTED:
        logger.warning("Passed over %s more rows.", f"{len(new) - _REPORTED:,}")


def _now(connection: Any, value: Any) -> Mark:
    return Mark(value, time.time(), open_transactions(connection))
