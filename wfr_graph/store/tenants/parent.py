"""The parent: a collection without records, which holds what its tenants have in common.

Records are read, checked and embedded as for the parent, and only then dealt out.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any
from uuid import UUID

from wfr_graph.db.tables import across, catalog
from wfr_graph.db.tables.state import Chosen, Found, State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.clustering.due import due
from wfr_graph.store.clustering.fit import settings_to_start
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.records import models
from wfr_graph.store.records.intake import Batch
from wfr_graph.values.errors import InputError, NoStoreError, brief
from wfr_graph.values.provenance import Feed, field_in
from wfr_graph.values.records import check_name, is_centred, precision_for
from wfr_graph.values.settings import AUTO, Settings
from wfr_graph.values.times import order_shown


def key_of(value: Any) -> str | None:
    """7, 7.0 and "7" are one tenant. None stands for a value that is missing."""
    if isinstance(value, float | Decimal) and value == value:
        return str(int(value) if -(2**63) < value < 2**63 and not value % 1 else value)
    if value is None or value != value or (isinstance(value, str) and not value.strip()):
        return None
    if not isinstance(value, str | int | UUID):
        raise InputError(f"a tenant is a text or a number, and this is {brief(value)}.")
    return str(value)


@dataclass(frozen=True)
class Parent:
    handle: Handle
    field: str

    @property
    def prefix(self) -> str:
        return f"{self.handle.collection}:"

    def name_for(self, value: Any) -> str:
        """Returns the collection of the tenant that a record's field names."""
        if (key := key_of(value)) is None:
            raise InputError(f"it has no {self.field!r}, and so belongs to no tenant.")
        return check_name("A tenant's key, with its parent's name,", self.prefix + key)

    def claimed(self, record: dict[str, Any], name: str) -> dict[str, Any]:
        """Returns a record that was sent to one tenant, which it names. It may name no other."""
        nested = record.get("metadata")
        places = (record, nested if isinstance(nested, Mapping) else {})
        for value in (field_in(each, self.field) for each in places):
            if key_of(value) is not None and self.name_for(value) != name:
                raise InputError(
                    f"A record's {self.field!r} names another tenant than its address."
                )
        own = {self.field: name.removeprefix(self.prefix)}
        if isinstance(nested, Mapping) and self.field in nested:
            return record | {"metadata": own | {k: v for k, v in nested.items() if k != self.field}}
        return record if key_of(field_in(record, self.field)) else record | own

    def tenant(self, name: str) -> Handle:
        tenant = self.handle.sibling(name)
        tenant.resemblance = tenant.resemblance or self.handle.resemblance
        return tenant

    def held(self, name: str, parent: State) -> State | None:
        """Returns a tenant's state, once it knows the order of dates that others have shown."""
        state, order = self.tenant(name).peek(), parent.chosen.requested.date_order
        if state and state.settings.date_order == AUTO != order:
            with self.tenant(name).open(write=True) as (tx, state):
                state.learn_date_order(order)
                catalog.set_settings(tx, state)
        return state

    def tallies(self) -> dict[str, across.Tally]:
        try:
            with self.handle.open() as (tx, _):
                return across.tallies(tx, self.prefix)
        except NoStoreError:
            return {}

    def rows_by_tenant(self, batch: Batch) -> dict[str, list[int]]:
        """The smallest come first, so that they wait for no large one."""
        rows = defaultdict(list)
        for row, text in enumerate(batch.metadata):
            try:
                rows[self.name_for(field_in(json.loads(text or "{}"), self.field))].append(row)
            except InputError as error:
                place = batch.origins.place(row) if batch.origins else f"Row {row}"
                raise InputError(f"{place}: {error}") from None
        return dict(sorted(rows.items(), key=lambda each: len(each[1])))

    def begun(self, changes: Mapping[str, Any]) -> State:
        """Makes the parent if there is none. Settings may change until it has been fed."""
        requested = settings_to_start(self.handle, state := self.handle.peek(), changes)
        if state and (state.fed or requested == state.chosen.requested):
            return state
        self.handle.database.create()
        with self.handle.database.transaction(self.handle.collection, write=True) as tx:
            state = catalog.find_state(tx)
            if not (state and state.chosen.tenant_field == self.field):
                self._refuse_taken(tx, state)
                state = State(Chosen(requested, tenant_field=self.field), Found(requested))
            if not state.fed:
                state.change_settings(requested, requested)
                save(tx, state)
        return state

    def _refuse_taken(self, tx: Transaction, state: State | None) -> None:
        if taken := [tx.collection] * bool(state) + list(across.tallies(tx, self.prefix)):
            raise InputError(
                f"There is a collection {taken[0]!r} already, so {tx.collection!r} cannot have "
                "tenants. Choose another name, or drop that collection."
            )

    def fed_by(self, batch: Batch, settings: Settings, anew: bool = False) -> State:
        """The first records say how all are read and embedded, and in which order dates come."""
        if (time_field := settings.time_field) and settings.date_order == AUTO:
            values = [field_in(json.loads(text or "{}"), time_field) for text in batch.metadata]
            settings = settings.changed({"date_order": order_shown(values) or AUTO})
        with self.handle.open() as (_, state):
            if state.fed and not anew and settings.date_order == state.chosen.requested.date_order:
                return state
        with self.handle.open(write=True) as (tx, state):
            if anew or not state.fed:
                describe(tx, state, batch, settings)
            state.learn_date_order(settings.date_order)
            save(tx, state)
        return state

    def new_ids(self, count: int) -> range:
        """Generated ids differ from tenant to tenant too."""
        with self.handle.open(write=True) as (tx, state):
            tallies = across.tallies(tx, self.prefix).values()
            first = max([state.counts.next_id, *(each.next_id for each in tallies)])
            state.counts = state.counts.but(next_id=first + count)
            save(tx, state)
        return range(first, first + count)


def describe(tx: Transaction, state: State, batch: Batch, requested: Settings) -> None:
    dimension = batch.vectors.shape[1]
    settings = requested.resolved(dimension, is_centred(batch.vectors))
    state.found = state.found.but(
        dimension=dimension, precision=precision_for(batch.vectors, settings)
    )
    state.chosen = state.chosen.but(
        requested=requested,
        model=batch.model,
        columns=batch.columns,
        feed=batch.feed,
        followed=batch.feed if batch.feed.table else Feed(),
    )
    state.found = state.found.but(settings=settings)
    state.history = state.history.but(bookmark=None)
    models.record(tx, state, batch.embedder)


def save(tx: Transaction, state: State) -> None:
    state.advance()
    catalog.save_state(tx, state)


@dataclass
class Changed:
    """Finds the tenants that need upkeep. That takes two queries, however many there are."""

    parent: Parent
    windowed: bool = False
    _sound: dict[str, str] = field(default_factory=dict)
    """The stamp with which each was last found to need nothing."""

    def __call__(self) -> Iterable[Handle]:
        return map(self.parent.tenant, self.among(self.parent.tallies()))

    def among(self, tallies: Mapping[str, across.Tally]) -> list[str]:
        self._sound = {name: stamp for name, stamp in self._sound.items() if name in tallies}
        if not (
            new := [name for name, each in tallies.items() if self._sound.get(name) != each.stamp]
        ):
            return []
        with self.parent.handle.open() as (tx, _):
            states = across.states(tx, new)
        behind = {name for name, state in states.items() if state.backlog.unrefreshed or due(state)}
        self._sound |= {
            name: state.history.stamp for name, state in states.items() if name not in behind
        }
        return sorted(
            states if self.windowed else behind, key=lambda name: states[name].counts.records
        )
