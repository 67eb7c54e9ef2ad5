"""The one shape that every reader produces: named columns, a chunk of rows at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from wfr_graph.errors import InputError

ABSENT = object()
"""Stands in a column where a JSON record lacks the key."""

CHUNK_CELLS = 1 << 19


@dataclass(frozen=True)
class Reading:
    """What the user has settled about a source. None leaves it to be detected."""

    id: str | None = None
    vector: str | Sequence[str] | None = None
    text: str | None = None
    model: str | None = None
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_lines: int | None = None


@dataclass(frozen=True)
class Chunk:
    columns: dict[str, Any]
    """Lists or arrays; a column of vectors may be one two-dimensional array."""
    numbers: Sequence[int | str]
    """Each row's number as its author would count it, or its id where rows have no order."""


@dataclass
class Table:
    source: str
    chunks: Iterator[Chunk]
    untyped: bool = False
    """Whether every cell is text, as in CSV."""
    headless: bool = False
    rows: int | None = None
    notes: list[str] = field(default_factory=list)

    def error(self, row: int | str, column: str, problem: object) -> InputError:
        return InputError(f"{self.source}, row {row}, column {column!r}: {problem}")
