"""Times as people write them, read as seconds since 1970 in UTC. A time without a zone is UTC."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import Any, cast

from wfr_graph.errors import InputError, brief

DAY = 86_400
DAY_FIRST, MONTH_FIRST = "dmy", "mdy"

_NUMBER = re.compile(r"-?\d+(\.\d+)?([eE]\+?\d+)?")
_NUMERIC_DATE = re.compile(r"(\d{1,2})([/.-])\s?(\d{1,2})\2\s?(\d{4}|\d\d)(?!\d)(.*)", re.S)
_LOG_TIME = re.compile(r"(?<=/\d{4}):(?=\d\d:\d\d)")
_REMARK = re.compile(r"\s*\([^)]*\)$|(?<=[+-]\d\d:\d\d)\[[\w/+-]+\]$")
_NAMED_OFFSET = re.compile(
    r"(:\d\d(?:[.,]\d+)?|\d ?[AaPp][Mm])\s*(?:[A-Z]{3,5}\s*)?([+-]\d[\d:]*)(?:\s+[A-Z]{3,5}$)?"
)
"""A zone's name beside an offset must go: dateutil would ignore the offset, or turn it round."""
_MISSING = {
    "",
    "nan",
    "nat",
    "null",
    "none",
    "n/a",
    "na",
    "\\n",
    "0000-00-00",
    "0000-00-00 00:00:00",
}
_HOURS_EAST = {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_HOURS_EAST |= {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "UTC": 0, "GMT": 0, "Z": 0}
_DURATION = re.compile(r"(\d+(?:\.\d+)?)\s*(s|sec|second|min|minute|h|hour|d|day|w|week|y|year)s?")
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": DAY, "w": 7 * DAY, "y": 365 * DAY}
_FIRST, _LAST = (datetime(year, 1, 2, tzinfo=UTC).timestamp() for year in (1, 9999))
_SPREADSHEET_DAYS = 25_569
"""From the day that spreadsheets count from, to 1970."""


class _UnclearError(ValueError):
    """Its message completes a sentence that begins with the value."""


def read_times(
    values: Sequence[Any], order: str | None, place: Callable[[int], str]
) -> tuple[list[float], str | None]:
    """Returns NaN for a missing time, and the order of day and month if that is now known."""
    order = order or next(filter(None, map(_order_shown, values)), None)
    seconds: list[float] = []
    try:
        seconds.extend(_seconds(value, order) for value in values)
    except _UnclearError as error:
        raise InputError(f"{place(len(seconds))}: {brief(values[len(seconds)])} {error}") from None
    return seconds, order


def moment(value: Any, what: str) -> float:
    """Reads one time that must be there. A duration, such as `90d`, is that long ago."""
    if isinstance(value, timedelta) or (isinstance(value, str) and _DURATION.fullmatch(value)):
        return datetime.now(UTC).timestamp() - duration(value, what)
    (seconds,), _ = read_times([value], None, lambda _: what)
    if math.isnan(seconds):
        raise InputError(f"{what} must be a time, such as 2026-01-31; got {brief(value)}.")
    return seconds


def duration(value: Any, what: str) -> float:
    found = _DURATION.fullmatch(value.strip().lower()) if isinstance(value, str) else None
    seconds = value.total_seconds() if isinstance(value, timedelta) else 0
    if not 0 < (seconds := float(found[1]) * _UNITS[found[2][0]] if found else seconds) < -_FIRST:
        raise InputError(f"{what} must be a duration, such as 90d, 12h or 2w; got {brief(value)}.")
    return seconds


def as_datetime(seconds: float) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)


def _order_shown(value: Any) -> str | None:
    if isinstance(value, str) and (found := _NUMERIC_DATE.match(value.strip())) and found[2] != ".":
        first, second = int(found[1]), int(found[3])
        return DAY_FIRST if first > 12 >= second else MONTH_FIRST if second > 12 >= first else None
    return None


def _seconds(value: Any, order: str | None) -> float:
    if isinstance(value, Mapping):
        # As MongoDB, Firestore and Protocol Buffers export their times.
        keys = value.keys() & {"$date", "$numberLong", "seconds", "_seconds"}
        return _seconds(value[keys.pop()] if keys else [], order)
    if value is None or (text := str(value).strip()).lower() in _MISSING:
        return math.nan
    if isinstance(value, date):
        text = value.isoformat()
    seconds = _counted(float(text)) if _NUMBER.fullmatch(text) else _written(text, order)
    if not _FIRST <= seconds <= _LAST:
        raise _UnclearError("is no time between the years 1 and 9999.")
    return seconds


def _counted(number: float) -> float:
    """The size of a number tells what it counts."""
    if number.is_integer() and (1e7 <= number < 3e7 or 1e13 <= number < 3e13):
        return _written(f"{number:.0f}"[:8] + ("T" + f"{number:.0f}"[8:]).rstrip("T"), None)
    if number.is_integer() and 1000 <= number < 3000:
        return datetime(int(number), 1, 1, tzinfo=UTC).timestamp()
    if 20_000 <= number < 80_000:
        return (number - _SPREADSHEET_DAYS) * DAY
    if abs(number) < 3e7:
        raise _UnclearError("is too small to count seconds since 1970. Write it as a date.")
    while 1e11 <= abs(number) < 1e20:
        number /= 1000
    return number


def _written(text: str, order: str | None) -> float:
    try:
        when = datetime.fromisoformat(text)
    except ValueError:
        when = _in_words(text, order)
    return (when if when.tzinfo else when.replace(tzinfo=UTC)).timestamp()


@lru_cache(maxsize=4096)
def _in_words(text: str, order: str | None) -> datetime:
    from dateutil import parser

    if found := _NUMERIC_DATE.match(text):
        first, mark, second, year, rest = found.groups()
        order = order or (DAY_FIRST if mark == "." or int(first) == int(second) else None)
        if order is None:
            raise _UnclearError(
                "is ambiguous: its first number may be the day or the month. Set date_order "
                "(--date-order) to dmy or mdy, or write 2026-01-31."
            )
        day, month = (first, second) if order == DAY_FIRST else (second, first)
        if int(month) > 12:
            raise _UnclearError(f"does not fit the order {order}, which the other dates have.")
        century = "" if len(year) == 4 else "20" if int(year) < 70 else "19"
        text = f"{century}{year}-{int(month):02}-{int(day):02} {rest.lstrip(', T')}"
    text = _NAMED_OFFSET.sub(r"\1 \2", _REMARK.sub("", _LOG_TIME.sub(" ", text)))
    try:
        # What the text leaves out would come from the default, and then the two differ.
        one, other = (
            parser.parse(text[:200], default=datetime(year, month, 1), tzinfos=_zone)
            for year, month in ((2000, 1), (2004, 3))
        )
        if one == other:
            return cast(datetime, one)
    except (ValueError, OverflowError, ArithmeticError) as error:
        if isinstance(error, _UnclearError):
            raise
    raise _UnclearError("is not a time that can be read. Write it as in 2026-01-31T14:30:00Z.")


def _zone(name: str | None, offset: int | None) -> int | None:
    if offset is not None or name is None:
        return offset
    if name not in _HOURS_EAST:
        raise _UnclearError(f"is in the zone {name}, which may mean several. Write it as +01:00.")
    return 3600 * _HOURS_EAST[name]
