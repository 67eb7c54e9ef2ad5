"""Following a table in the user's database."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from wfr_graph.db import catalog, points
from wfr_graph.db.transaction import Transaction
from wfr_graph.db.user_table import read_table
from wfr_graph.errors import InputError
from wfr_graph.inputs.gather import Stack, listed_vectors
from wfr_graph.inputs.table import Chunk, Table
from wfr_graph.progress import stage
from wfr_graph.records import Id, as_id, encode_metadata, refuse_repeats
from wfr_graph.results import Synced
from wfr_graph.settings import Settings
from wfr_graph.store.changes.fit import fit, settings_to_start
from wfr_graph.store.changes.insert import apply, plan_insert
from wfr_graph.store.handle import Handle
from wfr_graph.store.intake import Batch


@dataclass
class Sync:
    """Reads the table in one snapshot, which blocks nobody, then writes the difference at once."""

    handle: Handle
    table: str
    id: str
    vector: str
    metadata: Sequence[str]
    model: str | None
    seen: list[Id] = field(default_factory=list)
    waiting: int = 0

    def run(self, delete: bool, changes: Mapping[str, Any]) -> Synced:
        handle = self.handle
        state = handle.peek()
        requested = settings_to_start(handle, state, changes)
        if state is None or not state.records:
            return self._first(requested)
        with handle.open() as (tx, state):
            changed = _joined(self._changed(tx, state), self.model)
            present = set(map(str, self.seen))
            stored = points.ids_with(tx)[0] if delete else []
        gone = [id_ for id_ in stored if str(id_) not in present]
        with handle.changing() as (tx, state):
            ids, vectors = changed.ids or [], changed.vectors_for(state, handle.collection)
            plan = plan_insert(tx, state, ids, vectors, changed.metadata, replace=True)
            moved, deleted = len(plan.displaced), list(points.by_id(tx, gone).values())
            plan.displaced += deleted
            apply(handle, tx, state, plan, ids, vectors, changed.metadata, "sync")
        replaced = moved + len(plan.metadata)
        return Synced(False, len(plan.rows) - moved, replaced, len(deleted), self.waiting)

    def _first(self, requested: Settings) -> Synced:
        with self.handle.database.connection() as connection:
            batch = _joined(self._batches(connection), self.model)
        if len(batch):
            fit(self.handle, batch, requested, replace=False)
        return Synced(bool(len(batch)), len(batch), 0, 0, self.waiting)

    def _changed(self, tx: Transaction, state: catalog.State) -> Iterator[Batch]:
        for batch in self._batches(tx.connection):
            ids, vectors = batch.ids or [], batch.vectors_for(state, self.handle.collection)
            plan = plan_insert(tx, state, ids, vectors, batch.metadata, replace=True)
            retitled = {str(point.id) for point in points.where(tx, "point", list(plan.metadata))}
            rows = {*plan.rows, *(row for row, id_ in enumerate(ids) if str(id_) in retitled)}
            if rows:
                yield batch.rows(sorted(rows))

    def _batches(self, connection: Any) -> Iterator[Batch]:
        source, dimension = Table(f"Table {self.table!r}", iter(())), None
        for rows in read_table(connection, self.table, [self.id, self.vector, *self.metadata]):
            stage("Reading the table")
            ids = [self._id(row[0]) for row in rows]
            self.seen += ids
            ready = [at for at, row in enumerate(rows) if row[1] is not None]
            self.waiting += len(rows) - len(ready)
            if ready:
                ids, rows = [ids[at] for at in ready], [rows[at] for at in ready]
                chunk = Chunk({self.vector: [row[1] for row in rows]}, ids)
                vectors = listed_vectors(source, chunk, self.vector, dimension)
                dimension = vectors.shape[1]
                others = [dict(zip(self.metadata, row[2:], strict=True)) or None for row in rows]
                yield Batch(vectors, ids, encode_metadata(others, len(rows)), self.model)
        refuse_repeats(self.seen)

    def _id(self, value: Any) -> Id:
        try:
            return as_id(int(value) if isinstance(value, Decimal) and value % 1 == 0 else value)
        except InputError as error:
            raise InputError(f"Table {self.table!r}, column {self.id!r}: {error}") from None


def _joined(batches: Iterator[Batch], model: str | None) -> Batch:
    stack = Stack()
    ids: list[Id] = []
    metadata: list[str | None] = []
    for batch in batches:
        stack.add(batch.vectors)
        ids += batch.ids or []
        metadata += batch.metadata
    return Batch(stack.vectors, ids, metadata, model)
