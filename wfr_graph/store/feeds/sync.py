"""Following a table in the user's database."""

import logging
import time
from collections import Counter
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from threading import Event
from typing import Any

from wfr_graph.db.tables import across
from wfr_graph.db.tables.state import Chosen, Found, State
from wfr_graph.db.transaction import Transaction
from wfr_graph.db.user_table import UserTable, open_transactions, rewritten
from wfr_graph.inputs.columns import binary
from wfr_graph.inputs.columns.roles import likely_time
from wfr_graph.store.clustering.fit import settings_to_start
from wfr_graph.store.core import record_times, tenancy
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.tenancy import MANY_TENANTS
from wfr_graph.store.feeds.cursor import GRACE_SECONDS, Bookmark, Mark
from wfr_graph.store.feeds.table_changes import ChangeWriter
from wfr_graph.store.feeds.table_rows import TableRows
from wfr_graph.store.feeds.upkeep import Upkeep
from wfr_graph.store.records.expire import NEEDS_A_TIME_FIELD
from wfr_graph.store.records.intake import Intake
from wfr_graph.store.records.reloading import REMEMBERED_SECONDS
from wfr_graph.values import patience
from wfr_graph.values.errors import EndpointError, InputError, Message, WFRError
from wfr_graph.values.provenance import NONE, Followed, column_names, field_names
from wfr_graph.values.results import Synced
from wfr_graph.values.settings import Settings
from wfr_graph.values.times import look_like_dates

_SWEEPS_APART = 20
"""A watch spends about one part in this many of its time looking for deleted rows."""
_RECONCILING_APART = 10
"""Seconds between the rounds of a watch that also read a stretch behind the cursor."""
_LONGEST_PAUSE = 30
"""After a failed round, the pause doubles up to so many seconds."""
_SLOW = 2
"""Seconds that reading may take in every round."""
_REPORTED = 10

logger = logging.getLogger("wfr_graph")


@dataclass(frozen=True)
class Asked:
    """What the user has said about the table. A default leaves it as it was the last time."""

    table: str
    id: str | None = None
    vector: str | None = None
    text: Any = None
    copy: Any = ()
    """None stops the copying."""
    vector_type: str | None = None
    model: str | None = None
    cursor: str | None = None
    where: Mapping[str, Any] | None = None

    def completed(
        self, state: State, names: list[str], delete: bool
    ) -> tuple[Followed, tuple[str, ...]]:
        """Also returns the columns of text to embed, if any. `names` are the table's columns."""
        own, last = state.chosen.columns, state.chosen.followed
        last = last if last.table == self.table else Followed()

        def here(name: str) -> str:
            return own.find(name, names) or name

        text = field_names(column_names(self.text), names)
        if text and self.vector:
            raise InputError(
                "Name vectors or text, not both: text is embedded to make the vectors."
            )
        embeds = not last.vector if last.table else "embedding" not in names
        if embeds and not (text or self.vector):
            text = own.text
        vector = None if text else here(self.vector or last.vector or "embedding")
        followed = Followed(
            self.table,
            here(self.id or last.id),
            vector,
            binary.check_vector_type(self.vector_type)
            or (last.vector_type if vector == last.vector else None),
            () if self.copy is None else column_names(self.copy or last.copy),
            None if self.cursor == NONE else self.cursor or last.cursor,
            last.where if self.where is None else {n: _listed(v) for n, v in self.where.items()},
            delete,
            adopted=True,
        )
        return followed, tuple(map(here, text))


def _listed(wanted: Any) -> list[Any]:
    """Returns one value or several as a list that JSON can store."""
    values = wanted if isinstance(wanted, list | tuple | set) else [wanted]
    if None in values:
        raise InputError("`where` cannot ask for NULL. Follow a view that has only those rows.")
    return [value if isinstance(value, str | int | float) else str(value) for value in values]


