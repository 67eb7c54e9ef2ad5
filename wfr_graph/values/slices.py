"""Some of a collection's records: those with certain values or words, within a span of time."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypedDict

from wfr_graph.values.errors import InputError, brief
from wfr_graph.values.provenance import field_in
from wfr_graph.values.records import check_name, listed
from wfr_graph.values.times import DAY, moment

_DECIMAL = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]{1,17})?")
"""Digits with a zero in front are no number but a code, such as a postcode."""
_CLOCK = re.compile(r":|\dT|\d{9}")


def as_text(value: Any) -> str:
    """Values are compared as text, in which 5, 5.0 and "5" are equal. A missing one is empty."""
    if isinstance(value, str):
        text = value.strip()
        if text.lower() in ("true", "false"):
            return text.lower()
        whole, point, fraction = text.partition(".")
        return whole if point and not fraction.strip("0") and _DECIMAL.fullmatch(text) else text
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return (
        json.dumps(value, ensure_ascii=False) if isinstance(value, bool | Mapping) else str(value)
    )


def cells_in(metadata: Mapping[str, Any], field: str) -> list[str | float]:
    """Returns a field's values as they are written. A list, as of tags, has several."""
    found = field_in(metadata, field)
    cells = (found or [None]) if isinstance(found, list) else [found]
    return list(dict.fromkeys(c if type(c) in (str, int, float) else as_text(c) for c in cells))


def values_in(metadata: Mapping[str, Any], field: str) -> list[str]:
    """Returns a field's values as the texts by which they are compared."""
    return list(dict.fromkeys(map(as_text, cells_in(metadata, field))))


class Slicing(TypedDict, total=False):
    """The arguments by which a method takes only some of the records.

    `where`, such as `{"country": ["DE", "AT"]}`, keeps those with these values. `since` and `until`
    keep those from the one time on, and before the other. `containing` keeps those whose text or id
    contains that, in any case, and `theme` those under one theme.
    """

    where: Mapping[str, Any] | None
    since: Any
    until: Any
    containing: str | None
    theme: int | str | None


@dataclass(frozen=True)
class Slice:
    where: Mapping[str, frozenset[str]]
    """A record needs, in each of these fields, one of its values."""
    since: float | None
    until: float | None
    """The first moment that is left out."""
    containing: str = ""
    """What a record's text or id must contain, with its case folded."""
    own_days: bool = False
    """Whether the bounds are bare days, which mean a record's own day, in whichever zone."""
    theme: int | str | None = None
    """The id or the name of the theme that a record's family must be under."""

    def __bool__(self) -> bool:
        given = self.since, self.until, self.theme
        return bool(self.where or self.containing) or given != (None, None, None)

    @classmethod
    def of(
        cls,
        where: Any = None,
        since: Any = None,
        until: Any = None,
        containing: Any = None,
        theme: Any = None,
    ) -> "Slice":
        if where is not None and not isinstance(where, Mapping):
            raise InputError(f'where must be like {{"country": "DE"}}; got {brief(where)}.')
        wanted = {}
        for field, given in (where or {}).items():
            given = listed(given)
            many = given if isinstance(given, list | tuple | set | frozenset) else [given]
            wanted[check_name("A field's name", field)] = frozenset(
                as_text(listed(v)) for v in many
            )
        start = None if since is None else moment(since, "since")
        end = None if until is None else moment(until, "until")
        if start is not None and end is not None and end <= start:
            raise InputError(
                f"until must be later than since; got {brief(until)} and {brief(since)}. A date "
                "stands for its first moment, so one day lasts until the next day's date."
            )
        bounds = [str(each) for each in (since, until) if each is not None]
        days = not ((start or 0) % DAY or (end or 0) % DAY or any(map(_CLOCK.search, bounds)))
        text = "" if containing is None else str(containing).casefold()
        return cls(wanted, start, end, text, days and bool(bounds), theme)

    def matches(self, metadata: Mapping[str, Any]) -> bool:
        return all(
            not values.isdisjoint(values_in(metadata, f)) for f, values in self.where.items()
        )


def parse_where(conditions: Iterable[str] | None) -> dict[str, list[str]]:
    """Reads FIELD=VALUE, as commands and addresses have it. A field may come several times."""
    found: dict[str, list[str]] = {}
    for condition in conditions or ():
        field, sign, value = condition.partition("=")
        if not (sign and field):
            raise InputError(
                f"where takes FIELD=VALUE, such as country=DE; got {brief(condition)}."
            )
        found.setdefault(field, []).append(value)
    return found
