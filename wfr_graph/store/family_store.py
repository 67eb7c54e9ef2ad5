"""The public face of a collection. `methods/` holds most of its methods, by job."""

import copy
import os
from pathlib import Path
from typing import Self

from wfr_graph.db import catalog
from wfr_graph.db.database import Database, Target
from wfr_graph.errors import InputError, NoStoreError, brief
from wfr_graph.records import check_name
from wfr_graph.results import Info, Problem
from wfr_graph.settings import Allowed, Resemblance
from wfr_graph.store import models
from wfr_graph.store.handle import Handle
from wfr_graph.store.methods.asking import Asking
from wfr_graph.store.methods.correcting import Correcting
from wfr_graph.store.methods.feeding import Feeding
from wfr_graph.store.methods.tuning import Tuning
from wfr_graph.store.questions import status


class FamilyStore(Feeding, Tuning, Asking, Correcting):
    """One collection of records, with their families, in an SQL database.

    Each call is one transaction. Threads may share a store, and processes a database.

    Args:
        database: An SQLite file's path, an SQLAlchemy URL, or an Engine, which is left open.
        collection: The collection's name. One database holds many.
        create: Whether to create the tables now. If false, only a fit creates them.
        resemblance: The function that the collection was fitted with, if it was with one.
        cache_dir: Where large collections' indexes are cached.
        timeout: Seconds that a write waits for other writers.
        schema: The PostgreSQL schema that holds the tables, or is created to hold them.
    """

    def __init__(
        self,
        database: Target,
        collection: str = "default",
        *,
        create: bool = True,
        resemblance: Resemblance | None = None,
        cache_dir: str | os.PathLike[str] | None = None,
        timeout: float = 600,
        schema: str | None = None,
    ) -> None:
        self.collection = check_name("A collection's name", collection)
        if resemblance is not None and not callable(resemblance):
            raise InputError(
                "FamilyStore takes only a function as resemblance. Give a name to fit."
            )
        opened = Database(database, Allowed((), float, 0, 10**6).check("timeout", timeout), schema)
        try:
            opened.create() if create else opened.version()
        except BaseException:
            opened.close()
            raise
        self._handle = Handle(
            opened, collection, Path(cache_dir) if cache_dir else None, resemblance
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __len__(self) -> int:
        state = self._handle.peek()
        return state.records if state else 0

    def __repr__(self) -> str:
        return f"FamilyStore({self.location!r}, collection={self.collection!r})"

    @property
    def location(self) -> str:
        """The database's path or URL, without its password."""
        return self._handle.database.where

    def close(self) -> None:
        self._handle.close()

    def sibling(self, collection: str) -> Self:
        """Returns another collection of this database. It shares this store's connections, and
        so works only until this store is closed."""
        other, handle = copy.copy(self), self._handle
        other.collection = check_name("A collection's name", collection)
        other._handle = Handle(handle.database, collection, handle.cache_dir, None, False)
        return other

    def model(self, given: str | None = None, *, required: bool = False) -> str | None:
        """Returns the model that makes this collection's vectors: the recorded one, else `given`.

        Raises if the two differ, or if one is `required` and there is neither.
        """
        with self._handle.open() as (_, state):
            return models.model_for(state, given, self.collection, required)

    def info(self) -> Info:
        return status.info(self._handle)

    def check(self) -> list[Problem]:
        """Returns what is wrong with the collection: nothing, if it is sound."""
        from wfr_graph.store.questions import check

        return check.check(self._handle)

    def drop(self) -> None:
        """Removes the whole collection, its events included."""
        from wfr_graph.store.changes import delete

        delete.drop(self._handle)

    def collections(self) -> list[str]:
        """Returns the names of all the collections in the database."""
        try:
            with self._handle.database.transaction(self.collection) as tx:
                return catalog.collection_names(tx)
        except NoStoreError:
            return []

    def migrate(self) -> tuple[str | None, str]:
        """Brings the schema up to this release, and returns its version before and after."""
        return self._handle.database.migrate()


def handle_of(store: object) -> Handle:
    """Checks the argument of a public function that takes a store."""
    if not isinstance(store, FamilyStore):
        raise InputError(f"This takes an open FamilyStore; got {brief(store)}.")
    return store._handle
