"""Tables as an Excel workbook, in which text stays text."""

import json
import logging
import re
from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from typing import IO, Any

from wfr_graph.values.errors import InputError, require

_ROWS, _COLUMNS, _CHARACTERS, _EXACT_BELOW = 1_048_575, 16_384, 32_767, 10**15
"""What Excel can hold."""
_WIDEST = 60
_NUMBER = re.compile(r"(?=.{1,11}$)(?!-0$)-?(0|[1-9]\d*)(\.\d*[1-9])?", re.ASCII)
"""A number of up to 11 characters. Excel rounds a longer one for display."""
_DATE = re.compile(r"(?!1900)(19|2\d)\d\d-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?", re.ASCII)


def write_workbook(
    file: IO[bytes], sheets: Mapping[str, Mapping[str, Sequence[Any]]], verbatim: Container[str]
) -> None:
    """Takes each sheet's columns, by their names. Text in the `verbatim` ones is never retyped."""
    xlsxwriter = require("xlsxwriter", "Writing a workbook", "xlsxwriter")
    for columns in sheets.values():
        if len(columns) > _COLUMNS or any(len(column) > _ROWS for column in columns.values()):
            raise InputError(
                f"A sheet holds {_ROWS:,} records of {_COLUMNS:,} fields at most. Export one "
                "family, or CSV."
            )
    options = {"constant_memory": True, "use_zip64": True}
    book, cut = xlsxwriter.Workbook(file, options), 0
    bold, text = book.add_format({"bold": True}), book.add_format({"num_format": "@"})
    dated = {
        date: book.add_format({"num_format": "yyyy-mm-dd"}),
        datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
    }
    for title, columns in sheets.items():
        sheet, rows = book.add_worksheet(title), 0
        for at, (name, values) in enumerate(columns.items()):
            widest = max(len(str(value or "")) for value in (name, *values[:100]))
            sheet.set_column(at, at, min(widest + 4, _WIDEST))
            _write_text(sheet, 0, at, _fitting(name), bold)
        typed = (values if name in verbatim else _typed(values) for name, values in columns.items())
        for rows, row in enumerate(zip(*typed, strict=True), 1):
            for at, value in enumerate(row):
                if _is_typed(value):
                    sheet.write(rows, at, value, dated.get(type(value)))
                elif value not in (None, ""):
                    said = (
                        value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
                    )
                    cut += len(fitting := _fitting(said)) < len(said)
                    # The text format outlasts an edit, but Excel shows a long text in it as ###.
                    _write_text(sheet, rows, at, fitting, text if len(fitting) < 255 else None)
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, rows, len(columns) - 1)
    try:
        book.close()
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None  # It wraps the OSError, such as that of a full disk.
    if cut:
        logging.getLogger("wfr_graph").warning(
            "Texts cut to the %s characters that a cell holds: %s.", f"{_CHARACTERS:,}", f"{cut:,}"
        )


def _typed(values: Sequence[Any]) -> Sequence[Any]:
    """A table's cells are stored as text. A column of numbers or dates gets its type back, if
    every one of them would be shown as it was written."""
    said = [value for value in values if value not in (None, "")]
    for pattern, read in ((_NUMBER, float), (_DATE, _moment)):
        if all(isinstance(value, str) and pattern.fullmatch(value) for value in said):
            with suppress(ValueError):
                return [read(value) if value else None for value in values]
    return values


def _moment(text: str) -> date:
    return (datetime if ":" in text else date).fromisoformat(text)


def _is_typed(value: Any) -> bool:
    exact = isinstance(value, int) and abs(value) < _EXACT_BELOW
    return exact or isinstance(value, float | date)


def _fitting(text: str) -> str:
    """Cuts a text to what a cell holds, which Excel counts in UTF-16."""
    if 2 * len(text) <= _CHARACTERS or len(units := text.encode("utf-16-le")) <= 2 * _CHARACTERS:
        return text
    return units[: 2 * _CHARACTERS - 4].decode("utf-16-le", "ignore") + "…"


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # The library would take this for its own markup, and write it unescaped.
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    else:
        sheet.write_string(row, column, text, style)
