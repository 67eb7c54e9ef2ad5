"""The periods that trends are counted in."""

import math
from datetime import UTC, datetime
from typing import Literal, get_args

from wfr_graph.values.times import DAY, as_datetime

Period = Literal["day", "week", "month", "calendar-week", "calendar-month", "quarter", "year"]
PERIODS = get_args(Period)
LENGTHS = {
    "day": DAY,
    "week": 7 * DAY,
    "month": 30 * DAY,
    "calendar-week": 7 * DAY,
    "calendar-month": 30 * DAY,
    "quarter": 90 * DAY,
    "year": 360 * DAY,
}
"""In seconds, with 30 days to a month."""
_MONTHS = {"calendar-month": 1, "quarter": 3, "year": 12}
_FIRST_MONDAY = 4 * DAY


def bounds_of(period: str, first: float, until: float, most: int) -> list[float]:
    """Returns the starts of the latest periods, back to `first` at most, and then `until`.

    The last period of the calendar is the one that `until` falls in or ends, and may be partial.
    """
    if months := _MONTHS.get(period):
        last = as_datetime(until - 1)
        month = (12 * last.year + last.month - 1) // months * months
        earlier = (divmod(month - months * n, 12) for n in range(most))
        starts = [datetime(y, m + 1, 1, tzinfo=UTC).timestamp() for y, m in earlier if y > 0]
    else:
        step = LENGTHS[period]
        weeks = math.ceil((until - _FIRST_MONDAY) / step) - 1
        latest = _FIRST_MONDAY + weeks * step if period == "calendar-week" else until - step
        starts = [latest - step * n for n in range(most)]
    return [*reversed(starts[: 1 + sum(start > first for start in starts)]), until]
