"""Following a table in the user's database."""

import logging
import time
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, replace
from threading import Event
from typing import Any

import numpy as np

from wfr_graph.db.tables import catalog, points
from wfr_graph.db.tables.catalog import State
from wfr_graph.db.tables.history import ABSENT
from wfr_graph.db.transaction import Transaction
from wfr_graph.db.user_table import open_transactions
from wfr_graph.store.clustering.fit import fit, settings_to_start
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.feeds.background_upkeep import Upkeep
from wfr_graph.store.feeds.cursor import Mark
from wfr_graph.store.feeds.table_columns import Asked
from wfr_graph.store.feeds.table_rows import TableRows
from wfr_graph.store.publish import ledger
from wfr_graph.store.publish.ledger import Moves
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
_REPORTED = 10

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
    _held_back: tuple[int, str] | None = None
    """How many records a watch has declined to delete, and what it said."""

    def watch(
        self, upkeep: Upkeep, interval: float, stop: Event, force: bool
    ) -> Generator[Synced, None, None]:
        """Only the first round raises. After that, the database or the table may come back."""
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
        if state is None or not state.records:
            return self._first(state, requested)
        sweep, reconcile = (
            self.delete and clock >= self._next_sweep,
            clock >= self._next_reconciling,
        )
        with handle.database.session() as session:
            began = _now(session.connection, None)
        with handle.open() as (tx, state):
            rows = TableRows(handle, tx.connection, self.asked, state, tx, state.settings)
            ended = _now(tx.connection, rows.mark)
            changed = rows.joined(self._changed(tx, state, rows.batches(reconcile)))
            present, stored = (rows.keys(), points.ids_with(tx)[0]) if sweep else (set(), [])
        gone = [*rows.emptied, *(id_ for id_ in stored if str(id_) not in present)]
        if not force:
            gone = self._within_reason(gone, state.records, rows.filtered, sweep, patient)
        feed = replace(changed.feed, mirrored=self.delete)
        with handle.changing() as (tx, state):
            ids, vectors = changed.ids or [], changed.vectors_for(state, handle.collection)
            plan = plan_insert(tx, state, ids, vectors, changed.metadata, replace=True)
            moved, deleted = len(plan.displaced), list(points.by_id(tx, gone).values())
            plan.displaced += deleted
            catalog.set_followed(tx, state, feed, rows.bookmark_after(began, ended))
            apply(handle, tx, state, plan, ids, vectors, changed.metadata, "sync")
            _unpad(tx, state, rows.padded)
        changed.finish()
        if sweep:
            self._next_sweep = clock + _SWEEPS_APART * (time.monotonic() - clock)
        if reconcile:
            self._next_reconciling = clock + _RECONCILING_APART
        done = _synced(
            rows, False, len(plan.rows) - moved, moved + len(plan.metadata), len(deleted)
        )
        return replace(done, error=self._held_back and self._held_back[1])

    def _within_reason(
        self, gone: list[Id], records: int, filtered: bool, swept: bool, patient: bool
    ) -> list[Id]:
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
                "was deleted. If that is meant, sync once with force=True (--yes)."
            )
            if not patient:
                raise InputError(message)
            self._held_back = len(gone), message
        elif self._held_back and (swept or not self.delete):
            missing, message = self._held_back
            self._held_back = (len(gone), message) if 0 < len(gone) < missing else None
        return [] if self._held_back else gone

    def _first(self, state: State | None, requested: Settings) -> Synced:
        with self.handle.database.session() as session:
            rows = TableRows(self.handle, session.connection, self.asked, state, None, requested)
            mark = _now(session.connection, rows.mark)
            batch = rows.joined(rows.batches())
        if len(batch):
            feed = replace(batch.feed, mirrored=self.delete)
            fit(self.handle, replace(batch, feed=feed), requested, replace=False)
            if feed.cursor:
                with self.handle.open(write=True) as (tx, fitted):
                    catalog.set_followed(tx, fitted, feed, rows.bookmark_after(mark, mark))
        return _synced(rows, bool(len(batch)), len(batch), 0, 0)

    def _changed(self, tx: Transaction, state: State, batches: Iterator[Batch]) -> Iterator[Batch]:
        for batch in batches:
            ids = batch.ids or []
            plan = plan_insert(tx, state, ids, batch.vectors, batch.metadata, replace=True)
            retitled = {str(point.id) for point in points.where(tx, "point", list(plan.metadata))}
            rows = {*plan.rows, *(row for row, id_ in enumerate(ids) if str(id_) in retitled)}
            if rows:
                yield batch.rows(sorted(rows))


def _synced(rows: TableRows, fitted: bool, inserted: int, replaced: int, deleted: int) -> Synced:
    counts = inserted, replaced, deleted, len(rows.waiting)
    return Synced(fitted, *counts, rows.notes, refused=tuple(rows.refused.values()))


def _report(done: Synced, last: Synced | None) -> None:
    """What is wrong round after round is said once."""
    if done.error and done.error != (last and last.error):
        logger.warning("Following waits: %s", done.error)
    known = set(last.refused if last else ())
    new = [problem for problem in done.refused if problem not in known]
    for problem in new[:_REPORTED]:
        logger.warning("Passed over: %s", problem)
    if len(new) > _REPORTED:
        logger.warning("Passed over %s more rows.", f"{len(new) - _REPORTED:,}")


def _now(connection: Any, value: Any) -> Mark:
    return Mark(value, time.time(), open_transactions(connection))


def _unpad(tx: Transaction, state: State, padded: list[str]) -> None:
    """Release 0.1 stored `char(n)` keys with their padding, which no join then matches."""
    if found := points.by_id(tx, padded):
        points.set_ids(tx, {point.point: key.rstrip(" ") for key, point in found.items()})
        state.advance()
        family = np.array([point.family for point in found.values()])
        bare = [key.rstrip(" ") for key in found]
        steps = Moves.of(list(found), family, ABSENT), Moves.of(bare, ABSENT, family)
        ledger.record(tx, state, "rekey", (), steps)
