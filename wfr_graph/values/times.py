"""Times and ages as people give them, in seconds. A time counts from 1970, in UTC."""

import math
import re
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from typing import Any

from wfr_graph.values import time_formats
from wfr_graph.values.errors import InputError, brief
from wfr_graph.values.time_formats import FORMAT_ADVICE, UnreadableTimeError

DAY = 86_400

_NUMBER = re.compile(r"-?\d+(\.\d+)?([eE]\+?\d+)?")
_COMPACT = re.compile(r"((?:19|20|21)\d{6})(?:(\d{4})(?:(\d\d)(\d{3})?)?)?(?:\.0)?")
"""As in 202603141509. No time after 1980 has such digits in seconds or milliseconds."""
_MISSING = {"", "-", "nan", "nat", "null", "none", "n/a", "na", "\\n"}
_MISSING |= {"0000-00-00", "0000-00-00 00:00:00"}
_DURATION = re.compile(r"(\d+(?:\.\d+)?)\s*(s|sec|second|min|minute|h|hour|d|day|w|week|y|year)s?")
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": DAY, "w": 7 * DAY, "y": 365 * DAY}
_FIRST, _LAST = (datetime(year, 1, 2, tzinfo=UTC).timestamp() for year in (1, 9999))
_SPREADSHEET_DAYS = 25_569
"""From the day that spreadsheets count from, to 1970."""


class DateText(str):
    """A date cell's text, which is what gets stored and embedded, with the date that it shows."""

    value: datetime | None
    """None if the cell is to give no time."""


def read_times(
    values: Sequence[Any], order: str | None, place: Callable[[int], str], form: str | None = None
) -> tuple[list[float], str | None]:
    """Returns NaN for a missing time, and the order of day and month if that is now known."""
    order = order or (None if form else order_shown(values))
    seconds: list[float] = []
    try:
        seconds.extend(_seconds(value, order, form) for value in values)
    except UnreadableTimeError as error:
        raise InputError(
            f"{place(len(seconds))}: {brief(values[len(seconds)])} {error.message.said}",
            error.message.advice,
        ) from None
    return seconds, order


def time_if_readable(value: Any, order: str | None, form: str | None) -> float | None:
    """Returns NaN for a missing time, and None for one that cannot be read."""
    with suppress(UnreadableTimeError):
        return _seconds(value, order, form)
    return None


def order_shown(values: Sequence[Any]) -> str | None:
    texts = (v.strip() for v in values if isinstance(v, str) and getattr(v, "value", True))
    return next(filter(None, map(time_formats.order_shown, texts)), None)


def look_like_dates(values: Sequence[Any]) -> bool:
    """Tells whether those that are given are all dates, in either order of day and month."""
    given = [value for value in values if value is not None and str(value).strip()]
    if not any(_NUMBER.fullmatch(str(value).strip()) for value in given):
        with suppress(InputError):
            seconds, _ = read_times(given, order_shown(given) or time_formats.DAY_FIRST, str)
            return not all(map(math.isnan, seconds))
    return False


def moment(value: Any, what: str) -> float:
    """Reads one time that must be there. A duration, such as `90d`, is that long ago."""
    text = str(value).strip().lower()
    if isinstance(value, timedelta) or _DURATION.fullmatch(text):
        return time.time() - duration(value, what)
    if _NUMBER.fullmatch(text) and _may_be_an_age(text):
        raise InputError(
            f"{what} is the bare number {text}. Give an age with its unit, such as 30d or 12h, or "
            "a date, such as 2026-01-31."
        )
    try:
        seconds = _seconds(value, order_shown([value]), None)
    except UnreadableTimeError as error:
        raise InputError(
            f"{what}: {brief(value)} {error.message.said} Times such as 2026-01-31 and "
            "2026-01-31T14:30:00Z can be used, and so can an age, such as 30d."
        ) from None
    if math.isnan(seconds):
        raise InputError(f"{what} must be a time, such as 2026-01-31; got {brief(value)}.")
    return seconds


def _may_be_an_age(text: str) -> bool:
    """Tells whether a number may be an age in days, seconds or milliseconds, and not a time."""
    number = float(text)
    is_a_date = _COMPACT.fullmatch(text) or 1900 <= number <= datetime.now(UTC).year + 1
    return not is_a_date and (number < 1e9 or (number < 1e12 and number % (1000 * DAY) == 0))


def duration(value: Any, what: str) -> float:
    seconds = value.total_seconds() if isinstance(value, timedelta) else 0
    if isinstance(value, str) and (found := _DURATION.fullmatch(value.strip().lower())):
        seconds = float(found[1]) * _UNITS[found[2][0]]
    if not 0 < seconds < -_FIRST:
        raise InputError(f"{what} must be a duration, such as 90d, 12h or 2w; got {brief(value)}.")
    return seconds


def as_datetime(seconds: float) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)


def as_written(value: Any, order: str | None, form: str | None = None) -> datetime | None:
    """Returns a time that is written out, with the zone that it names, or else None."""
    if isinstance(value, str) and not _NUMBER.fullmatch(value):
        with suppress(UnreadableTimeError):
            return time_formats.read(value.strip(), order, form)
    return None


def _seconds(value: Any, order: str | None, form: str | None) -> float:
    if isinstance(value, Mapping):
        # As MongoDB, Firestore and Protocol Buffers export their times.
        keys = value.keys() & {"$date", "$numberLong", "seconds", "_seconds"}
        return _seconds(value[keys.pop()] if keys else [], order, form)
    if isinstance(value, DateText):
        value = value.value
    if value is None or (text := str(value).strip()).lower() in _MISSING:
        return math.nan
    if isinstance(value, date):
        when = value if isinstance(value, datetime) else datetime(*value.timetuple()[:3])
        seconds = when.replace(tzinfo=when.tzinfo or UTC).timestamp()
    elif form in (None, "%s") and _NUMBER.fullmatch(text):
        seconds = float(text) if form else _from_number(text)
    else:
        seconds = time_formats.read(text, order, form).timestamp()
    if not _FIRST <= seconds <= _LAST:
        raise UnreadableTimeError("is no time between the years 1 and 9999.")
    return seconds


def _from_number(text: str) -> float:
    """Tells by its size whether it is a year, a spreadsheet's day, or a count since 1970."""
    if found := _COMPACT.fullmatch(text):
        day, clock, second, milli = found.groups("000")
        return time_formats.read(f"{day}T{clock:0<4}{second[:2]}.{milli}", None).timestamp()
    number = float(text)
    if number.is_integer() and 1000 <= number < 3000:
        return datetime(int(number), 1, 1, tzinfo=UTC).timestamp()
    if 20_000 <= number < 80_000:
        return (number - _SPREADSHEET_DAYS) * DAY
    if abs(number) < 1e8:
        raise UnreadableTimeError("is too small to count seconds since 1970. Write it as a date.")
    while 1e11 <= abs(number) < 1e20:
        number /= 1000
    if not 10 * 365 * DAY < number < time.time() + 365 * DAY and _may_be_a_date(text):
        raise UnreadableTimeError("may be a count since 1970, or a date's digits.", FORMAT_ADVICE)
    return number


def _may_be_a_date(digits: str) -> bool:
    days = ("%Y%m%d", "%y%m%d", "%d%m%Y", "%m%d%Y")
    for form in (day + clock for day in days for clock in ("%H", "%H%M", "%H%M%S")):
        if len(digits) == len(form) + 2 * ("Y" in form):
            with suppress(ValueError):
                if 1990 <= datetime.strptime(digits, form).year < 2040:
                    return True
    return False
