"""Following a table in the user's database."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from wfr_graph.db import catalog, points
from wfr_graph.db.catalog import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.errors import InputError
from wfr_graph.results import Synced
from wfr_graph.settings import Settings
from wfr_graph.store.changes.fit import fit, settings_to_start
from wfr_graph.store.changes.insert import apply, plan_insert
from wfr_graph.store.changes.table_rows import Asked, TableRows
from wfr_graph.store.handle import Handle
from wfr_graph.store.intake import Batch


@dataclass
class Sync:
    """Reads the table in one snapshot, which blocks nobody, then writes the difference at once."""

    handle: Handle
    asked: Asked

    def run(self, delete: bool, changes: Mapping[str, Any]) -> Synced:
        handle = self.handle
        state = handle.peek()
        requested = settings_to_start(handle, state, changes)
        if state is None or not state.records:
            return self._first(state, requested)
        with handle.open() as (tx, state):
            rows = TableRows(tx.connection, self.asked, state, tx)
            changed = rows.joined(self._changed(tx, state, rows))
            present = {*map(str, rows.seen), *rows.padded}
            stored = points.ids_with(tx)[0] if delete else []
        gone = [id_ for id_ in stored if str(id_) not in present]
        if gone and rows.filtered and not rows.seen:
            raise InputError(
                f"Row-level security shows this role no rows of {self.asked.table!r}, so --delete "
                "would empty the collection. Give the role a policy, or use drop."
            )
        with handle.changing() as (tx, state):
            ids, vectors = changed.ids or [], changed.vectors_for(state, handle.collection)
            plan = plan_insert(tx, state, ids, vectors, changed.metadata, replace=True)
            moved, deleted = len(plan.displaced), list(points.by_id(tx, gone).values())
            plan.displaced += deleted
            catalog.set_followed(tx, state, changed.feed)
            apply(handle, tx, state, plan, ids, vectors, changed.metadata, "sync")
            _unpad(tx, state, rows.padded)
        replaced = moved + len(plan.metadata)
        counts = len(plan.rows) - moved, replaced, len(deleted), rows.waiting
        return Synced(False, *counts, rows.notes)

    def _first(self, state: State | None, requested: Settings) -> Synced:
        with self.handle.database.session() as session:
            rows = TableRows(session.connection, self.asked, state, None)
            batch = rows.joined(rows.batches())
        if len(batch):
            fit(self.handle, batch, requested, replace=False)
        return Synced(bool(len(batch)), len(batch), 0, 0, rows.waiting, rows.notes)

    def _changed(self, tx: Transaction, state: State, table: TableRows) -> Iterator[Batch]:
        for batch in table.batches():
            ids, vectors = batch.ids or [], batch.vectors_for(state, self.handle.collection)
            plan = plan_insert(tx, state, ids, vectors, batch.metadata, replace=True)
            retitled = {str(point.id) for point in points.where(tx, "point", list(plan.metadata))}
            rows = {*plan.rows, *(row for row, id_ in enumerate(ids) if str(id_) in retitled)}
            if rows:
                yield replace(batch, vectors=vectors).rows(sorted(rows))


def _unpad(tx: Transaction, state: State, padded: list[str]) -> None:
    """Release 0.1 stored `char(n)` keys with their padding, which no join then matches."""
    if found := points.by_id(tx, padded):
        points.set_ids(tx, {point.point: key.rstrip(" ") for key, point in found.items()})
        state.advance()
        catalog.save_state(tx, state, "sync")
