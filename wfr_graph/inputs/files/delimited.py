"""CSV and TSV, as pandas, NumPy and spreadsheets in any locale write them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from wfr_graph.inputs.columns.cells import is_number, is_vector
from wfr_graph.inputs.files.source import Source
from wfr_graph.inputs.table import CHUNK_CELLS, Chunk, Reading, Table
from wfr_graph.values import limits
from wfr_graph.values.errors import InputError, brief

Row = tuple[int, list[str]]

# In order of preference: a file with decimal commas also splits evenly at its commas.
_DELIMITERS = "\t;|,"
QUOTED = re.compile(r'"([^"]|"")*"')
_SAMPLE_ROWS = 50
_SAMPLE_CHARACTERS = 1 << 18
_CHUNK_CHARACTERS = 1 << 23


def read_delimited(source: Source, reading: Reading) -> Table:
    # The limit is the whole process's, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_CHARACTERS))
    skipped = max(0, reading.skip_lines or 0)
    lines = islice(source.lines(), skipped, None)
    opening = _take(lines, _SAMPLE_CHARACTERS)
    delimiter = {"tab": "\t", "\\t": "\t"}.get(reading.delimiter or "", reading.delimiter)
    if opening and (declared := re.fullmatch(r'"?sep=(.)"?\s*', opening[0])):
        delimiter, opening, skipped = delimiter or declared[1], opening[1:], skipped + 1
    delimiter = delimiter or _detect_delimiter(opening)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"--delimiter takes one character, or 'tab'; got {delimiter!r}.")

    quoting = not (delimiter == "\t" and _never_quotes(opening))
    rows = _rows(source.name, chain(opening, lines), delimiter, skipped, quoting)
    sample = list(islice(rows, _SAMPLE_ROWS))
    if not sample:
        raise InputError(f"{source.name} has no rows.")
    width = _usual_width([cells for _, cells in sample])[0]
    while reading.skip_lines is None and len(sample) > 1 and _is_title(sample[0][1], width):
        number, cells = sample.pop(0)
        source.note(f"Row {number}, {brief(cells[0], 30)}, was skipped as a title (--skip-lines).")
    first = sample[0][1]
    header = _has_header(source.name, sample) if reading.header is None else reading.header
    if header:
        names = _names(source.name, sample.pop(0)[1])
    else:
        names = [f"column_{number}" for number in range(1, len(first) + 1)]
        source.note("It has no header, so its columns are column_1, column_2, … (--header).")
    chunks = _chunks(source.name, names, chain(sample, rows))
    return Table(
        source.name, chunks, untyped=True, headless=not header, notes=source.notes, header=names
    )


def _take(lines: Iterator[str], characters: int) -> list[str]:
    taken: list[str] = []
    while (characters > 0 or len(taken) < 5) and (line := next(lines, None)) is not None:
        taken.append(line)
        characters -= len(line)
    return taken


def _never_quotes(lines: list[str]) -> bool:
    """Tells a TSV whose quotation marks are just text, as the embedding projector's is."""
    rows = [line.rstrip("\r\n").split("\t") for line in lines if line.strip()]
    opened = (cell for row in rows for cell in row if cell.startswith('"'))
    return len(set(map(len, rows))) == 1 and not all(map(QUOTED.fullmatch, opened))


def _rows(
    name: str, lines: Iterable[str], delimiter: str, skipped: int, quoting: bool
) -> Iterator[Row]:
    """Yields the rows that are not empty, numbered as a spreadsheet would show them."""
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    number = skipped
    mode: Any = csv.QUOTE_MINIMAL if quoting else csv.QUOTE_NONE
    reader = csv.reader(
        lines, delimiter=delimiter, skipinitialspace=True, strict=True, quoting=mode
    )
    try:
        for number, cells in enumerate(reader, skipped + 1):
            if any(map(str.strip, cells)):
                yield number, cells
    except csv.Error as error:
        raise InputError(
            f"{name}, row {number + 1}: {error}. A quotation mark is probably not closed or not "
            "doubled; if the delimiter is wrong, pass --delimiter."
        ) from None


def _usual_width(rows: list[list[str]]) -> tuple[int, float]:
    """Returns the commonest number of cells, the later winning a tie, and its share."""
    width, count = Counter(map(len, reversed(rows))).most_common(1)[0]
    return width, count / len(rows)


def _detect_delimiter(lines: list[str]) -> str:
    def evenness(delimiter: str) -> float:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows = [row for row in islice(reader, _SAMPLE_ROWS) if any(map(str.strip, row))]
        width, share = _usual_width(rows) if rows else (0, 0)
        return share if width > 1 else 0

    best = max(_DELIMITERS, key=evenness)
    if evenness(best):
        return best
    last = next((line.split() for line in reversed(lines) if line.strip()), [])
    return " " if len(last) > 1 and all(map(is_number, last[1:])) else ","


def _is_title(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    if any(map(is_vector, filled)) or 2 * sum(map(is_number, filled)) > len(filled):
        return False
    if len(cells) != width:
        return len(filled) <= max(1, width / 2) or cells[0].startswith("#")
    return bool(cells[0].strip()) and width > 1 and (len(filled) == 1 or len(filled) < width / 3)


def _has_header(name: str, sample: list[Row]) -> bool:
    first = [cell.strip() for cell in sample[0][1]]
    numbers = [cell for cell in first if is_number(cell)]
    if any(map(is_vector, first)):
        return False
    if not numbers:
        return True
    # pandas calls the columns of a bare array 0, 1, 2, …; people call theirs 2019, 2020, 2021.
    start = int(numbers[0]) if numbers[0].isdigit() else 0
    counting = numbers == [str(start + n) for n in range(len(numbers))]
    if not counting or len(numbers) < (2 if start < 2 else 3):
        return False
    body = (cell for _, cells in sample[1:] for cell in cells)
    fractions = any(is_number(cell) and re.search("[.,]", cell) for cell in body)
    if first[0].lower() in ("", "id") or (start < 2 and fractions):
        return True
    raise InputError(
        f"{name}, row {sample[0][0]}: {brief(','.join(first), 30)} may be a header or a vector. "
        "Settle it with --header or --no-header."
    )


def _names(source: str, cells: list[str]) -> list[str]:
    cells = [cells[0].removeprefix("# "), *cells[1:]]
    names = [cell.strip() or f"Unnamed: {at}.0" for at, cell in enumerate(cells)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{source} has more than one column {repeated[0]!r}. Rename one or, if the first row "
            "is no header, pass --no-header."
        )
    return names


def _chunks(source: str, names: list[str], rows: Iterator[Row]) -> Iterator[Chunk]:
    width, size = len(names), 0
    if width > 2 * limits.DIMENSIONS:
        raise InputError(f"{source} has {width:,} columns; the limit is {2 * limits.DIMENSIONS:,}.")
    numbers: list[int] = []
    body: list[list[str]] = []

    def chunk() -> Chunk:
        return Chunk(dict(zip(names, zip(*body, strict=True), strict=True)), numbers)

    for number, cells in rows:
        if len(cells) < width or any(map(str.strip, cells[width:])):
            raise InputError(
                f"{source}, row {number}: {len(cells)} cells where there are {width} columns. "
                "Mend the row, or pass --delimiter or --skip-lines."
            )
        numbers.append(number)
        body.append(cells[:width])
        size += sum(map(len, cells))
        if size > _CHUNK_CHARACTERS or len(body) * width > CHUNK_CELLS:
            yield chunk()
            numbers, body, size = [], [], 0
    if body:
        yield chunk()
