"""What SQLite and PostgreSQL have in common."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine, StaticPool, Table

from wfr_graph.values.errors import StoreError


@dataclass(frozen=True)
class Deadline:
    seconds: float
    where: str
    _start: float = field(default_factory=time.monotonic)

    @property
    def left(self) -> float:
        return max(0.0, self._start + self.seconds - time.monotonic())

    def missed(self) -> StoreError:
        return StoreError(
            f"Another writer has held {self.where} for {self.seconds:g} seconds. Try again once "
            "it is done.",
            "`timeout=` allows more time.",
        )

    @contextmanager
    def holding(self, lock: Any) -> Iterator[None]:
        """Holds one of `threading`'s locks."""
        if not lock.acquire(timeout=self.left):
            raise self.missed()
        try:
            yield
        finally:
            lock.release()


Rows = Iterable[Sequence[Any]]
Columns = dict[str, list[Any]]

LOOK_FOR_DAMAGE = "Nothing was changed. `check()` looks for damage."
ROW_SECURITY = (
    "Row-level security keeps this role from the store's rows. Give it a policy for every "
    "command on each wfr_ table, or connect as their owner."
)


@dataclass(frozen=True)
class Session:
    """A connection inside one of our transactions, and what was found on opening it."""

    connection: Connection
    installed: bool
    """Whether our tables exist."""
    schema: str | None = None
    """The PostgreSQL schema that has them, or would get them."""
    passed_over: str | None = None
    """The first schema of the search path, if the tables were found only further along it."""
    row_security: bool = False
    """Whether policies may hide our rows from this role, or keep it from changing them."""


class Backend(ABC):
    """The base of both dialects. `choice.Dialect` lists the methods that each adds."""

    engine: Engine
    where: str
    """The database's name for messages, without any password."""
    folder: Path | None
    """Where index caches go by default."""
    identity: str
    """Tells this database from others that share a cache folder."""
    lock: AbstractContextManager[Any] | None = None
    """Set when the database has one connection only, which every transaction must hold."""
    driver_error: type[Exception]

    def exists(self) -> bool:
        """Tells whether there is a database to open. Only a file can be known to be missing."""
        return True

    def migrating(self, session: Session) -> AbstractContextManager[None]:
        """Makes a place for the tables, or locks those that exist, if a write does not do so."""
        return nullcontext()

    def bulk_load(
        self, session: Session, table: Table, collection: str
    ) -> AbstractContextManager[None]:
        """Prepares a table for having all of a collection's rows replaced."""
        return nullcontext()

    def corruption(self, connection: Connection) -> list[str]:
        """Returns what the database finds wrong with its own files, if it has such a check."""
        return []

    @abstractmethod
    def _in_transaction(self, raw: Any) -> bool: ...

    def _checked_out(self, engine: Engine) -> Connection:
        """Some pools share one connection with the application, whose work must not be undone."""
        if isinstance(engine.pool, StaticPool):
            self._require_idle(engine.pool.connection.dbapi_connection)
        connection = engine.connect()
        try:
            self._require_idle(driver_of(connection))
        except StoreError:
            connection.close()
            raise
        if engine.get_execution_options():
            connection.execution_options(stream_results=False, schema_translate_map=None)
        return connection

    def _require_idle(self, raw: Any) -> None:
        if raw is not None and self._in_transaction(raw):
            raise StoreError(
                "This engine's one connection is inside a transaction of yours. Commit that first."
            )


def driver_of(connection: Connection) -> Any:
    """Returns the driver's own connection, for the bulk work that SQLAlchemy would slow down."""
    return connection.connection.driver_connection


def is_run(table: Table, key: str, ascending: list[Any]) -> bool:
    """Tells whether a range of the primary key has just these. Another index would lose to it."""
    numbered = isinstance(ascending[0], int) and table.c[key].primary_key
    return bool(numbered and ascending[-1] - ascending[0] + 1 == len(ascending))


def quoted(names: Iterable[str], pattern: str = "{0}", separator: str = ", ") -> str:
    """Joins our own column names, or expressions in brackets. Values always travel as
    parameters."""
    return _joined(tuple(names), pattern, separator)


@cache
def _joined(names: tuple[str, ...], pattern: str, separator: str) -> str:
    return separator.join(pattern.format(name if name[0] == "(" else f'"{name}"') for name in names)
