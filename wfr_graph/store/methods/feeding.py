"""Getting records in and out, and keeping up with their sources."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from datetime import timedelta
from functools import partial
from typing import Any

from wfr_graph.errors import InputError
from wfr_graph.feeds import column_names, field_names
from wfr_graph.records import Records, Shards, as_ids, check_name
from wfr_graph.results import Answer, Assignment, Clustering, Synced
from wfr_graph.settings import Allowed, Settings, check_count
from wfr_graph.store.methods.base import Methods
from wfr_graph.times import duration, moment


class _Unsaid(str):
    """A default that gives way to what the collection remembers."""


_USUAL_ID, _USUAL_VECTOR = _Unsaid("id"), _Unsaid("embedding")


class Feeding(Methods):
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
        mapping from ids to vectors or texts, a list of dicts as for `stream`, a data frame, or
        the result of `read_records`.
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
            vet = partial(fit.vet, requested)
            batch = intake.take(handle, vectors, ids, metadata, model, fresh=True, vet=vet)
            result = fit.fit(handle, batch, requested, replace)
        self._remember_function(settings)
        return result

    def read(self, source: Any, **options: Any) -> Records:
        """Like `read_records`, but by the columns and the model that this collection is fed by."""
        from wfr_graph.inputs.reader import embedded
        from wfr_graph.store import intake

        return embedded(intake.read_for(self._handle, source, options))

    def predict(self, vectors: Any, ids: Any = None, *, model: str | None = None) -> Assignment:
        """Labels vectors, texts or one bare text by the out-of-sample rule, and writes nothing."""
        from wfr_graph.store import intake
        from wfr_graph.store.questions import predict

        given = [vectors] if isinstance(vectors, str) else vectors
        return predict.predict(self._handle, intake.take(self._handle, given, ids, None, model))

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

        vet = partial(insert.vet, self._handle)
        batch = intake.take(self._handle, vectors, ids, metadata, model, vet=vet)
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
        window: str | timedelta | None = None,
        **settings: Any,
    ) -> Iterator[Answer]:
        """Inserts records as they come, and yields each one's answer after its commit.

        A record is a dict with `id` and `vector`, whose other keys are metadata, or an
        `(id, vector)` tuple; `text` names fields to embed instead of a vector. An empty collection
        is fitted on the first batch, with `settings`. With `recluster`, it reclusters in the
        background whenever that is due; with `refresh`, it also refreshes after each batch. A bad
        record goes to `on_error(number, error)`, counting from 1, or else raises. Setting `stop`
        ends the stream after the batch in hand. Unless `batch_size` is 1, an iterator is read from
        another thread. A `window`, such as "90d", expires the records that much older than the
        newest.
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
        fields, keeper = field_names(column_names(text)), self._keeper(refresh, recluster, window)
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
        window: str | timedelta | None = None,
        force: bool = False,
        **settings: Any,
    ) -> Synced:
        """Follows a table or view of the same database, and never writes to it.

        The first run fits, with `settings`. Later ones insert new rows, replace changed ones
        and, with `delete`, remove the records that the table lacks. `copy` names columns
        to keep as metadata, or is None for none; `text` names columns to embed instead of reading
        `vector`; and `vector_type` says what blobs hold. `cursor` names a column, such as
        `updated_at` or a rising key, by which only new rows are read. Whatever of these is omitted
        stays as it was the last time that this table was followed. With `refresh`, the families
        are then refreshed, and reclustered if that is due. `window` is as in `stream`.
        To remove most of the records takes `force`. A bad row is passed over, and named in the
        result's `refused`.
        """
        columns = {"copy": copy, "text": text, "vector_type": vector_type, "cursor": cursor}
        columns |= {k: v for k, v in (("id", id), ("vector", vector)) if not isinstance(v, _Unsaid)}
        given: dict[str, Any] = columns | {"model": model, "force": force} | settings
        with closing(
            self.follow(table, delete=delete, refresh=refresh, window=window, **given)
        ) as rounds:
            return next(rounds)

    def follow(
        self,
        table: str,
        *,
        interval: float = 2,
        stop: threading.Event | None = None,
        delete: bool = False,
        refresh: bool = True,
        window: str | timedelta | None = None,
        force: bool = False,
        **options: Any,
    ) -> Generator[Synced, None, None]:
        """Syncs again every `interval` seconds until `stop` is set, and yields each result.

        It takes the options and settings of `sync`; `force` is for the first round only. A later
        round that fails, as while the database is down, yields its `error` and is tried again.
        """
        from wfr_graph.store.changes import sync
        from wfr_graph.store.changes.table_columns import Asked

        asked, settings = Asked.among(table, options)
        self._remember_function(settings)
        pause = Allowed((), float, 0, 10**6).check("interval", interval)
        keeper, stop = self._keeper(refresh, False, window), stop or threading.Event()
        return sync.Sync(self._handle, asked, settings, delete).watch(keeper, pause, stop, force)

    def delete(self, ids: Any, *, missing_ok: bool = False) -> int:
        """Removes records, with their vectors and metadata, and returns how many."""
        from wfr_graph.store.changes import delete

        return delete.delete(self._handle, as_ids(ids), missing_ok)

    def expire(
        self, before: Any = None, *, window: str | timedelta | None = None, force: bool = False
    ) -> int:
        """Deletes the records whose time is before a datetime or date, and returns how many.

        A timedelta, or a text such as "90d", means that long ago. A time without a zone is UTC.
        A `window` instead counts back from the newest records, as in `stream`. To delete every
        record that has a time takes `force`.
        """
        from wfr_graph.store.changes import expire

        if window is not None and before is not None:
            raise InputError("Give before or window, not both: each says what is too old.")
        if window is not None:
            return expire.keep_window(self._handle, duration(window, "window"))
        return expire.expire(self._handle, moment(before, "before"), force)

    def purge(self) -> None:
        """Clears what deletes have left behind in files and caches, in the whole database."""
        from wfr_graph.store.changes import purge

        purge.purge(self._handle)

    def _keeper(self, refresh: bool, recluster: bool, window: Any) -> Any:
        from wfr_graph.store.changes.keeper import Keeper

        seconds = None if window is None else duration(window, "window")
        return Keeper(self._handle, refresh, refresh or recluster, seconds)

    def reembed(
        self,
        vectors: Any = None,
        ids: Any = None,
        *,
        model: str | None = None,
        text: str | Sequence[str] | None = None,
        dry_run: bool = False,
        **settings: Any,
    ) -> Clustering:
        """Gives every record a new vector, of any dimension, and publishes their families.

        Ids, names, metadata and corrections are kept, and readers see the old collection until
        the one commit. Without `vectors`, `model` embeds the stored text, or the fields `text`.
        `vectors` may also be a function that returns them for a list of `Member`s. Either way,
        the records that arrive meanwhile are embedded too.
        """
        from wfr_graph.inputs.text import model_name
        from wfr_graph.store import intake
        from wfr_graph.store.changes import new_vectors, reembed

        source: new_vectors.NewVectors
        model = None if model is None else check_name("A model's name", model)
        if callable(vectors):
            source = new_vectors.Made(vectors, model)
        elif vectors is not None:
            batch = intake.take(self._handle, vectors, ids, None, model, fresh=True)
            source = new_vectors.Given(batch)
        elif model:
            source = new_vectors.Made(None, model_name(model), field_names(column_names(text)))
        else:
            raise InputError("Give the new vectors, or a model to embed the stored text with.")
        result = reembed.reembed(self._handle, source, settings, dry_run)
        if not dry_run:
            self._remember_function(settings)
        return result
