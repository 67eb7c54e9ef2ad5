"""Some of a collection's records: those with certain values, within a span of time."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from wfr_graph.values.errors import InputError, brief
from wfr_graph.values.provenance import field_in
from wfr_graph.values.records import check_name, listed
from wfr_graph.values.times import moment

_DECIMAL = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]{1,17})?")
"""Digits with a zero in front are no number but a code, such as a postcode."""


def _as_text(value: Any) -> str:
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


def values_in(metadata: Mapping[str, Any], field: str) -> list[str]:
    """Returns a field's values as text. A list, as of tags, has several."""
    found = field_in(metadata, field)
    return (
        list(dict.fromkeys(map(_as_text, found or [None])))
        if isinstance(found, list)
        else [_as_text(found)]
    )


def as_number(text: str) -> float | None:
    """Returns the number in a text, or None. A comma is a decimal mark unless 3 digits follow."""
    plain = text if re.search(r",[0-9]{3}$", text) else text.replace(",", ".")
    return float(plain) if _DECIMAL.fullmatch(plain) else None


@dataclass(frozen=True)
class Slice:
    where: Mapping[str, frozenset[str]]
    """A record needs, in each of these fields, one of its values."""
    since: float | None
    until: float | None
    """The first moment that is left out."""

    def __bool__(self) -> bool:
        return bool(self.where) or self.since is not None or self.until is not None

    @classmethod
    def of(cls, where: Any = None, since: Any = None, until: Any = None) -> "Slice":
        if where is not None and not isinstance(where, Mapping):
            raise InputError(f'where must be like {{"country": "DE"}}; got {brief(where)}.')
        wanted = {}
        for field, given in (where or {}).items():
            given = listed(given)
            many = given if isinstance(given, list | tuple | set | frozenset) else [given]
            wanted[check_name("A field's name", field)] = frozenset(
                _as_text(listed(v)) for v in many
            )
        start = None if since is None else moment(since, "since")
        end = None if until is None else moment(until, "until")
        if start is not None and end is not None and end <= start:
            raise InputError(
                f"until must be later than since; got {brief(until)} and {brief(since)}. A date "
                "stands for its first moment, so one day lasts until the next day's date."
            )
        return cls(wanted, start, end)

    def spans(self, time: float | None) -> bool:
        if time is None:
            return self.since is None and self.until is None
        return (self.since is None or time >= self.since) and (
            self.until is None or time < self.until
        )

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
