"""Rows that other processes write to PostgreSQL out of sight, for one transaction to take over."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from secrets import token_hex
from typing import Any

from sqlalchemy import URL, MetaData, Table

from wfr_graph.db.database import Database
from wfr_graph.db.dialects import postgres_stage
from wfr_graph.db.transaction import Transaction, Values
from wfr_graph.values.errors import StoreError

_WAIT_SECONDS = 600
"""Seconds that a second try at a block waits for the first, whose worker may still be alive."""


@dataclass(frozen=True)
class _Diverted(Transaction):
    """Inserts into the staging tables instead of the real ones."""

    token: str = ""

    def insert(self, table: Table, **columns: Values) -> None:
        name = postgres_stage.name_of(self.token, table.name)
        super().insert(table.to_metadata(MetaData(), name=name), **columns)


@dataclass(frozen=True, repr=False)
class Stage:
    """Where workers write their rows. It holds the database's password, so it is never printed."""

    url: URL
    schema: str | None
    collection: str
    token: str

    def write(self, block: str, work: Callable[..., object], *arguments: Any) -> None:
        """Gives `work` a transaction to insert with, unless this block has been written before."""
        with (
            closing(Database(self.url, _WAIT_SECONDS, self.schema)) as database,
            database.session(writing=f"\0{self.token} {block}") as session,
        ):
            if postgres_stage.claim(session, self.token, block):
                work(
                    _Diverted(database.backend, session, self.collection, token=self.token),
                    *arguments,
                )

    def move(self, tx: Transaction, table: Table, count: int) -> None:
        """Moves the staged rows into the real table, and checks their count.

        The staging tables are not logged, so a crash of the server would have emptied them.
        """
        if (moved := postgres_stage.move(tx.session, self.token, table)) != count:
            raise StoreError(
                f"Only {moved:,} of {count:,} rows for {table.name} were there to publish. "
                "Nothing was changed. Fit again."
            )
        tx.grown[table.name] += moved


@contextmanager
def staged(database: Database, collection: str, tables: Iterable[Table]) -> Iterator[Stage]:
    """Yields empty staging copies of the tables, which last as long as the block."""
    token = token_hex(8)
    try:
        with ExitStack() as holding:
            holder = holding.enter_context(database.session(writing=f"\0{token}"))
            postgres_stage.hold(holder, token)
            with database.session(writing=f"\0{token} tables") as session:
                postgres_stage.sweep(session)
                postgres_stage.create(session, token, tables)
            yield Stage(database.backend.engine.url, holder.schema, collection, token)
            with suppress(StoreError):  # The work is done, even if this idle connection has died.
                holding.close()
    finally:
        database.tidy()
