"""Opening a database, and running transactions whose failures are explained."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, make_url, text
from sqlalchemy.exc import ArgumentError, SQLAlchemyError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from wfr_graph.db import migrate
from wfr_graph.db.dialects.backend import Backend, Deadline, Session
from wfr_graph.db.dialects.postgres import Postgres, postgres_engine
from wfr_graph.db.dialects.postgres_rights import MixedOwnersError
from wfr_graph.db.dialects.sqlite import Sqlite, sqlite_engine
from wfr_graph.db.tables.schema import VERSIONS
from wfr_graph.db.transaction import Transaction
from wfr_graph.values.errors import InputError, NoStoreError, StoreError, brief
from wfr_graph.values.records import check_name

Target = str | os.PathLike[str] | URL | Engine

_MEANT_AS_URL = re.compile(r"\s*[\w+]{2,}:/|.*://|.*\b(password|dbname)=")
_FORMS = "Give a file's path, or a URL like postgresql://user:password@host:5432/database."
_TIDY_SECONDS = 1

logger = logging.getLogger("wfr_graph")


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


def _backend_for(target: Target, schema: str | None) -> Backend:
    if isinstance(target, Connection):
        raise InputError(
            "A store runs transactions of its own, so it cannot join a connection's. "
            "Pass connection.engine."
        )
    engine = target if isinstance(target, Engine) else None
    url = engine.url if engine else _url_of(target)
    kind = url.drivername.partition("+")[0]
    if kind == "sqlite":
        if schema is not None:
            raise InputError("Only PostgreSQL has schemas. On SQLite, use another file.")
        return Sqlite(engine or sqlite_engine(url.set(drivername="sqlite")))
    if kind in ("postgresql", "postgres"):
        if schema is not None and len(check_name("A schema's name", schema).encode()) > 63:
            raise InputError(f"A schema's name is limited to 63 bytes; got {brief(schema)}.")
        return Postgres(engine or postgres_engine(url), schema)
    raise InputError(f"wfr-graph runs on SQLite and PostgreSQL, not on {kind}. {_FORMS}")


class Database:
    def __init__(self, target: Target, timeout: float, schema: str | None = None) -> None:
        try:
            self.backend = _backend_for(target, schema)
        except ArgumentError:
            raise InputError(f"The database URL cannot be read. {_FORMS}") from None
        self.where = self.backend.where
        self._timeout = timeout
        self._owns_engine = not isinstance(target, Engine)
        self._has_schema = False
        self.closed = False

    def close(self) -> None:
        self.closed = True
        if self._owns_engine:
            self.backend.engine.dispose()

    def deadline(self) -> Deadline:
        return Deadline(self._timeout, self.where)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        if self.closed:
            raise StoreError("This store is closed. Open it again with FamilyStore(...).")
        try:
            yield
        except PoolTimeoutError as error:
            raise StoreError(
                f"{self.where}: every connection of the engine's pool is in use. Make it larger."
            ) from error
        except (SQLAlchemyError, self.backend.driver_error) as error:
            cause = getattr(error, "orig", None) or error
            said = str(cause).strip().partition("\n")[0].rstrip(".")
            raise StoreError(f"{self.where}: {said}.", self.backend.remedy(cause)) from error

    def version(self) -> str | None:
        with self._explained():
            if not self.backend.exists():
                return None
            with self.backend.read(self.deadline()) as session:
                return migrate.version(session, self.where)

    def migrate(self) -> tuple[str | None, str]:
        """Creates or upgrades the schema, and returns its version before and after."""
        before = self.version()
        if before != VERSIONS[-1]:
            with (
                self._explained(),
                self.backend.write("", self.deadline()) as session,
                self.backend.migrating(session),
            ):
                migrate.upgrade(session, migrate.version(session, self.where))
        return before, VERSIONS[-1]

    def create(self) -> None:
        if not self._has_schema and self.version() is None:
            self.migrate()

    def _require_current(self, found: str | None) -> None:
        """Upgrades the tables of an earlier release, the first time that they are used."""
        if found is None:
            raise NoStoreError(f"{self.where} holds no collections yet. Fit one first.")
        if found != VERSIONS[-1]:
            try:
                self.migrate()
            except MixedOwnersError:
                raise
            except StoreError as error:
                raise StoreError(
                    f"The store has schema {found}, and this release could not upgrade it to "
                    f"{VERSIONS[-1]}. {error.message.said}",
                    "Run `migrate()` once, as a user who may alter its tables.",
                ) from error
        self._has_schema = True

    @contextmanager
    def transaction(
        self, collection: str, *, write: bool = False, deadline: Deadline | None = None
    ) -> Iterator[Transaction]:
        backend, deadline = self.backend, deadline or self.deadline()
        with self._explained():
            self._require_database()
            if not self._has_schema:
                # Writing switches SQLite's journal, which a store that we refuse must be spared.
                self._require_current(self.version())
            with (
                backend.write(collection, deadline) if write else backend.read(deadline) as session
            ):
                if migrate.version(session, self.where) == VERSIONS[-1]:
                    yield Transaction(backend, session, collection)
                    return
        # The tables were dropped or restored since they were last seen.
        self._has_schema = False
        with self.transaction(collection, write=write, deadline=deadline) as tx:
            yield tx

    @contextmanager
    def session(self) -> Iterator[Session]:
        """A snapshot of the user's own tables, whether or not ours exist."""
        with self._explained():
            self._require_database()
            with self.backend.read(self.deadline()) as session:
                yield session

    @contextmanager
    def writing(self, key: str) -> Iterator[Session]:
        """A transaction that is no collection's. It waits only for others with the same key."""
        with self._explained(), self.backend.write(key, self.deadline()) as session:
            yield session

    @property
    def is_a_server(self) -> bool:
        """Whether other processes can write at the same time, knowing only the URL."""
        return isinstance(self.backend, Postgres) and self._owns_engine

    def query(self, statement: str, **parameters: object) -> list[tuple[Any, ...]]:
        """Runs a query of ours as any SQL client would. The first row names the columns."""
        with self.session() as session:
            result = session.connection.execute(text(statement), parameters)
            return [tuple(result.keys()), *map(tuple, result)]

    def _require_database(self) -> None:
        if not self.backend.exists():
            raise NoStoreError(f"There is no database at {self.where}. Check the path, or fit one.")

    def scrub(self) -> None:
        with self._explained():
            self.backend.scrub(self.deadline())

    def tidy(self) -> None:
        """The work is committed by now, so a failure here is not the caller's failure."""
        try:
            with self._explained():
                self.backend.tidy(Deadline(min(self._timeout, _TIDY_SECONDS), self.where))
        except StoreError as error:
            logger.info("Housekeeping was put off: %s", error)
