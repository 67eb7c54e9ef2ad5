"""What differs between SQLite and PostgreSQL."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from sqlalchemy import ColumnElement, Connection, Engine, Table

Rows = Iterable[Sequence[Any]]
Columns = dict[str, list[Any]]


class Backend(ABC):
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

    @abstractmethod
    def exists(self) -> bool: ...

    @abstractmethod
    def read(self) -> AbstractContextManager[Connection]:
        """Opens a transaction that sees one snapshot and waits for no writer."""

    @abstractmethod
    def write(self, key: str) -> AbstractContextManager[Connection]:
        """Opens a transaction once other writers of `key` are done, and commits it."""

    @abstractmethod
    def tidy(self) -> None:
        """Housekeeping after a bulk write has been committed."""

    @abstractmethod
    def among(self, column: ColumnElement[Any], values: list[Any]) -> ColumnElement[bool]:
        """Returns `column IN values` as one parameter, however many the values."""

    @abstractmethod
    def insert(
        self, connection: Connection, table: Table, names: list[str], rows: Rows
    ) -> None: ...

    @abstractmethod
    def update(
        self, connection: Connection, table: Table, collection: str, keys: Columns, values: Columns
    ) -> None: ...

    @abstractmethod
    def delete(
        self, connection: Connection, table: Table, collection: str, keys: Columns
    ) -> None: ...

    @abstractmethod
    def remedy(self, error: BaseException) -> str:
        """Says what to do about an error from the driver."""

    @abstractmethod
    def corruption(self, connection: Connection) -> list[str]:
        """Returns what the database itself finds wrong with its files."""


def quoted(names: Iterable[str], pattern: str = "{0}", separator: str = ", ") -> str:
    """Joins our own column names into SQL. Values always travel as parameters."""
    return separator.join(pattern.format(f'"{name}"') for name in names)
