"""Giving records their times: from a field of their metadata, or the moment of storing them."""

import time
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from wfr_graph.db.tables import timeline
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import InputError, brief, some
from wfr_graph.values.provenance import field_in
from wfr_graph.values.records import Id, Records
from wfr_graph.values.rowwise import Own, each, gathered
from wfr_graph.values.settings import AUTO, Settings
from wfr_graph.values.times import as_datetime, as_written, order_shown, read_times

_FEWEST, _MOST = 10, 1_000
"""A hundredth of the records, within these bounds, must agree that time has moved on."""
_GAPS = 10
"""A record that leads the others by so many of their usual gaps is taken for a mistake."""


def read(settings: Settings, values: Any, ids: Sequence[Id]) -> tuple[Floats, Settings]:
    """Reads a table of values, as `rowwise` has them. NaN stands for one that is missing.

    The settings come back with the order of day and month, if these dates give it away.
    """
    if not settings.timed_by:
        return np.broadcast_to(time.time(), len(ids)), settings
    if settings.date_order == AUTO and not settings.time_format:
        settings = settings.changed(
            {"date_order": next(filter(None, each(values, order_shown)), AUTO)}
        )
    return gathered(values, _seconds, Own(ids), settings), settings


def _seconds(values: Sequence[Any], ids: Sequence[Id], settings: Settings) -> Floats:
    def place(row: int) -> str:
        return f"Record {brief(ids[row])}, field {settings.timed_by!r}"

    return np.array(
        read_times(values, settings.day_order, place, settings.time_format)[0], dtype=np.float64
    )


def of_records(settings: Settings, records: Records) -> tuple[Floats, Settings]:
    values = records.values_of(settings.timed_by) if settings.timed_by else ()
    return read(settings, values, records.ids or range(len(records)))


def on_arrival(state: State, records: Records) -> Floats:
    """The collection remembers an order of day and month that these dates give away."""
    seconds, settings = of_records(state.settings, records)
    if settings.date_order != state.settings.date_order:
        state.learn_date_order(settings.date_order)
    return seconds


def as_shown(settings: Settings, seconds: float, metadata: dict[str, Any]) -> datetime:
    """Returns a record's time in the zone that its field names, so that it keeps its own day."""
    cell = field_in(metadata, settings.timed_by) if settings.timed_by else None
    written = as_written(cell, settings.day_order, settings.time_format)
    return as_datetime(seconds).astimezone(written.tzinfo if written else UTC)


def require_some(settings: Settings, seconds: Floats, metadata: Iterable[Any]) -> None:
    """A mistyped field would otherwise leave every record without a time."""
    if np.isnan(seconds).all():
        fields = list(next(filter(None, metadata), ()))
        hint = f"The first record has {some(fields, 8)}." if fields else "They have no metadata."
        raise InputError(f"No record has a time in the field {settings.timed_by!r}. {hint}")


def present(
    tx: Transaction, state: State, before: float, leeway: tuple[float, float]
) -> float | None:
    """Returns how far the collection's time has come: to its newest record that is no stray.

    A few records that lie far ahead of the rest are strays, as a mistyped year makes them. A lead
    of the first `leeway` in seconds is always believed, and one beyond the second never.
    """
    quorum = min(max(state.counts.records // 100, _FEWEST), _MOST) if state.settings.timed_by else 1
    if not len(times := timeline.latest(tx, before, 2 * quorum)):
        return None
    agreed = min(quorum - 1, len(times) // 2)
    usual = (times[agreed] - times[-1]) / max(1, len(times) - 1 - agreed)
    leaps = np.flatnonzero(-np.diff(times[: agreed + 1]) > np.clip(_GAPS * usual, *leeway))
    return float(times[leaps[-1] + 1 if len(leaps) else 0])
