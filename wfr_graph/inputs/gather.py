"""Turning a table's rows into records. Every file, frame, stream and followed table passes here."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

import numpy as np

from wfr_graph.inputs.columns import binary, cells
from wfr_graph.inputs.columns.names import TOTAL, look_like_columns, names_an_embedding
from wfr_graph.inputs.columns.nested import Lifting
from wfr_graph.inputs.columns.roles import is_pandas_index, propose
from wfr_graph.inputs.columns.vectors import ListedVectors, Stack, as_numbers, spread_vectors
from wfr_graph.inputs.table import ABSENT, SAMPLE_ROWS, Chunk, Reading, Table
from wfr_graph.text.embedding.embedder import too_long
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import InputError, Message, brief, some
from wfr_graph.values.progress import stage
from wfr_graph.values.provenance import Columns, Origins, joined_text, labels_tell
from wfr_graph.values.records import Id, Records, as_id, is_whole_number, listed

_ROUNDED = re.compile(r"\d([.,]\d+)?E\+\d\d")
_NO_IDS = "Or do without ids, by `id='none'`."
_AS_TEXT = "Export it again with the column as text."


def gather(table: Table, reading: Reading, *, wants_vectors: bool = True) -> Records:
    """An error names the row and the column of whatever is wrong."""
    binary.check_vector_type(reading.vector_type)
    if (first := next(table.chunks, None)) is None:
        return _nothing(table, reading)
    lifting = Lifting(table, first, reading, wants_vectors)
    first = lifting(first)
    columns = propose(table, first, replace(reading, id=reading.id or lifting.id), wants_vectors)
    gathering = _Gathering(table, first, reading, columns, lifting.others)
    for chunk, following in pairwise(chain([first], map(lifting, table.chunks), [None])):
        assert chunk
        gathering.add(chunk if following else gathering.without_totals(chunk))
    return gathering.records()


def _nothing(table: Table, reading: Reading) -> Records:
    """A lone line that names no columns is more likely a record than a header."""
    header, usual = table.header, reading.usual or Columns()
    known = {reading.id, *reading.vectors, *reading.texts, usual.id, *usual.vector, *usual.text}
    terse = len(header) > 1 and not any(" " in name for name in header)
    if header and not (terse or look_like_columns(header) or known.intersection(header)):
        raise InputError(
            f"{table.source} has no records under its header, {brief(','.join(header))}.",
            "If that line is a text to embed, pass `format='lines'`.",
        )
    return Records(np.empty((0, 0)), notes=(f"{table.source} has no records.",))


class _Gathering:
    def __init__(
        self, table: Table, first: Chunk, reading: Reading, columns: Columns, lifted: list[str]
    ) -> None:
        self.table, self.reading, self.columns = table, reading, columns
        self.header = tuple(first.columns)
        self.decimal = _decimal(table, first, columns, reading)
        kind = reading.vector_type or (reading.usual or Columns()).vector_type
        self.listed = ListedVectors(table, "".join(columns.vector[:1]), kind)
        self.not_metadata = {
            *lifted,
            *columns.vector,
            *(
                name
                for name in first.columns
                if not table.objects and _is_a_row_counter(first, name)
            ),
            None if columns.numbered else columns.id,
        }
        self.stack = Stack(table.rows)
        self.ids: list[Any] = []
        self.texts: list[str] = []
        self.metadata: list[dict[str, Any] | None] = []
        self.fields: dict[str, None] = {}
        self.numbers: list[Any] = []
        self.skipped: list[int] = []

    def without_totals(self, chunk: Chunk) -> Chunk:
        """A last row called Total is left out if it has nothing to cluster, or has the sums."""
        count = len(chunk.numbers)
        if self.table.objects or len(chunk.columns) < 2 or count + len(self.numbers) < 2:
            return chunk
        last = chunk.rows([count - 1])
        title = next((c[0] for c in last.columns.values() if not cells.is_empty(c[0])), None)
        if not (isinstance(title, str) and TOTAL.fullmatch(title.strip())):
            return chunk
        self.add(chunk.rows(list(range(count - 1))))
        if not (any(self._empty(last)) or self._has_the_sums(last)):
            return last
        self.table.notes.append(f"Its last row, {title!r}, holds totals, and was left out.")
        return last.rows([])

    def _has_the_sums(self, last: Chunk) -> bool:
        if self.columns.text:
            # A text that only counts the rows above it says nothing of its own.
            count = f"{len(self.numbers) + len(self.skipped):,}".replace(",", "[,. ]?")
            said = _texts(last, self.columns.text)[0].strip()
            return bool(
                re.fullmatch(rf"{count}( records| rows)?", said)
                or (TOTAL.fullmatch(said) and re.search(rf"\b{count}\b", said))
            )
        if self.columns.listed:
            return False
        with suppress(InputError):
            given = spread_vectors(self.table, last, self.columns.vector, self.decimal)[0]
            return np.allclose(given, self.stack.vectors.sum(axis=0), rtol=0.01, atol=0.01)
        return True

    def add(self, chunk: Chunk) -> None:
        table, columns, seen = self.table, self.columns, len(self.numbers) + len(self.skipped)
        stage("Reading", seen / table.rows if table.rows else None)
        if self.reading.skip_empty and any(empty := self._empty(chunk)):
            self.skipped += [seen + at for at, skip in enumerate(empty) if skip]
            chunk = chunk.rows([at for at, skip in enumerate(empty) if not skip])
        if not len(chunk.numbers):
            return
        if columns.id:
            self.ids += _ids(table, chunk, columns)
        if columns.text:
            self.texts += _texts(chunk, columns.text)
        elif not columns.listed:
            self.stack.add(spread_vectors(table, chunk, columns.vector, self.decimal))
        elif columns.vector:
            self.stack.add(self.listed(chunk))
        others = {n: column for n, column in chunk.columns.items() if n not in self.not_metadata}
        self.fields |= {n: None for n, c in others.items() if any(v is not ABSENT for v in c)}
        self.metadata += _metadata(others) if others else [None] * len(chunk.numbers)
        self.numbers += chunk.numbers

    def _empty(self, chunk: Chunk) -> list[bool]:
        if self.columns.text:
            return [not text for text in _texts(chunk, self.columns.text)]
        rows = zip(*map(chunk.column, self.columns.vector), strict=True)
        return [all(map(cells.is_empty_vector, row)) for row in rows]

    def records(self) -> Records:
        table, reading, ids = self.table, self.reading, self._ids()
        self._check_texts()
        used = {self.columns.id, *self.columns.vector, *self.columns.text}
        others = [*self.header, "text"] if table.objects and reading.text else self.header
        spare = dict.fromkeys(name.lower() for name in others if name not in used)
        columns = replace(
            self.columns,
            id=self.columns.id if ids else None,
            row_labels=bool(ids) and self.columns.row_labels and isinstance(ids[0], int),
            vector_type=self.listed.vector_type if self.columns.vector else None,
            spare=tuple(n for n in spare if n in ("id", "text") or names_an_embedding(n)),
        )
        if self.skipped:
            what = "text" if columns.text else "vector"
            table.notes.append(
                f"Rows skipped because their {what} is empty: {len(self.skipped):,}."
            )
        notes = () if table.objects else (*table.notes, self._summary(columns))
        return Records(
            self._vectors(),
            ids or None,
            self.metadata if self.fields else None,
            reading.model,
            tuple(Message(note).at(table.source) for note in notes),
            columns,
            () if table.bare or table.objects or table.headless else self.header,
            frozenset(role for role in ("id", "vector", "text") if getattr(reading, role)),
            None if table.objects else Origins.of(table.source, self.numbers, self.skipped),
            self.texts,
        )

    def _summary(self, columns: Columns) -> str:
        source = "the index" if self.columns.row_labels else repr(columns.id)
        parts = [f"ids from {source}" if columns.id else "it has no ids"]
        kind = f", as {columns.vector_type}" if columns.vector_type else ""
        if columns.text:
            parts.append(f"text from {' and '.join(map(repr, columns.text))}")
        elif len(columns.vector) == 1:
            parts.append(f"vectors from {columns.vector[0]!r}{kind}")
        elif names := columns.vector:
            parts.append(f"vectors from {len(names)} columns, {names[0]!r} to {names[-1]!r}{kind}")
        if self.fields:
            parts.append(f"metadata from {some(list(self.fields), 8)}")
        return f"{'; '.join(parts)}."

    def _check_texts(self) -> None:
        if blank := self.texts.count(""):
            more = f", here and in {blank - 1:,} more rows" if blank > 1 else ""
            advice = "" if self.table.objects else "`skip_empty=True` leaves such rows out."
            raise self.table.error(
                self.numbers[self.texts.index("")],
                self.columns.text[0],
                InputError(f"there is no text to embed{more}.", advice),
            )
        for number, text in zip(self.numbers, self.texts, strict=False):
            if excess := too_long(text):
                raise self.table.error(number, self.columns.text[0], f"the text {excess}")

    def _vectors(self) -> Floats:
        if not self.columns.vector:
            return np.empty((len(self.numbers), 0))
        if (self.reading.usual or self.table.objects) and not self.reading.vector_type:
            # The collection's dimension will tell whether they are packed.
            return self.stack.vectors
        return as_numbers(self.table.source, self.stack.vectors, self.listed.vector_type)

    def _ids(self) -> list[Id]:
        ids = self.ids
        if self.table.own_numbers and _all_rounded(ids):
            raise InputError(
                f"{self.table.source}: a spreadsheet has rounded the ids in {self.columns.id!r} "
                f"to 15 digits. {_AS_TEXT}",
                _NO_IDS,
            )
        if self.table.untyped and all(map(is_whole_number, map(str, ids))):
            ids = list(map(int, ids))
        return [] if self.columns.row_labels and not labels_tell(ids) else ids


def _is_a_row_counter(first: Chunk, name: str) -> bool:
    """pandas saves its index beside the data. Unless that holds words, it says nothing."""
    return is_pandas_index(name) and all(
        cells.is_empty(cell) or cells.is_number(cell) for cell in first.columns[name][:SAMPLE_ROWS]
    )


def _all_rounded(ids: list[Any]) -> bool:
    """One long id in ten ends in zero by chance, but not all of them."""
    ends = [text[15:] for text in map(str, ids) if len(text) > 15 and text.isdecimal()]
    return len(ends) >= 4 and not "".join(ends).strip("0")


def _decimal(table: Table, first: Chunk, columns: Columns, reading: Reading) -> str:
    if reading.decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark is . or , and not {reading.decimal!r}.")
    if reading.decimal or columns.listed or not table.untyped:
        return reading.decimal or "."
    sample = (cell for name in columns.vector[:64] for cell in first.columns[name][:200])
    mark = cells.decimal_mark(table.source, sample)
    if mark == "," and table.own_numbers:
        raise InputError(f"{table.source} has numbers as text, with commas.", "Pass `decimal=','`.")
    if mark == ",":
        table.notes.append(Message("Its numbers have decimal commas.", "See `decimal=`."))
    return mark


def _ids(table: Table, chunk: Chunk, columns: Columns) -> Iterator[Id | None]:
    name = str(columns.id)
    for number, cell in zip(chunk.numbers, listed(chunk.column(name)), strict=True):
        try:
            yield _id_in(cells.ticket_number(cell) if columns.numbered else cell, table.untyped)
        except InputError as error:
            if not columns.row_labels:
                raise table.error(number, name, error) from None
            yield None


def _id_in(cell: Any, untyped: bool) -> Id:
    if untyped and isinstance(cell, str) and _ROUNDED.fullmatch(cell := cell.strip()):
        raise InputError(
            f"a spreadsheet has rounded this id to {cell}, and its last digits are lost. "
            f"{_AS_TEXT}",
            _NO_IDS,
        )
    if cell is None or cell is ABSENT or (isinstance(cell, str) and not cell.strip(" ")):
        raise InputError("the id is missing. Fill it in.", _NO_IDS)
    whole = isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53
    return as_id(int(cell) if whole else cell)


def _texts(chunk: Chunk, names: tuple[str, ...]) -> list[str]:
    return list(map(joined_text, zip(*(listed(chunk.column(name)) for name in names), strict=True)))


def _metadata(columns: dict[str, Any]) -> Iterator[dict[str, Any] | None]:
    """A column `metadata` of objects is merged in."""
    for values in zip(*map(listed, columns.values()), strict=True):
        row = {name: cell for name, cell in zip(columns, values, strict=True) if cell is not ABSENT}
        if isinstance(row.get("metadata"), Mapping):
            row |= row.pop("metadata")
        yield row or None
