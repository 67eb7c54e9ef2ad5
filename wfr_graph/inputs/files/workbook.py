"""Excel workbooks. Each cell becomes the text that a CSV file of the table would hold."""

import datetime
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import islice, pairwise
from typing import Any
from xml.etree.ElementTree import fromstring, iterparse

from wfr_graph.inputs.files.grid import SAMPLE_ROWS, Row, row_that_names, table_of_rows
from wfr_graph.inputs.files.source import Source
from wfr_graph.inputs.table import Reading, Table
from wfr_graph.values import limits
from wfr_graph.values.errors import InputError, WFRError, brief, require, some
from wfr_graph.values.progress import stage

_ESCAPE = re.compile("_x(00[01][0-9A-F]|005F|D[89AB][0-9A-F]{2}__xD[C-F][0-9A-F]{2})_", re.I)
"""A control character, the escape's own sign, or the two halves of an emoji."""
_ASIAN_DATES = {*range(27, 37), *range(50, 59), *range(71, 82)}
"""The built-in formats that the library does not know for dates."""
_PADDED = re.compile(r"0+([- ]0+)*")
_RARE_TAGS = re.compile(rb"[<:](mergeCell|f)[ >/]")
_EXACT_BELOW = 2**53

Area = tuple[int, int, int, int]
"""The first column and row, and the last, counted from 1."""


def read_workbook(source: Source, reading: Reading) -> Table:
    openpyxl = require("openpyxl", "Reading a workbook", "openpyxl")
    try:
        provisional = _vetted(source)
        with warnings.catch_warnings(action="ignore"):  # About styles and the like.
            book = openpyxl.load_workbook(source.file, True, data_only=True, keep_links=False)
            book._date_formats |= {
                at for at, style in enumerate(book._cell_styles) if style.numFmtId in _ASIAN_DATES
            }
            with closing(book):
                sheet = _chosen(source, book.worksheets, reading)
                merged = _merged_areas(source, sheet, provisional)
                rows = list(_rows(source, sheet, reading.decimal or "."))
    except (WFRError, MemoryError):
        raise
    except Exception as error:  # The library's errors have no common root.
        raise InputError(
            f"Cannot read the workbook {source.name}: {brief(str(error), 200)}. Open it and save "
            "it again, as .xlsx or as CSV."
        ) from error
    rows = [row for row in _unmerged(rows, merged) if row[0] > (reading.skip_lines or 0)]
    if reading.skip_lines is None and reading.header is not False:
        rows = _with_one_header(source, rows, merged, reading)
    width = max((len(cells) for _, cells in rows), default=0)
    _count(source, width * len(rows))
    padded = ((number, cells + [""] * (width - len(cells))) for number, cells in rows)
    table = table_of_rows(source, padded, reading)
    table.rows, table.own_numbers = len(rows), True
    return table


def sheet_names(source: Source) -> list[str]:
    """Returns those that are shown, without reading any. A damaged workbook has none."""
    with suppress(Exception), zipfile.ZipFile(source.file) as archive:
        sheets = fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
        return [each.attrib["name"] for each in sheets if each.get("state", "visible") == "visible"]
    return []


def limit_unpacked(source: Source, most: int) -> None:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(source.file) as archive:
        if sum(part.file_size for part in archive.infolist()) > most:
            raise InputError(
                f"{source.name} unpacks to more than the limit of {most >> 20:,} MB. "
                "Save the table as CSV, in several files if need be."
            )


def _vetted(source: Source) -> bool:
    """Returns whether the formulas' values may be placeholders, as programs write them."""
    limit_unpacked(source, limits.WORKBOOK_BYTES)
    with zipfile.ZipFile(source.file) as archive:
        book = archive.read("xl/workbook.xml")
    if b"purl.oclc.org/ooxml" in book:
        raise InputError(f"{source.name} is Strict Open XML. Save it as a plain Excel workbook.")
    return bool(re.search(rb'fullCalcOnLoad="(1|true)"', book))


def _count(source: Source, cells: int) -> None:
    if cells > limits.WORKBOOK_CELLS:
        raise InputError(
            f"{source.name} has more than the limit of {limits.WORKBOOK_CELLS:,} cells in a sheet, "
            "counting blank ones among them. Delete what lies beside the table, or save it as CSV."
        )


