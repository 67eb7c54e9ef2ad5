"""SQLite: write-ahead logging for readers, and a queue of our own for writers."""

import json
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any, TypeVar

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
    text,
)
from sqlalchemy.exc import OperationalError

from wfr_graph.db.dialects.backend import (
    LOOK_FOR_DAMAGE,
    Backend,
    Columns,
    Deadline,
    Rows,
    Session,
    driver_of,
    is_run,
    quoted,
)
from wfr_graph.db.dialects.sqlite_sharing import is_out_of_reach, read_without_locks, turn
from wfr_graph.values.errors import StoreError

T = TypeVar("T")

_ROWS_AT_ONCE = 64
_BUSY_MILLISECONDS = 50
_PRAGMAS = {"busy_timeout": _BUSY_MILLISECONDS, "secure_delete": 1, "analysis_limit": 1000}
"""Set while we have a connection. With `secure_delete`, a deleted vector leaves the file."""
_TUNED = "wfr_tuned"
"""Marks the connections of our own engines, which have those settings for good."""
_BY_ROWID_ALONE = """
SELECT printf('"%w"', t.name), printf('"%w"', (SELECT name FROM pragma_table_info(t.name)))
FROM sqlite_master t
WHERE type = 'table' AND rootpage AND name NOT GLOB 'sqlite_*'
  AND NOT EXISTS (SELECT 1 FROM pragma_index_list(t.name))
  AND NOT EXISTS (SELECT 1 FROM pragma_table_info(t.name) WHERE pk)
"""
"""VACUUM would renumber the rows of these tables of the user's, unless they had an index."""
_ROWID_KEEPERS = "SELECT name FROM sqlite_master WHERE type = 'index' AND name GLOB 'wfr_rowids_*'"


def _file_of(url: URL) -> Path | None:
    name = url.database or ":memory:"
    if url.query.get("uri"):
        name = name.removeprefix("file:")
    return None if name == ":memory:" or url.query.get("mode") == "memory" else Path(name).resolve()


def sqlite_engine(url: URL) -> Engine:
    arguments = {"timeout": _BUSY_MILLISECONDS / 1000, "check_same_thread": False}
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
        _set_pragmas(
            raw, {"page_size": 8192, "cache_size": -131072, "wal_autocheckpoint": 8192, **_PRAGMAS}
        )
        record.info[_TUNED] = True

    return engine


