"""Keeping users' text from acting on the terminal or the spreadsheet that shows it."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from types import SimpleNamespace
from typing import Any

# Controls, and the marks that reorder the text after them. A line's end is harmless.
_ACTIVE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]|\r(?!\n)")
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?")


def for_a_terminal(text: str) -> str:
    """Replaces control characters by escapes, which are valid in JSON too."""
    return _ACTIVE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def shortened(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "…"


def runs_as_a_formula(value: Any) -> bool:
    return (
        isinstance(value, str)
        and bool(_FORMULA.match(value))
        and not _NEGATIVE_NUMBER.fullmatch(value)
    )


def for_a_spreadsheet(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{value}" if runs_as_a_formula(value) else value


def write_csv(put: Callable[[str], Any], rows: Iterable[Sequence[Any]], ending: str) -> None:
    """Python's writer quotes a carriage return only if its own lines end with one."""
    file = SimpleNamespace(write=lambda line: put(line.removesuffix("\r\n") + ending))
    csv.writer(file, lineterminator="\r\n").writerows(rows)
