"""PostgreSQL: snapshots for readers, advisory locks for writers, and COPY for bulk rows."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import Any

from sqlalchemy import (
    ARRAY,
    URL,
    BigInteger,
    Boolean,
    ColumnElement,
    Connection,
    Double,
    Engine,
    LargeBinary,
    Table,
    Text,
    any_,
    cast,
    create_engine,
    literal,
    text,
)
from sqlalchemy.types import UserDefinedType

from wfr_graph.db import schema
from wfr_graph.db.backend import Backend, Columns, Rows, quoted
from wfr_graph.errors import StoreError, require

_TYPES = {BigInteger: "int8", Double: "float8", Boolean: "bool", LargeBinary: "bytea", Text: "text"}
_LOCK = text("SELECT set_config('lock_timeout', :wait, true), pg_advisory_xact_lock(:key)")


class _IntegersAsText(UserDefinedType[str]):
    """Sent untyped, an array literal becomes a constant, which the server can hash."""

    cache_ok = True

    def get_col_spec(self, **options: Any) -> str:
        return "BIGINT[]"


def postgres_engine(url: URL) -> Engine:
    require("psycopg", "PostgreSQL", "'psycopg[binary]'")
    # Without prepared statements it also works behind a transaction-pooling PgBouncer.
    arguments: dict[str, Any] = {"prepare_threshold": None, "client_encoding": "utf8"}
    if "connect_timeout" not in url.query:
        arguments["connect_timeout"] = 10
    url = url.set(drivername="postgresql+psycopg")
    return create_engine(url, connect_args=arguments, pool_pre_ping=True, max_overflow=-1)


class Postgres(Backend):
    def __init__(self, engine: Engine, timeout: float) -> None:
        if engine.driver != "psycopg":
            raise StoreError(
                f"This engine uses {engine.driver}, and wfr-graph needs psycopg 3. "
                "Pass the URL instead, or an engine made from postgresql+psycopg://."
            )
        self.engine = engine
        self._timeout = timeout
        self.driver_error = engine.dialect.loaded_dbapi.Error
        url = engine.url.difference_update_query(["password", "sslpassword"])
        self.where = self.identity = url.set(drivername="postgresql").render_as_string()
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
        self.folder = Path(home) / "wfr-graph"

    def exists(self) -> bool:
        return True

    @contextmanager
    def _connect(self, isolation: str, *, read_only: bool) -> Iterator[Connection]:
        with self.engine.connect() as connection:
            connection.execution_options(
                isolation_level=isolation, postgresql_readonly=read_only, stream_results=False
            )
            try:
                with connection.begin():
                    yield connection
            except self.driver_error:
                # SQLAlchemy does not see errors from COPY, and would pool a dead connection.
                connection.invalidate()
                raise

    @contextmanager
    def read(self) -> Iterator[Connection]:
        with self._connect("REPEATABLE READ", read_only=True) as connection:
            yield connection

    @contextmanager
    def write(self, key: str) -> Iterator[Connection]:
        # Under READ COMMITTED, each statement after the lock sees what the last writer left.
        with self._connect("READ COMMITTED", read_only=False) as connection:
            number = int.from_bytes(sha256(f"wfr {key}".encode()).digest()[:8], signed=True)
            wait = f"{max(1, int(self._timeout * 1000))}ms"
            connection.execute(_LOCK, {"wait": wait, "key": number})
            yield connection

    def tidy(self) -> None:
        # The planner needs to learn of a new collection, and a small sample is enough for that.
        with self._connect("READ COMMITTED", read_only=False) as connection:
            connection.exec_driver_sql("SET LOCAL default_statistics_target = 10")
            tables = (schema.points, schema.vertices, schema.vectors, schema.edges, schema.links)
            connection.exec_driver_sql(f"ANALYZE (SKIP_LOCKED) {quoted(t.name for t in tables)}")

    def among(self, column: ColumnElement[Any], values: list[Any]) -> ColumnElement[bool]:
        if isinstance(column.type, BigInteger):
            # The server parses a literal far sooner than the driver adapts a list.
            return column == any_(cast(f"{{{str(values)[1:-1]}}}", _IntegersAsText()))
        return column == any_(literal(values, ARRAY(column.type)))

    def insert(self, connection: Connection, table: Table, names: list[str], rows: Rows) -> None:
        sql = f"COPY {table.name} ({quoted(names)}) FROM STDIN (FORMAT BINARY)"
        with _raw(connection).cursor() as cursor, cursor.copy(sql) as copy:
            # JSON's binary form is its text.
            copy.set_types([_type_of(table, name) for name in names])
            for row in rows:
                copy.write_row(row)

    def update(
        self, connection: Connection, table: Table, collection: str, keys: Columns, values: Columns
    ) -> None:
        changes = quoted(values, "{0} = given.{0}").replace(
            'given."metadata"', "given.metadata::json"
        )
        action = f"UPDATE {table.name} t SET {changes} FROM"
        self._join(connection, action, table, collection, keys, values)

    def delete(self, connection: Connection, table: Table, collection: str, keys: Columns) -> None:
        self._join(connection, f"DELETE FROM {table.name} t USING", table, collection, keys, {})

    def _join(
        self,
        connection: Connection,
        action: str,
        table: Table,
        collection: str,
        keys: Columns,
        values: Columns,
    ) -> None:
        given = keys | values
        arrays = ", ".join(f"%b::{_type_of(table, name)}[]" for name in given)
        matching = quoted(keys, "t.{0} = given.{0}", " AND ")
        _raw(connection).execute(
            f"{action} unnest({arrays}) AS given({quoted(given)}) "
            f"WHERE t.collection = %s AND {matching}",
            [*given.values(), collection],
            prepare=False,
        )

    def remedy(self, error: BaseException) -> str:
        state = getattr(error, "sqlstate", None) or "08"
        if state == "55P03":
            return "Another writer holds the collection. Try again once it is done."
        if state.startswith("53"):
            return "Nothing was changed. Give the server more room and try again."
        if state in ("42501", "25006"):
            return "Connect as a role that may do this, on a server that accepts writes."
        if state.startswith(("08", "57")):
            return "Check the URL, and that the server is up and has this database; then try again."
        return "Nothing was changed. `wfr-graph check` looks for damage."

    def corruption(self, connection: Connection) -> list[str]:
        """PostgreSQL has no such check built in: it raises when it meets a bad page."""
        return []


def _raw(connection: Connection) -> Any:
    return connection.connection.driver_connection


def _type_of(table: Table, name: str) -> str:
    return _TYPES[type(table.c[name].type)]
