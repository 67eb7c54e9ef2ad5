"""A time in words and digits, taken apart strictly: whatever is left over is refused."""

import re
import unicodedata
from datetime import UTC, date, datetime, timedelta, timezone
from functools import lru_cache

from wfr_graph.values.errors import InputError

DAY_FIRST, MONTH_FIRST = "dmy", "mdy"

_ISO = re.compile(
    r"\d{4}-?(\d\d-?\d\d|W\d\d-?\d?)"
    r"([T ]\d\d(:?\d\d(:?\d\d([.,]\d+)?)?)?(Z|[+-]\d\d(:?\d\d){0,2})?)?"
)
"""Stricter than `fromisoformat`, which takes 11.35 for eleven o'clock and 0.35 seconds."""
_ZONE_NAME = re.compile(r"(?<=\d{4}) \([^)]*\)$|(?<=[+-]\d\d:\d\d)\[[\w/+-]+\]$")
"""A zone's name after its offset, as JavaScript and Java print it."""
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_WEEKDAY = re.compile(r"\(?\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b[.)]?", re.I)
_AM_PM = r"\s?(?P<half>[AaPp])\.? ?[Mm]\b\.?"
_ZONE = (
    r"\s*\(?(?P<zone>(?!(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec))[A-Z]{1,5}(?![a-z]))?\s*"
    r"(?:(?P<east>[+-]\d\d?)(?::?(?P<minutes>\d\d))?(?![\d/.-])(?:\s+[A-Z]{3,5}\b)?)?\)?"
)
_MINUTES = r"(?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?(?!\d)"
_CLOCKS = [
    re.compile(rf"(?:(?<=\d)T|(?<=\d{{4}})[:_]|\b[Aa]t )?{clock}{_ZONE}{end}")
    for clock, end in (
        (rf"(?<!\d)(?P<hour>\d\d?):{_MINUTES}(?:{_AM_PM})?", ""),
        (rf"(?<=[\sT])(?P<hour>\d\d?)[.h]{_MINUTES}(?:{_AM_PM})?", "$"),
        (rf"(?<![\d.])(?P<hour>\d\d?){_AM_PM}", ""),
    )
]
_YEAR_LAST = re.compile(r"(\d\d?)([/.-])\s?(\d\d?)\2\s?(\d{4}|\d\d)\.?")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年년]\s?(\d\d?)(?:[-/.月월]\s?(\d\d?))?[.Z月日일]?")
_HOURS_EAST = {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_HOURS_EAST |= {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "UTC": 0, "GMT": 0, "Z": 0}
_LONGEST = 200
FORMAT_ADVICE = "Give its `time_format=`, or write it as in 2026-01-31T14:30:00Z."


class UnreadableTimeError(InputError):
    """Its message completes a sentence that begins with the value."""


def read(text: str, order: str | None, form: str | None = None) -> datetime:
    """`form` is a format of `strptime`. A time without a zone is UTC."""
    try:
        if form:
            when = _by_format(text, form)
        else:
            when = (
                datetime.fromisoformat(text)
                if _ISO.fullmatch(text)
                else _without_format(text, order)
            )
    except UnreadableTimeError:
        raise
    except (ValueError, ArithmeticError):
        raise UnreadableTimeError("is not a time that can be read.", FORMAT_ADVICE) from None
    return when if when.tzinfo else when.replace(tzinfo=UTC)


def order_shown(text: str) -> str | None:
    """Returns the order of day and month, if only one fits this date."""
    if _ISO.fullmatch(text) or not (found := _YEAR_LAST.fullmatch(_parts(text)[0])):
        return None
    first, second = int(found[1]), int(found[3])
    order = DAY_FIRST if first > 12 >= second else MONTH_FIRST if second > 12 >= first else None
    return None if found[2] == "." else order


def _plain(text: str) -> str:
    """Spreadsheets and browsers print narrow spaces, a true minus, and marks of direction."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return " ".join(re.sub("[\u200e\u200f]", "", text).split())


def _by_format(text: str, form: str) -> datetime:
    """ISO 8601 is accepted too, since dates that were not text are stored in it."""
    try:
        return datetime.strptime(_plain(text), _plain(form))
    except ValueError:
        if _ISO.fullmatch(text) and "-" in text:
            return datetime.fromisoformat(text)
    raise UnreadableTimeError(f"does not fit the time_format {form!r}.")


@lru_cache(maxsize=4096)
def _parts(text: str) -> tuple[str, int | None, dict[str, str]]:
    """Returns the date's text, the day of the week if it is named, and the parts of the clock."""
    text = _ZONE_NAME.sub("", _plain(text[: _LONGEST + 1])) + "?" * (len(text) > _LONGEST)
    weekday = _WEEKDAY.search(text)
    text = _WEEKDAY.sub("", text, 1).strip(" ,")
    clock: dict[str, str] = {}
    only_a_date = _YEAR_LAST.fullmatch(text) or _YEAR_FIRST.fullmatch(text)
    if not only_a_date and (found := next(filter(None, (c.search(text) for c in _CLOCKS)), None)):
        clock = {name: part for name, part in found.groupdict().items() if part}
        text = f"{text[: found.start()]} {text[found.end() :]}"
    return text.strip(" ,-@"), weekday and _WEEKDAYS.index(weekday[1][:3].lower()), clock


def _without_format(text: str, order: str | None) -> datetime:
    written, weekday, clock = _parts(text)
    day = _date(written, order)
    if weekday not in (None, day.weekday()):
        raise UnreadableTimeError(
            f"names another day of the week than {day} has.", "Check `date_order=`."
        )
    hour, minute, second = (int(clock.get(name, 0)) for name in ("hour", "minute", "second"))
    if half := clock.get("half", "").lower():
        if hour > 12 and half == "a":
            raise ValueError(text)
        hour = hour % 12 + 12 * (half == "p")
    micro = int(clock.get("fraction", "").ljust(6, "0")[:6])
    return datetime(day.year, day.month, day.day, hour, minute, second, micro, _zone(clock))


@lru_cache(maxsize=4096)
def _date(text: str, order: str | None) -> date:
    if found := _YEAR_FIRST.fullmatch(text):
        return date(int(found[1]), int(found[2]), int(found[3] or 1))
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = int(found[1]), int(found[3]), int(found[4])
        order = order or (DAY_FIRST if found[2] == "." or first == second else None)
        if order is None:
            raise UnreadableTimeError(
                "is ambiguous: its first number may be the day or the month.",
                "Set `date_order=` to dmy or mdy, or write 2026-01-31.",
            )
        day, month = (first, second) if order == DAY_FIRST else (second, first)
        if month > 12:
            raise UnreadableTimeError(
                f"does not fit the order {order}, which the other dates have."
            )
        return date(year + (0 if len(found[4]) == 4 else 2000 if year < 70 else 1900), month, day)
    return date.fromisoformat(text) if _ISO.fullmatch(text) else _with_a_named_month(text)


def _with_a_named_month(text: str) -> date:
    from dateutil import parser

    known = parser.parserinfo()
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not known.jump(word)]
    numbers = re.findall(r"\d+", text)
    whole = len(numbers) == 2 or (len(numbers) == 1 and len(numbers[0]) == 4)
    if not (whole and len(words) == 1 and known.month(words[0])):
        raise ValueError(text)
    # dateutil takes a missing year from the default. Two defaults show whether it has.
    one, other = (parser.parse(text, default=datetime(year, 1, 1)) for year in (2000, 2004))
    if one != other or one.hour or one.minute or one.tzinfo:
        raise ValueError(text)
    return date(one.year, one.month, one.day)


def _zone(clock: dict[str, str]) -> timezone:
    if east := clock.get("east"):
        minutes = int(east[0] + clock.get("minutes", "0"))
        return timezone(timedelta(hours=int(east), minutes=minutes))
    if (name := clock.get("zone", "UTC")) not in _HOURS_EAST:
        raise UnreadableTimeError(
            f"is in the zone {name}, which may mean several. Write it as +01:00."
        )
    return timezone(timedelta(hours=_HOURS_EAST[name]))
