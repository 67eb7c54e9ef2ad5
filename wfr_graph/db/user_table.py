"""Reading one of the user's own tables. Nothing here writes, and every name is quoted."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import Any, NamedTuple, Self

from sqlalchemy import (
    Connection,
    TableClause,
    Text,
    and_,
    bindparam,
    cast,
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
_DATE_TYPE, _TIME_TYPE, _ZONED_TYPE = 1082, 1114, 1184
# Every role may see these locks, and a transaction holds its own even before it writes.
_OPEN = text(
    "SELECT l.virtualxid FROM pg_locks l JOIN pg_stat_activity a ON a.pid = l.pid "
    "WHERE l.locktype = 'virtualxid' AND l.granted AND l.pid <> pg_backend_pid() "
    "AND a.datname = current_database() AND a.usename IS NOT NULL"
)
# The catalogue is seen as of the snapshot, but the function tells of the present.
_REWRITTEN = text(
    "SELECT count(*) FROM pg_locks l LEFT JOIN pg_class c ON c.oid = l.relation "
    "WHERE l.pid = pg_backend_pid() "
    "AND coalesce(c.relfilenode, 1) NOT IN (0, pg_relation_filenode(l.relation))"
)
_ROW_TYPE = text(
    "SELECT CAST(CAST(reltype AS regtype) AS text) FROM pg_class WHERE oid = to_regclass(:name)"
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
    postgres_name: str | None
    """The quoted name, as PostgreSQL's functions take it. None on SQLite."""
    types: dict[str, Any]
    """Each column's name, with PostgreSQL's number for its type."""
    where: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """Only the rows that have one of these values in each of these columns are read."""

    @classmethod
    def find(cls, connection: Connection, name: str) -> Self:
        """`name` may be `schema.table`."""
        if not (found := place_of(connection, name)):
            names = inspect(connection).get_table_names() + inspect(connection).get_view_names()
            own = [other for other in names if not other.startswith("wfr_")]
            raise InputError(f"There is no table {name!r}. The database has {some(own) or 'none'}.")
        schema, bare = found
        source = table(
            quoted_name(bare, True), schema=quoted_name(schema, True) if schema else None
        )
        quoted, everything = None, select(literal_column("*", NullType())).select_from(source)
        if connection.dialect.name == "postgresql":
            quoted = connection.dialect.identifier_preparer.format_table(source).replace("%%", "%")
            # The role may be allowed to read only some of the columns.
            kind = connection.scalar(_ROW_TYPE, {"name": quoted})
            everything = select(literal_column(f"(CAST(NULL AS {kind})).*"))
        with connection.execute(everything.limit(0)) as result:
            types = {each[0]: each[1] for each in result.cursor.description}
        return cls(connection, name, source, quoted, types)

    def holds_bits(self, name: str) -> bool:
        return self.types[name] in _BIT_TYPES

    def unpadded(self, row: dict[str, Any], name: str) -> Any:
        """A `char(n)` comes back with spaces that are no part of its value. The row loses them."""
        if row[name] and self.types[name] == _PADDED_TYPE:
            row[name] = row[name].rstrip(" ")
        return row[name]

    def is_filtered(self) -> bool:
        """Tells whether row-level security may hide some of the rows from this role."""
        query = select(func.row_security_active(func.to_regclass(self.postgres_name)))
        return bool(self.postgres_name and self.connection.scalar(query))

    def may_read(self, name: str) -> bool:
        query = select(
            func.has_column_privilege(func.to_regclass(self.postgres_name), name, "SELECT")
        )
        return not self.postgres_name or bool(self.connection.scalar(query))

    def _untyped(self, value: Any) -> Any:
        """PostgreSQL reads a string as whatever type it is compared with."""
        return bindparam(None, str(value) if self.postgres_name else value, NullType())

    def _selected(self, name: str) -> Any:
        """Times travel as text, since the driver would fail all the rows over one `infinity`."""
        value: Any = column(quoted_name(name, True))
        if (kind := self.types[name]) not in (_DATE_TYPE, _TIME_TYPE, _ZONED_TYPE):
            return value
        return cast(func.timezone("UTC", value) if kind == _ZONED_TYPE else value, Text).label(None)

    def _select(self, names: Sequence[str]) -> Any:
        # SQLite would read an unknown quoted name as a string.
        if unknown := [name for name in (*names, *self.where) if name not in self.types]:
            raise InputError(
                f"Table {self.name!r} has no column {unknown[0]!r}. "
                f"It has {some(list(self.types), 8)}."
            )
        conditions = (
            column(quoted_name(name, True)).in_(map(self._untyped, values))
            for name, values in self.where.items()
        )
        return select(*map(self._selected, names)).select_from(self.source).where(*conditions)

    def _understood(self, name: str, value: Any) -> Any:
        """A time that Python cannot hold stays text."""
        if (kind := self.types[name]) in (_DATE_TYPE, _TIME_TYPE, _ZONED_TYPE) and value:
            with suppress(ValueError):
                if kind == _DATE_TYPE:
                    return date.fromisoformat(value)
                return datetime.fromisoformat(value).replace(
                    tzinfo=UTC if kind == _ZONED_TYPE else None
                )
        return value

    def ranked(self, name: str, rank: int, *, falling: bool = False, after: Any = None) -> Any:
        """Returns a column's value of that rank from 1, in a form that `read` and JSON take."""
        value: Any = column(quoted_name(name, True))
        query = (
            self._select([name])
            .where(self._between(value, after, None))
            .order_by(value.desc() if falling else value)
            .offset(rank - 1)
            .limit(1)
        )
        found = self._understood(name, self.connection.scalar(query))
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
        names = list(dict.fromkeys(names))
        key: Any = column(quoted_name(names[0], True))
        if beyond is None:
            query = self._select(names).order_by(key)
        else:
            rising: Any = column(quoted_name(beyond.column, True))
            wanted = [rising > self._untyped(beyond.value), rising.is_(None)]
            wanted += [key.in_(map(self._untyped, beyond.keys))] if beyond.keys else []
            wanted += [self._between(key, *beyond.stretch)] if beyond.stretch else []
            # Walking the key's index would spare a sort, and read the whole table.
            query = self._select(names).where(or_(*wanted)).order_by(rising, key)
        with self.connection.execute(query.execution_options(yield_per=_ROWS)) as result:
            for rows in result.partitions():
                yield [
                    dict(zip(names, map(self._understood, names, row), strict=True)) for row in rows
                ]


def open_transactions(connection: Connection) -> list[str]:
    """Names the other transactions in this database. SQLite commits in the order that it writes."""
    return list(connection.scalars(_OPEN)) if connection.dialect.name == "postgresql" else []


def rewritten(connection: Connection) -> bool:
    """Tells whether a table that has been read was truncated, rewritten or swapped since the
    snapshot began. PostgreSQL then shows it as empty, though it may never have been."""
    return connection.dialect.name == "postgresql" and bool(connection.scalar(_REWRITTEN))


def place_of(connection: Connection, name: str) -> tuple[str, str] | None:
    """Returns a table's schema, which may be empty, and its own name; or None if there is none."""
    inspector = inspect(connection)
    schema, _, bare = ("", "", name) if inspector.has_table(name) else name.rpartition(".")
    known_schema = not schema or schema in inspector.get_schema_names()
    return (schema, bare) if known_schema and inspector.has_table(bare, schema or None) else None
