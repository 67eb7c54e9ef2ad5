"""Data goes to standard output; messages and progress go to standard error."""

import csv
import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np

from wfr_graph.progress import watch
from wfr_graph.results import Tabular

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]+")
_progress: list[Any] = []


@contextmanager
def showing_progress() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
    )
    bar = progress.Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    current = ""

    def show(stage: str, share: float | None) -> None:
        nonlocal current
        if stage != current:
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(current := stage, total=None if share is None else 1)
        bar.update(bar.task_ids[0], completed=share or 0)
        bar.start()

    _progress.append(bar)
    try:
        with watch(show):
            yield
    finally:
        _progress.pop().stop()


def _clear_progress() -> None:
    for bar in _progress:
        bar.stop()


def say(*lines: str) -> None:
    """A message for the person at the terminal."""
    _clear_progress()
    print(*lines, sep="\n", file=sys.stderr)


def answer(*lines: str) -> None:
    """What the command was asked for."""
    _clear_progress()
    print(*lines, sep="\n")


def answer_json(value: Any) -> None:
    def plain(item: Any) -> Any:
        return asdict(item) if is_dataclass(item) and not isinstance(item, type) else str(item)

    answer(json.dumps(value, default=plain, ensure_ascii=False))


def answer_rows(result: Tabular, kind: str) -> None:
    _clear_progress()
    columns = result.to_dict()
    plain = (v.tolist() if isinstance(v, np.ndarray) else v for v in columns.values())
    rows = zip(*plain, strict=True)
    if kind == "jsonl":
        records = (dict(zip(columns, row, strict=True)) for row in rows)
        sys.stdout.writelines(json.dumps(record, ensure_ascii=False) + "\n" for record in records)
    else:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(rows)


def line(value: object, limit: int = 90) -> str:
    """Users' text on one line, without the control characters that would drive a terminal."""
    text = _CONTROL.sub(" ", str(value)).strip()
    return text if len(text) <= limit else text[: limit - 1] + "…"


def aligned(rows: Iterable[Sequence[object]], alignment: str) -> list[str]:
    """Lays rows out in columns; `alignment` has a < or a > for each."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  " + "  ".join(map("{:{}{}}".format, row, alignment, widths)).rstrip() for row in cells
    ]


def count(number: int, one: str, many: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def count_families(number: int) -> str:
    return count(number, "family", "families")
