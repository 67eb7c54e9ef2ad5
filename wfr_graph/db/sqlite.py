"""SQLite: write-ahead logging for readers, and a queue of our own for writers."""

import json
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from sqlalchemy import (
    URL,
    ColumnElement,
    Connection,
    Engine,
    StaticPool,
    Table,
    create_engine,
    event,
    func,
    select,
)

from wfr_graph.db.backend import Backend, Columns, Rows, quoted
from wfr_graph.errors import StoreError

_POLL_SECONDS = 0.002
_ROWS_AT_ONCE = 64


def _file_of(url: URL) -> Path | None:
    name = url.database or ":memory:"
    if url.query.get("uri"):
        name = name.removeprefix("file:")
    if name == ":memory:" or url.query.get("mode") == "memory":
        return None
    return Path(name).resolve()


def sqlite_engine(url: URL, timeout: float) -> Engine:
    arguments = {"timeout": timeout, "check_same_thread": False}
    if (path := _file_of(url)) is None:
        engine = create_engine(url, connect_args=arguments, poolclass=StaticPool)
        # SQLAlchemy would answer Ctrl-C by closing the connection, which is the database.
        event.listen(engine, "handle_error", lambda error: setattr(error, "is_disconnect", False))
        return engine
    if not url.query.get("uri"):
        url = url.set(database=str(path))
    engine = create_engine(url, connect_args=arguments, pool_use_lifo=True, max_overflow=-1)

    @event.listens_for(engine, "connect")
    def tune(raw: sqlite3.Connection, record: Any) -> None:
        # Only a new file takes the page size. 4 KiB pages would leave a quarter of each empty
        # around 384-dimensional vectors.
        raw.execute("PRAGMA page_size = 8192")
        raw.execute("PRAGMA cache_size = -131072")
        raw.execute("PRAGMA wal_autocheckpoint = 8192")
        raw.execute("PRAGMA secure_delete = ON")

    return engine


