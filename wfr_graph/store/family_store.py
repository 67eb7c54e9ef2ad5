"""The public face of a collection. Most of its methods are in each folder's `methods.py`."""

import copy
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from wfr_graph.db.database import Database
from wfr_graph.db.dialects.choice import Target
from wfr_graph.db.tables import catalog
from wfr_graph.store.admin import info
from wfr_graph.store.clustering.methods import ClusteringMethods
from wfr_graph.store.core import seen
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.corrections.methods import CorrectionsMethods
from wfr_graph.store.feeds.methods import FeedsMethods
from wfr_graph.store.levels.methods import LevelsMethods
from wfr_graph.store.lookup.methods import LookupMethods
from wfr_graph.store.records.methods import RecordsMethods
from wfr_graph.store.topics.methods import TopicsMethods
from wfr_graph.values.errors import InputError, NoStoreError, WFRError, brief
from wfr_graph.values.records import check_name
from wfr_graph.values.results import Info, Problem, Refreshed
from wfr_graph.values.results.display import Shown
from wfr_graph.values.settings import POSITION, Allowed, Resemblance

_SHOWN = 10


class FamilyStore(
    RecordsMethods,
    ClusteringMethods,
    FeedsMethods,
    LevelsMethods,
    CorrectionsMethods,
    TopicsMethods,
    LookupMethods,
):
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
        endpoint: The address of a server with OpenAI's `/embeddings`, to embed the texts.
        embedder: Or a function from a list of texts to their vectors. It is not stored.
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
        endpoint: str | None = None,
        embedder: Callable[[list[str]], Any] | None = None,
    ) -> None:
        self.collection = check_name("A collection's name", collection)
        if resemblance is not None and not callable(resemblance):
            raise InputError(
                "FamilyStore takes only a function as resemblance. Give a name to fit."
            )
        if embedder is not None and not callable(embedder):
            raise InputError(f"embedder must be a function of texts; got {brief(embedder)}.")
        opened = Database(database, Allowed((), float, 0, 10**6).check("timeout", timeout), schema)
        try:
            self._handle = Handle(
                opened,
                collection,
                Path(cache_dir) if cache_dir else None,
                resemblance,
                embedder=embedder,
            ).embedding_at(endpoint)
            opened.create() if create else opened.version()
        except BaseException:
            opened.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __len__(self) -> int:
        state = self._handle.peek()
        return state.counts.records if state else 0

    def __repr__(self) -> str:
        return f"FamilyStore({self.location!r}, collection={self.collection!r})"

    def _repr_html_(self) -> str | None:
        """A notebook shows the largest families, or else the plain `repr`."""
        try:
            now, largest = self.info(), Shown(self.summaries(_SHOWN))
        except WFRError:
            return None
        counts = f"{now.n_records:,} records in {now.n_families:,} families"
        return largest._repr_html_(f"{self.collection}, in {self.location}: {counts}. The largest:")

    @property
    def location(self) -> str:
        """The database's path or URL, without its password."""
        return self._handle.database.where

    def close(self) -> None:
        self._handle.close()

    def sibling(self, collection: str) -> Self:
        """Returns another collection of this database. It shares this store's connections, and
        so works only until this store is closed."""
        other = copy.copy(self)
        other.collection = check_name("A collection's name", collection)
        other._handle = self._handle.sibling(collection)
        return other

    @contextmanager
    def as_seen(self, revision: int | None) -> Iterator[None]:
        """Guards one correction, name or change of the level, which a person has decided on at
        this revision. It raises `OutdatedError` if it would mean something else now."""
        token = seen.revision.set(
            None if revision is None else POSITION.check("revision", revision)
        )
        try:
            yield
        finally:
            seen.revision.reset(token)

    def model(self, given: str | None = None, *, required: bool = False) -> str | None:
        """Returns the model that makes this collection's vectors: the recorded one, else `given`.

        Raises if the two differ, or if one is `required` and there is neither.
        """
        from wfr_graph.store.records import models

        with self._handle.open() as (_, state):
            model = models.model_for(state, given, self.collection)
        if required and not model:
            raise InputError(
                f"Collection {self.collection!r} records no model.", "Name it with `model=`."
            )
        return model

    def refresh(self) -> Refreshed:
        """Brings the families up to date with the inserts and deletes since the last refresh.

        New topics are born, outliers settle, borders move, and families split or merge. The level
        stays until the collection has grown by half, and the cost follows the change, not its size.
        """
        from wfr_graph.store.refresh import refresh

        return refresh.refresh(self._handle)

    def query(self, statement: str, **parameters: object) -> list[tuple[Any, ...]]:
        """Runs an SQL query on the store's database. The first row has the columns' names."""
        return self._handle.database.query(statement, **parameters)

    def info(self) -> Info:
        return info.info(self._handle)

    def check(self) -> list[Problem]:
        """Returns what is wrong with the collection: nothing, if it is sound."""
        from wfr_graph.store.admin import check

        return check.check(self._handle)

    def drop(self) -> None:
        """Removes the whole collection, its events included."""
        info.drop(self._handle)

    def collections(self) -> list[str]:
        """Returns the names of all the collections in the database."""
        with suppress(NoStoreError), self._handle.database.transaction(self.collection) as tx:
            return catalog.collection_names(tx)
        return []

    def migrate(self) -> tuple[str | None, str]:
        """Brings the schema up to this release, and returns its version before and after."""
        return self._handle.database.migrate()


def handle_of(store: object) -> Handle:
    """Checks the argument of a public function that takes a store."""
    if not isinstance(store, FamilyStore):
        raise InputError(f"This takes an open FamilyStore; got {brief(store)}.")
    return store._handle
