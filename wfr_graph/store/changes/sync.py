"""Following a table in the user's database."""

import time
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, replace
from threading import Event
from typing import Any

import numpy as np

from wfr_graph.db import catalog, points
from wfr_graph.db.catalog import State
from wfr_graph.db.history import ABSENT
from wfr_graph.db.transaction import Transaction
from wfr_graph.db.user_table import open_transactions
from wfr_graph.errors import InputError
from wfr_graph.results import Synced
from wfr_graph.settings import Settings
from wfr_graph.store.changes import ledger
from wfr_graph.store.changes.bookmark import Mark
from wfr_graph.store.changes.fit import fit, settings_to_start
from wfr_graph.store.changes.insert import apply, plan_insert
from wfr_graph.store.changes.keeper import Keeper
from wfr_graph.store.changes.ledger import Moves
from wfr_graph.store.changes.table_rows import Asked, TableRows
from wfr_graph.store.handle import Handle
from wfr_graph.store.intake import Batch

_SWEEPS_APART = 20
"""A watch spends about one part in this many of its time looking for deleted rows."""


@dataclass
class Sync:
    """Reads the table in one snapshot, which blocks nobody, then writes the difference at once."""

    handle: Handle
    asked: Asked

    def watch(
        self, delete: bool, changes: Mapping[str, Any], keeper: Keeper, interval: float, stop: Event
    ) -> Generator[Synced, None, None]:
        """Looking for deleted rows reads every key, so it is done on fewer rounds."""
        next_sweep = 0.0
        if (
            keeper.window
            and not settings_to_start(self.handle, self.handle.peek(), changes).time_field
        ):
            raise InputError(
                "A window needs time_field (--time-field), the table's column of times. Without "
                "it, expired rows would be read again as new ones."
            )
        with keeper:
            while not stop.is_set():
                began = time.monotonic()
                done = self.run(sweep := delete and began >= next_sweep, changes)
                if sweep:
                    next_sweep = began + _SWEEPS_APART * (time.monotonic() - began)
                yield replace(done, refreshed=keeper.tend())
                stop.wait(interval)

    def run(self, delete: bool, changes: Mapping[str, Any]) -> Synced:
        handle = self.handle
        state = handle.peek()
        requested = settings_to_start(handle, state, changes)
        if state is None or not state.records:
            return self._first(state, requested)
        with handle.database.session() as session:
            began = _now(session.connection, None)
        with handle.open() as (tx, state):
            rows = TableRows(tx.connection, self.asked, state, tx, state.settings)
            ended = _now(tx.connection, rows.greatest)
            changed = rows.joined(self._changed(tx, state, rows))
            present, stored = (rows.keys(), points.ids_with(tx)[0]) if delete else (set(), [])
        gone = [id_ for id_ in stored if str(id_) not in present]
        if gone and rows.filtered and not present:
            raise InputError(
                f"Row-level security shows this role no rows of {self.asked.table!r}, so --delete "
                "would empty the collection. Give the role a policy, or use drop."
            )
        bookmark = rows.bookmark.after(began, ended, rows.waiting).to_json()
        with handle.changing() as (tx, state):
            ids, vectors = changed.ids or [], changed.vectors_for(state, handle.collection)
            plan = plan_insert(tx, state, ids, vectors, changed.metadata, replace=True)
            moved, deleted = len(plan.displaced), list(points.by_id(tx, gone).values())
            plan.displaced += deleted
            catalog.set_followed(tx, state, changed.feed, bookmark if changed.feed.cursor else None)
            apply(handle, tx, state, plan, ids, vectors, changed.metadata, "sync")
            _unpad(tx, state, rows.padded)
        replaced = moved + len(plan.metadata)
        counts = len(plan.rows) - moved, replaced, len(deleted), len(rows.waiting)
        return Synced(False, *counts, rows.notes)

    def _first(self, state: State | None, requested: Settings) -> Synced:
        with self.handle.database.session() as session:
            rows = TableRows(session.connection, self.asked, state, None, requested)
            mark = _now(session.connection, rows.greatest)
            batch = rows.joined(rows.batches())
        if len(batch):
            fit(self.handle, batch, requested, replace=False)
            if batch.feed.cursor:
                bookmark = rows.bookmark.after(mark, mark, rows.waiting).to_json()
                with self.handle.open(write=True) as (tx, fitted):
                    catalog.set_followed(tx, fitted, batch.feed, bookmark)
        return Synced(bool(len(batch)), len(batch), 0, 0, len(rows.waiting), rows.notes)

    def _changed(self, tx: Transaction, state: State, table: TableRows) -> Iterator[Batch]:
        for batch in table.batches():
            ids, vectors = batch.ids or [], batch.vectors_for(state, self.handle.collection)
            plan = plan_insert(tx, state, ids, vectors, batch.metadata, replace=True)
            retitled = {str(point.id) for point in points.where(tx, "point", list(plan.metadata))}
            rows = {*plan.rows, *(row for row, id_ in enumerate(ids) if str(id_) in retitled)}
            if rows:
                yield replace(batch, vectors=vectors).rows(sorted(rows))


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
