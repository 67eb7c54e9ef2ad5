"""Data goes to standard output; messages and progress go to standard error."""

import json
import logging
import re
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, is_dataclass
from datetime import datetime
from itertools import chain
from typing import Any

import numpy as np

from wfr_graph.values import logs
from wfr_graph.values.progress import watch
from wfr_graph.values.results import Event, FamilyView, Relative, Summary
from wfr_graph.values.safe_text import (
    for_a_spreadsheet,
    for_a_terminal,
    runs_as_a_formula,
    shortened,
    write_csv,
)

SCREENFUL = 200
"""The most lines of a list that a terminal gets. A pipe gets all."""

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]+")
_progress: list[Any] = []


@contextmanager
def showing_progress() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )

    def show(stage: str, share: float | None) -> None:
        if all(task.description != stage for task in bar.tasks):
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(stage, total=None if share is None else 1)
        bar.update(bar.task_ids[0], completed=share or 0)
        bar.start()

    _progress.append(bar)
    try:
        with watch(show):
            yield
    finally:
        _progress.pop().stop()


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(line(record.msg, 400))


@contextmanager
def showing_notes() -> Iterator[None]:
    """Passes on what the store says about how it has understood a file."""
    notes, handler = logging.getLogger("wfr_graph.reading"), _Notes()
    notes.addHandler(handler)
    notes.setLevel(logging.INFO)
    notes.propagate = False
    try:
        yield
    finally:
        notes.removeHandler(handler)
        notes.setLevel(logging.NOTSET)
        notes.propagate = True


def _clear_progress() -> None:
    for bar in _progress:
        bar.stop()


def say(*lines: str) -> None:
    """A message for the person at the terminal."""
    _clear_progress()
    print(logs.line_for("info", "\n".join(map(logs.for_the_command_line, lines))), file=sys.stderr)


def answer(*lines: str) -> None:
    """What the command was asked for."""
    _clear_progress()
    _printer()("\n".join(lines) + "\n")


def _printer() -> Callable[[str], Any]:
    """A program that reads our output gets every character as it is; a terminal does not."""
    write = sys.stdout.write
    return (lambda text: write(for_a_terminal(text))) if sys.stdout.isatty() else write


def answer_json(value: Any) -> None:
    def plain(item: Any) -> Any:
        if isinstance(item, datetime):
            return item.isoformat()
        return asdict(item) if is_dataclass(item) and not isinstance(item, type) else str(item)

    answer(json.dumps(value, default=plain, ensure_ascii=False))


def answer_rows(columns: dict[str, Any], kind: str | None) -> None:
    _clear_progress()
    plain = (v.tolist() if isinstance(v, np.ndarray) else v for v in columns.values())
    rows = zip(*plain, strict=True)
    put = _printer()
    if kind == "jsonl":
        for row in rows:
            put(json.dumps(dict(zip(columns, row, strict=True)), ensure_ascii=False) + "\n")
    elif kind == "spreadsheet":
        put("\ufeff")
        write_csv(put, (list(map(for_a_spreadsheet, row)) for row in chain([columns], rows)), "\n")
    else:
        write_csv(put, chain([tuple(columns)], rows), "\n")
        ids = chain.from_iterable(values for values in columns.values() if isinstance(values, list))
        if risky := next(filter(runs_as_a_formula, ids), None):
            say(
                f"A spreadsheet would run the id {line(risky, 40)!r} as a formula. "
                "For one, use --format spreadsheet."
            )


def line(value: object, limit: int = 90) -> str:
    """Users' text on one line, without the control characters that would drive a terminal."""
    return shortened(_CONTROL.sub(" ", logs.for_the_command_line(value)).strip(), limit)


def table(rows: Iterable[Sequence[object]], alignment: str, indent: str = "  ") -> list[str]:
    """Lays rows out in columns. `alignment` has a < or a > for each, or a ~ for a column of
    users' text, which shrinks to fit the terminal."""
    from rich.cells import cell_len, set_cell_size

    cells = [[line(cell, 400) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    room = max(40, shutil.get_terminal_size((100, 24)).columns) - len(indent) - 2 * len(widths) + 2
    flexible = [at for at, kind in enumerate(alignment) if kind == "~"] if cells else []
    while sum(widths) > room and any(widths[at] > 8 for at in flexible):
        widths[max(flexible, key=widths.__getitem__)] -= 1

    def fitted(text: str, width: int, kind: str) -> str:
        if cell_len(text) > width:
            text = set_cell_size(text, width - 1).rstrip() + "…"
        gap = " " * (width - cell_len(text))
        return gap + text if kind == ">" else text + gap

    return [(indent + "  ".join(map(fitted, row, widths, alignment))).rstrip() for row in cells]


def title(of: Event | FamilyView | Relative | Summary, noun: str = "family") -> str:
    """A name is given by a person, and is quoted. A label is ours, and is in brackets."""
    if of.name:
        return f'{noun} {of.family} "{line(of.name, 40)}"'
    return f"{noun} {of.family} [{line(of.label, 40)}]" if of.label else f"{noun} {of.family}"


def count(number: int, noun: str) -> str:
    plural = "families" if noun == "family" else f"{noun}s"
    return f"{number:,} {noun if number == 1 else plural}"
