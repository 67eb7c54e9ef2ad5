"""How far a followed table has been read, by a column whose values rise.

A row may commit long after it got its value. So the greatest value that a run has seen is trusted
only once every transaction that was open then has ended, and a grace period has passed for values
that an application works out beforehand. Until then, those rows are read again.
"""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, Self

GRACE_SECONDS = 60
"""Longer allows for slower applications, and reads more rows again."""
_MOST_MARKS = 8
"""More lets the bookmark advance in finer steps."""
_MOST_WAITING = 1_000
"""Beyond so many rows without a vector, the bookmark stays instead of listing them."""


class Mark(NamedTuple):
    value: Any
    time: float
    transactions: list[str]
    """Those that were open when the value was seen."""


@dataclass(frozen=True)
class Bookmark:
    source: str
    """What was read, and how. Anything else starts from the beginning."""
    safe: Any = None
    """Every row up to this value has been read."""
    marks: list[Mark] = field(default_factory=list)
    waiting: list[Any] = field(default_factory=list)
    """The keys of rows that had no vector yet, which their column may not tell of later."""

    @classmethod
    def of(cls, text: str | None, source: str) -> Self:
        kept = json.loads(text or "{}")
        if kept.get("source") != source:
            return cls(source)
        return cls(**kept | {"marks": [Mark(*mark) for mark in kept["marks"]]})

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def after(self, began: Mark, ended: Mark, waiting: list[Any]) -> "Bookmark":
        """Notes a run. `began` tells of the moment before its snapshot, and `ended` of the last."""
        if len(waiting) > _MOST_WAITING:
            return self
        still_open = set(began.transactions)
        ripe = [
            at
            for at, mark in enumerate(self.marks)
            if began.time - mark.time >= GRACE_SECONDS and still_open.isdisjoint(mark.transactions)
        ]
        safe, marks = (
            (self.marks[ripe[-1]].value, self.marks[ripe[-1] + 1 :])
            if ripe
            else (self.safe, self.marks)
        )
        latest = marks[-1].value if marks else safe
        spaced = not marks or ended.time - marks[-1].time >= GRACE_SECONDS / _MOST_MARKS
        if ended.value not in (None, latest) and spaced:
            marks = [*marks[: _MOST_MARKS - 1], ended]
        return replace(self, safe=safe, marks=marks, waiting=waiting)