class Sqlite(Backend):
    driver_error = sqlite3.Error

    def __init__(self, engine: Engine, timeout: float) -> None:
        self.engine = engine
        self._timeout = timeout
        self._path = _file_of(engine.url)
        self.where = self.identity = str(self._path or "the in-memory database")
        self.folder = self._path and self._path.with_name(f"{self._path.name}-wfr")
        self.lock = None if self._path else threading.RLock()
        if self._path and self._path.is_dir():
            raise StoreError(f"{self.where} is a folder. Name a database file.")

    def exists(self) -> bool:
        return self._path is None or self._path.exists()

    @contextmanager
    def _connect(self) -> Iterator[Connection]:
        """Some pools share one connection with the application, whose work must not be undone."""
        if isinstance(pool := self.engine.pool, StaticPool):
            _require_idle(pool.connection.dbapi_connection)
        with self.engine.connect() as connection:
            _require_idle(_raw(connection))
            yield connection.execution_options(stream_results=False)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        with self.lock or nullcontext(), self._connect() as connection:
            _begin(connection, "BEGIN")
            try:
                yield connection
            finally:
                _end(connection, "ROLLBACK")

    @contextmanager
    def write(self, key: str) -> Iterator[Connection]:
        with self._turn(), self._connect() as connection:
            # A read that is upgraded to a write fails at once if it is stale, so lock first.
            _begin(connection, "BEGIN IMMEDIATE", self._timeout if self._path else None)
            try:
                yield connection
                _end(connection, "COMMIT")
            finally:
                _end(connection, "ROLLBACK")

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Serialises our writers and their checkpoints, whose race can corrupt an older SQLite.

        The next writer waits inside the gate, so one that has just finished cannot cut in.
        """
        with ExitStack() as held:
            if self.folder is None:
                held.enter_context(self.lock or nullcontext())
            else:
                try:
                    self.folder.mkdir(exist_ok=True)
                    gate, turn = FileLock(self.folder / "gate"), FileLock(self.folder / "turn")
                    with gate.acquire(self._timeout, poll_interval=_POLL_SECONDS):
                        held.enter_context(turn.acquire(self._timeout, poll_interval=_POLL_SECONDS))
                except Timeout as error:
                    raise StoreError(
                        f"Another writer has held {self.where} for {self._timeout:g} seconds. "
                        "Try again once it is done."
                    ) from error
                except OSError as error:
                    raise StoreError(
                        f"Cannot write beside {self.where}: {error.strerror}. "
                        "Choose a folder that exists, is writable and has room."
                    ) from error
            yield

    def tidy(self) -> None:
        with self._turn(), self._connect() as connection:
            raw = _raw(connection)
            _end(connection, "ROLLBACK")
            patience = raw.execute("PRAGMA busy_timeout").fetchone()[0]
            raw.execute("PRAGMA busy_timeout = 0")
            try:
                # Statistics let `score >= ?` skip-scan even when no collection is named.
                raw.execute("PRAGMA analysis_limit = 1000")
                raw.execute("ANALYZE wfr_edges")
                raw.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
            finally:
                raw.execute(f"PRAGMA busy_timeout = {int(patience)}")

    def among(self, column: ColumnElement[Any], values: list[Any]) -> ColumnElement[bool]:
        each = func.json_each(json.dumps(values, ensure_ascii=False)).table_valued("value")
        return column.in_(select(each.c.value))

    def insert(self, connection: Connection, table: Table, names: list[str], rows: Rows) -> None:
        # Many rows a statement take a third less time. OR FAIL spares each statement a journal
        # of its own: the whole transaction is rolled back anyway.
        start = f"INSERT OR FAIL INTO {table.name} ({quoted(names)}) VALUES "
        row, raw, rest = f"({quoted(names, '?')})", _raw(connection), iter(rows)
        many = start + ", ".join([row] * _ROWS_AT_ONCE)
        while len(some := list(islice(rest, _ROWS_AT_ONCE))) == _ROWS_AT_ONCE:
            raw.execute(many, list(chain.from_iterable(some)))
        raw.executemany(start + row, some)

    def update(
        self, connection: Connection, table: Table, collection: str, keys: Columns, values: Columns
    ) -> None:
        sql = f"UPDATE {table.name} SET {quoted(values, '{0} = ?')} WHERE {_matching(keys)}"
        _raw(connection).executemany(sql, zip(*values.values(), *keys.values(), repeat(collection)))

    def delete(self, connection: Connection, table: Table, collection: str, keys: Columns) -> None:
        sql = f"DELETE FROM {table.name} WHERE {_matching(keys)}"
        _raw(connection).executemany(sql, zip(*keys.values(), repeat(collection)))

    def remedy(self, error: BaseException) -> str:
        remedies = {
            sqlite3.SQLITE_NOTADB: "Name an SQLite database, or a path where one can be created.",
            sqlite3.SQLITE_CORRUPT: "The file is damaged: restore it from a backup.",
            sqlite3.SQLITE_FULL: "Nothing was changed. Free some space and try again.",
            sqlite3.SQLITE_IOERR: "Nothing was changed. See whether the disk is full or failing.",
            sqlite3.SQLITE_BUSY: "Another program is writing to it. Try again once it is done.",
            sqlite3.SQLITE_READONLY: "Make the file and its folder writable.",
            sqlite3.SQLITE_CANTOPEN: "See that its folder exists and that you may write there.",
        }
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        return remedies.get(code, "Nothing was changed. `wfr-graph check` looks for damage.")

    def corruption(self, connection: Connection) -> list[str]:
        found = connection.exec_driver_sql("PRAGMA quick_check(3)").scalars()
        return [line for line in found if line != "ok"]


def _matching(keys: Columns) -> str:
    return quoted([*keys, "collection"], "{0} = ?", " AND ")


def _raw(connection: Connection) -> sqlite3.Connection:
    raw = connection.connection.driver_connection
    assert isinstance(raw, sqlite3.Connection)
    return raw


def _require_idle(raw: Any) -> None:
    if raw is not None and raw.in_transaction and getattr(raw, "autocommit", None) is not False:
        raise StoreError(
            "This engine's one connection is inside a transaction of yours. Commit that first."
        )


def _begin(connection: Connection, statement: str, wal_timeout: float | None = None) -> None:
    """Begins by hand: the driver would not for a SELECT, and a user's engine may have already."""
    connection.begin()
    raw = _raw(connection)
    if raw.in_transaction:
        raw.execute("ROLLBACK")
    if wal_timeout is not None:
        _use_wal(raw, time.monotonic() + wal_timeout)
    raw.execute(statement)


def _end(connection: Connection, statement: str) -> None:
    if connection.invalidated:
        return
    raw = _raw(connection)
    if raw.in_transaction:
        raw.execute(statement)
    # In this mode the driver insists that a transaction is always open.
    if getattr(raw, "autocommit", None) is False:
        raw.execute("BEGIN")


def _use_wal(raw: sqlite3.Connection, deadline: float) -> None:
    """Switching fails at once while another program writes, whatever the busy timeout."""
    while True:
        try:
            raw.execute("PRAGMA journal_mode = WAL").fetchall()
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
