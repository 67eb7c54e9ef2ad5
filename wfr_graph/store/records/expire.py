"""Deleting records by their age, in a way that no odd time and no slip can steer."""

import math
import time

from wfr_graph.db.tables import points, timeline
from wfr_graph.store.core import record_times
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.tenancy import followed_by
from wfr_graph.store.records.delete import delete_points
from wfr_graph.values.errors import InputError, Message
from wfr_graph.values.times import as_datetime

NEEDS_A_TIME_FIELD = Message(
    "Expiring a followed table's rows needs its column of times. Without that, expired rows "
    "would be read again as new ones.",
    "Name it with `time_field=`.",
)
_OVERDUE = 0.01
"""Records may outstay a window by this share of it, so that they go in batches."""
_LONGEST_LEAP = 0.25
"""Of a window, the most that a few records can move it on by."""
_SKEW = 300
"""A time more than these seconds ahead is a mistake."""


def expire(handle: Handle, before: float, force: bool) -> int:
    with handle.changing() as (tx, state):
        if not (gone := points.where(tx, "point", timeline.older_than(tx, before))):
            return 0
        if not force:
            reached = record_times.present(tx, state, time.time() + _SKEW, (0, math.inf))
            if (reached is None or reached < before) and 2 * len(gone) > state.counts.records:
                # Records with no time, or a stray one, would be all that is left.
                share = "all" if len(gone) == state.counts.records else f"{len(gone):,} of the"
                raise InputError(
                    f"This would delete {share} {state.counts.records:,} records: every one that "
                    f"is older than {as_datetime(before):%Y-%m-%d %H:%M} UTC.",
                    "If you mean that, pass `force=True`.",
                )
            if followed_by(tx, state).table and not state.settings.time_field:
                raise InputError(NEEDS_A_TIME_FIELD)
        # Only what was there to expire counts, so that a slip of the year bars no future rows.
        newest = min(max(record.time or 0 for record in gone), time.time())
        state.chosen = state.chosen.but(
            expired_before=max(
                math.nextafter(newest, math.inf), state.chosen.expired_before or newest
            )
        )
        return delete_points(handle, tx, state, gone, "expire")


def keep_window(handle: Handle, seconds: float) -> int:
    """Expires what is that much older than the time which the collection has reached."""
    with handle.open() as (tx, state):
        if followed_by(tx, state).table and not state.settings.time_field:
            raise InputError(NEEDS_A_TIME_FIELD)
        leeway = _OVERDUE * seconds, _LONGEST_LEAP * seconds
        oldest = timeline.earliest(tx)
        now = record_times.present(tx, state, time.time() + _SKEW, leeway)
    if oldest is None or now is None or now - oldest <= (1 + _OVERDUE) * seconds:
        return 0
    return expire(handle, now - seconds, force=True)
