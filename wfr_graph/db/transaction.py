"""One transaction on one collection, read and written in whole columns."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, repeat, takewhile
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, Executable, Select, Table, delete, func, select

from wfr_graph.db.dialects.backend import ROW_SECURITY, Columns, Session
from wfr_graph.db.dialects.choice import Dialect
from wfr_graph.values.arrays import blocks
from wfr_graph.values.errors import StoreError
from wfr_graph.values.rowwise import stacked

Values = Sequence[Any] | NDArray[Any]
_Page = tuple[NDArray[Any], ...]

_ROWS = 1 << 15


def _plain(values: Values) -> list[Any]:
    """SQLite would silently store NumPy's scalars as blobs."""
    return values.tolist() if isinstance(values, np.ndarray) else list(values)


def or_null(values: NDArray[Any], present: NDArray[Any]) -> Values:
    return values if present.all() else np.where(present, values.astype(object), np.array(None))


def _batches(columns: dict[str, Values]) -> Iterator[Columns]:
    for part in blocks(len(next(iter(columns.values()))), cells=_ROWS):
        yield {name: _plain(values[part]) for name, values in columns.items()}


def _as_columns(first: list[Any], cursor: Any, kinds: Sequence[Any]) -> Iterator[_Page]:
    """Starts with the `first` rows even if there are none, so that there is always a page."""
    layout = np.dtype([(f"c{at}", kind) for at, kind in enumerate(kinds)])
    later = takewhile(len, map(cursor.fetchmany, repeat(_ROWS))) if cursor else ()
    for rows in chain([first], later):
        page = np.array(rows, layout)
        yield tuple(page[name] for name in layout.names or ())


@dataclass(frozen=True)
class Transaction:
    backend: Dialect
    session: Session
    collection: str
    grown: Counter[str] = field(default_factory=Counter)
    """By how many rows each table has grown since the collection's counts were saved."""
    stored_states: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each collection's row as it stands, so that only what changes in it is written."""

    @property
    def connection(self) -> Connection:
        return self.session.connection

    def damaged(self, what: str) -> StoreError:
        if self.session.row_security:
            return StoreError(f"In collection {self.collection!r}, {what}. {ROW_SECURITY}")
        return StoreError(f"Collection {self.collection!r} is damaged: {what}.", "Run `check()`.")

    def select(self, table: Table, *names: str) -> Select[*tuple[Any, ...]]:
        return select(*table.c[names]).where(table.c.collection == self.collection)

    def look_up(self, table: Table, *names: str) -> Select[*tuple[Any, ...]]:
        """As `select`, but keeps the planner from using the primary key, so that it uses an index.

        Without fresh statistics, it would take a collection's whole part of the key for a few rows.
        """
        return select(*table.c[names]).where(table.c.collection.concat("") == self.collection)

    def among(self, column: ColumnElement[Any], values: Values) -> ColumnElement[bool]:
        """Returns `column IN values` as one parameter, however many the values."""
        return self.backend.among(column, _plain(values))

    def rows(self, query: Select[*tuple[Any, ...]]) -> list[tuple[Any, ...]]:
        """Returns the driver's own tuples, which cost far less than SQLAlchemy's rows."""
        with self.connection.execute(query) as result:
            return list(result.cursor.fetchall())

    def fetch(self, table: Table, key: str, wanted: Values, *names: str) -> list[tuple[Any, ...]]:
        """Returns the key and the named columns of the rows that have these keys, by key.

        Building a statement takes SQLAlchemy ten times as long as this takes in all.
        """
        if not len(wanted):
            return []
        rows = self.backend.fetch(
            self.session, table, self.collection, key, sorted({*_plain(wanted)}), (key, *names)
        )
        return sorted(rows, key=itemgetter(0))

    def columns(self, table: Table, key: str, wanted: Values, *names: str) -> list[NDArray[Any]]:
        """As `fetch`, but returns an array for each column, which must hold numbers."""
        found = list(zip(*self.fetch(table, key, wanted, *names), strict=True)) or repeat(())
        kinds = (table.c[name].type.python_type for name in (key, *names))
        return [np.array(values, kind) for kind, values in zip(kinds, found, strict=False)]

    def arrays(self, query: Executable, *kinds: Any) -> list[NDArray[Any]]:
        """Returns one array a column, never holding many rows as Python objects."""
        with self.connection.execute(query) as result:
            return list(stacked(_as_columns([], result.cursor, kinds)))

    def pages(self, query: Select[*tuple[Any, ...]], *kinds: Any) -> Iterator[_Page]:
        """For a query of every record: a server sends the rows by pages, and not all at once."""
        with self.connection.execute(query.execution_options(yield_per=1)) as result:
            # SQLAlchemy has read one row ahead. The driver gives the others at half its cost.
            first = result.fetchone()
            yield from _as_columns([tuple(first)] if first else [], first and result.cursor, kinds)

    def count(self, table: Table, *conditions: ColumnElement[bool]) -> int:
        query = select(func.count()).where(table.c.collection == self.collection, *conditions)
        return int(self.connection.execute(query).scalar_one())

    def insert(self, table: Table, **columns: Values) -> None:
        if count := len(next(iter(columns.values()))):
            self.grown[table.name] += count
            rows = (
                row
                for batch in _batches(columns)
                for row in zip(repeat(self.collection), *batch.values())
            )
            self.backend.insert(self.session, table, ["collection", *columns], rows)

    def update(self, table: Table, key: str, **columns: Values) -> None:
        """Changes rows that must all exist."""
        for batch in _batches(columns):
            keys = {key: batch.pop(key)}
            found = self.backend.update(self.session, table, self.collection, keys, batch)
            self.require_all(table, found, len(keys[key]))

    def delete(self, table: Table, **keys: Values) -> None:
        """Deletes rows that must all exist."""
        for batch in _batches(keys):
            found = self.backend.delete(self.session, table, self.collection, batch)
            self.require_all(table, found, len(next(iter(batch.values()))))
            self.grown[table.name] -= found

    def clear(self, table: Table, *conditions: ColumnElement[bool]) -> None:
        """Deletes whatever rows meet the conditions."""
        statement = delete(table).where(table.c.collection == self.collection, *conditions)
        self.grown[table.name] -= self.connection.execute(statement).rowcount
        if self.session.row_security:
            self.require_all(table, 0, self.count(table, *conditions))

    @contextmanager
    def refilling(self, table: Table) -> Iterator[None]:
        """Empties the collection's part of a table, for the block to fill in bulk."""
        with self.backend.bulk_load(self.session, table, self.collection):
            self.clear(table)
            yield

    def for_each(self, table: Table, query: str, **given: Values) -> list[Any]:
        """Returns the one value of a query, or None, for each row of the columns `given`.

        The query refers to that row by the name `given`.
        """
        count = len(next(iter(given.values())))
        given["collection"] = [self.collection] * count
        columns = {name: _plain(values) for name, values in given.items()}
        return self.backend.for_each(self.session, table, query, columns) if count else []

    def require_all(self, table: Table, found: int, wanted: int) -> None:
        """Raises if a statement changed fewer rows than were meant, which SQL does silently."""
        if found != wanted:
            raise self.damaged(f"{wanted - found:,} rows of {table.name} could not be changed")

    def require_own_schema(self) -> None:
        """Before records are discarded, it must be beyond doubt which store was meant."""
        if first := self.session.passed_over:
            raise StoreError(
                f"The search path starts with the schema {first!r}, but this store was found in "
                f"{self.session.schema!r}.",
                "Say with `schema=` which you mean to overwrite.",
            )
