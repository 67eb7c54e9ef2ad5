"""Rows of text cells, from a CSV file or a workbook: finding the titles and the header."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, dropwhile, islice

from wfr_graph.inputs.columns.cells import is_number, is_vector
from wfr_graph.inputs.files.source import Source, take
from wfr_graph.inputs.table import SAMPLE_ROWS, Chunk, Reading, Table
from wfr_graph.values import limits
from wfr_graph.values.errors import InputError, brief
from wfr_graph.values.provenance import Columns
from wfr_graph.values.times import look_like_dates

Row = tuple[int, list[str]]
"""Its number, as a spreadsheet shows it, and its cells. At least one is filled."""
CHUNK_CELLS = 1 << 19
_CHUNK_CHARACTERS = 1 << 23
_IMPORT_ID = re.compile(r"""\{["']ImportId["']:""")


def table_of_rows(source: Source, rows: Iterator[Row], reading: Reading) -> Table:
    opening, first = list(islice(rows, SAMPLE_ROWS)), reading.header_row
    source.top = source.top or opening
    rows = dropwhile(lambda row: row[0] < (first or 0), chain(opening, rows))
    if not (sample := list(islice(rows, SAMPLE_ROWS))):
        raise InputError(f"{source.name} has no rows{f' from row {first} on' if first else ''}.")
    untitled = first or reading.skip_lines is not None or _survey_headers(sample)
    titles = 0 if untitled else _titles(sample, reading)
    for number, cells in sample[:titles]:
        words = brief(next(filter(str.strip, cells)), 30)
        source.note(f"Row {number}, {words}, was skipped as a title.", "See `skip_lines=`.")
    sample, header_row = sample[titles:], sample[titles][0]
    header = _has_header(source.name, sample) if reading.header is None else reading.header
    if header:
        names, further = _names(source.name, sample[0][1]), _survey_headers(sample)
        for number, _ in sample[1 : 1 + further]:
            source.note(f"Row {number} was skipped as part of a survey's header.")
        sample = sample[1 + further :]
    else:
        names = [f"column_{number}" for number in range(1, len(sample[0][1]) + 1)]
        source.note(
            "It has no header, so its columns are column_1, column_2, …", "See `header=True`."
        )
    return Table(
        source.name,
        _chunks(source.name, names, chain(sample, rows)),
        untyped=True,
        headless=not header,
        notes=source.notes,
        header=names,
        header_row=header_row if header else None,
    )


def row_that_names(sample: list[Row], reading: Reading) -> int | None:
    """Returns the first row with the name of a column that is to be read."""
    usual = reading.usual or Columns()
    asked = (*reading.texts, *reading.vectors) or (*usual.text, *usual.vector)
    wanted = {name.casefold() for name in asked}
    found = (wanted.intersection(cell.strip().casefold() for cell in row) for _, row in sample)
    return next((at for at, names in enumerate(found) if names), None)


def _titles(sample: list[Row], reading: Reading) -> int:
    """Returns how many rows stand above the header."""
    width = usual_width([cells for _, cells in sample])[0]
    filled = [[at for at, cell in enumerate(cells) if cell.strip()] for _, cells in sample]
    margin, count = min(each[0] for each in filled), 0
    while count < len(sample) - 1 and (
        _is_title(sample[count][1][margin:], width - margin)
        or (reading.header is not False and _is_caption(sample[count:], margin))
    ):
        count += 1
    named = None if reading.header is False else row_that_names(sample, reading)
    if named is None or named == count:
        return count
    # The row with a wanted name is the header if it is fuller than all rows above it. In a table
    # of one column none is fuller, so there an empty row must set it off from the titles.
    fullest = max(map(len, filled[:named]), default=0)
    set_off = max(map(len, filled)) == 1 and sample[named][0] > sample[named - 1][0] + 1
    is_header = len(filled[named]) > fullest and 2 * len(filled[named]) >= len(filled[-1])
    return named if set_off or (is_header and (named > count or len(filled[named]) > 1)) else count


def _survey_headers(sample: list[Row]) -> int:
    """Returns how many rows below the first are further headers, as survey tools write them.

    Only the tools' own marks count, since a row that merely looks odd may be a record.
    """
    top = [cells for _, cells in sample[:3]]
    for at, cells in enumerate(top[1:], 1):
        # Qualtrics writes the names, the questions, and then an object for each column.
        if all(_IMPORT_ID.match(cell) for cell in cells if cell.strip()):
            return at
    if len(top) < 2:
        return 0
    names = (re.sub("[ _]", "", name.lower()) for name in top[0])
    second = dict(zip(names, top[1], strict=False))
    # Its workbooks lack the objects, but the question of the ids' column is always the same.
    qualtrics = second.get("responseid") == "Response ID"
    # SurveyMonkey's second row has the kinds of answer, and nothing in its own two columns of ids.
    has_kinds = not {"Response", "Open-Ended Response"}.isdisjoint(top[1])
    return int(
        qualtrics
        or (second.get("respondentid") == "" and (has_kinds or second.get("collectorid") == ""))
    )


def usual_width(rows: list[list[str]]) -> tuple[int, float]:
    """Returns the commonest number of cells, the later winning a tie, and its share."""
    width, count = Counter(map(len, reversed(rows))).most_common(1)[0]
    return width, count / len(rows)


def _is_title(cells: list[str], width: int) -> bool:
    """A title is a comment, or has words in few of the table's `width` columns."""
    filled = [cell for cell in cells if cell.strip()]
    if any(map(is_vector, filled)) or 2 * sum(map(is_number, filled)) > len(filled):
        return False
    if len(cells) != width:
        return len(filled) <= max(1, width / 2) or cells[0].startswith("#")
    return bool(cells[0].strip()) and width > 1 and (len(filled) == 1 or len(filled) < width / 3)


def _is_caption(rows: list[Row], margin: int) -> bool:
    """Tells whether the first row is like "Exported:" and a date, above a wider table."""
    own, *below = ([cell.strip() for cell in cells if cell.strip()] for _, cells in rows)
    if not 1 < len(own) < max(map(len, below)):
        return False
    if own[0].endswith(":") and not any(cell.endswith(":") for cell in own[1::2]):
        return True
    # Two plain cells may be a header that leaves columns unnamed, but then data comes next.
    names = len(below[0]) > 3 and not any(is_number(c) or look_like_dates([c]) for c in below[0])
    return (
        len(own) == 2
        and own[0] == rows[0][1][margin].strip()
        and (names or look_like_dates(own[1:]))
    )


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
        f"{name}, row {sample[0][0]}: {brief(','.join(first), 30)} may be a header or a vector.",
        "Settle it with `header=True` or `header=False`.",
    )


def _names(source: str, cells: list[str]) -> list[str]:
    cells = [cells[0].removeprefix("# "), *cells[1:]]
    names = [cell.strip() or f"Unnamed: {at}.0" for at, cell in enumerate(cells)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{source} has more than one column {repeated[0]!r}. Rename one.",
            "If the first row is no header, pass `header=False`.",
        )
    return names


def _chunks(source: str, names: list[str], rows: Iterator[Row]) -> Iterator[Chunk]:
    width = len(names)
    if width > 2 * limits.DIMENSIONS:
        raise InputError(f"{source} has {width:,} columns; the limit is {2 * limits.DIMENSIONS:,}.")
    most = CHUNK_CELLS // width + 1
    while batch := take(islice(rows, most), _CHUNK_CHARACTERS, lambda row: len(",".join(row[1]))):
        for number, cells in batch:
            if len(cells) < width or any(map(str.strip, cells[width:])):
                raise InputError(
                    f"{source}, row {number}: {len(cells)} cells where there are {width} columns. "
                    "Mend the row.",
                    "If the file was misread, pass `delimiter=` or `skip_lines=`.",
                )
        numbers, body = zip(*batch, strict=True)
        # Any empty cells beyond the last column are cut off here.
        yield Chunk(dict(zip(names, zip(*body, strict=False), strict=False)), numbers)
