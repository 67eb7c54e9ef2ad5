"""A first look at an uploaded table: its top rows, and a guess at which column is what."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

from wfr_graph.inputs.columns import names as patterns
from wfr_graph.inputs.columns.cells import is_number
from wfr_graph.inputs.files.source import Source, Upload, open_source
from wfr_graph.inputs.files.workbook import limit_unpacked, sheet_names
from wfr_graph.inputs.gather import gather
from wfr_graph.inputs.reader import table_of
from wfr_graph.inputs.table import Reading, Table
from wfr_graph.values.arrays import spread
from wfr_graph.values.errors import InputError, Message
from wfr_graph.values.safe_text import shortened
from wfr_graph.values.times import look_like_dates, order_shown, read_times

UNPACKED = 10
"""A workbook may unpack to so many times the largest upload."""
_ROWS, _SAMPLE, _CHARACTERS, _COLUMNS = 5, 500, 160, 500
_BEGAN = re.compile("creat|open|receiv|submit|erstell|eingang|cré|fecha|^date$|^datum$", re.I)
_HEADING = re.compile("(.* )?(subject|title|summary|betreff|titel|objet|asunto)", re.I)


@dataclass(frozen=True)
class Preview:
    sheets: list[str]
    sheet: str | None
    columns: list[str]
    rows: list[list[str]]
    count: int
    notes: list[str]
    text: list[str]
    id: str | None
    time: str | None
    unique: list[str]
    """The columns that could give ids."""
    dated: dict[str, bool]
    """Those that hold dates, and whether the order of day and month is left open."""


def vet(upload: Upload, most: int) -> list[str]:
    """Refuses all but a text table and a workbook that unpacks modestly. Returns its sheets."""
    with open_source(upload, None) as source:
        kind = "packed" if source.head().startswith(b"\x1f\x8b") else source.format()
        if kind not in ("csv", "tsv", "xlsx"):
            raise InputError(
                f"{upload} is neither CSV nor an Excel workbook. Save it as one of them."
            )
        if kind != "xlsx":
            return []
        limit_unpacked(source, UNPACKED * most)
        return sheet_names(source)


def preview(upload: Upload, reading: Reading, most: int) -> Preview:
    sheets = vet(upload, most)
    with open_source(upload, reading.encoding) as source:
        table, sheet = _table(source, reading, sheets)
        chunks = list(table.chunks)
    if not chunks:
        raise InputError(f"{upload} has no rows under its header.")
    if len(names := list(chunks[0].columns)) > _COLUMNS:
        raise InputError(f"{upload} has over {_COLUMNS} columns. Keep those that you need.")
    cells = {n: [str(cell).strip() for chunk in chunks for cell in chunk.column(n)] for n in names}
    count = len(cells[names[0]])
    some = {n: [c for at in spread(count, _SAMPLE).tolist() if (c := cells[n][at])] for n in names}
    dated = {n: _is_ambiguous(cells[n]) for n in names if look_like_dates(some[n])}
    text = _text_columns({name: some[name] for name in names if name not in dated}, count)
    unique = [name for name in names if _tells_apart(cells[name], [cells[t] for t in text])]
    id_ = None
    with suppress(InputError):
        first = replace(table, chunks=iter(chunks[:1]), notes=[])
        id_ = gather(first, Reading(text=text or names[:1], skip_empty=True)).feed.id
    id_ = next((n for n in (id_, *filter(patterns.names_an_id, names)) if n in unique), None)
    return Preview(
        sheets,
        sheet,
        names,
        [
            [shortened(cells[name][at], _CHARACTERS) for name in names]
            for at in range(min(count, _ROWS))
        ],
        count,
        [Message(note).said for note in table.notes],
        text,
        id_,
        min(dated, key=lambda name: not _BEGAN.search(name), default=None),
        unique,
        dated,
    )


def _table(source: Source, reading: Reading, sheets: list[str]) -> tuple[Table, str | None]:
    """Where a command would ask for the sheet, the first that has a table is shown."""
    found, failures = [], []
    for sheet in sheets if reading.sheet is None and len(sheets) > 1 else [reading.sheet]:
        try:
            table = table_of(source, replace(reading, sheet=sheet))
        except InputError as error:
            failures.append(error)
            continue
        found.append((table, None if sheet is None else str(sheet)))
        if (table.rows or 0) > _ROWS:
            break
    if not found:
        raise failures[0]
    return max(found, key=lambda each: each[0].rows or 0)


def _is_ambiguous(cells: list[str]) -> bool:
    try:
        read_times(cells, None, str)
    except InputError:
        return order_shown(cells) is None
    return False


def _tells_apart(cells: list[str], texts: list[list[str]]) -> bool:
    """Only the rows that have a text become records."""
    kept = [cell for cell, *own in zip(cells, *texts, strict=True) if any(own) or not own]
    return all(kept) and len(set(kept)) == len(kept)


def _text_columns(columns: dict[str, list[str]], count: int) -> list[str]:
    """Takes the column that says the most, with a subject line before it if there is one."""

    def says(name: str) -> float:
        lengths = [min(len(cell), 1000) for cell in set(columns[name]) if not is_number(cell)]
        return sum(lengths) * (2 if patterns.TEXT.fullmatch(name) else 1)

    if not (best := max(columns, key=says, default=None)) or not says(best):
        return []
    varied = (n for n in columns if n != best and 4 * len(set(columns[n])) > min(count, _SAMPLE))
    return [*islice(filter(_HEADING.fullmatch, varied), 1), best]
