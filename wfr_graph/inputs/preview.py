"""A first look at an uploaded table: its top rows, and the proposal of which column is what."""

from dataclasses import dataclass, replace

from wfr_graph.inputs.columns.roles import Header, likely_text, likely_time, propose
from wfr_graph.inputs.files.source import Source, open_source
from wfr_graph.inputs.files.workbook import sheet_names
from wfr_graph.inputs.reader import table_of, vet
from wfr_graph.inputs.table import Reading, Table
from wfr_graph.values.arrays import spread
from wfr_graph.values.errors import InputError, Message
from wfr_graph.values.records import Upload
from wfr_graph.values.safe_text import shortened
from wfr_graph.values.times import look_like_dates, order_shown, read_times

_ROWS, _SAMPLE, _CHARACTERS, _COLUMNS = 5, 500, 160, 500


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
    first: bool
    """Whether the file would start its collection, and so choose the columns."""


def preview(upload: Upload, reading: Reading, time_field: str | None = None) -> Preview:
    """For a collection that has records, `reading` has its columns, and `time_field` its times."""
    with open_source(upload, reading.encoding) as source:
        vet(source, upload)
        table, sheet = _table(source, reading, sheets := sheet_names(source))
        chunks = list(table.chunks)
    if not chunks:
        raise InputError(f"{upload} has no rows under its header.")
    if len(names := list(chunks[0].columns)) > _COLUMNS:
        raise InputError(f"{upload} has over {_COLUMNS} columns. Keep those that you need.")
    cells = {n: [str(cell).strip() for chunk in chunks for cell in chunk.column(n)] for n in names}
    count, header, usual = len(cells[names[0]]), Header(table, chunks[0]), reading.usual
    sample = spread(count, _SAMPLE).tolist()
    dated = [name for name in names if look_like_dates([cells[name][at] for at in sample])]
    text = [*(header.own(usual.text, usual) if usual else likely_text(header))]
    ids = propose(table, chunks[0], replace(reading, text=text), wants_vectors=False)
    unbound = usual and usual.id and not header.own([usual.id], usual)
    return Preview(
        sheets,
        sheet,
        names,
        [[shortened(cells[n][at], _CHARACTERS) for n in names] for at in range(min(count, _ROWS))],
        count,
        [Message(note).said for note in table.notes],
        text,
        None if ids.row_labels or unbound else ids.id,
        time_field and usual.find(time_field, names) if usual else likely_time(dated),
        [n for n in names if n == ids.id or _tells_apart(cells[n], [cells[t] for t in text])],
        {name: _is_ambiguous(cells[name]) for name in dated},
        usual is None,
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
