"""Whether a column of text could give ids or times, which of its rows are bad, and how to go on."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from hashlib import blake2b

from wfr_graph.inputs.columns.cells import ticket_number
from wfr_graph.inputs.table import Chunk
from wfr_graph.values.errors import InputError, some
from wfr_graph.values.results import is_prose
from wfr_graph.values.safe_text import shortened
from wfr_graph.values.settings import AUTO, Settings
from wfr_graph.values.time_formats import DAY_FIRST
from wfr_graph.values.times import (
    DateText,
    as_datetime,
    look_like_dates,
    order_shown,
    time_if_readable,
)

_SAMPLE = 100
_BAD_SHARE = 0.2
"""With more missing or repeated cells than this, a column plainly holds no ids."""
_STRAYS = 3
"""So many dates that are written in the other order are mistakes. More show the file's order."""


def _sentence(rows: Chunk, bad: list[int], fault: str) -> str:
    """`fault` is that of the first bad row."""
    first, *others = (rows.numbers[at] for at in bad)
    more = f" See also row{'s' * (len(others) > 1)} {some(others)}." if others else ""
    return f"Row {first} {fault}.{more}"


class IdColumn:
    def __init__(self, rows: Chunk, name: str, numbered: bool) -> None:
        cells = map(str.strip, rows.columns[name])
        self.rows, self.cells = rows, list(map(ticket_number, cells) if numbered else cells)
        first = {cell: at for at, cell in reversed(list(enumerate(self.cells)))}
        self.bad = [at for at, cell in enumerate(self.cells) if not cell or first[cell] != at]
        sample = self.cells[:_SAMPLE]
        prose = 2 * sum(is_prose(cell, words=3) for cell in sample) > len(sample)
        self.plausible = not prose and len(self.bad) <= max(1, _BAD_SHARE * len(self.cells))

    def flaw(self) -> str | None:
        if not self.bad:
            return None
        cell = self.cells[self.bad[0]]
        repeat = (
            f"repeats the id “{shortened(cell, 40)}” of row "
            f"{self.rows.numbers[self.cells.index(cell)]}"
        )
        return _sentence(self.rows, self.bad, repeat if cell else "has no id")

    def mended(self, telling: Sequence[str]) -> list[str]:
        """Gives each bad row an id that is made from its cells in the columns `telling`.

        So it is known when it comes again, and never takes the number of next week's ticket.
        """
        cells, met = list(self.cells), Counter[tuple[str, ...]]()
        for at in self.bad:
            met[content := (cells[at], *(self.rows.columns[name][at] for name in telling))] += 1
            digest = blake2b(ascii((content, met[content])).encode(), digest_size=8).hexdigest()
            cells[at] = f"row-{digest} {cells[at]}".strip()
        return cells


class DateColumn:
    def __init__(self, rows: Chunk, name: str, settings: Settings) -> None:
        self.rows, self.name, self.cells = rows, name, rows.columns[name]
        self.form = settings.time_format
        self.given = None if settings.date_order == AUTO else settings.date_order
        sample = [cell for cell in dict.fromkeys(self.cells) if cell.strip()][:_SAMPLE]
        self.plausible = 2 * sum(look_like_dates([cell]) for cell in sample) >= len(sample) > 0

    @cached_property
    def shown(self) -> Counter[str]:
        """Counts the dates that can be read in only one order of day and month."""
        return Counter(
            order for cell in self.cells if not self.form and (order := order_shown([cell]))
        )

    @cached_property
    def times(self) -> list[float | None]:
        order = self.given or max(self.shown, key=self.shown.__getitem__, default=DAY_FIRST)
        return [time_if_readable(cell, order, self.form) for cell in self.cells]

    @property
    def ambiguous(self) -> bool:
        readable = (c for c, time in zip(self.cells, self.times, strict=True) if time is not None)
        return not self.shown and any(
            time_if_readable(c, None, self.form) is None for c in readable
        )

    def flaw(self) -> str | None:
        if not (bad := [at for at, time in enumerate(self.times) if time is None]):
            return None
        cell = self.cells[bad[0]].strip()
        why = "has day and month in the other order" if look_like_dates([cell]) else "is no date"
        return _sentence(self.rows, bad, f"has “{shortened(cell, 40)}”, which {why}")

    def mended(self, declined: bool) -> list[DateText]:
        """Returns the cells, each with the time that it gives, or with none."""
        other = self.shown.total() - self.shown[self.given] if self.given else 0
        if not declined and other > max(_STRAYS, self.shown.total() / 2):
            first = "day" if self.given == DAY_FIRST else "month"
            raise InputError(
                f"The dates in {self.name!r} cannot be read with the {first} first. {self.flaw()}",
                "Check `date_order=`.",
            )
        cells = list(map(DateText, self.cells))
        for cell, time in zip(cells, self.times, strict=True):
            cell.value = None if declined or time is None or time != time else as_datetime(time)
        return cells
