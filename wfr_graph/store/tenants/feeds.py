"""A stream, or one reading of a table, for all the tenants."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wfr_graph.db.tables import across, catalog
from wfr_graph.db.tables.state import Chosen, Found, State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.feeds.stream import Stream
from wfr_graph.store.feeds.sync import Counts, Marker, Sync, write
from wfr_graph.store.feeds.table_keys import Keyed
from wfr_graph.store.feeds.table_rows import TableRows
from wfr_graph.store.records.intake import Batch, take_items
from wfr_graph.store.records.one_by_one import Item
from wfr_graph.store.tenants import dealing
from wfr_graph.store.tenants.parent import Parent
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import InputError
from wfr_graph.values.failing_alone import in_parts
from wfr_graph.values.progress import watch
from wfr_graph.values.records import Id
from wfr_graph.values.results import Assignment
from wfr_graph.values.settings import Settings


@dataclass
class TenantStream(Stream):
    parent: Parent = field(kw_only=True)

    def _insert(self, items: list[Item]) -> Assignment:
        batch = self._as_named(take_items(self.handle, items, self.model))
        return dealing.insert(self.parent, batch, self.changes, self.replace)


class TenantRows(TableRows):
    """Compares each page of rows with the records of all the tenants, in one query."""

    def __init__(self, parent: Parent, *arguments: Any) -> None:
        super().__init__(parent.handle, *arguments)
        self._parent = parent
        self._tallies = across.tallies(self._stored[0], parent.prefix) if self._stored else {}
        self.records = sum(each.records for each in self._tallies.values())
        self._page: dict[str, across.Held] = {}
        self.tenant: dict[str, str] = {}
        """The collection that each row of the page, and each that has changed, belongs in."""
        self.left: list[tuple[str, Id]] = []
        """The records whose rows belong to another tenant now."""

    def _admitted(self, rows: list[Keyed]) -> list[Keyed]:
        admitted, column = [], self._parent.field
        for id_, row in rows:
            if self._table.is_padded(column) and row[column]:
                row[column] = row[column].rstrip(" ")
            try:
                self.tenant[str(id_)] = self._parent.name_for(row[column])
                admitted.append((id_, row))
            except InputError as error:
                self.refused[id_] = str(self._source.error(id_, column, error))
        self._page, keys = {}, [str(id_) for id_, _ in admitted]
        for held in (
            across.holding(self._stored[0], self._parent.prefix, keys) if self._stored else ()
        ):
            at_home = held.collection == self.tenant[held.id]
            self.left += [] if at_home else [(held.collection, held.id)]
            if self._comparable(held) and (at_home or held.id not in self._page):
                self._page[held.id] = held
        return admitted

    def _comparable(self, held: across.Held) -> bool:
        tally, state = self._tallies[held.collection], self._stored and self._stored[1]
        return bool(
            state and (tally.model, tally.dimension) == (state.chosen.model, state.found.dimension)
        )

    def _unpadded(self, keys: list[Any]) -> list[Any]:
        return (
            [key and key.rstrip(" ") for key in keys] if self._table.is_padded(self._key) else keys
        )

    def _held(self, ids: Iterable[Id]) -> dict[str, Any]:
        return {key: self._page[key] for key in map(str, ids) if key in self._page}

    def _bar_for(self, id_: Id) -> float | None:
        return tally.expired_before if (tally := self._tallies.get(self.tenant[str(id_)])) else None

    def _stored_metadata(self, records: list[Any]) -> list[dict[str, Any]]:
        return [json.loads(record.metadata or "{}") for record in records]

    def _stored_vectors(self, records: list[Any]) -> Floats:
        assert self._stored
        rows = list(map(self._vector, records))
        return np.array(rows).reshape(len(rows), self._stored[1].found.dimension)

    def _vector(self, held: across.Held) -> Floats:
        kind = np.dtype(self._tallies[held.collection].precision).newbyteorder("<")
        return np.frombuffer(held.vector, kind)

    def _differing(self, batch: Batch) -> list[int]:
        """Each tenant looks more closely at these, and may find them the same after all."""

        def same(key: str, row: int) -> bool:
            if not (held := self._page.get(key)) or held.collection != self.tenant[key]:
                return False
            alike = np.array_equal(
                stored := self._vector(held), batch.vectors[row].astype(stored.dtype)
            )
            return alike and held.metadata == batch.metadata[row]

        return [row for row, id_ in enumerate(batch.ids or ()) if not same(str(id_), row)]

    def refuse_doubts(self) -> None:
        if self.left and self._stored and self._stored[1].chosen.followed.table != self._feed.table:
            name, id_ = self.left[0]
            raise InputError(
                f"Records that did not come from this table have its ids, but other tenants: "
                f"{len(self.left):,}, such as {id_!r} in {name!r}. Nothing was changed. If they "
                "are the same records and should move, sync once with force=True (--yes)."
            )

    def gone(self, sweep: bool) -> list[Any]:
        """Returns each record with its collection."""
        found: list[Any] = [(self.tenant[str(id_)], str(id_)) for id_ in self.emptied]
        if sweep and self._stored:
            present, stored = self._keys(), across.ids(self._stored[0], self._parent.prefix)
            found += [record for record in stored if record[1] not in present]
        return found


@dataclass
class TenantSync(Sync):
    """The bookmark moves last, so a run that is cut short is made up for by the next."""

    parent: Parent = field(kw_only=True)

    def _rows(
        self, connection: Any, state: State | None, tx: Transaction | None, settings: Settings
    ) -> TenantRows:
        state = state or State(Chosen(settings, tenant_field=self.parent.field), Found(settings))
        return TenantRows(self.parent, connection, self.asked, state, tx, settings)

    def _fit(self, rows: Any, batch: Batch, requested: Settings) -> int:
        dealing.vet(self.parent, rows.settings, batch)
        self.parent.begun(self.changes)
        return self._write(rows, batch, [], lambda: None)[0]

    def _write(self, rows: Any, changed: Batch, gone: list[Any], bookmark: Marker) -> Counts:
        parent, leaving, coming = self.parent, defaultdict(list), defaultdict(list)
        for name, id_ in (*gone, *rows.left):
            leaving[name].append(id_)
        for row, id_ in enumerate(changed.ids or ()):
            coming[rows.tenant[str(id_)]].append(row)
        order = sorted({*leaving, *coming}, key=lambda name: (len(coming[name]), name))
        state, total = parent.fed_by(changed, rows.settings), np.zeros(3, dtype=int)
        for name, share in dealing.shares(changed, {name: coming[name] for name in order}):
            with watch(lambda *_: None):
                total += sum(self._into(rows, name, share, leaving[name], state), np.zeros(3, int))
        with self.handle.open() as (_, state):
            noted = (state.chosen.followed, state.history.bookmark) == (
                changed.feed,
                mark := bookmark(),
            )
        if not noted:
            with self.handle.open(write=True) as (tx, state):
                catalog.set_followed(tx, state, changed.feed, mark)
        if len(order) >= dealing.MANY and total[0] > rows.records:
            self.handle.database.tidy()
        return int(total[0]), int(total[1]), int(total[2])

    def _into(
        self, rows: TenantRows, name: str, share: Batch, gone: list[Id], state: State
    ) -> Iterator[Any]:
        """A row that this tenant cannot take is refused alone."""
        tenant = self.parent.tenant(name)

        def attempt(some: Any) -> Counts:
            part, held = (
                share.rows([row for row in some if row >= 0]),
                self.parent.held(name, state),
            )
            if held and (held.counts.records or not len(part)):
                return write(tenant, part, gone if some[0] < 0 else [], None, [])
            return len(part) and len(dealing.start(self.parent, name, part, state)), 0, 0

        # -1 stands for the deletions.
        for some, outcome in in_parts(range(-bool(gone), len(share)), attempt):
            if not isinstance(outcome, InputError):
                yield outcome
            elif some[0] < 0:
                raise outcome
            else:
                rows.refused[(share.ids or [])[some[0]]] = f"{name!r}: {outcome}"
