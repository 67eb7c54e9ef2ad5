"""Reading one of the user's own tables. Nothing here writes, and every name is quoted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Self

from sqlalchemy import (
    Connection,
    TableClause,
    column,
    func,
    inspect,
    literal_column,
    quoted_name,
    select,
    table,
)

from wfr_graph.errors import InputError, some

_ROWS = 2048
_BIT_TYPES = (1560, 1562)
_PADDED_TYPE = 1042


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

    def read(self, names: Sequence[str]) -> Iterator[list[dict[str, Any]]]:
        """Yields batches of rows, ordered by the first column."""
        self.require(names := list(dict.fromkeys(names)))
        picked: list[Any] = [column(quoted_name(wanted, True)) for wanted in names]
        query = select(*picked).select_from(self.source).order_by(picked[0])
        with self.connection.execute(query.execution_options(yield_per=_ROWS)) as result:
            for rows in result.partitions():
                yield [dict(zip(names, map(_in_utc, row), strict=True)) for row in rows]


def _in_utc(value: Any) -> Any:
    """A time would otherwise be spelt in the session's zone, and seem to change with it."""
    return value.astimezone(UTC) if isinstance(value, datetime) and value.tzinfo else value
