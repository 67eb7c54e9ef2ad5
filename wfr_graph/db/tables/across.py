"""Reading all the collections whose names begin alike, in one query however many they are."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Table, Text, and_, cast, func, select

from wfr_graph.db.tables.catalog import state_of
from wfr_graph.db.tables.schema import collections, points, vectors
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction


class Tally(NamedTuple):
    collection: str
    stamp: str
    records: int
    n_families: int
    n_outliers: int
    next_id: int
    expired_before: float | None
    model: str | None
    dimension: int
    precision: str


class Held(NamedTuple):
    id: str
    collection: str
    metadata: str | None
    vector: bytes


def _begins(table: Table, prefix: str) -> ColumnElement[bool]:
    """A range of names would depend on the collation, and `LIKE` on SQLite ignores case."""
    return func.substr(table.c.collection, 1, len(prefix)) == prefix


def tallies(tx: Transaction, prefix: str) -> dict[str, Tally]:
    query = select(*collections.c[Tally._fields]).where(_begins(collections, prefix))
    return {row[0]: Tally(*row) for row in sorted(tx.rows(query))}


def states(tx: Transaction, names: Sequence[str]) -> dict[str, State]:
    query = select(collections).where(tx.among(collections.c.collection, names))
    return {row["collection"]: state_of(row) for row in tx.connection.execute(query).mappings()}


def holding(tx: Transaction, prefix: str, ids: Sequence[str]) -> list[Held]:
    same = and_(vectors.c.collection == points.c.collection, vectors.c.vertex == points.c.vertex)
    vector = select(vectors.c.vector).where(same).scalar_subquery()
    query = select(points.c.id, points.c.collection, cast(points.c["metadata"], Text), vector)
    rows = tx.rows(query.where(tx.among(points.c.id, ids), _begins(points, prefix)))
    return list(map(Held._make, rows))


def ids(tx: Transaction, prefix: str) -> Iterator[tuple[Any, ...]]:
    """Yields each record's collection and id."""
    query = select(points.c.collection, points.c.id).where(_begins(points, prefix))
    with tx.connection.execute(query.execution_options(yield_per=1 << 14)) as result:
        yield from map(tuple, result)
