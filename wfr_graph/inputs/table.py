"""The one shape that every reader produces: named columns, a chunk of rows at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from wfr_graph.values.errors import InputError
from wfr_graph.values.provenance import Columns, column_names, row_name
from wfr_graph.values.records import listed

T = TypeVar("T")

ABSENT = object()
"""Stands in a column where a JSON record lacks the key."""

SAMPLE_ROWS = 50
"""The first so many rows tell how a table is laid out."""


@dataclass(frozen=True)
class Reading:
    """What the user has settled about a source. None leaves it to be detected."""

    id: str | None = None
    vector: str | Sequence[str] | None = None
    text: str | Sequence[str] | None = None
    model: str | None = None
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | int | None = None
    """Whether there is one, or else the number of its row, from 1."""
    skip_lines: int | None = None
    vector_type: str | None = None
    skip_empty: bool = False
    sheet: str | int | None = None
    usual: Columns | None = None
    """The columns of the collection that the records are for."""

    def __post_init__(self) -> None:
        # Names may come as an array, such as `frame.columns[1:]`, which has no truth value.
        for role in ("vector", "text"):
            object.__setattr__(self, role, listed(getattr(self, role)))

    @property
    def header_row(self) -> int | None:
        return None if isinstance(self.header, bool) else self.header or None

    @property
    def vectors(self) -> tuple[str, ...]:
        return column_names(self.vector)

    @property
    def texts(self) -> tuple[str, ...]:
        """Each name as it was given and, since it may be a list, split at its commas."""
        given = column_names(self.text)
        return (*given, *(part.strip() for name in given for part in name.split(",")))


@dataclass(frozen=True)
class Chunk:
    columns: dict[str, Any]
    """Lists or arrays; a column of vectors may be one two-dimensional array."""
    numbers: Sequence[int | str]
    """Each row's number as its author would count it, or its id where rows have no order."""

    @classmethod
    def of_rows(cls, rows: Sequence[Mapping[Any, Any]], numbers: Sequence[int | str]) -> "Chunk":
        names = dict.fromkeys(name for row in rows for name in row)
        return cls({str(name): [row.get(name, ABSENT) for row in rows] for name in names}, numbers)

    def column(self, name: str) -> Any:
        return self.columns.get(name, [ABSENT] * len(self.numbers))

    def rows(self, rows: list[int]) -> "Chunk":
        columns = {
            name: cells[rows] if isinstance(cells, np.ndarray) else [cells[at] for at in rows]
            for name, cells in self.columns.items()
        }
        return Chunk(columns, [self.numbers[at] for at in rows])


def one_chunk(columns: dict[str, Any], numbers: range) -> Iterator[Chunk]:
    """Returns the chunks of a table that is all in memory. One without rows has none."""
    return iter([Chunk(columns, numbers)] if numbers else [])


@dataclass
class Table:
    source: str
    chunks: Iterator[Chunk]
    untyped: bool = False
    """Whether every cell is text, as in CSV."""
    own_numbers: bool = False
    """Whether we wrote its numbers as text ourselves, so that their points are decimal points."""
    headless: bool = False
    bare: bool = False
    """Whether we made its columns' names up, as for an array or a list of texts."""
    objects: bool = False
    """Whether its rows were given as objects, whose keys are taken at their word."""
    rows: int | None = None
    notes: list[str] = field(default_factory=list)
    header: Sequence[str] = ()
    """The columns' names, where a table without rows has them too."""
    header_row: int | None = None
    """The number of the row that has those names."""
    index: str | None = None
    """The column that was a frame's named index."""
    prefix: str = ""
    """The path to the records, with a closing dot, if they lay inside a larger object."""

    def within(self, path: str) -> str:
        return path.removeprefix(self.prefix)

    def error(self, row: int | str, column: str, problem: str | InputError) -> InputError:
        error = InputError(problem) if isinstance(problem, str) else problem
        field = f"Record {row}, field {column!r}" if self.rows != 1 else f"Field {column!r}"
        return error.at(
            field if self.objects else f"{self.source}, row {row_name(row)}, column {column!r}"
        )

    def parsed(self, row: int | str, column: str, parse: Callable[..., T], *arguments: Any) -> T:
        """Calls `parse` on what a cell holds. If it refuses that, the error names the cell."""
        try:
            return parse(*arguments)
        except InputError as error:
            raise self.error(row, column, error) from None
