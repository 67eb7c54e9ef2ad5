"""CSV and TSV, as pandas, NumPy and spreadsheets in any locale write them."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from wfr_graph.inputs.columns.cells import is_number
from wfr_graph.inputs.files.grid import Row, table_of_rows, usual_width
from wfr_graph.inputs.files.source import Source, take
from wfr_graph.inputs.table import SAMPLE_ROWS, Reading, Table
from wfr_graph.values import limits
from wfr_graph.values.errors import InputError

# In order of preference: a file with decimal commas also splits evenly at its commas.
_DELIMITERS = "\t;|,"
QUOTED = re.compile(r'"([^"]|"")*"')
_SAMPLE_CHARACTERS = 1 << 18


def read_delimited(source: Source, reading: Reading) -> Table:
    # The limit is the whole process's, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_CHARACTERS))
    skipped = max(0, reading.skip_lines or 0)
    lines = islice(source.lines(), skipped, None)
    opening = [*islice(lines, 5), *take(lines, _SAMPLE_CHARACTERS)]
    delimiter = {"tab": "\t", "\\t": "\t"}.get(reading.delimiter or "", reading.delimiter)
    if opening and (declared := re.fullmatch(r'"?sep=(.)"?\s*', opening[0])):
        delimiter, opening, skipped = delimiter or declared[1], opening[1:], skipped + 1
    delimiter = delimiter or _detect_delimiter(opening)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"The delimiter is one character, or 'tab'; got {delimiter!r}.")

    quoting = csv.QUOTE_NONE if delimiter == "\t" and _never_quotes(opening) else csv.QUOTE_MINIMAL
    rows = _rows(source.name, chain(opening, lines), delimiter, skipped, quoting)
    return table_of_rows(source, rows, reading)


def _never_quotes(lines: list[str]) -> bool:
    """Tells a TSV whose quotation marks are just text, as the embedding projector's is."""
    rows = [line.rstrip("\r\n").split("\t") for line in lines if line.strip()]
    opened = (cell for row in rows for cell in row if cell.startswith('"'))
    return len(set(map(len, rows))) == 1 and not all(map(QUOTED.fullmatch, opened))


def _rows(
    name: str, lines: Iterable[str], delimiter: str, skipped: int, quoting: Any
) -> Iterator[Row]:
    """Yields the rows that are not empty, numbered as a spreadsheet would show them."""
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    number = skipped
    reader = csv.reader(
        lines, delimiter=delimiter, skipinitialspace=True, strict=True, quoting=quoting
    )
    try:
        for number, cells in enumerate(reader, skipped + 1):
            if any(map(str.strip, cells)):
                yield number, cells
    except csv.Error as error:
        raise InputError(
            f"{name}, row {number + 1}: {error}. A quotation mark is probably not closed or not "
            "doubled.",
            "If the delimiter is wrong, pass `delimiter=`.",
        ) from None


def _detect_delimiter(lines: list[str]) -> str:
    """Takes the one that gives the most rows the same number of cells."""

    def evenness(delimiter: str) -> float:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows = [row for row in islice(reader, SAMPLE_ROWS) if any(map(str.strip, row))]
        width, share = usual_width(rows) if rows else (0, 0)
        return share if width > 1 else 0

    if evenness(best := max(_DELIMITERS, key=evenness)):
        return best
    last = next((line.split() for line in reversed(lines) if line.strip()), [])
    return " " if len(last) > 1 and all(map(is_number, last[1:])) else ","
