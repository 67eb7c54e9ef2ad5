"""Reading one of the user's own tables. Nothing here writes, and every name is quoted."""

from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, column, inspect, literal_column, quoted_name, select, table

from wfr_graph.errors import InputError, some

_ROWS = 2048


def read_table(
    connection: Connection, name: str, columns: Sequence[str]
) -> Iterator[Sequence[Sequence[Any]]]:
    """Yields batches of rows, ordered by the first column. `name` may be `schema.table`."""
    inspector = inspect(connection)
    schema, _, bare = ("", "", name) if inspector.has_table(name) else name.rpartition(".")
    known_schema = not schema or schema in inspector.get_schema_names()
    if not (known_schema and inspector.has_table(bare, schema or None)):
        names = inspector.get_table_names() + inspector.get_view_names()
        own = [other for other in names if not other.startswith("wfr_")]
        raise InputError(f"There is no table {name!r}. The database has {some(own) or 'none'}.")
    source = table(quoted_name(bare, True), schema=quoted_name(schema, True) if schema else None)
    # SQLite reads an unknown quoted name as a string, so the names are checked first.
    everything: Any = select(literal_column("*")).select_from(source)
    with connection.execute(everything.limit(0)) as result:
        present = list(result.keys())
    for wanted in columns:
        if wanted not in present:
            raise InputError(f"Table {name!r} has no column {wanted!r}. It has {some(present, 8)}.")
    picked: list[Any] = [column(quoted_name(wanted, True)) for wanted in columns]
    query = select(*picked).select_from(source).order_by(picked[0])
    with connection.execute(query.execution_options(yield_per=_ROWS)) as result:
        yield from result.partitions()
