"""Giving records their times: from a field of their metadata, or the moment of storing them."""

import json
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from wfr_graph.arrays import Floats
from wfr_graph.db.catalog import State
from wfr_graph.errors import InputError, brief, some
from wfr_graph.feeds import dig
from wfr_graph.records import Id
from wfr_graph.settings import AUTO, Settings
from wfr_graph.times import read_times


def from_values(
    settings: Settings, values: Sequence[Any], ids: Sequence[Id]
) -> tuple[Floats, str | None]:
    """Returns NaN where a value is missing, and the order of day and month if it is known."""

    def place(row: int) -> str:
        return f"Record {brief(ids[row])}, field {settings.time_field!r}"

    order = None if settings.date_order == AUTO else settings.date_order
    seconds, order = read_times(values, order, place)
    return np.array(seconds, dtype=np.float64), order


def from_field(state: State, metadata: Sequence[str | None], ids: Sequence[Id]) -> Floats:
    """The collection remembers an order of day and month that these dates give away."""
    if not (field := state.settings.time_field):
        return np.full(len(ids), np.nan)
    paths = field, field.removeprefix("metadata.")
    rows: Iterator[Any] = (json.loads(text) if text else {} for text in metadata)
    values = [dig(row, paths[dig(row, field) is None]) for row in rows]
    seconds, order = from_values(state.settings, values, ids)
    if order and state.settings.date_order == AUTO:
        state.settings, state.requested = (
            each.changed({"date_order": order}) for each in (state.settings, state.requested)
        )
    return seconds


def on_arrival(state: State, metadata: Sequence[str | None], ids: Sequence[Id]) -> Floats:
    return np.nan_to_num(from_field(state, metadata, ids), nan=time.time())


def in_bulk(state: State, metadata: Sequence[str | None], ids: Sequence[Id]) -> Floats:
    """Where the others have their own times, the moment of loading says nothing about a record."""
    if not (field := state.settings.time_field):
        return on_arrival(state, metadata, ids)
    if np.isnan(seconds := from_field(state, metadata, ids)).all():
        fields = list(json.loads(next(filter(None, metadata), "{}")))
        hint = f"The first record has {some(fields, 8)}." if fields else "They have no metadata."
        raise InputError(f"No record has a time in the field {field!r}. {hint}")
    return seconds
