"""Excel workbooks. Each cell is given as the text that a CSV file of the table would hold."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any
from xml.etree.ElementTree import fromstring, iterparse

from wfr_graph.inputs.files.grid import Row, row_that_names, table_of_rows
from wfr_graph.inputs.files.source import Source
from wfr_graph.inputs.table import SAMPLE_ROWS, Reading, Table
from wfr_graph.values import limits
from wfr_graph.values.errors import InputError, WFRError, brief, require, some
from wfr_graph.values.progress import stage
from wfr_graph.values.times import DateText

_ESCAPE = re.compile("_x(00[01][0-9A-F]|005F|D[89AB][0-9A-F]{2}__xD[C-F][0-9A-F]{2})_", re.I)
"""How a workbook escapes a control character, an underscore, or an emoji's surrogate pair."""
_ASIAN_DATES = {*range(27, 37), *range(50, 59), *range(71, 82)}
"""The built-in formats that openpyxl does not recognise as dates."""
_PADDED = re.compile(r"0+([- ]0+)*")
_MERGE_OR_FORMULA = re.compile(rb"[<:](mergeCell|f)[ >/]")
_EXACT_BELOW = 2**53

Area = tuple[int, int, int, int]
"""The first column and row, and the last, counted from 1."""


def read_workbook(source: Source, reading: Reading) -> Table:
    openpyxl = require("openpyxl", "Reading a workbook", "openpyxl")
    try:
        limit_unpacked(source, limits.WORKBOOK_BYTES)
        uncalculated = _asks_for_calculation(source)
        with warnings.catch_warnings(action="ignore"):  # About styles and the like.
            book = openpyxl.load_workbook(source.file, True, data_only=True, keep_links=False)
            book._date_formats |= {
                at for at, style in enumerate(book._cell_styles) if style.numFmtId in _ASIAN_DATES
            }
            with closing(book):
                sheet = _chosen_sheet(source, book.worksheets, reading)
                merged = _merged_areas(source, sheet, uncalculated)
                rows = list(_rows(source, sheet, reading.decimal or "."))
    except (WFRError, MemoryError):
        raise
    except Exception as error:  # The library's errors have no common root.
        raise InputError(
            f"Cannot read the workbook {source.name}: {brief(str(error), 200)}. Open it and save "
            "it again, as .xlsx or as CSV."
        ) from error
    rows = [row for row in _unmerged(rows, merged) if row[0] > (reading.skip_lines or 0)]
    source.top = rows[:SAMPLE_ROWS]
    if reading.skip_lines is None and reading.header is not False and not reading.header_row:
        rows = _with_one_header(source, rows, merged, reading)
    width = max((len(cells) for _, cells in rows), default=0)
    _limit_cells(source, width * len(rows))
    padded = ((number, cells + [""] * (width - len(cells))) for number, cells in rows)
    return replace(table_of_rows(source, padded, reading), rows=len(rows), own_numbers=True)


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


def _asks_for_calculation(source: Source) -> bool:
    """Libraries that write formulas without calculating them set this flag in the workbook.

    The same part tells of Strict Open XML, which openpyxl cannot read, so that is refused here.
    """
    with zipfile.ZipFile(source.file) as archive:
        book = archive.read("xl/workbook.xml")
    if b"purl.oclc.org/ooxml" in book:
        raise InputError(f"{source.name} is Strict Open XML. Save it as a plain Excel workbook.")
    return bool(re.search(rb'fullCalcOnLoad="(1|true)"', book))


def _limit_cells(source: Source, cells: int) -> None:
    if cells > limits.WORKBOOK_CELLS:
        raise InputError(
            f"{source.name} has more than the limit of {limits.WORKBOOK_CELLS:,} cells in a sheet, "
            "counting blank ones among them. Delete what lies beside the table, or save it as CSV."
        )


