"""Tables as an Excel workbook, in which text stays text."""

import json
import logging
import re
from collections.abc import Container, Mapping, Sequence
from datetime import date, time
from functools import cache
from typing import IO, Any

from wfr_graph.values.amounts import PLAIN, amounts_in
from wfr_graph.values.errors import InputError, require
from wfr_graph.values.times import as_written, order_shown

_ROWS, _COLUMNS, _CHARACTERS, _EXACT_BELOW = 1_048_575, 16_384, 32_767, 10**15
"""What Excel can hold."""
_WIDEST = 60
_DATE = re.compile(r"(?=.*\b(?!1900)(19|2\d)\d\d\b)\W*\w+\W+\w+\W+\w")
"""It has three parts, of which one is a year that Excel can show. A version such as 1.2.10 has
none."""
_VERSIONS = r"\d+\.\d", r"\d+\.[1-9]0"
"""1.1 and 1.10 are different versions, and would be one number."""

_Cell = tuple[Any, str]
"""A value, with its number format."""


def write_workbook(
    file: IO[bytes],
    sheets: Mapping[str, Mapping[str, Sequence[Any]]],
    verbatim: Container[str],
    order: str | None = None,
) -> None:
    """Takes each sheet's columns, by their names. Text in the `verbatim` ones is never retyped.

    `order` is that of day and month, for the columns whose dates do not show it.
    """
    xlsxwriter = require("xlsxwriter", "Writing a workbook", "xlsxwriter")
    for columns in sheets.values():
        if len(columns) > _COLUMNS or any(len(column) > _ROWS for column in columns.values()):
            raise InputError(
                f"A sheet holds {_ROWS:,} records of {_COLUMNS:,} fields at most. Export one "
                "family, or CSV."
            )
    book, cut = xlsxwriter.Workbook(file, {"constant_memory": True, "use_zip64": True}), 0
    bold, text = book.add_format({"bold": True}), book.add_format({"num_format": "@"})
    style = cache(lambda form: None if form == PLAIN else book.add_format({"num_format": form}))
    for title, columns in sheets.items():
        sheet, rows = book.add_worksheet(title), 0
        for at, (name, values) in enumerate(columns.items()):
            widest = max(len(str(value or "")) for value in (name, *values[:100]))
            sheet.set_column(at, at, min(widest + 4, _WIDEST))
            _write_text(sheet, 0, at, _fitting(name), bold)
        typed = (
            [(value, PLAIN) for value in values] if name in verbatim else _typed(values, order)
            for name, values in columns.items()
        )
        for rows, row in enumerate(zip(*typed, strict=True), 1):
            for at, (value, form) in enumerate(row):
                if _is_typed(value):
                    sheet.write(rows, at, value, style(form))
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


def _typed(values: Sequence[Any], order: str | None) -> Sequence[_Cell]:
    """A table's cells are stored as text. A column that is mostly amounts or dates gets its type
    back, and its gaps stay text. A time is what the clock showed, since Excel knows no zones."""
    said = [value for value in values if isinstance(value, str) and value]
    typed: dict[str, _Cell] = {cell: (a.value, a.form) for cell, a in amounts_in(said).items()}
    if all(any(re.fullmatch(version, cell) for cell in typed) for version in _VERSIONS):
        typed = {}
    dated = [cell for cell in said if _DATE.match(cell)]
    if not typed and 2 * len(dated) > len(said):
        order = order_shown(dated) or order
        times = {cell: at for cell in set(dated) if (at := as_written(cell, order))}
        form = (
            "yyyy-mm-dd hh:mm:ss"
            if any(at.time() != time() for at in times.values())
            else "yyyy-mm-dd"
        )
        if 2 * sum(cell in times for cell in said) > len(said):
            typed = {cell: (at.replace(tzinfo=None), form) for cell, at in times.items()}
    return [typed.get(v, (v, PLAIN)) if isinstance(v, str) else (v, PLAIN) for v in values]


def _is_typed(value: Any) -> bool:
    return abs(value) < _EXACT_BELOW if isinstance(value, int) else isinstance(value, float | date)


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
