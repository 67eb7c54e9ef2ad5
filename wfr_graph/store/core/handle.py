"""What an open store holds: a database, a collection's name, and the index that serves it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wfr_graph.db.database import Database
from wfr_graph.db.dialects.backend import Deadline
from wfr_graph.db.tables import catalog
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core.siblings import Siblings
from wfr_graph.values.errors import HasTenantsError, InputError, NoStoreError
from wfr_graph.values.settings import CALLABLE, Resemblance, Settings

if TYPE_CHECKING:
    from wfr_graph.store.core.open_index import OpenIndex

Opened = Iterator[tuple[Transaction, State]]


def refuse_a_parent(collection: str, state: State) -> None:
    if field := state.chosen.tenant_field:
        raise HasTenantsError(
            f"The records of {collection!r} are kept apart by {field!r}. Name one tenant's "
            f"collection, as in {collection + ':KEY'!r}, or in Python use Tenants."
        )


@dataclass
class Handle:
    database: Database
    collection: str
    cache_dir: Path | None
    resemblance: Resemblance | None
    owns_database: bool = True
    endpoint: str | None = None
    embedder: Callable[[list[str]], Any] | None = None
    confirmed: dict[str, str] = field(default_factory=dict)
    """The endpoints that the user has given to this process, by their address as it is stored."""
    siblings: Siblings = field(default_factory=Siblings)
    for_tenants: bool = False
    """Only such a handle opens a collection that has tenants."""
    verified: set[str] = field(default_factory=set)
    """`FUNCTION`, or the addresses, that have given stored texts their stored vectors."""
    _open_index: "OpenIndex | None" = None
    _writer: threading.Lock = field(default_factory=threading.Lock)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def open_index(self) -> "OpenIndex":
        """Made on first use, so that reading families never imports Faiss."""
        from wfr_graph.store.core.open_index import OpenIndex

        with self._lock:
            self._open_index = self._open_index or OpenIndex(
                self.database.backend, self.collection, self.cache_dir
            )
            return self._open_index

    def close(self) -> None:
        if self._open_index:
            self._open_index.close(self.open())
        if self.owns_database:
            self.siblings.close()
            self.database.close()

    def sibling(self, collection: str) -> "Handle":
        new = partial(
            Handle,
            self.database,
            collection,
            self.cache_dir,
            resemblance=None,
            owns_database=False,
            endpoint=self.endpoint,
            embedder=self.embedder,
            confirmed=self.confirmed,
            siblings=self.siblings,
        )
        return self.siblings.get(collection, new)

    def tenant(self, collection: str) -> "Handle":
        """Returns a sibling with this one's functions. For a plain collection it is this one."""
        if collection == self.collection:
            return self
        tenant = self.sibling(collection)
        tenant.resemblance = tenant.resemblance or self.resemblance
        return tenant

    def embedding_at(self, endpoint: str | None) -> "Handle":
        """Returns a handle through which one call reads and embeds its texts."""
        if endpoint is None:
            return self
        from wfr_graph.text.embedding.embeddings_api import address_of

        if self.embedder:
            raise InputError("Give an endpoint or an embedder, not both.")
        self.confirmed[address_of(endpoint)] = endpoint
        return replace(self, endpoint=endpoint)

    def with_function(self, settings: Settings) -> Settings:
        """Puts the user's resemblance function where the database could only note one."""
        known = settings.resemblance == CALLABLE and self.resemblance
        return settings.changed({"resemblance": self.resemblance}) if known else settings

    def peek(self) -> State | None:
        with suppress(NoStoreError), self.open() as (_, state):
            return state
        return None

    @contextmanager
    def open(self, *, write: bool = False, deadline: Deadline | None = None) -> Opened:
        with self.database.transaction(self.collection, write=write, deadline=deadline) as tx:
            state = catalog.load_state(tx)
            if not self.for_tenants:
                refuse_a_parent(self.collection, state)
            if self.resemblance:
                state.found = state.found.but(settings=self.with_function(state.settings))
            yield tx, state

    @contextmanager
    def using_index(self) -> Iterator[None]:
        index = self.open_index
        with self._lock:
            index.busy += 1
        try:
            yield
        finally:
            with self._lock:
                index.busy -= 1
            self.siblings.used(self)

    @contextmanager
    def searching(self) -> Opened:
        """A read with the index. Its snapshot comes last, so the index is never ahead of it."""
        with self.using_index(), self.open_index.lock:
            self.open_index.load()
            with self.open() as opened:
                yield opened
            self.open_index.save_if_due()

    @contextmanager
    def changing(self) -> Opened:
        """A write with the index, which other threads see only once the write is committed."""
        deadline = self.database.deadline()
        # Queueing before they connect, threads cannot drain the pool that a reader needs.
        with self.using_index(), deadline.holding(self._writer), ExitStack() as until_committed:
            self.open_index.load()
            with self.open(write=True, deadline=deadline) as opened:
                until_committed.enter_context(self.open_index.guarded())
                yield opened


class Methods:
    collection: str
    _handle: Handle

    def _remember_function(self, settings: dict[str, Any]) -> None:
        if callable(settings.get("resemblance")):
            self._handle.resemblance = settings["resemblance"]