def _chosen_sheet(source: Source, sheets: list[Any], reading: Reading) -> Any:
    """Takes the only sheet with a table, or the only one with the columns that are wanted."""
    if reading.sheet is not None:
        asked = str(reading.sheet).strip().casefold()
        known = {str(at): sheet for at, sheet in enumerate(sheets, 1)}
        known |= {sheet.title.strip().casefold(): sheet for sheet in sheets}
        if asked not in known:
            raise InputError(
                f"{source.name} has no sheet {reading.sheet!r}, only "
                f"{some([sheet.title for sheet in sheets], 20)}."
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
        _limit_cells(source, seen := seen + len(row) + 1)
        if number % 1000 == 0:
            stage("Reading the workbook")
        cells = [_text(cell, decimal) for cell in row]
        if last := next((at for at in range(len(cells), 0, -1) if cells[at - 1].strip()), 0):
            yield number, cells[:last]


def _text(cell: Any, decimal: str) -> str:
    if (value := cell.value) is None or cell.data_type == "e":  # An error, such as #N/A.
        return ""
    if isinstance(value, str):
        return _ESCAPE.sub(_unescaped, value)
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.datetime):
        day_only = value.time() == datetime.time() and "h" not in cell.number_format.lower()
        text = DateText(value.date() if day_only else value)
        text.value = value
        return text
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(abs(total := value.total_seconds())), 60)
        return f"{'-' * (total < 0)}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float) and not (value.is_integer() and abs(value) < _EXACT_BELOW):
        return repr(value).upper().replace(".", decimal)
    if not isinstance(value, int | float):
        return str(value)
    digits, shape = str(int(value)), cell.number_format.replace("\\", "")
    if value >= 0 and _PADDED.fullmatch(shape) and len(digits) <= shape.count("0"):
        # Postcodes and the like are shown with the zeros in front.
        places = iter(digits.zfill(shape.count("0")))
        return "".join(next(places) if sign == "0" else sign for sign in shape)
    return digits


def _unescaped(found: re.Match[str]) -> str:
    return bytes.fromhex(found[1].lower().replace("__x", "")).decode("utf-16-be")


def _merged_areas(source: Source, sheet: Any, uncalculated: bool) -> list[Area]:
    """Also refuses formulas that lack values. openpyxl's streaming reader reports neither."""
    from openpyxl.utils.cell import range_boundaries

    # Most sheets have neither, and a search of the bytes is much faster than parsing them.
    with sheet._get_source() as file:
        blocks, tail = iter(lambda: file.read(1 << 20), b""), b""
        if not any(_MERGE_OR_FORMULA.search(tail := tail[-16:] + block) for block in blocks):
            return []
    areas, zeros, all_zero = [], [], True
    with sheet._get_source() as file:
        for _, element in iterparse(file):
            if (tag := element.tag.rpartition("}")[2]) == "mergeCell":
                areas.append(range_boundaries(element.get("ref")))
            elif tag == "c" and element.find("{*}f") is not None:
                value = element.findtext("{*}v")
                if not value and element.get("t") != "str":
                    raise _never_calculated(source, element.get("r"))
                if all_zero := all_zero and value == "0":
                    zeros.append(element.get("r"))
            elif tag == "row":
                element.clear()
    # Some libraries write 0 for every formula. One 0, or some among other results, may be true.
    if uncalculated and all_zero and len(zeros) > 1:
        raise _never_calculated(source, zeros[0])
    _limit_cells(source, sum(bottom - top for _, top, _, bottom in areas))
    return areas


def _never_calculated(source: Source, cell: str | None) -> InputError:
    return InputError(
        f"{source.name}, cell {cell}: its formula has never been calculated. Open the workbook "
        "in a spreadsheet program, and save it."
    )


def _unmerged(rows: list[Row], merged: list[Area]) -> list[Row]:
    """Copies the value of a cell that is merged downwards into each of its rows."""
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
    """Reduces a header of several rows, which merged cells hold together, to its row of names."""
    start = 0
    for at, (row, below) in enumerate(pairwise(rows[:SAMPLE_ROWS])):
        number, cells = row
        areas = [area for area in merged if area[1] == number]
        named, named_below = (row_that_names([each], reading) == 0 for each in (row, below))
        spans = any(sum(map(bool, below[1][left - 1 : right])) > 1 for left, _, right, _ in areas)
        if spans and (named_below or not named):
            source.note(
                f"Row {number} spans columns, and was skipped as a title.", "See `skip_lines=`."
            )
            start = at + 1
        elif (filled := sum(map(bool, cells))) > 1:
            # This is the header. The rows that most of its cells are merged into belong to it.
            ends = [bottom for *_, bottom in areas if bottom > number]
            last = max(ends, default=0) if (named and named_below) or 2 * len(ends) >= filled else 0
            return [each for each in rows[start:] if not number < each[0] <= last]
    return rows[start:]
