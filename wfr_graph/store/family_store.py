"""The public face of a collection.

A method imports its use case when called, so that a look-up does not wait for Faiss and SciPy.
"""

import os
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, Self

from wfr_graph.db import catalog
from wfr_graph.db.database import Database, NoStoreError, Target
from wfr_graph.descriptions import Explanation, FamilyView, Member, RecordView
from wfr_graph.errors import InputError, brief
from wfr_graph.feeds import column_names, field_names
from wfr_graph.records import Id, Records, Shards, as_ids, check_name
from wfr_graph.results import (
    Answer,
    Assignment,
    Clustering,
    Evaluation,
    Info,
    Level,
    Problem,
    Refreshed,
    Synced,
)
from wfr_graph.settings import Allowed, Resemblance, Settings, check_count, check_level
from wfr_graph.store import models
from wfr_graph.store.changes import naming
from wfr_graph.store.handle import Handle
from wfr_graph.store.questions import cuts, members, show, status


class _Unsaid(str):
    """A default that gives way to what the collection remembers."""


_USUAL_ID, _USUAL_VECTOR = _Unsaid("id"), _Unsaid("embedding")


class FamilyStore:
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

    def fit(
        self,
        vectors: Any,
        ids: Any = None,
        metadata: Any = None,
        *,
        replace: bool = False,
        model: str | None = None,
        scheduler: Any = None,
        **settings: Any,
    ) -> Clustering:
        """Stores and clusters the first records.

        Here and in `predict` and `insert`, `vectors` is an array, a list of texts to embed, a
        mapping from ids to vectors or texts, a data frame, or the result of `read_records`.
        `model` names what makes the vectors.

        With `scheduler`, a Dask client, cluster or address, the neighbour search runs on its
        workers, and `vectors` is a Dask array, `Shards` or a list of files. A Dask array alone
        uses the current client.
        """
        from wfr_graph.store import intake
        from wfr_graph.store.changes import fit, fit_distributed

        handle, requested = self._handle, Settings().changed(settings)
        fit.refuse_occupied(handle.peek(), self.collection, replace)
        if scheduler is not None or isinstance(vectors, Shards) or hasattr(vectors, "dask"):
            given = vectors, scheduler, ids, metadata, model
            result = fit_distributed.fit(handle, *given, requested, replace)
        else:
            batch = intake.take(handle, vectors, ids, metadata, model, fresh=True)
            result = fit.fit(handle, batch, requested, replace)
        self._remember_function(settings)
        return result

    def membership(self) -> Clustering:
        """Returns the published families: what SQL readers see now."""
        return cuts.families(self._handle, None)

    def families(self, tau: float | None = None) -> Clustering:
        """Cuts the edge table at τ, numbering families by size. Without τ, `membership()`."""
        return cuts.families(self._handle, check_level(tau))

    def levels(self, count: int = 5) -> list[Level]:
        """Returns up to `count` cuts that are worth a look, best first."""
        from wfr_graph.store.questions import levels

        return levels.levels(self._handle, check_count("count", count))

    def sweep(self) -> list[Level]:
        """Returns the cuts at τ = 1.00, 0.99, … 0.00."""
        from wfr_graph.store.questions import levels

        return levels.sweep(self._handle)

    def read(self, source: Any, **options: Any) -> Records:
        """Like `read_records`, but by the columns and the model that this collection is fed by."""
        from wfr_graph.store import intake

        return intake.read_for(self._handle, source, options)

    def predict(self, vectors: Any, ids: Any = None, *, model: str | None = None) -> Assignment:
        """Labels each vector by the out-of-sample rule, and writes nothing."""
        from wfr_graph.store import intake
        from wfr_graph.store.questions import predict

        return predict.predict(self._handle, intake.take(self._handle, vectors, ids, None, model))

    def insert(
        self,
        vectors: Any,
        ids: Any = None,
        metadata: Any = None,
        *,
        replace: bool = False,
        model: str | None = None,
    ) -> Assignment:
        """Labels and stores records; no other label changes.

        A stored id with the same vector gets its stored answer. With another vector it is
        refused, unless `replace` is set.
        """
        from wfr_graph.store import intake
        from wfr_graph.store.changes import insert

        batch = intake.take(self._handle, vectors, ids, metadata, model)
        return insert.insert(self._handle, batch, replace)

    def stream(
        self,
        records: Iterable[Any],
        *,
        batch_size: int = 1000,
        replace: bool = False,
        recluster: bool = False,
        model: str | None = None,
        on_error: Callable[[int, InputError], None] | None = None,
        stop: threading.Event | None = None,
        text: str | Sequence[str] | None = None,
        refresh: bool = False,
        **settings: Any,
    ) -> Iterator[Answer]:
        """Inserts records as they come, and yields each one's answer after its commit.

        A record is a dict with `id` and `vector`, whose other keys are metadata, or an
        `(id, vector)` tuple; `text` names fields to embed instead of a vector. An empty collection
        is fitted on the first batch, with `settings`. With `recluster`, it reclusters in the
        background whenever that is due; with `refresh`, it also refreshes after each batch. A bad
        record goes to `on_error(number, error)`, counting from 1, or else raises. Setting `stop`
        ends the stream after the batch in hand. Unless `batch_size` is 1, an iterator is read from
        another thread.
        """
        from wfr_graph.store.changes import stream

        self._remember_function(settings)
        if (
            isinstance(records, str)
            or hasattr(records, "columns")
            or not hasattr(records, "__iter__")
        ):
            raise InputError(
                "stream takes an iterable of records. For a file or a frame, use insert."
            )
        stop = stop or threading.Event()
        fields, keeper = field_names(column_names(text)), self._keeper(refresh, recluster)
        running = stream.Stream(
            self._handle, settings, model, fields, replace, keeper, on_error, stop
        )
        return running.run(records, check_count("batch_size", batch_size))

    def sync(
        self,
        table: str,
        *,
        id: str = _USUAL_ID,
        vector: str = _USUAL_VECTOR,
        copy: Sequence[str] | None = (),
        delete: bool = False,
        model: str | None = None,
        text: str | Sequence[str] | None = None,
        vector_type: str | None = None,
        cursor: str | None = None,
        refresh: bool = False,
        **settings: Any,
    ) -> Synced:
        """Follows a table or view of the same database, and never writes to it.

        The first run fits, with `settings`. Later ones insert new rows, replace changed ones
        and, with `delete`, remove the records that the table lacks. `copy` names columns
        to keep as metadata, or is None for none; `text` names columns to embed instead of reading
        `vector`; and `vector_type` says what blobs hold. `cursor` names a column, such as
        `updated_at` or a rising key, by which only new rows are read. Whatever of these is omitted
        stays as it was the last time that this table was followed. With `refresh`, the families
        are then refreshed, and reclustered if that is due.
        """
        columns = {"copy": copy, "text": text, "vector_type": vector_type, "cursor": cursor}
        columns |= {k: v for k, v in (("id", id), ("vector", vector)) if not isinstance(v, _Unsaid)}
        given: dict[str, Any] = columns | {"model": model} | settings
        with closing(self.follow(table, delete=delete, refresh=refresh, **given)) as rounds:
            return next(rounds)

    def follow(
        self,
        table: str,
        *,
        interval: float = 2,
        stop: threading.Event | None = None,
        delete: bool = False,
        refresh: bool = True,
        **options: Any,
    ) -> Generator[Synced, None, None]:
        """Syncs again every `interval` seconds until `stop` is set, and yields each result.

        It takes the options and settings of `sync`.
        """
        from wfr_graph.store.changes import sync
        from wfr_graph.store.changes.table_rows import Asked

        asked, settings = Asked.among(table, options)
        self._remember_function(settings)
        pause = Allowed((), float, 0, 10**6).check("interval", interval)
        keeper, stop = self._keeper(refresh, False), stop or threading.Event()
        return sync.Sync(self._handle, asked).watch(delete, settings, keeper, pause, stop)

    def delete(self, ids: Any, *, missing_ok: bool = False) -> int:
        """Removes records, with their vectors and metadata, and returns how many."""
        from wfr_graph.store.changes import delete

        return delete.delete(self._handle, as_ids(ids), missing_ok)

    def refresh(self) -> Refreshed:
        """Brings the families up to date with the inserts and deletes since the last refresh.

        New topics are born, outliers settle, borders move, and families split or merge. The level
        stays, and the cost follows the change, not the size of the collection.
        """
        from wfr_graph.store.changes import refresh

        return refresh.refresh(self._handle)

    def recluster(
        self, *, dry_run: bool = False, lean: bool = True, rebuild: bool = False, **settings: Any
    ) -> Clustering:
        """Publishes the families of the present records. Families keep their ids.

        Omitted settings stay as recorded. `lean=False` disregards the published borders and
        level. `rebuild` also searches for neighbours again, which repairs what `check` finds.
        """
        from wfr_graph.store.changes import recluster

        handle = self._handle
        result = recluster.recluster(handle, settings, dry_run=dry_run, lean=lean, rebuild=rebuild)
        if not dry_run:
            self._remember_function(settings)
        return result

    def calibrate(
        self, ask: Callable[[Member, Member], bool | None], questions: int = 20
    ) -> Clustering:
        """Asks about pairs of records, and publishes the τ that fits the answers.

        `ask(a, b)` returns whether the two belong in one family, or None if unsure. It may raise
        StopIteration to make do with the answers so far. Later reclusters keep that τ.
        """
        from wfr_graph.store.changes import calibrate

        if not callable(ask):
            raise InputError(f"ask must be a function of two records; got {brief(ask)}.")
        return calibrate.calibrate(self._handle, ask, check_count("questions", questions))

    def evaluate(self, labels: Mapping[Any, Any]) -> Evaluation:
        """Scores the families against a mapping from some ids to their labels. Writes nothing."""
        from wfr_graph.store.questions import evaluate

        return evaluate.evaluate(self._handle, labels)

    def members(self, *, tau: float | None = None, family: int | None = None) -> list[Member]:
        """Returns the records with their metadata: all, or one family's; published, or at τ."""
        return members.members(self._handle, check_level(tau), family)

    def explain(self, id_a: Id, id_b: Id) -> Explanation:
        """Returns a short, strong chain of neighbours from one record to the other."""
        from wfr_graph.store.questions import explain

        return explain.explain(self._handle, *as_ids([id_a, id_b]))

    def family(self, family: int, count: int = 5) -> FamilyView:
        """Describes a published family, with `count` typical and borderline members."""
        return show.family(self._handle, family, check_count("count", count))

    def record(self, id: Id) -> RecordView:
        """Returns one record with its neighbours."""
        return show.record(self._handle, *as_ids([id]))

    def to_networkx(
        self, tau: float | None = None, family: int | None = None, *, neighbors: bool = False
    ) -> Any:
        """Returns the records, by id, joined by the edges whose score reaches τ.

        τ defaults to the published one, and `family` keeps one family. With `neighbors`, the
        edges are those of all the neighbour lists instead.
        """
        from wfr_graph.store.questions import graphs

        return graphs.network(self._handle, check_level(tau), family, neighbors).to_networkx()

    def to_igraph(
        self, tau: float | None = None, family: int | None = None, *, neighbors: bool = False
    ) -> Any:
        """Returns the same graph as `to_networkx`; each vertex has its `id`."""
        from wfr_graph.store.questions import graphs

        return graphs.network(self._handle, check_level(tau), family, neighbors).to_igraph()

    def name(self, family: int, name: str | None) -> None:
        """Names a published family; None takes its name away."""
        naming.name_family(self._handle, family, name)

    def names(self) -> dict[int, str]:
        return show.names(self._handle)

    def model(self, given: str | None = None, *, required: bool = False) -> str | None:
        """Returns the model that makes this collection's vectors: the recorded one, else `given`.

        Raises if the two differ, or if one is `required` and there is neither.
        """
        with self._handle.open() as (_, state):
            return models.model_for(state.model, given, self.collection, required)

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

    def _keeper(self, refresh: bool, recluster: bool) -> Any:
        from wfr_graph.store.changes.keeper import Keeper

        return Keeper(self._handle, refresh, refresh or recluster)

    def _remember_function(self, settings: dict[str, Any]) -> None:
        if callable(settings.get("resemblance")):
            self._handle.resemblance = settings["resemblance"]


def handle_of(store: object) -> Handle:
    """Checks the argument of a public function that takes a store."""
    if not isinstance(store, FamilyStore):
        raise InputError(f"This takes an open FamilyStore; got {brief(store)}.")
    return store._handle
