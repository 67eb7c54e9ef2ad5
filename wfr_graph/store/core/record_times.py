"""Giving records their times: from a field of their metadata, or the moment of storing them."""

import json
import time
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from wfr_graph.db.tables import timeline
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import InputError, brief, some
from wfr_graph.values.provenance import field_in
from wfr_graph.values.records import Id
from wfr_graph.values.rowwise import Own, each, gathered, mapped
from wfr_graph.values.settings import AUTO, Settings
from wfr_graph.values.times import order_shown, read_times

_FEWEST, _MOST = 10, 1_000
"""A hundredth of the records, within these bounds, must agree that time has moved on."""
_GAPS = 10
"""A record that leads the others by so many of their usual gaps is taken for a mistake."""


def from_values(
    settings: Settings, values: Sequence[Any], ids: Sequence[Id]
) -> tuple[Floats, str | None]:
    """Returns NaN where a value is missing, and the order of day and month if it is known."""

    def place(row: int) -> str:
        return f"Record {brief(ids[row])}, field {settings.time_field!r}"

    order = None if settings.date_order == AUTO else settings.date_order
    seconds, order = read_times(values, order, place, settings.time_format)
    return np.array(seconds, dtype=np.float64), order


def from_metadata(
    settings: Settings, metadata: Any, ids: Sequence[Id], *, required: bool = False
) -> tuple[Floats, str | None]:
    """`metadata` is a table of JSON texts. `required` refuses a field that none of them has."""
    if not (field := settings.time_field):
        return np.broadcast_to(time.time(), len(ids)), None
    values, order = mapped(metadata, _values, field), None
    if settings.date_order != AUTO:
        order = settings.date_order
    elif not settings.time_format and (
        order := next(filter(None, each(values, order_shown)), None)
    ):
        settings = settings.changed({"date_order": order})
    seconds = gathered(values, _seconds, Own(ids), settings)
    if required and np.isnan(seconds).all():
        firsts = each(metadata, lambda texts: next(filter(None, texts), None))
        raise no_times(settings, json.loads(next(filter(None, firsts), "{}")))
    return seconds, order


def _values(metadata: Sequence[str | None], field: str) -> list[Any]:
    return [field_in(json.loads(text or "{}"), field) for text in metadata]


def _seconds(values: Sequence[Any], ids: Sequence[Id], settings: Settings) -> Floats:
    return from_values(settings, values, ids)[0]


def on_arrival(state: State, metadata: Any, ids: Sequence[Id], *, required: bool = False) -> Floats:
    """The collection remembers an order of day and month that these dates give away."""
    seconds, order = from_metadata(state.settings, metadata, ids, required=required)
    if order and state.settings.date_order == AUTO:
        state.learn_date_order(order)
    return seconds


def no_times(settings: Settings, first: Iterable[str]) -> InputError:
    fields = list(first)
    hint = f"The first record has {some(fields, 8)}." if fields else "They have no metadata."
    return InputError(f"No record has a time in the field {settings.time_field!r}. {hint}")


def present(
    tx: Transaction, state: State, before: float, leeway: tuple[float, float]
) -> float | None:
    """Returns how far the collection's time has come: to its newest record that is no stray.

    A few records that lie far ahead of the rest are strays, as a mistyped year makes them. A lead
    of the first `leeway` in seconds is always believed, and one beyond the second never.
    """
    quorum = (
        min(max(state.counts.records // 100, _FEWEST), _MOST) if state.settings.time_field else 1
    )
    if not len(times := timeline.latest(tx, before, 2 * quorum)):
        return None
    agreed = min(quorum - 1, len(times) // 2)
    usual = (times[agreed] - times[-1]) / max(1, len(times) - 1 - agreed)
    leaps = np.flatnonzero(-np.diff(times[: agreed + 1]) > np.clip(_GAPS * usual, *leeway))
    return float(times[leaps[-1] + 1 if len(leaps) else 0])
