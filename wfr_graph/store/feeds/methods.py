"""Keeping up with a stream or a table."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from wfr_graph.store.core.handle import Handle, Methods
from wfr_graph.values.errors import InputError
from wfr_graph.values.provenance import column_names, field_names
from wfr_graph.values.results import Answer, Synced
from wfr_graph.values.settings import Allowed, check_count
from wfr_graph.values.times import duration

if TYPE_CHECKING:
    from wfr_graph.store.feeds.stream import Stream
    from wfr_graph.store.feeds.sync import Sync


class _Unsaid(str):
    """A default that gives way to what the collection remembers."""


_USUAL_ID, _USUAL_VECTOR = _Unsaid("id"), _Unsaid("embedding")


class FeedsMethods(Methods):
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
        fields, upkeep = field_names(column_names(text)), self._upkeep(refresh, recluster, window)
        running = self._stream(settings, model, fields, replace, upkeep, on_error, stop)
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
        from wfr_graph.store.feeds.table_columns import Asked

        asked, settings = Asked.among(table, options)
        self._remember_function(settings)
        pause = Allowed((), float, 0, 10**6).check("interval", interval)
        upkeep, stop = self._upkeep(refresh, False, window), stop or threading.Event()
        return self._sync(asked, settings, delete).watch(upkeep, pause, stop, force)

    def _stream(self, settings: Any, model: Any, *rest: Any) -> "Stream":
        from wfr_graph.store.feeds.stream import Stream

        return Stream(self._handle, settings, model, *rest)

    def _sync(self, asked: Any, settings: Any, delete: bool) -> "Sync":
        from wfr_graph.store.feeds.sync import Sync

        return Sync(self._handle, asked, settings, delete)

    def _to_tend(self, windowed: bool) -> Callable[[], Iterable[Handle]]:
        return lambda: [self._handle]

    def _upkeep(self, refresh: bool, recluster: bool, window: Any) -> Any:
        from wfr_graph.store.feeds.background_upkeep import Upkeep

        seconds = None if window is None else duration(window, "window")
        return Upkeep(self._to_tend(bool(seconds)), refresh, refresh or recluster, seconds)
