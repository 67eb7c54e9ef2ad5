"""Opening a database, and running transactions whose failures are explained."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import URL, Connection, Engine, make_url
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from wfr_graph.db import migrate
from wfr_graph.db.backend import Backend
from wfr_graph.db.postgres import Postgres, postgres_engine
from wfr_graph.db.schema import VERSIONS
from wfr_graph.db.sqlite import Sqlite, sqlite_engine
from wfr_graph.db.transaction import Transaction
from wfr_graph.errors import InputError, StoreError

Target = str | os.PathLike[str] | URL | Engine

_MEANT_AS_URL = re.compile(r"\s*[\w+]{2,}:/|.*://|.*\b(password|dbname)=")
_FORMS = "Give a file's path, or a URL like postgresql://user:password@host:5432/database."

logger = logging.getLogger("wfr_graph")


class NoStoreError(StoreError):
    """There is no database, or it has none of our tables."""


def _url_of(target: Target) -> URL:
    """No message repeats the target: an unreadable URL may still hold a password."""
    if isinstance(target, URL):
        return target
    if not isinstance(target, str | os.PathLike) or not (name := os.fspath(target)) or "\0" in name:
        raise InputError(f"That is not a database. {_FORMS}")
    if not _MEANT_AS_URL.match(name):
        return URL.create("sqlite", database=str(Path(name).expanduser()))
    try:
        url = make_url(name)
    except (ArgumentError, ValueError):
        raise InputError(f"The database URL cannot be read. {_FORMS}") from None
    if url.password and "@" in f"{url.host}{url.database}":
        raise InputError("The database URL has a stray @. In a password, write it as %40.")
    return url


def _backend_for(target: Target, timeout: float) -> Backend:
    engine = target if isinstance(target, Engine) else None
    url = engine.url if engine else _url_of(target)
    kind = url.drivername.partition("+")[0]
    if kind == "sqlite":
        return Sqlite(engine or sqlite_engine(url.set(drivername="sqlite"), timeout), timeout)
    if kind in ("postgresql", "postgres"):
        return Postgres(engine or postgres_engine(url), timeout)
    raise InputError(f"wfr-graph runs on SQLite and PostgreSQL, not on {kind}. {_FORMS}")


class Database:
    def __init__(self, target: Target, timeout: float) -> None:
        try:
            self.backend = _backend_for(target, timeout)
        except ArgumentError:
            raise InputError(f"The database URL cannot be read. {_FORMS}") from None
        self.where = self.backend.where
        self._owns_engine = not isinstance(target, Engine)
        self._has_schema = False
        self._closed = False

    def close(self) -> None:
        self._closed = True
        if self._owns_engine:
            self.backend.engine.dispose()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        if self._closed:
            raise StoreError("This store is closed. Open it again with FamilyStore(...).")
        try:
            yield
        except (SQLAlchemyError, self.backend.driver_error) as error:
            cause = getattr(error, "orig", None) or error
            said = str(cause).strip().partition("\n")[0].rstrip(".")
            raise StoreError(f"{self.where}: {said}. {self.backend.remedy(cause)}") from error

    def version(self) -> str | None:
        with self._explained():
            if not self.backend.exists():
                return None
            with self.backend.read() as connection:
                return migrate.version(connection, self.where)

    def migrate(self) -> tuple[str | None, str]:
        """Creates or upgrades the schema, and returns its version before and after."""
        before = self.version()
        if before != VERSIONS[-1]:
            with self._explained(), self.backend.write("") as connection:
                migrate.version(connection, self.where)
                migrate.upgrade(connection)
        return before, VERSIONS[-1]

    def create(self) -> None:
        if not self._has_schema and self.version() is None:
            self.migrate()

    def _require_schema(self, connection: Connection) -> None:
        found = migrate.version(connection, self.where, exists=self._has_schema)
        if found is None:
            raise NoStoreError(f"{self.where} holds no collections yet. Fit one first.")
        if found != VERSIONS[-1]:
            raise StoreError(
                f"{self.where} has schema {found} and this release needs {VERSIONS[-1]}. "
                "Back it up, then run `wfr-graph migrate`."
            )
        self._has_schema = True

    @contextmanager
    def transaction(self, collection: str, *, write: bool = False) -> Iterator[Transaction]:
        backend = self.backend
        with self._explained():
            self._require_database()
            if write and not self._has_schema:
                # Writing switches SQLite's journal, which a store that we refuse must be spared.
                with backend.read() as connection:
                    self._require_schema(connection)
            with backend.write(collection) if write else backend.read() as connection:
                self._require_schema(connection)
                yield Transaction(backend, connection, collection)

    @contextmanager
    def connection(self) -> Iterator[Connection]:
        """A snapshot of the user's own tables, whether or not ours exist."""
        with self._explained():
            self._require_database()
            with self.backend.read() as connection:
                yield connection

    def _require_database(self) -> None:
        if not self.backend.exists():
            raise NoStoreError(f"There is no database at {self.where}. Check the path, or fit one.")

    def tidy(self) -> None:
        """The work is committed by now, so a failure here is not the caller's failure."""
        try:
            with self._explained():
                self.backend.tidy()
        except StoreError as error:
            logger.info("Housekeeping was put off: %s", error)
