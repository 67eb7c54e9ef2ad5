"""One transaction on one collection, read and written in whole columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, Select, Table, delete, func, select

from wfr_graph.arrays import blocks
from wfr_graph.db.backend import Backend, Columns
from wfr_graph.errors import StoreError

Values = Sequence[Any] | NDArray[Any]

_ROWS = 1 << 15


def _plain(values: Values) -> list[Any]:
    """SQLite would silently store NumPy's scalars as blobs."""
    return values.tolist() if isinstance(values, np.ndarray) else list(values)


def _batches(columns: dict[str, Values]) -> Iterator[Columns]:
    for part in blocks(len(next(iter(columns.values()))), cells=_ROWS):
        yield {name: _plain(values[part]) for name, values in columns.items()}


@dataclass(frozen=True)
class Transaction:
    backend: Backend
    connection: Connection
    collection: str

    def damaged(self, what: str) -> StoreError:
        return StoreError(
            f"Collection {self.collection!r} is damaged: {what}. Run `wfr-graph check`."
        )

    def select(self, table: Table, *names: str) -> Select[*tuple[Any, ...]]:
        return select(*table.c[names]).where(table.c.collection == self.collection)

    def among(self, column: ColumnElement[Any], values: Values) -> ColumnElement[bool]:
        return self.backend.among(column, _plain(values))

    def rows(self, query: Select[*tuple[Any, ...]]) -> list[tuple[Any, ...]]:
        """Returns the driver's own tuples, which cost far less than SQLAlchemy's rows."""
        with self.connection.execute(query) as result:
            rows: list[tuple[Any, ...]] = list(result.cursor.fetchall())
        return rows

    def arrays(self, query: Select[*tuple[Any, ...]], *kinds: Any) -> list[NDArray[Any]]:
        """Returns one array a column, never holding many rows as Python objects."""
        layout = np.dtype([(f"c{at}", kind) for at, kind in enumerate(kinds)])
        parts = [np.empty(0, layout)]
        with self.connection.execute(query) as result:
            while rows := result.cursor.fetchmany(_ROWS):
                parts.append(np.array(rows, layout))
        return [np.concatenate([part[name] for part in parts]) for name in layout.names or ()]

    def count(self, table: Table, *conditions: ColumnElement[bool]) -> int:
        query = select(func.count()).where(table.c.collection == self.collection, *conditions)
        return int(self.connection.execute(query).scalar_one())

    def insert(self, table: Table, **columns: Values) -> None:
        if len(next(iter(columns.values()))):
            rows = (
                row
                for batch in _batches(columns)
                for row in zip(repeat(self.collection), *batch.values())
            )
            self.backend.insert(self.connection, table, ["collection", *columns], rows)

    def update(self, table: Table, key: str, **columns: Values) -> None:
        for batch in _batches(columns):
            keys = {key: batch.pop(key)}
            self.backend.update(self.connection, table, self.collection, keys, batch)

    def delete(self, table: Table, **keys: Values) -> None:
        for batch in _batches(keys):
            self.backend.delete(self.connection, table, self.collection, batch)

    def clear(self, *tables: Table) -> None:
        for table in tables:
            self.connection.execute(delete(table).where(table.c.collection == self.collection))