@dataclass
class Sync:
    """Reads the table in one snapshot, which blocks nobody, and then writes the difference.

    Each collection has one commit. The bookmark moves last, so the next run makes up for a crash.
    """

    handle: Handle
    asked: Asked
    changes: Mapping[str, Any]
    """Settings for the fit that an empty collection starts with."""
    delete: bool
    upkeep: Upkeep
    _next_sweep: float = 0
    _next_reconciling: float = 0
    _next_in_full: float = 0
    _unreported: Counter[str] = field(default_factory=Counter)
    """What has been written since the last result, as by a round that an outage has ended."""

    def watch(self, interval: float, stop: Event, force: bool) -> Generator[Synced, None, None]:
        """Only the first round raises. After that, the database or the table may come back."""
        if tenancy.parent_of(self.handle):
            name = self.handle.collection
            raise InputError(
                f"{name!r} is a tenant. Follow the table with {name.partition(':')[0]!r}."
            )
        last, pause = None, interval
        with self.upkeep.in_background() as keep_current:
            while not stop.is_set():
                try:
                    done = self._round(force=False) if last else self._first_round(force)
                    done, pause = replace(done, refreshed=keep_current()), interval
                except WFRError as error:
                    if not last or self.handle.database.closed:
                        raise
                    done = Synced(
                        False,
                        0,
                        0,
                        0,
                        last.waiting,
                        last.notes,
                        error=error.message,
                        refused=last.refused,
                    )
                    pause = max(interval, min(2 * pause, _LONGEST_PAUSE))
                _report(done, last)
                yield (last := done)
                stop.wait(pause)

    @contextmanager
    def _snapshot(self) -> Iterator[tuple[Any, Transaction | None, State]]:
        if self.handle.peek():
            with self.handle.open() as (tx, state):
                yield tx.connection, tx, state
        else:
            with self.handle.database.session() as session:
                yield session.connection, None, State(Chosen(Settings()), Found(Settings()))

    def _first_round(self, force: bool) -> Synced:
        """No other may follow, so it waits for an endpoint, but only once it has erased."""
        if any(each.records for each in tenancy.tallies(self.handle).values()):
            with suppress(EndpointError):
                return self._round(force)
        return self._round(force, patient=True)

    def _round(self, force: bool, patient: bool = False) -> Synced:
        """Looking for deleted rows reads every key, so it is done on fewer rounds."""
        clock = time.monotonic()
        sweep = self.delete and clock >= self._next_sweep
        reconcile = clock >= self._next_reconciling
        with self.handle.database.session() as session:
            began = _now(session.connection, None)
        with self._snapshot() as (connection, tx, state):
            records = sum(each.records for each in across.tallies(tx, state).values()) if tx else 0
            rows, requested = self._rows(connection, tx, state, records)
            first = not state.chosen.followed.adopted
            bookmark = Bookmark.of(
                state.history.bookmark if records and not first else None, rows.followed, rows.text
            )
            stretch = bookmark.reading(
                rows.table, rows.followed, records, reconcile, hurry=clock < self._next_in_full
            )
            ended = _now(connection, stretch.reach)
            rows.read(stretch.beyond)
            read_at = time.monotonic()
            # Many rows behind the cursor take long to read again, so the next rounds hurry past.
            if read_at - clock > _SLOW and not stretch.hurried:
                self._next_in_full = read_at + min(_SWEEPS_APART * (read_at - clock), GRACE_SECONDS)
            lacking = rows.lacking() if sweep or first else []
            if not (misread := lacking and rewritten(connection)):
                if sweep:
                    self._next_sweep = clock + _SWEEPS_APART * (time.monotonic() - read_at)
                self._note_departures(rows, state, lacking, records, force)
                if tx and reconcile:
                    rows.note_overdue(
                        across.remembering(tx, state, time.time() - REMEMBERED_SECONDS)
                    )
                notes = rows.notes
        if misread:
            return self._round(force, patient)
        with nullcontext() if patient else patience.briefly():
            done = self._write(rows, requested, records)
        again = [*rows.waiting, *(id_ for id_ in rows.refused if id_ is not None)]
        self._remember(rows, stretch.after(began, ended, again))
        if reconcile:
            self._next_reconciling = clock + _RECONCILING_APART
        return replace(
            done,
            unchanged=max(0, rows.good - done.inserted - done.replaced),
            waiting=len(rows.waiting),
            notes=notes,
            refused=tuple(rows.refused.values()),
        )

    def _rows(
        self, connection: Any, tx: Transaction | None, state: State, records: int
    ) -> tuple[TableRows, Settings]:
        """Also returns the settings that an empty collection, or a new tenant, starts with."""
        table, changes = UserTable.find(connection, self.asked.table), dict(self.changes)
        followed, text = self.asked.completed(state, list(table.types), self.delete)
        table = replace(table, where=followed.where)
        # Where there are times already, `time_field` names the column that has them now.
        said = changes.pop("time_field", None) if records and state.settings.timed_by else None
        requested = settings_to_start(state, changes, fixed=bool(records))
        if not (records or requested.time_field):
            requested = requested.changed(
                {"time_field": _column_of_times(table, followed, requested)}
            )
        field = requested.timed_by
        if self.upkeep.window and not field:
            raise InputError(NEEDS_A_TIME_FIELD)
        if not records:
            state = replace(state, found=state.found.but(settings=requested))
        column = said or (field and (state.chosen.columns.find(field, table.types) or field))
        return TableRows(
            table, tx, self.handle.collection, state, followed, text, column
        ), requested

    def _note_departures(
        self,
        rows: TableRows,
        state: State,
        lacking: list[tuple[str, str]],
        records: int,
        force: bool,
    ) -> None:
        if rows.moved and state.chosen.followed.table != rows.followed.table and not force:
            raise InputError(
                "Records that did not come from this table have its ids, but other tenants: "
                f"{len(rows.moved):,}, such as {rows.moved[0].id!r} in "
                f"{rows.moved[0].collection!r}. Nothing was changed.",
                "If they are the same records and should move, sync once with `force=True`.",
            )
        # A first sync leaves alone the records that came in another way.
        by_hand = not (state.chosen.followed.adopted or (force and self.delete))
        if not (by_hand or force) and 2 * len(lacking) > records and rows.table.is_filtered():
            raise InputError(
                f"Row-level security may hide the rows of {len(lacking):,} of the {records:,} "
                f"records from {self.asked.table!r}. Nothing was changed.",
                "If they are really gone, run `sync(delete=True, force=True)` once.",
            )
        rows.meet(name for name, _ in lacking)
        for name, key in lacking:
            (rows.changes[name].by_hand if by_hand else rows.changes[name].vanished).append(key)

    def _write(self, rows: TableRows, requested: Settings, records: int) -> Synced:
        """The collections with the fewest changes come first, and so wait for no large one."""
        busy = sorted((sum(map(len, c.parts)), name) for name, c in rows.changes.items() if c)
        writers = {
            name: ChangeWriter(
                Intake(self.handle.tenant(name), {"model": self.asked.model}),
                rows,
                rows.changes[name],
                requested,
            )
            for _, name in busy
        }
        usable, outage = {}, None
        for name, writer in writers.items():
            try:
                usable[name] = writer.usable()
            except EndpointError as error:
                if not records:
                    raise
                # All that needs no server is still written, so that erasure goes on.
                usable[name], outage = writer.usable(new_texts=False), error
        taken = sum(len(each or ()) for each in usable.values())
        # The table is being misread if most rows of a fit are bad, or later on if all the rows
        # that were read are, and outnumber half of the records.
        if len(rows.refused) > (records // 2 if records else taken) and not (
            records and len(rows.refused) < len(rows.keys) - len(rows.waiting)
        ):
            raise InputError(next(iter(rows.refused.values())))
        done = tenancy.in_turn(
            writers, "Storing the rows", lambda name: writers[name].write(usable[name])
        ).values()
        if sum(each.fitted for each in done) >= MANY_TENANTS:
            self.handle.database.tidy()
        kinds = "inserted", "replaced", "deleted"
        self._unreported.update({kind: sum(getattr(each, kind) for each in done) for kind in kinds})
        if outage:
            raise outage
        inserted, replaced, deleted = map(self._unreported.pop, kinds)
        return Synced(
            not records and any(each.fitted for each in done), inserted, replaced, deleted, 0
        )

    def _remember(self, rows: TableRows, bookmark: str | None) -> None:
        """A parent also remembers which columns the table has its text and its times in."""
        if not (state := self.handle.peek()):
            return
        columns = state.chosen.columns.learning_from(rows.columns)
        if not columns.text or (self.handle.for_tenants and self.asked.text):
            columns = replace(columns, text=rows.text)
        learnt = {"followed": rows.followed, "columns": columns}
        if state.chosen.but(**learnt) != state.chosen or bookmark != state.history.bookmark:
            with tenancy.amending(self.handle) as (_, state):
                state.chosen = state.chosen.but(**learnt)
                state.history = state.history.but(bookmark=bookmark)
                if self.handle.for_tenants and rows.time and not state.settings.timed_by:
                    timed = state.chosen.requested.changed({"time_field": rows.time})
                    state.change_settings(timed, timed)


def _column_of_times(table: UserTable, followed: Followed, requested: Settings) -> str | None:
    """Returns the column whose name says when a row arose, if all its values can be read."""
    if not (name := likely_time(table.types)) or not table.may_read(name):
        return None
    values = [row[name] for rows in table.read([followed.id, name]) for row in rows]
    with suppress(InputError):
        record_times.read(requested.changed({"time_field": name}), values, range(len(values)))
        return name if look_like_dates(values[:100]) else None
    return None


def _report(done: Synced, last: Synced | None) -> None:
    """What is wrong round after round is said once."""
    if done.error and done.error != (last and last.error):
        logger.warning(Message(done.error).at("Following waits"))
    elif last and last.error and not done.error:
        logger.warning("Following goes on again.")
    known = set(last.refused if last else ())
    new = [problem for problem in done.refused if problem not in known]
    for problem in new[:_REPORTED]:
        logger.warning(Message(problem).at("Passed over"))
    if len(new) > _REPORTED:
        logger.warning("Passed over %s more rows.", f"{len(new) - _REPORTED:,}")


def _now(connection: Any, value: Any) -> Mark:
    return Mark(value, time.time(), open_transactions(connection))
