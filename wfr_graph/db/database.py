"""Opening a database, and running transactions whose failures are explained."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sqlalchemy import Engine, text
from sqlalchemy.exc import ArgumentError, SQLAlchemyError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from wfr_graph.db import migrate
from wfr_graph.db.dialects.backend import Deadline, Session
from wfr_graph.db.dialects.choice import FORMS, Target, backend_for
from wfr_graph.db.dialects.postgres import Postgres
from wfr_graph.db.dialects.postgres_rights import MixedOwnersError
from wfr_graph.db.tables.schema import VERSIONS
from wfr_graph.db.transaction import Transaction
from wfr_graph.values.errors import InputError, NoStoreError, StoreError

_TIDY_SECONDS = 1


class Database:
    def __init__(self, target: Target, timeout: float, schema: str | None = None) -> None:
        try:
            self.backend = backend_for(target, schema)
        except InputError:
            raise
        except (ArgumentError, ValueError):
            # SQLAlchemy's message might repeat the URL, and so its password.
            raise InputError(f"The database URL cannot be read. {FORMS}") from None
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
        with suppress(NoStoreError), self.session() as session:
            return migrate.version(session, self.where)
        return None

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

    def _require_current(self) -> None:
        """Upgrades the tables of an earlier release, the first time that they are used."""
        with self.session() as session:
            found = migrate.version(session, self.where)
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
        if not self._has_schema:
            # Writing switches SQLite's journal, which a store that we refuse must be spared.
            self._require_current()
        with self.session(collection if write else None, deadline) as session:
            if migrate.version(session, self.where) == VERSIONS[-1]:
                yield Transaction(self.backend, session, collection)
                return
        # The tables were dropped or restored since they were last seen.
        self._has_schema = False
        with self.transaction(collection, write=write, deadline=deadline) as tx:
            yield tx

    @contextmanager
    def session(
        self, writing: str | None = None, deadline: Deadline | None = None
    ) -> Iterator[Session]:
        """A transaction, whether or not our tables exist. By default it is a snapshot.

        Given a key for `writing`, it may write, and waits for the others that have that key.
        """
        backend, deadline = self.backend, deadline or self.deadline()
        with self._explained():
            if not backend.exists():
                raise NoStoreError(
                    f"There is no database at {self.where}. Check the path, or fit one."
                )
            with (
                backend.read(deadline) if writing is None else backend.write(writing, deadline)
            ) as session:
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

    def scrub(self) -> None:
        with self._explained():
            self.backend.scrub(self.deadline())

    def tidy(self) -> None:
        """The work is committed by now, so a failure here is not the caller's failure."""
        try:
            with self._explained():
                self.backend.tidy(Deadline(min(self._timeout, _TIDY_SECONDS), self.where))
        except StoreError as error:
            logging.getLogger("wfr_graph").info("Housekeeping was put off: %s", error)
