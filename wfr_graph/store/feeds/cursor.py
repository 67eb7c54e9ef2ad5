"""How far a followed table has been read, by a column whose values rise.

A row may commit long after it got its value. So the greatest value that a run has seen is trusted
only once every transaction that was open then has ended, and a grace period has passed for values
that an application works out beforehand. Until then, those rows are read again.

No such column can be relied on: rows get dated in the future, keys are reused, and sequences hand
out numbers ahead of time. So the last rows are always read again, and each run also reads the next
stretch of keys, round and round the table.
"""

import json
import time
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, Self

from wfr_graph.db.user_table import Beyond, UserTable
from wfr_graph.values.provenance import Followed

GRACE_SECONDS = 60
"""Longer allows for slower applications, and reads more rows again."""
LAST_ROWS = 100
"""The bookmark stays so many rows behind, so that a few odd values cannot carry it off."""
_ROUND_SECONDS = 3600
"""The stretches cover the table in this time. Less finds a hidden row sooner, and reads more."""
_LEAST_STRETCH = 1_000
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
    checked: Any = None
    """The key at which the last stretch ended, or None if that was the table's end."""
    checked_at: float | None = None

    @classmethod
    def of(cls, stored: str | None, followed: Followed, text: tuple[str, ...]) -> Self:
        source = repr((replace(followed, vector_type=None, mirrored=False), text))
        kept = json.loads(stored or "{}")
        if kept.get("source") != source:
            return cls(source)
        return cls(**kept | {"marks": [Mark(*mark) for mark in kept["marks"]]})

    def reading(
        self, table: UserTable, followed: Followed, records: int, reconcile: bool, hurry: bool
    ) -> "Stretch":
        """Says which rows to read. `reconcile` adds the next stretch of those behind the cursor.

        In a `hurry`, rows that may have committed late are left for another time.
        """
        if not (cursor := followed.cursor):
            return Stretch(None, None, None)
        reach, now = table.ranked(cursor, LAST_ROWS, falling=True), time.time()
        if hurry and self.marks:
            return Stretch(
                self, Beyond(cursor, self.marks[-1].value, self.waiting, None), reach, True
            )
        if self.safe is None:
            return Stretch(replace(self, checked=None, checked_at=now), None, reach)
        if not reconcile:
            return Stretch(self, Beyond(cursor, self.safe, self.waiting, None), reach)
        share = min(1, (now - (self.checked_at or now)) / _ROUND_SECONDS)
        rows = max(_LEAST_STRETCH, int(2 * records if share == 1 else share * records))
        after = None if rows > records else self.checked
        end = table.ranked(followed.id, rows, after=after)
        beyond = Beyond(cursor, self.safe, self.waiting, (after, end))
        return Stretch(replace(self, checked=end, checked_at=now), beyond, reach)

    def after(self, began: Mark, ended: Mark, waiting: list[Any]) -> "Bookmark":
        """Notes a run. `began` tells of the moment before its snapshot, and `ended` of the last."""
        if len(waiting) > _MOST_WAITING:
            return self
        safe, marks, still_open = self.safe, self.marks, set(began.transactions)
        for at, mark in enumerate(self.marks):
            if began.time - mark.time >= GRACE_SECONDS and still_open.isdisjoint(mark.transactions):
                safe, marks = mark.value, self.marks[at + 1 :]
        latest = marks[-1].value if marks else safe
        spaced = not marks or ended.time - marks[-1].time >= GRACE_SECONDS / _MOST_MARKS
        if ended.value not in (None, latest) and spaced:
            marks = [*marks[: _MOST_MARKS - 1], ended]
        return replace(self, safe=safe, marks=marks, waiting=waiting)


class Stretch(NamedTuple):
    """The rows that one run reads."""

    bookmark: Bookmark | None
    beyond: Beyond | None
    """None stands for all of them."""
    reach: Any
    """How far the cursor can be taken to have come."""
    hurried: bool = False

    def after(self, began: Mark, ended: Mark, again: list[Any]) -> str | None:
        """Returns the bookmark to store. The rows with the keys `again` will be read again."""
        if not self.bookmark:
            return None
        return json.dumps(
            asdict(self.bookmark if self.hurried else self.bookmark.after(began, ended, again))
        )