def _chosen(source: Source, sheets: list[Any], reading: Reading) -> Any:
    """Takes the only sheet with a table, or the only one with the columns that are wanted."""
    names = [sheet.title for sheet in sheets]
    if reading.sheet is not None:
        asked = str(reading.sheet).strip().casefold()
        known = {str(at): sheet for at, sheet in enumerate(sheets, 1)}
        known |= {sheet.title.strip().casefold(): sheet for sheet in sheets}
        if asked not in known:
            raise InputError(
                f"{source.name} has no sheet {reading.sheet!r}, only {some(names, 20)}."
            )
        return known[asked]
    shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    tops = {sheet: list(islice(_rows(source, sheet, "."), SAMPLE_ROWS)) for sheet in shown}
    if not (filled := [sheet for sheet in shown if tops[sheet]]):
        raise InputError(f"{source.name} has no rows on any sheet that is shown.")
    tables = [sheet for sheet in filled if len(tops[sheet]) > 1] or filled
    fitting = [s for s in tables if row_that_names(tops[s][:-1], reading) is not None] or tables
    if len(fitting) > 1:
        raise InputError(
            f"{source.name} has tables on the sheets {some([s.title for s in fitting], 20)}.",
            "Name one with `sheet=`.",
        )
    if others := [sheet.title for sheet in filled if sheet is not fitting[0]]:
        source.note(
            f"The sheet {fitting[0].title!r} was read, and not {some(others)}.", "See `sheet=`."
        )
    return fitting[0]


def _rows(source: Source, sheet: Any, decimal: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    seen = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        _count(source, seen := seen + len(row) + 1)
        if number % 1000 == 0:
            stage("Reading the workbook")
        cells = ["" if cell.value is None else _text(cell, decimal) for cell in row]
        if last := next((at for at in range(len(cells), 0, -1) if cells[at - 1].strip()), 0):
            yield number, cells[:last]


def _text(cell: Any, decimal: str) -> str:
    if isinstance(value := cell.value, str):
        return _ESCAPE.sub(_unescaped, value)
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.datetime):
        dated = value.time() == datetime.time() and "h" not in cell.number_format.lower()
        return str(value.date() if dated else value)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(abs(total := value.total_seconds())), 60)
        return f"{'-' * (total < 0)}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float) and not (value.is_integer() and abs(value) < _EXACT_BELOW):
        return repr(value).upper().replace(".", decimal)
    if not isinstance(value, int | float):
        return str(value)
    digits, shape = str(int(value)), cell.number_format.replace("\\", "")
    if value >= 0 and _PADDED.fullmatch(shape):
        # Postcodes and the like are shown with the zeros in front.
        places = iter(digits.zfill(shape.count("0")))
        if len(digits) <= shape.count("0"):
            return "".join(next(places) if sign == "0" else sign for sign in shape)
    return digits


def _unescaped(found: re.Match[str]) -> str:
    return bytes.fromhex(found[1].lower().replace("__x", "")).decode("utf-16-be")


def _merged_areas(source: Source, sheet: Any, provisional: bool) -> list[Area]:
    """Also refuses formulas without values. The library's streaming reader tells of neither."""
    from openpyxl.utils.cell import range_boundaries

    with sheet._get_source() as file:
        blocks, tail = iter(lambda: file.read(1 << 20), b""), b""
        if not any(_RARE_TAGS.search(tail := tail[-16:] + block) for block in blocks):
            return []
    areas = []
    with sheet._get_source() as file:
        for _, element in iterparse(file):
            if (tag := element.tag.rpartition("}")[2]) == "mergeCell":
                areas.append(range_boundaries(element.get("ref")))
            elif tag == "c" and element.find("{*}f") is not None:
                value = element.findtext("{*}v")
                if (not value and element.get("t") != "str") or (provisional and value == "0"):
                    raise InputError(
                        f"{source.name}, cell {element.get('r')}: its formula has never been "
                        "calculated. Open the workbook in a spreadsheet program, and save it."
                    )
            elif tag == "row":
                element.clear()
    _count(source, sum(bottom - top for _, top, _, bottom in areas))
    return areas


def _unmerged(rows: list[Row], merged: list[Area]) -> list[Row]:
    """A cell that is merged downwards speaks for each of its rows."""
    by_number = dict(rows)
    for column, top, _, bottom in merged:
        if value := "".join(by_number.get(top, [])[column - 1 : column]):
            for cells in filter(None, map(by_number.get, range(top + 1, bottom + 1))):
                cells += [""] * (column - len(cells))
                cells[column - 1] = value
    return rows


def _with_one_header(
    source: Source, rows: list[Row], merged: list[Area], reading: Reading
) -> list[Row]:
    """Drops the rows whose cells span several names, and those that the header is merged into."""
    areas, start = defaultdict(list), 0
    for area in merged:
        areas[area[1]].append(area)
    for at, (row, below) in enumerate(pairwise(rows[:SAMPLE_ROWS])):
        (number, cells), names = (
            row,
            [row_that_names([each], reading) == 0 for each in (row, below)],
        )
        spans = any(sum(map(bool, below[1][a - 1 : b])) > 1 for a, _, b, _ in areas[number])
        if spans and names != [True, False]:
            source.note(
                f"Row {number} spans columns, and was skipped as a title.", "See `skip_lines=`."
            )
            start = at + 1
        elif (filled := sum(map(bool, cells))) > 1:
            ends = [bottom for *_, bottom in areas[number] if bottom > number]
            last = max(ends, default=0) if all(names) or 2 * len(ends) >= filled else 0
            return [each for each in rows[start:] if not number < each[0] <= last]
    return rows[start:]