class Sqlite(Backend):
    driver_error = sqlite3.Error

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._path = _file_of(engine.url)
        self.where = self.identity = str(self._path or "the in-memory database")
        self.folder = self._path and self._path.with_name(f"{self._path.name}-wfr")
        self.lock = None if self._path else threading.RLock()
        if self._path and self._path.is_dir():
            raise StoreError(f"{self.where} is a folder. Name a database file.")

    def exists(self) -> bool:
        return self._path is None or self._path.exists()

    def _in_transaction(self, raw: Any) -> bool:
        return bool(raw.in_transaction) and getattr(raw, "autocommit", None) is not False

    @contextmanager
    def _connect(self, engine: Engine, deadline: Deadline) -> Iterator[Connection]:
        """Borrows a connection, outside any transaction, and hands it back as it was."""
        with _retrying(lambda: self._checked_out(engine), deadline) as connection:
            raw = driver_of(connection)
            factories = raw.row_factory, raw.text_factory
            raw.row_factory, raw.text_factory = None, str
            other = {
                name: value
                for name in (() if _TUNED in connection.info else _PRAGMAS)
                for (value,) in raw.execute(f"PRAGMA {name}")
                if value != _PRAGMAS[name]
            }
            try:
                _set_pragmas(raw, {name: _PRAGMAS[name] for name in other})
                # We begin by hand: the driver would not for a SELECT, and a user's engine may
                # have begun already.
                _retrying(connection.begin, deadline)
                _roll_back(raw)
                yield connection
            finally:
                if not connection.invalidated:
                    _roll_back(raw)
                    _set_pragmas(raw, other)
                    raw.row_factory, raw.text_factory = factories
                    # In this mode the driver insists that a transaction is always open.
                    if getattr(raw, "autocommit", None) is False:
                        raw.execute("BEGIN")

    @contextmanager
    def read(self, deadline: Deadline) -> Iterator[Session]:
        source: AbstractContextManager[Engine] = nullcontext(self.engine)
        if self._path and not self.engine.url.query.get("uri") and is_out_of_reach(self._path):
            source = read_without_locks(self._path)
        with (
            self.lock or nullcontext(),
            source as engine,
            self._connect(engine, deadline) as connection,
        ):
            driver_of(connection).execute("BEGIN")
            yield _retrying(lambda: _session(connection), deadline)

    @contextmanager
    def write(self, key: str, deadline: Deadline) -> Iterator[Session]:
        with self._in_turn(deadline) as (connection, raw):
            if self._path:
                _retrying(lambda: raw.execute("PRAGMA journal_mode = WAL").fetchall(), deadline)
            # A read that is upgraded to a write fails at once if it is stale, so lock first.
            _retrying(lambda: raw.execute("BEGIN IMMEDIATE"), deadline)
            yield _session(connection)
            _retrying(lambda: raw.execute("COMMIT"), Deadline(deadline.seconds, self.where))

    @contextmanager
    def _in_turn(self, deadline: Deadline) -> Iterator[tuple[Connection, sqlite3.Connection]]:
        """Yields a connection, and the driver's own, once our other writers are done."""
        path, folder = self._path, self.folder
        queue = turn(path, folder, deadline) if path and folder else deadline.holding(self.lock)
        with queue, self._connect(self.engine, deadline) as connection:
            yield connection, driver_of(connection)

    def scrub(self, deadline: Deadline) -> None:
        """Even under `secure_delete`, pages keep copies of the rows that were moved off them."""
        with self._in_turn(deadline) as (_, raw):
            try:
                for number, (name, column) in enumerate(raw.execute(_BY_ROWID_ALONE).fetchall()):
                    keep = f"CREATE INDEX IF NOT EXISTS wfr_rowids_{number} ON {name} ({column})"
                    _retrying(partial(raw.execute, f"{keep} WHERE 0"), deadline)
                _retrying(partial(raw.execute, "VACUUM"), deadline)
            finally:
                for (name,) in raw.execute(_ROWID_KEEPERS).fetchall():
                    _retrying(partial(raw.execute, f"DROP INDEX {name}"), deadline)
            while raw.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
                if not deadline.left:
                    raise StoreError(
                        f"A reader of {self.where} is still in its transaction, so the log that "
                        "holds deleted text cannot be emptied. Purge again once it is done."
                    )
                time.sleep(0.02)

    def tidy(self, deadline: Deadline) -> None:
        with self._in_turn(deadline) as (_, raw):
            # Statistics let `score >= ?` skip-scan even when no collection is named.
            raw.execute("ANALYZE wfr_edges")
            raw.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()

    def among(self, column: ColumnElement[Any], values: list[Any]) -> ColumnElement[bool]:
        each = func.json_each(json.dumps(values, ensure_ascii=False)).table_valued("value")
        return column.in_(select(each.c.value))

    def fetch(
        self,
        session: Session,
        table: Table,
        collection: str,
        key: str,
        wanted: list[Any],
        names: Sequence[str],
    ) -> list[Any]:
        sql = f"SELECT {quoted(names)} FROM {table.name} WHERE collection = ? AND {key} "
        if len(wanted) == 1:
            sql, given = sql + "= ?", wanted
        elif is_run(table, key, wanted):
            sql, given = sql + "BETWEEN ? AND ?", [wanted[0], wanted[-1]]
        else:
            sql += "IN (SELECT value FROM json_each(?))"
            given = [json.dumps(wanted, ensure_ascii=False)]
        return list(driver_of(session.connection).execute(sql, [collection, *given]))

    def insert(self, session: Session, table: Table, names: list[str], rows: Rows) -> None:
        # Many rows a statement take a third less time. OR FAIL spares each statement a journal
        # of its own: the whole transaction is rolled back anyway.
        start = f"INSERT OR FAIL INTO {table.name} ({quoted(names)}) VALUES "
        row, raw, rest = f"({quoted(names, '?')})", driver_of(session.connection), iter(rows)
        while len(some := list(islice(rest, _ROWS_AT_ONCE))) == _ROWS_AT_ONCE:
            raw.execute(start + ", ".join([row] * len(some)), list(chain.from_iterable(some)))
        raw.executemany(start + row, some)

    def update(
        self, session: Session, table: Table, collection: str, keys: Columns, values: Columns
    ) -> int:
        action = f"UPDATE {table.name} SET {quoted(values, '{0} = ?')}"
        return _by_keys(session, action, collection, keys, values)

    def delete(self, session: Session, table: Table, collection: str, keys: Columns) -> int:
        return _by_keys(session, f"DELETE FROM {table.name}", collection, keys, {})

    def for_each(self, session: Session, table: Table, query: str, given: Columns) -> list[Any]:
        sql = f"SELECT ({query}) FROM (SELECT {quoted(given, '? AS {0}')}) given"
        raw = driver_of(session.connection)
        return [raw.execute(sql, row).fetchone()[0] for row in zip(*given.values(), strict=True)]

    @contextmanager
    def bulk_load(self, session: Session, table: Table, collection: str) -> Iterator[None]:
        """An index is built far faster than it is kept up, unless others' rows fill it."""
        raw = driver_of(session.connection)
        others = f"SELECT 1 FROM {table.name} WHERE collection < ?1 OR collection > ?1 LIMIT 1"
        shared = raw.execute(others, [collection]).fetchall()
        for index in (indexes := () if shared else table.indexes):
            raw.execute(f"DROP INDEX IF EXISTS {index.name}")
        yield
        for index in indexes:
            index.create(session.connection)

    def remedy(self, error: BaseException) -> str:
        remedies = {
            sqlite3.SQLITE_NOTADB: "Name an SQLite database, or a path where one can be created.",
            sqlite3.SQLITE_CORRUPT: "The file is damaged: restore it from a backup.",
            sqlite3.SQLITE_FULL: "Nothing was changed. Free some space and try again.",
            sqlite3.SQLITE_IOERR: "Nothing was changed. See whether the disk is full or failing.",
            sqlite3.SQLITE_BUSY: "Another writer has held it past the timeout. Try again.",
            sqlite3.SQLITE_READONLY: "Make the file and its folder writable.",
            sqlite3.SQLITE_CANTOPEN: "See that its folder exists and that you may write there.",
        }
        return remedies.get(_code(error), LOOK_FOR_DAMAGE)

    def corruption(self, connection: Connection) -> list[str]:
        return [line for line in connection.scalars(text("PRAGMA quick_check(3)")) if line != "ok"]


