"""PostgreSQL: snapshots for readers, advisory locks for writers, and COPY for bulk rows."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from hashlib import sha256
from itertools import islice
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
    create_engine,
    literal,
    quoted_name,
    text,
)
from sqlalchemy.exc import DBAPIError
from sqlalchemy.schema import CreateSchema
from sqlalchemy.types import NullType

from wfr_graph.db.dialects import postgres_stage
from wfr_graph.db.dialects.backend import (
    LOOK_FOR_DAMAGE,
    ROW_SECURITY,
    Backend,
    Columns,
    Deadline,
    Rows,
    Session,
    driver_of,
    is_run,
    quoted,
)
from wfr_graph.db.dialects.postgres_rights import closed_to_others, rights_kept
from wfr_graph.db.dialects.postgres_session import borrowed, configure, locate
from wfr_graph.db.tables import schema
from wfr_graph.values.errors import StoreError, require
from wfr_graph.values.places import cache_folder

_TYPES = {BigInteger: "int8", Double: "float8", Boolean: "bool", LargeBinary: "bytea", Text: "text"}
_LOCK = text("SELECT pg_advisory_xact_lock(:key)")
_MAY_ANALYZE = text(
    """SELECT pg_has_role(relowner, 'USAGE') OR pg_has_role(datdba, 'USAGE')
    FROM pg_class, pg_database
    WHERE pg_class.oid = to_regclass('wfr_labels') AND datname = current_database()"""
)
_ROWS_AT_ONCE = 4096
_REMEDIES = {  # By the start of the error's SQLSTATE.
    "55P03": "Another session holds a lock on the tables. Try again once it is done.",
    "57014": "The statement was cancelled, by an administrator or a pooler's time limit.",
    "40001": "The standby cancelled the read. Try again, or turn on hot_standby_feedback there.",
    "40P01": "Another session locked the tables in another order. Nothing was changed; try again.",
    "53300": "Close some connections to the server, or allow it more.",
    "53": "Nothing was changed. Give the server more room and try again.",
    "42501": "Connect as a role that may do this, or grant it the right.",
    "42P06": "This role may not use that schema. Grant it USAGE on it.",
    "3F000": "Create the schema that the search path names, or name one with `schema=`.",
    "22P05": "The database's encoding cannot hold this text. Use a database in UTF8.",
    "22P02": "A value that you gave does not suit its column's type.",
    "08": "Check the URL, and that the server is up and has this database; then try again.",
    "57": "The server ended the session. See that it is up, then try again.",
}


def postgres_engine(url: URL) -> Engine:
    require("psycopg", "PostgreSQL", "'psycopg[binary]'")
    return create_engine(
        url.set(drivername="postgresql+psycopg"),
        connect_args={
            "prepare_threshold": None,
            "client_encoding": "utf8",
            "connect_timeout": url.query.get("connect_timeout", 10),
        },
        # SQLAlchemy's first queries would fail on a standby whose default is SERIALIZABLE.
        isolation_level="READ COMMITTED",
        max_overflow=-1,
    )


class Postgres(Backend):
    def __init__(self, engine: Engine, chosen_schema: str | None) -> None:
        if engine.driver != "psycopg":
            raise StoreError(
                f"This engine uses {engine.driver}, and wfr-graph needs psycopg 3. "
                "Pass the URL instead, or an engine made from postgresql+psycopg://."
            )
        self.engine = engine
        self._schema = chosen_schema
        self.driver_error = engine.dialect.loaded_dbapi.Error
        url = engine.url.difference_update_query(["password", "sslpassword"])
        self.where = url.set(drivername="postgresql").render_as_string()
        self.identity = f"{self.where} {chosen_schema}" if chosen_schema else self.where
        self.folder = cache_folder()

    def _in_transaction(self, raw: Any) -> bool:
        return raw.info.transaction_status.name in ("INTRANS", "INERROR")

    @contextmanager
    def _begun(self, deadline: Deadline, writes: bool) -> Iterator[Connection]:
        with (
            self._checked_out(self.engine) as connection,
            borrowed(driver_of(connection), writes=writes),
        ):
            try:
                with connection.begin():
                    configure(connection, self._schema, deadline)
                    yield connection
            except self.driver_error:
                # SQLAlchemy does not see errors from COPY, and would pool a dead connection.
                connection.invalidate()
                raise

    @contextmanager
    def _session(self, deadline: Deadline, *, writes: bool) -> Iterator[Session]:
        with ExitStack() as stack:
            try:
                connection = stack.enter_context(self._begun(deadline, writes))
            except DBAPIError as error:
                if not error.connection_invalidated:
                    raise
                # The server had closed a pooled connection, and the pool has now dropped them all.
                connection = stack.enter_context(self._begun(deadline, writes))
            yield locate(connection, self._schema)

    def read(self, deadline: Deadline) -> AbstractContextManager[Session]:
        return self._session(deadline, writes=False)

    @contextmanager
    def write(self, key: str, deadline: Deadline) -> Iterator[Session]:
        with self._session(deadline, writes=True) as session:
            name = f"wfr {session.schema}\0{key}".encode()
            number = int.from_bytes(sha256(name).digest()[:8], signed=True)
            try:
                session.connection.execute(_LOCK, {"key": number})
            except DBAPIError as error:
                if getattr(error.orig, "sqlstate", None) == "55P03":
                    raise deadline.missed() from error
                raise
            # The writer before us may have created the tables.
            yield session if session.installed else locate(session.connection, self._schema)

    def migrating(self, session: Session) -> AbstractContextManager[None]:
        connection = session.connection
        if session.installed and session.schema:
            # Every transaction of every release reads this table first.
            connection.exec_driver_sql("LOCK TABLE wfr_version IN ACCESS EXCLUSIVE MODE")
            return rights_kept(connection, session.schema)
        if self._schema and connection.scalar(text("SELECT current_schema()")) != self._schema:
            connection.execute(CreateSchema(quoted_name(self._schema, True)))
        return closed_to_others(connection)

    def scrub(self, deadline: Deadline) -> None:
        """The server's files are its administrator's, but its statistics quote our rows."""
        with self._session(deadline, writes=True) as session:
            _analyze(session, schema.metadata.tables)
            if not session.connection.scalar(_MAY_ANALYZE):
                logging.getLogger("wfr_graph").warning(
                    "The server's statistics may still quote deleted labels and names, since this "
                    "role may not renew them. Run purge again as the owner of the tables."
                )

    def tidy(self, deadline: Deadline) -> None:
        """The planner needs to learn of a new collection, and a small sample is enough for that."""
        tables = [schema.points, schema.vertices, schema.vectors, schema.edges, schema.links]
        with self._session(deadline, writes=True) as session:
            _analyze(session, (table.name for table in tables), "(SKIP_LOCKED)")

    def among(self, column: ColumnElement[Any], values: list[Any]) -> ColumnElement[bool]:
        if isinstance(column.type, BigInteger):
            # Sent untyped, an array literal becomes a constant, which the server can hash.
            return column == any_(literal(_array(values), NullType()))
        return column == any_(literal(values, ARRAY(column.type)))

    def fetch(
        self,
        session: Session,
        table: Table,
        collection: str,
        key: str,
        wanted: list[Any],
        names: Sequence[str],
    ) -> list[Any]:
        sql = f"SELECT {quoted(names)} FROM {table.name} WHERE collection = %s AND {key} "
        if is_run(table, key, wanted):
            sql, given = sql + "BETWEEN %s AND %s", [wanted[0], wanted[-1]]
        else:
            sql += f"= ANY(%s::{_type_of(table, key)}[])"
            given = [wanted if isinstance(wanted[0], str) else _array(wanted)]
        # As text, bytes would travel as twice as many hexadecimal digits.
        return list(
            driver_of(session.connection).execute(sql, [collection, *given], binary=True).fetchall()
        )

    def insert(self, session: Session, table: Table, names: list[str], rows: Rows) -> None:
        raw, into = driver_of(session.connection), f"{table.name} ({quoted(names)})"
        if session.row_security:
            # PostgreSQL does not let COPY write to a table whose policies apply.
            sql = f"INSERT INTO {into} SELECT {quoted(names)} FROM {_given(table, names)}"
            rest = iter(rows)
            while some := list(islice(rest, _ROWS_AT_ONCE)):
                raw.execute(sql, list(map(list, zip(*some, strict=True))))
            return
        with raw.cursor() as cursor, cursor.copy(f"COPY {into} FROM STDIN (FORMAT BINARY)") as copy:
            # JSON's binary form is its text.
            copy.set_types([_type_of(table, name) for name in names])
            for row in rows:
                copy.write_row(row)

    def update(
        self, session: Session, table: Table, collection: str, keys: Columns, values: Columns
    ) -> int:
        action = f"UPDATE {table.name} t SET {quoted(values, '{0} = given.{0}')} FROM"
        return _join(session, action, table, collection, keys, values)

    def delete(self, session: Session, table: Table, collection: str, keys: Columns) -> int:
        return _join(session, f"DELETE FROM {table.name} t USING", table, collection, keys, {})

    def for_each(self, session: Session, table: Table, query: str, given: Columns) -> list[Any]:
        sql = f"SELECT ({query}) FROM {_given(table, list(given))} ORDER BY given.number"
        return [row[0] for row in driver_of(session.connection).execute(sql, list(given.values()))]

    def remedy(self, error: BaseException) -> str:
        state, said = getattr(error, "sqlstate", None) or "08", str(error)
        if state == "08" and isinstance(error, self.engine.dialect.loaded_dbapi.DataError):
            return "The driver cannot read a value. Leave its column out, or cast it in a view."
        if state == "25006" or "during recovery" in said:
            return "This server takes no writes, as a standby does not. Write to the primary."
        if "row-level security" in said:
            return ROW_SECURITY
        known = (advice for start, advice in _REMEDIES.items() if state.startswith(start))
        return next(known, LOOK_FOR_DAMAGE)


def _analyze(session: Session, tables: Iterable[str], options: str = "") -> None:
    postgres_stage.sweep(session)
    session.connection.exec_driver_sql("SET LOCAL default_statistics_target = 10")
    session.connection.exec_driver_sql(f"ANALYZE {options} {quoted(tables)}")


def _array(integers: list[int]) -> str:
    """The server parses a literal far sooner than the driver adapts a list."""
    return f"{{{str(integers)[1:-1]}}}"


def _join(
    session: Session, action: str, table: Table, collection: str, keys: Columns, values: Columns
) -> int:
    given, matching = keys | values, quoted(keys, "t.{0} = given.{0}", " AND ")
    sql = f"{action} {_given(table, list(given))} WHERE t.collection = %s AND {matching}"
    return int(driver_of(session.connection).execute(sql, [*given.values(), collection]).rowcount)


def _given(table: Table, names: list[str]) -> str:
    """Returns a table named `given`, whose columns are array parameters and the row's `number`."""
    # Booleans arrive as small integers, and JSON as text.
    casts = (
        "text[]::json"
        if name == "metadata"
        else _type_of(table, name).replace("bool", "int4[]::bool")
        for name in names
    )
    arrays = ", ".join(f"%b::{kind}[]" for kind in casts)
    return f"unnest({arrays}) WITH ORDINALITY AS given({quoted(names)}, number)"


def _type_of(table: Table, name: str) -> str:
    return _TYPES[type(table.c[name].type)]
