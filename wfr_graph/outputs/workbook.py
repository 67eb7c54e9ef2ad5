"""Tables as an Excel workbook, in which text stays text."""

import json
import logging
from collections.abc import Mapping, Sequence
from typing import IO, Any

from wfr_graph.values.errors import InputError, require

_ROWS, _COLUMNS, _CHARACTERS, _EXACT_BELOW = 1_048_575, 16_384, 32_767, 10**15
"""What Excel can hold."""
_WIDEST = 60


def write_workbook(file: IO[bytes], sheets: Mapping[str, Mapping[str, Sequence[Any]]]) -> None:
    """Takes each sheet's columns, by their names."""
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
    for title, columns in sheets.items():
        sheet, rows = book.add_worksheet(title), 0
        for at, (name, values) in enumerate(columns.items()):
            widest = max(len(str(value or "")) for value in (name, *values[:100]))
            sheet.set_column(at, at, min(widest + 4, _WIDEST))
            _write_text(sheet, 0, at, _fitting(name), bold)
        for rows, row in enumerate(zip(*columns.values(), strict=True), 1):
            for at, value in enumerate(row):
                if _is_typed(value):
                    sheet.write(rows, at, value)
                elif value not in (None, ""):
                    said = (
                        value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
                    )
                    cut += len(fitting := _fitting(said)) < len(said)
                    # As plain text, it stays so when someone edits it. Long ones then show as ###.
                    _write_text(sheet, rows, at, fitting, text if len(fitting) < 255 else None)
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, rows, len(columns) - 1)
    book.close()
    if cut:
        logging.getLogger("wfr_graph").warning(
            "Texts cut to the %s characters that a cell holds: %s.", f"{_CHARACTERS:,}", f"{cut:,}"
        )


def _is_typed(value: Any) -> bool:
    exact = isinstance(value, int) and abs(value) < _EXACT_BELOW
    return exact or isinstance(value, float)


def _fitting(text: str) -> str:
    """Excel counts in UTF-16."""
    if 2 * len(text) <= _CHARACTERS or len(units := text.encode("utf-16-le")) <= 2 * _CHARACTERS:
        return text
    return units[: 2 * _CHARACTERS - 4].decode("utf-16-le", "ignore") + "…"


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # The library would take this for its own markup, and write it unescaped.
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    else:
        sheet.write_string(row, column, text, style)
