"""Keeping up with a stream or a table."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import fields
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

from wfr_graph.store.core.handle import Methods
from wfr_graph.values.errors import InputError
from wfr_graph.values.results import Answer, Assignment, Synced
from wfr_graph.values.settings import Allowed, check_count
from wfr_graph.values.times import duration

if TYPE_CHECKING:
    from wfr_graph.store.feeds.upkeep import Upkeep


class FeedsMethods(Methods):
    add: Callable[..., Assignment]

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
        refresh: bool | None = None,
        window: str | timedelta | None = None,
        **settings: Any,
    ) -> Iterator[Answer]:
        """Inserts records as they come, and yields each one's answer after its commit.

        A record is a dict with `id` and `vector`, whose other keys are metadata, or an
        `(id, vector)` tuple; `text` names fields to embed instead of a vector. An empty collection
        is fitted on the first batch, with `settings`. After each batch it refreshes, and it
        reclusters in the background whenever that is due. With `recluster` it does only the
        second, and with `refresh=False` neither. A bad
        record goes to `on_error(number, error)`, counting from 1, or else raises. Setting `stop`
        ends the stream after the batch in hand. Unless `batch_size` is 1, an iterator is read from
        another thread. A `window`, such as "90d", expires the records that much older than the
        newest.
        """
        from wfr_graph.store.clustering.fit import settings_to_start
        from wfr_graph.store.feeds.stream import stream

        if (
            isinstance(records, str)
            or hasattr(records, "columns")
            or not hasattr(records, "__iter__")
        ):
            raise InputError(
                "stream takes an iterable of records. For a file or a frame, use insert."
            )
        state = self._handle.peek()
        settings_to_start(state, settings, fixed=bool(state and state.counts.records))
        if state and state.counts.records:
            self.add([], model=model)  # A wrong model is refused at once, and not for each record.
        refreshes = not recluster if refresh is None else refresh
        upkeep = self.upkeep(refresh=refreshes, recluster=refreshes or recluster, window=window)
        add = partial(self.add, replace=replace, model=model, text=text, **settings)
        return stream(
            records,
            check_count("batch_size", batch_size),
            add,
            upkeep,
            on_error,
            stop or threading.Event(),
        )

    def sync(
        self,
        table: str,
        *,
        id: str | None = None,
        vector: str | None = None,
        copy: Sequence[str] | None = (),
        delete: bool = False,
        model: str | None = None,
        text: str | Sequence[str] | None = None,
        vector_type: str | None = None,
        cursor: str | None = None,
        where: Mapping[str, Any] | None = None,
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
        `updated_at` or a rising key, by which only new rows are read. `where`, such as
        `{"collection_id": key}`, takes only some rows, and `{}` all again. Whatever of these is
        omitted stays as it was the last time that this table was followed. With `refresh`, the
        families are then refreshed, and reclustered if that is due. `window` is as in `stream`.
        A row that returns within a week gets its family and its corrections back. `force` lets a
        first run delete the records that came from elsewhere. A bad row is passed over, and named
        in the result's `refused`.
        """
        rounds = self.follow(
            table,
            id=id,
            vector=vector,
            copy=copy,
            delete=delete,
            model=model,
            text=text,
            vector_type=vector_type,
            cursor=cursor,
            where=where,
            refresh=refresh,
            window=window,
            force=force,
            **settings,
        )
        with closing(rounds):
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
        from wfr_graph.store.feeds.sync import Asked, Sync

        asked = Asked(
            table, **{f.name: options.pop(f.name) for f in fields(Asked) if f.name in options}
        )
        self._remember_function(options)
        pause = Allowed((), float, 0, 10**6).check("interval", interval)
        upkeep = self.upkeep(refresh=refresh, recluster=refresh, window=window)
        return Sync(self._handle, asked, options, delete, upkeep).watch(
            pause, stop or threading.Event(), force
        )

    def upkeep(
        self, *, refresh: bool = True, recluster: bool = True, window: str | timedelta | None = None
    ) -> "Upkeep":
        """Returns the policy by which streams and the service keep the families current.

        Each call of its `steps()` expires, refreshes and reclusters what needs it.
        """
        from wfr_graph.store.feeds.upkeep import Upkeep

        seconds = None if window is None else duration(window, "window")
        return Upkeep(self._handle, refresh, recluster, seconds)
