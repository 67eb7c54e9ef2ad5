"""Reading a collection, or all of a parent's tenants, in one query however many they are."""

import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Table, Text, and_, cast, func, null, select, update

from wfr_graph.db.tables.catalog import state_of
from wfr_graph.db.tables.schema import collections, points, vanished, vectors
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.values.records import Id


class Tally(NamedTuple):
    collection: str
    stamp: str
    records: int
    n_families: int
    n_outliers: int
    next_id: int


class Stored(NamedTuple):
    id: str
    collection: str
    metadata: str | None
    by_hand: bool | None
    """Whether it came in another way than from the table that is followed."""
    vector: bytes | None

    @property
    def fields(self) -> dict[str, Any]:
        return dict(json.loads(self.metadata or "{}"))


def within(tx: Transaction, state: State, table: Table) -> ColumnElement[bool]:
    if not state.chosen.tenant_field:
        return table.c.collection == tx.collection
    # A range of names would depend on the collation, and `LIKE` on SQLite ignores case.
    return func.substr(table.c.collection, 1, len(tx.collection) + 1) == f"{tx.collection}:"


def tallies(tx: Transaction, state: State) -> dict[str, Tally]:
    query = select(*collections.c[Tally._fields]).where(within(tx, state, collections))
    return {row[0]: Tally(*row) for row in sorted(tx.rows(query))}


def states(tx: Transaction, names: Sequence[str]) -> dict[str, State]:
    query = select(collections).where(tx.among(collections.c.collection, names))
    return {row["collection"]: state_of(row) for row in tx.connection.execute(query).mappings()}


def stored(tx: Transaction, state: State, ids: Sequence[str], with_vectors: bool) -> list[Stored]:
    same = and_(vectors.c.collection == points.c.collection, vectors.c.vertex == points.c.vertex)
    vector = select(vectors.c.vector).where(same).scalar_subquery() if with_vectors else null()
    own = points.c.id, points.c.collection, cast(points.c["metadata"], Text), points.c.by_hand
    # The concatenation keeps the planner from reading the whole collection by its primary key.
    here = (
        within(tx, state, points)
        if state.chosen.tenant_field
        else points.c.collection.concat("") == tx.collection
    )
    return list(
        map(Stored._make, tx.rows(select(*own, vector).where(tx.among(points.c.id, ids), here)))
    )


def ids_from_the_table(tx: Transaction, state: State) -> Iterator[tuple[Any, ...]]:
    """Yields the collection and id of each record that was not stored by hand."""
    query = select(points.c.collection, points.c.id).where(
        within(tx, state, points), points.c.by_hand.is_not(True)
    )
    with tx.connection.execute(query.execution_options(yield_per=1 << 14)) as result:
        yield from map(tuple, result)


def remembering(tx: Transaction, state: State, before: float) -> list[str]:
    """Returns the collections that remember a record which vanished before a moment."""
    query = select(vanished.c.collection).where(
        vanished.c.time < before, within(tx, state, vanished)
    )
    return list(tx.connection.scalars(query.distinct()))


def mark_by_hand(tx: Transaction, ids: Sequence[Id], by_hand: bool) -> None:
    if ids:
        which = points.c.collection == tx.collection, tx.among(points.c.id, list(map(str, ids)))
        tx.connection.execute(update(points).where(*which).values(by_hand=by_hand))


def any_from_the_table(tx: Transaction, numbers: Sequence[int] | None) -> bool:
    """Looks among these points, or else among all."""
    query = tx.select(points, "point").where(points.c.by_hand.is_not(True))
    query = query if numbers is None else query.where(tx.among(points.c.point, numbers))
    return bool(tx.rows(query.limit(1)))
