"""Reading a followed table, and finding what its rows change. A bad row is passed over."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np

from wfr_graph.db.tables import across
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.db.user_table import Beyond, UserTable
from wfr_graph.inputs.columns import binary, cells
from wfr_graph.inputs.columns.vectors import ListedVectors
from wfr_graph.inputs.gather import gather
from wfr_graph.inputs.table import Chunk, Reading, Table
from wfr_graph.store.core import record_times, tenancy
from wfr_graph.store.records import binding
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import InputError, brief
from wfr_graph.values.failing_alone import in_parts
from wfr_graph.values.progress import stage
from wfr_graph.values.provenance import NONE, Columns, Followed, field_in, text_in
from wfr_graph.values.records import TABLE, Id, Records, as_id, encode_metadata

Row = dict[str, Any]

_HOPELESS = 1_000
"""If so many rows are bad before one is good, the fault is not in the rows."""


@dataclass
class Changes:
    """What the table asks of one collection."""

    state: State | None
    parts: list[Records] = field(default_factory=list)
    """The rows that differ from their records, or have none."""
    stored: dict[str, across.Stored] = field(default_factory=dict)
    """The records that those rows have, and the rows that cannot be used."""
    unusable: dict[str, Row] = field(default_factory=dict)
    """The metadata of the rows that have a record, but wait for a vector or have been refused."""
    gone: list[str] = field(default_factory=list)
    vanished: list[str] = field(default_factory=list)
    """Unlike those that are `gone`, these records are remembered, as their rows may return."""
    forgets: bool = False
    """Whether some have been remembered for long enough."""
    adopted: list[str] = field(default_factory=list)
    """The records that were stored by hand, and are the table's from now on."""
    by_hand: list[str] = field(default_factory=list)
    """Those that the table's first sync has not found in it."""

    def __bool__(self) -> bool:
        return any(value for name, value in vars(self).items() if name not in ("state", "stored"))


