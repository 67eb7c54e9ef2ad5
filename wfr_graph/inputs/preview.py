"""Reading an uploaded table, and noting on the way all that a person needs to choose its
columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from wfr_graph.inputs.columns.flaws import DateColumn, IdColumn
from wfr_graph.inputs.columns.roles import Header, likely_text, likely_time, propose
from wfr_graph.inputs.files.source import Source, open_source
from wfr_graph.inputs.files.workbook import sheet_names
from wfr_graph.inputs.gather import gather
from wfr_graph.inputs.reader import table_of, vet
from wfr_graph.inputs.table import Chunk, Reading, Table
from wfr_graph.values.cells import MOST_COLUMNS
from wfr_graph.values.errors import InputError, Message
from wfr_graph.values.provenance import NONE, Columns
from wfr_graph.values.records import UPLOAD, Records, Upload, is_whole_number
from wfr_graph.values.safe_text import shortened
from wfr_graph.values.settings import Settings

_ROWS, _TOP, _CHARACTERS, _COLUMNS = 5, 8, 160, 500


@dataclass
class Preview:
    """It is filled in as the file is read, so after a `problem` it has what was known by then."""

    first: bool
    """Whether the file would start its collection, and so choose the columns."""
    sheets: Sequence[str] = ()
    sheet: str | None = None
    top: Sequence[dict[str, Any]] = ()
    """The first rows as they stand, each with its number, to choose the `header` from."""
    header: int | None = None
    columns: Sequence[str] = ()
    rows: Sequence[list[str]] = ()
    count: int = 0
    notes: Sequence[str] = ()
    text: Sequence[str] = ()
    telling: Sequence[str] = ()
    """The columns that may help to tell duplicates: all but counters, ids and constant ones."""
    id: str | None = None
    time: str | None = None
    ids: list[dict[str, Any]] = field(default_factory=list)
    """The columns that could give ids, each with a sentence on its bad rows if it has any."""
    dates: list[dict[str, Any]] = field(default_factory=list)
    """The same for times. One is `ambiguous` if nothing tells the order of day and month."""
    counts: dict[str, int] | None = None
    unlike: Sequence[dict[str, Any]] = ()
    """Some stored records that would get a quite different text."""
    warnings: Sequence[str] = ()
    """What suggests that a column has been mistaken or renamed."""
    problem: dict[str, str | None] | None = None


def read_upload(
    seen: Preview, upload: Upload, reading: Reading, time: str | None, settings: Settings
) -> Records:
    """Returns a record for every row that has a text, even if its id or date has a flaw.

    `time` is the column that the user has named, and `settings` say how dates are read.
    """
    table, whole = _read_table(seen, upload, reading)
    header, usual = Header(table, whole), reading.usual or Columns()
    seen.text = header.match(reading.text, "text") or (
        header.own(usual.text, usual) if reading.usual else likely_text(header)
    )
    texts = zip(*(whole.columns[name] for name in seen.text), strict=True)
    kept = [at for at, cells in enumerate(texts) if any(map(str.strip, cells))]
    kept = kept or list(range(seen.count))
    rows = whole.rows(kept)

    # To confirm the proposal must mean the same as to leave it, so that `1,001` is still 1001.
    proposed = propose(table, whole, replace(reading, text=seen.text, id=None), False)
    if reading.id not in (None, proposed.id):
        proposed = propose(table, whole, replace(reading, text=seen.text), False)
    ids = {n: IdColumn(rows, n, proposed.numbered and n == proposed.id) for n in seen.columns}
    bound = usual.id and header.own([usual.id], usual)
    guessed = not (usual.id or proposed.row_labels) and proposed.id and ids[proposed.id].plausible
    seen.id = proposed.id if reading.id or bound or guessed else None

    dates = {name: DateColumn(rows, name, settings) for name in seen.columns}
    dated = [name for name in seen.columns if dates[name].plausible]
    own = settings.timed_by and usual.find(settings.timed_by, seen.columns)
    usual_time = own or (likely_time(dated) if seen.first and not settings.time_field else None)
    seen.time = None if time == NONE else header.find(time, "time_field") if time else usual_time
    seen.ids = [
        {"name": name, "flaw": column.flaw()}
        for name, column in ids.items()
        if name == seen.id or (name not in dated and column.plausible)
    ]
    seen.dates = [
        {"name": name, "ambiguous": column.ambiguous, "flaw": column.flaw()}
        for name, column in dates.items()
        if name == seen.time or name in dated
    ]

    seen.telling = [
        name
        for name, cells in whole.columns.items()
        if name not in (seen.id, seen.time) and len({*cells} - {""}) > 1 and not _counts_up(cells)
    ][:MOST_COLUMNS]

    def put(name: str, cells: Sequence[str]) -> None:
        for at, cell in zip(kept, cells, strict=True):
            whole.columns[name][at] = cell

    if seen.id:
        if ids[seen.id].bad and seen.id in (*seen.text, seen.time):
            raise InputError(f"{ids[seen.id].flaw()} Take other ids, or none.", "See `id=`.")
        put(seen.id, ids[seen.id].mended([*seen.text, *filter(None, [seen.time])]))
    if timed := seen.time or own:
        put(timed, dates[timed].mended(declined=not seen.time))
    if not reading.usual:
        reading = replace(
            reading,
            text=seen.text or None,
            id=None if proposed.numbered and seen.id else seen.id or NONE,
        )
    records = gather(replace(table, chunks=iter([whole])), replace(reading, skip_empty=True))
    if not len(records):
        raise InputError(f"No row of {upload} has a text in the columns that were chosen.")
    # An id that was made up for one row must not turn the numbers of all the others into texts.
    if records.ids and any(ids[seen.id].bad if seen.id else ()):
        records = replace(
            records, ids=[int(id_) if is_whole_number(str(id_)) else id_ for id_ in records.ids]
        )
    return replace(records, way_in=UPLOAD)


def _counts_up(cells: Sequence[str]) -> bool:
    return all(map(is_whole_number, cells)) and all(
        int(b) - int(a) == 1 for a, b in pairwise(cells)
    )


def _read_table(seen: Preview, upload: Upload, reading: Reading) -> tuple[Table, Chunk]:
    with open_source(upload, reading.encoding) as opened:
        vet(opened, upload)
        seen.sheets = sheet_names(opened)
        seen.sheet, source, table = _best_sheet(opened, reading, seen.sheets)
        seen.top = [{"row": n, "cells": _shown(cells)} for n, cells in source.top[:_TOP]]
        if isinstance(table, InputError):
            raise table
        seen.header, chunks = table.header_row, list(table.chunks)
    if not chunks:
        raise InputError(f"{upload} has no rows under its header.")
    if len(names := list(chunks[0].columns)) > _COLUMNS:
        raise InputError(f"{upload} has over {_COLUMNS} columns. Keep those that you need.")
    cells = {
        n: [c if isinstance(c, str) else str(c) for k in chunks for c in k.column(n)] for n in names
    }
    whole = Chunk(cells, [number for chunk in chunks for number in chunk.numbers])
    seen.columns, seen.count = names, len(whole.numbers)
    seen.rows = [_shown(row) for row in zip(*(cells[n][:_ROWS] for n in names), strict=True)]
    seen.notes = [Message(note).said for note in table.notes]
    return table, whole


def _shown(cells: Sequence[str]) -> list[str]:
    return [shortened(cell.strip(), _CHARACTERS) for cell in cells[:_COLUMNS]]


def _best_sheet(
    opened: Source, reading: Reading, sheets: Sequence[str]
) -> tuple[str | None, Source, Table | InputError]:
    """Where a command would ask for the sheet, this takes the first table that has the text."""
    wanted = {name.lower() for name in reading.texts or (reading.usual or Columns()).text}
    found: list[tuple[tuple[bool, int], tuple[str | None, Source, Table | InputError]]] = []
    for sheet in sheets if reading.sheet is None and len(sheets) > 1 else [reading.sheet]:
        name, source = None if sheet is None else str(sheet), replace(opened, notes=[])
        try:
            table = table_of(source, replace(reading, sheet=sheet))
        except InputError as error:
            found.append(((False, -1), (name, source, error)))
            continue
        fits = not wanted or any(column.lower() in wanted for column in table.header)
        found.append(((fits, table.rows or 0), (name, source, table)))
        if found[-1][0] > (True, _ROWS):
            break
    return max(found, key=lambda each: each[0])[1]