def _by_keys(session: Session, action: str, collection: str, keys: Columns, values: Columns) -> int:
    sql = f"{action} WHERE {quoted([*keys, 'collection'], '{0} = ?', ' AND ')}"
    rows = zip(*values.values(), *keys.values(), repeat(collection))
    return int(driver_of(session.connection).executemany(sql, rows).rowcount)


def _session(connection: Connection) -> Session:
    """This first read also takes the transaction's snapshot."""
    found = driver_of(connection).execute("SELECT 1 FROM sqlite_master WHERE name = 'wfr_version'")
    return Session(connection, bool(found.fetchall()))


def _set_pragmas(raw: sqlite3.Connection, values: dict[str, int]) -> None:
    for name, value in values.items():
        # `secure_delete` reports FAST as 2, but would read a 2 as ON.
        written = "FAST" if (name, value) == ("secure_delete", 2) else int(value)
        raw.execute(f"PRAGMA {name} = {written}").fetchall()


def _roll_back(raw: sqlite3.Connection) -> None:
    if raw.in_transaction:
        raw.execute("ROLLBACK")


def _code(error: BaseException) -> int:
    return getattr(getattr(error, "orig", error), "sqlite_errorcode", 0) & 0xFF


def _retrying(attempt: Callable[[], T], deadline: Deadline) -> T:
    """Waits for other programs here, because SQLite's own waiting ignores Ctrl-C."""
    while True:
        try:
            return attempt()
        except (sqlite3.OperationalError, OperationalError) as error:
            if _code(error) != sqlite3.SQLITE_BUSY or not deadline.left:
                raise
        # Some steps, such as the switch to WAL, fail at once whatever the busy timeout.
        time.sleep(0.005)
