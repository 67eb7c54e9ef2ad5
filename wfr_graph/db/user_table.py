"""Reading one of the user's own tables. Nothing here writes, and every name is quoted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple, Self

from sqlalchemy import (
    Connection,
    TableClause,
    and_,
    bindparam,
    column,
    func,
    inspect,
    literal_column,
    or_,
    quoted_name,
    select,
    table,
    text,
)
from sqlalchemy.types import NullType

from wfr_graph.values.errors import InputError, some

_ROWS = 2048
_BIT_TYPES = (1560, 1562)
_PADDED_TYPE = 1042
# Every role may see these locks, and a transaction holds its own even before it writes.
_OPEN = text(
    "SELECT l.virtualxid FROM pg_locks l JOIN pg_stat_activity a ON a.pid = l.pid "
    "WHERE l.locktype = 'virtualxid' AND l.granted AND l.pid <> pg_backend_pid() "
    "AND a.datname = current_database() AND a.usename IS NOT NULL"
)


class Beyond(NamedTuple):
    """Asks for the rows whose `column` exceeds `value` or is NULL, and those with these keys."""

    column: str
    value: Any
    keys: Sequence[Any]
    stretch: tuple[Any, Any] | None
    """Also for the keys after one and up to another. None leaves that end open."""


@dataclass(frozen=True)
class UserTable:
    connection: Connection
    name: str
    source: TableClause
    types: dict[str, Any]
    """Each column's name, with PostgreSQL's number for its type."""

    @classmethod
    def find(cls, connection: Connection, name: str) -> Self:
        """`name` may be `schema.table`."""
        inspector = inspect(connection)
        schema, _, bare = ("", "", name) if inspector.has_table(name) else name.rpartition(".")
        known_schema = not schema or schema in inspector.get_schema_names()
        if not (known_schema and inspector.has_table(bare, schema or None)):
            names = inspector.get_table_names() + inspector.get_view_names()
            own = [other for other in names if not other.startswith("wfr_")]
            raise InputError(f"There is no table {name!r}. The database has {some(own) or 'none'}.")
        source = table(
            quoted_name(bare, True), schema=quoted_name(schema, True) if schema else None
        )
        everything: Any = select(literal_column("*")).select_from(source)
        with connection.execute(everything.limit(0)) as result:
            types = {each[0]: each[1] for each in result.cursor.description}
        return cls(connection, name, source, types)

    def holds_bits(self, name: str) -> bool:
        return self.types[name] in _BIT_TYPES

    def is_padded(self, name: str) -> bool:
        """A `char(n)` comes back with spaces that are no part of its value."""
        return bool(self.types[name] == _PADDED_TYPE)

    def is_filtered(self) -> bool:
        """Tells whether row-level security may hide some of the rows from this role."""
        if self.connection.dialect.name != "postgresql":
            return False
        spelt = self.connection.dialect.identifier_preparer.format_table(self.source)
        spelt = spelt.replace("%%", "%")
        return bool(
            self.connection.scalar(select(func.row_security_active(func.to_regclass(spelt))))
        )

    def require(self, names: Sequence[str]) -> None:
        """SQLite would read an unknown quoted name as a string."""
        for wanted in names:
            if wanted not in self.types:
                present = some(list(self.types), 8)
                raise InputError(f"Table {self.name!r} has no column {wanted!r}. It has {present}.")

    def _untyped(self, value: Any) -> Any:
        """PostgreSQL reads a string as whatever type it is compared with."""
        postgres = self.connection.dialect.name == "postgresql"
        return bindparam(None, str(value) if postgres else value, NullType())

    def ranked(self, name: str, rank: int, *, falling: bool = False, after: Any = None) -> Any:
        """Returns a column's value of that rank from 1, in a form that `read` and JSON take."""
        self.require([name])
        value: Any = column(quoted_name(name, True))
        query = select(value).select_from(self.source).where(self._between(value, after, None))
        query = query.order_by(value.desc() if falling else value).offset(rank - 1).limit(1)
        found = _in_utc(self.connection.scalar(query))
        if isinstance(found, bytes):
            raise InputError(
                f"Column {name!r} holds bytes. A key or a cursor is a number, a time or text."
            )
        return found if found is None or isinstance(found, int | float | str) else str(found)

    def _between(self, value: Any, after: Any, through: Any) -> Any:
        lower = value.is_not(None) if after is None else value > self._untyped(after)
        return lower if through is None else and_(lower, value <= self._untyped(through))

    def read(
        self, names: Sequence[str], beyond: Beyond | None = None
    ) -> Iterator[list[dict[str, Any]]]:
        """Yields batches of rows, ordered by the first column, which is their key."""
        self.require(names := list(dict.fromkeys(names)))
        picked: list[Any] = [column(quoted_name(wanted, True)) for wanted in names]
        query = select(*picked).select_from(self.source)
        if beyond is None:
            query = query.order_by(picked[0])
        else:
            rising: Any = column(quoted_name(beyond.column, True))
            wanted = [rising > self._untyped(beyond.value), rising.is_(None)]
            wanted += [picked[0].in_(map(self._untyped, beyond.keys))] if beyond.keys else []
            wanted += [self._between(picked[0], *beyond.stretch)] if beyond.stretch else []
            # Walking the key's index would spare a sort, and read the whole table.
            query = query.where(or_(*wanted)).order_by(rising, picked[0])
        with self.connection.execute(query.execution_options(yield_per=_ROWS)) as result:
            for rows in result.partitions():
                yield [dict(zip(names, map(_in_utc, row), strict=True)) for row in rows]


def open_transactions(connection: Connection) -> list[str]:
    """Names the other transactions in this database. SQLite commits in the order that it writes."""
    return list(connection.scalars(_OPEN)) if connection.dialect.name == "postgresql" else []


def _in_utc(value: Any) -> Any:
    """A time would otherwise be spelt in the session's zone, and seem to change with it."""
    return value.astimezone(UTC) if isinstance(value, datetime) and value.tzinfo else value