class TableRows:
    """`state` is that of the collection, or of the parent whose tenants the table feeds."""

    def __init__(
        self,
        table: UserTable,
        tx: Transaction | None,
        collection: str,
        state: State,
        followed: Followed,
        text: tuple[str, ...],
        time: str | None,
    ) -> None:
        self.table, self._tx, self._collection, self._state = table, tx, collection, state
        self.followed, self.text, self.time = followed, text, time
        self._source = Table(f"Table {table.name!r}", iter(()), bare=True)
        tenant, last = state.chosen.tenant_field, state.chosen.followed
        self._adopting = followed.table != last.table or not last.adopted
        self._no_longer_copied = set(last.copy) - set(followed.copy)
        self._renamed_time = time if time != state.settings.timed_by else None
        timed = [time] if time in table.types else []
        self._kept = list(dict.fromkeys([*text, *followed.copy, *timed, *filter(None, [tenant])]))
        self.changes: dict[str, Changes] = {}
        self.keys: set[str] = set()
        self.waiting: list[Id] = []
        """The keys of the rows whose vector or text is empty."""
        self.refused: dict[Id | None, str] = {}
        """What is wrong with each bad row. None stands for those without a usable key."""
        self.moved: list[across.Stored] = []
        """The records whose rows belong to another tenant now."""
        self.good, self.dimension = 0, 0
        self.columns = Columns()
        """With the new names that the table's columns have turned out to have."""

    def read(self, beyond: Beyond | None) -> None:
        content = [self.followed.vector] if self.followed.vector else []
        for rows in self.table.read([self.followed.id, *content, *self._kept], beyond):
            stage("Reading the table")
            self._page(self._keyed(rows, self.keys))
            if len(self.refused) >= _HOPELESS and not (self.good or self._tx):
                break

    def lacking(self) -> list[tuple[str, str]]:
        """Returns the collection and id of each of its records that it has no row for any more."""
        present: set[str] = set()
        for rows in self.table.read([self.followed.id]):
            self._keyed(rows, present)
        stored = across.ids_from_the_table(self._tx, self._state) if self._tx else ()
        return [(name, key) for name, key in stored if key not in present]

    def meet(self, names: Iterable[str]) -> None:
        """Makes room for the changes of these collections."""
        if new := sorted(set(names) - self.changes.keys()):
            states = across.states(self._tx, new) if self._tx else {}
            self.changes |= {name: Changes(states.get(name)) for name in new}

    def note_overdue(self, names: list[str]) -> None:
        self.meet(names)
        for name in names:
            self.changes[name].forgets = True

    def refuse(self, id_: Id, column: str, problem: str | InputError) -> None:
        self.refused[id_] = self._source.error(id_, column, problem).message

    def _keyed(self, rows: list[Row], seen: set[str]) -> dict[Id, Row]:
        keyed, name = {}, self.followed.id
        for row in rows:
            key = self.table.unpadded(row, name)
            try:
                id_ = as_id(int(key) if isinstance(key, Decimal) and key % 1 == 0 else key)
            except InputError as error:
                self.refused[None] = error.at(f"{self._source.source}, column {name!r}").message
                continue
            if str(id_) in seen:
                self.refused[id_] = f"{self._source.source}: the id {brief(id_)} is repeated."
            else:
                seen.add(str(id_))
                keyed[id_] = row
        return keyed

    def _page(self, rows: dict[Id, Row]) -> None:
        self._settle_type(rows)
        ids = {str(id_): id_ for id_ in rows}
        homes = {id_: self._home(id_, row) for id_, row in rows.items()}
        found = across.stored(self._tx, self._state, list(ids), not self.text) if self._tx else []
        self.meet([*filter(None, homes.values()), *(record.collection for record in found)])
        stored: dict[str, across.Stored] = {}
        for record in found:
            id_ = ids[record.id]
            if record.collection == homes[id_]:
                stored[record.id] = record
            elif self._adopting or not record.by_hand:
                self._elsewhere(record, id_, rows[id_], homes[id_])
        by_home: dict[str | None, dict[Id, Row]] = defaultdict(dict)
        for id_, home in homes.items():
            by_home[home][id_] = rows[id_]
        for home in filter(None, by_home):
            self._compare(self.changes[home], by_home[home], stored)

    def _elsewhere(self, record: across.Stored, id_: Id, row: Row, home: str | None) -> None:
        """Deals with a record whose row names another tenant now, or none."""
        changes = self.changes[record.collection]
        if not home:
            # Its former tenant must not read what is written now, nor keep what is overwritten.
            old = record.fields
            same = {n: v for n, v in row.items() if n == self.time or str(v) == str(old.get(n))}
            self._keep_the_record(changes, record, dict.fromkeys(row) | same)
            return
        self.moved.append(record)
        changes.gone.append(record.id)
        if self.followed.vector and changes.state and self._is_empty(row):
            self.waiting.append(id_)
            row[self.followed.vector] = vector_of(record, changes.state)

    def _home(self, id_: Id, row: Row) -> str | None:
        """Returns the collection that a row belongs in."""
        if not (tenant := self._state.chosen.tenant_field):
            return self._collection
        try:
            return tenancy.tenant_named(self._collection, tenant, self.table.unpadded(row, tenant))
        except InputError as error:
            self.refuse(id_, tenant, error)
            return None

    def _settle_type(self, rows: dict[Id, Row]) -> None:
        """What blobs hold is told from many at once, lest single rows be blamed, or misread."""
        if (name := self.followed.vector) and not self.followed.vector_type:
            listed = ListedVectors(self._source, name, None)
            listed.settle_type(Chunk({name: [row[name] for row in rows.values()]}, list(rows)))
            self.followed = replace(self.followed, vector_type=listed.vector_type)

    def _compare(
        self, changes: Changes, rows: dict[Id, Row], stored: dict[str, across.Stored]
    ) -> None:
        empty = {id_: row for id_, row in rows.items() if self._is_empty(row)}
        self.waiting += empty
        ready = [
            id_
            for id_, row in rows.items()
            if id_ not in empty and (str(id_) in stored or not self._has_expired(changes, row))
        ]
        usable: set[str] = set()
        for some, made in in_parts(ready, lambda ids: self._records(ids, rows, stored)):
            if isinstance(made, InputError):
                self.refused[some[0]] = made.message
                continue
            records = binding.bound(made, changes.state or self._state, self._renamed_time, True)
            self.good, self.dimension = self.good + len(some), records.vectors.shape[1]
            self.columns = self.columns.learning_from(records.columns)
            usable.update(map(str, some))
            self._note_differences(changes, records, stored)
        for id_, row in rows.items():
            record = stored.get(str(id_))
            if record and record.id not in usable and (self._adopting or not record.by_hand):
                self._keep_the_record(changes, record, row)

    def _is_empty(self, row: Row) -> bool:
        vector = self.followed.vector
        return cells.is_empty_vector(row[vector]) if vector else not text_in(row, self.text)

    def _has_expired(self, changes: Changes, row: Row) -> bool:
        """The table may keep its old rows, and they must not come back as new ones."""
        state = changes.state or self._state
        bars = state.chosen.expired_before, self._state.chosen.expired_before
        if self.time and (bar := max(filter(None, bars), default=None)):
            with suppress(InputError):
                return bool(
                    record_times.read(state.settings, [field_in(row, self.time)], [0])[0][0] < bar
                )
        return False

    def _metadata(self, row: Row, record: across.Stored | None) -> Row:
        """A record keeps what it has from elsewhere, but no column that was once copied."""
        old = record.fields if record else {}
        kept = {name: value for name, value in old.items() if name not in self._no_longer_copied}
        return kept | {name: row[name] for name in self._kept}

    def _records(
        self, ids: Sequence[Id], rows: dict[Id, Row], stored: dict[str, across.Stored]
    ) -> Records:
        vector, kind = self.followed.vector, self.followed.vector_type
        columns = {
            name: [rows[id_][name] for id_ in ids] for name in ([vector] if vector else self.text)
        }
        if vector and self.table.holds_bits(vector):
            columns[vector] = [
                cells.from_bit_string(c) if isinstance(c, str) else c for c in columns[vector]
            ]
        reading = Reading(NONE, vector, self.text, vector_type=kind, usual=Columns())
        records = gather(
            replace(self._source, chunks=iter([Chunk(columns, ids)]), notes=[]), reading
        )
        metadata = [self._metadata(rows[id_], stored.get(str(id_))) or None for id_ in ids]
        return replace(
            records,
            ids=list(ids),
            metadata=metadata,
            encoded=encode_metadata(metadata, len(ids), records.origins),
            columns=replace(records.columns, id=self.followed.id, optional=()),
            header=tuple(self.table.types),
            named=records.named | {"id"},
            way_in=TABLE,
        )

    def _note_differences(
        self, changes: Changes, records: Records, stored: dict[str, across.Stored]
    ) -> None:
        """The writer looks more closely at what differs, and may find it the same after all."""
        encoded, differing = records.encoded or encode_metadata(records.metadata, len(records)), []
        for row, id_ in enumerate(records.ids or ()):
            if (record := stored.get(str(id_))) is None:
                differing.append(row)
                continue
            same = self._same_content(changes, records, row, record)
            if record.by_hand and not (same or self._adopting):
                self.refuse(
                    id_,
                    self.followed.id,
                    "a record that was stored in another way has this id. Delete that one.",
                )
                continue
            if record.by_hand:
                changes.adopted.append(record.id)
            if not same or encoded[row] != record.metadata:
                differing.append(row)
                changes.stored[record.id] = record
        if differing:
            changes.parts.append(replace(records, encoded=encoded).rows(differing))

    def _same_content(
        self, changes: Changes, records: Records, row: int, record: across.Stored
    ) -> bool:
        assert changes.state
        if records.texts:
            return text_in(record.fields, records.columns.text) == records.texts[row]
        vector = vector_of(record, changes.state)
        with np.errstate(over="ignore"):
            return np.array_equal(vector, records.vectors[row].astype(vector.dtype))

    def _keep_the_record(self, changes: Changes, record: across.Stored, row: Row) -> None:
        changes.stored[record.id] = record
        changes.unusable[record.id] = self._metadata(row, record)

    @property
    def notes(self) -> tuple[str, ...]:
        followed = self.followed
        if followed.vector:
            kind = binary.BITS if self.table.holds_bits(followed.vector) else followed.vector_type
            content = [
                f"vectors from {followed.vector!r}",
                f"of {self.dimension:,} dimensions" if self.dimension else "",
                f"as {kind}" if kind else "",
            ]
        else:
            content = [f"text from {' and '.join(map(repr, self.text))}"]
        parts = [
            f"ids from {followed.id!r}",
            ", ".join(filter(None, content)),
            f"times from {self.time!r}" if self.time in self.table.types else "",
            f"metadata from {', '.join(map(repr, followed.copy))}" if followed.copy else "",
        ]
        notes = [f"{'; '.join(filter(None, parts))}."]
        if others := sum(len(each.by_hand) for each in self.changes.values()):
            notes.append(
                f"Records that it has no row for are left alone, now and later: {others:,}."
            )
        if self.table.is_filtered():
            notes.append("It has row-level security, so this role may not see every row.")
        return tuple(f"{self._source.source}: {note}" for note in notes)


def vector_of(record: across.Stored, state: State) -> Floats:
    return np.frombuffer(record.vector or b"", np.dtype(state.found.precision).newbyteorder("<"))
