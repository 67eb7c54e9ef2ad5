"""Tenants: the collections `parent:key`. Their parent holds only what the operator has set."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import Any, TypeVar
from uuid import UUID

import numpy as np

from wfr_graph.db.tables import across, catalog
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core.handle import Handle
from wfr_graph.values.errors import InputError, NoStoreError, brief
from wfr_graph.values.progress import stage, watch
from wfr_graph.values.provenance import Followed
from wfr_graph.values.records import Records, check_name

T = TypeVar("T")
MANY_TENANTS = 20
"""After so many new tenants, the database's planner is told of them."""


def key_of(value: Any) -> str | None:
    """7, 7.0 and "7" are one tenant. None stands for a value that is missing."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float | Decimal) and value == value:
        return str(int(value) if -(2**63) < value < 2**63 and not value % 1 else value)
    if value is None or value != value or (isinstance(value, str) and not value.strip()):
        return None
    if not isinstance(value, str | int | UUID | date):
        raise InputError(f"a tenant is a text or a number, and this is {brief(value)}.")
    return value.isoformat() if isinstance(value, date) else str(value)


def tenant_named(parent: str, field: str, value: Any) -> str:
    """Returns the collection of the tenant that a record's field names."""
    if (key := key_of(value)) is None:
        raise InputError(f"it has no {field!r}, and so belongs to no tenant.")
    return check_name("A tenant's key, with its parent's name,", f"{parent}:{key}")


def parent_in(tx: Transaction) -> State | None:
    """Returns the state of the collection that this one is a tenant of, if it is one."""
    name, colon, _ = tx.collection.partition(":")
    parent = catalog.find_state(replace(tx, collection=name)) if colon else None
    return parent if parent and parent.chosen.tenant_field else None


def parent_of(handle: Handle) -> State | None:
    if ":" in handle.collection:
        with suppress(NoStoreError), handle.database.transaction(handle.collection) as tx:
            return parent_in(tx)
    return None


def followed_by(tx: Transaction, state: State) -> Followed:
    """A tenant follows its parent's table."""
    return (parent_in(tx) or state).chosen.followed


def tallies(handle: Handle) -> dict[str, across.Tally]:
    """Counts a parent's tenants, or else the collection itself."""
    with suppress(NoStoreError), handle.open() as (tx, state):
        return across.tallies(tx, state)
    return {}


@contextmanager
def amending(handle: Handle) -> Iterator[tuple[Transaction, State]]:
    """Saves a change to the state that touches no record, as all those of a parent are."""
    with handle.open(write=True) as (tx, state):
        yield tx, state
        catalog.save_state(tx, state)


def claimed(records: Records, field: str, collection: str) -> Records:
    """Records that are given to one tenant get its key, and may name no other."""
    key, values = collection.partition(":")[2], list(map(key_of, records.values_of(field)))
    if set(values) - {None, key}:
        raise InputError(f"A record's {field!r} names another tenant than {key!r}.")
    if None not in values:
        return records
    rows = zip(records.metadata or [None] * len(records), values, strict=True)
    metadata = [row if value else {**(row or {}), field: key} for row, value in rows]
    return replace(records, metadata=metadata, encoded=())


def in_turn(names: Collection[str], doing: str, work: Callable[[str], T]) -> dict[str, T]:
    """Works on each tenant, and reports the progress through them instead of that within each."""
    done: dict[str, T] = {}
    for name in names:
        stage(doing, len(done) / len(names))
        with watch(lambda *_: None) if len(names) > 1 else nullcontext():
            done[name] = work(name)
    return done
