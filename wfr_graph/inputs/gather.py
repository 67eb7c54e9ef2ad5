"""Gathers a table's chunks into records, naming the row and column of whatever is wrong."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from wfr_graph.inputs.columns import binary, cells
from wfr_graph.inputs.columns.names import TOTAL, look_like_columns, names_an_embedding
from wfr_graph.inputs.columns.nested import Lifting
from wfr_graph.inputs.columns.roles import Roles, assign_roles
from wfr_graph.inputs.columns.vectors import ListedVectors, Stack, as_numbers, spread_vectors
from wfr_graph.inputs.table import ABSENT, Chunk, Reading, Table
from wfr_graph.text.embedding.embedder import too_long
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import InputError, Message, brief
from wfr_graph.values.progress import stage
from wfr_graph.values.provenance import NO_ID, Feed, Origins, joined_text, labels_tell
from wfr_graph.values.records import Id, Records, as_id, is_whole_number

_ROUNDED = re.compile(r"\d([.,]\d+)?E\+\d\d")
_AS_TEXT = "Export it again with the column as text, or pass --id none."


def gather(table: Table, reading: Reading, *, wants_vectors: bool = True) -> Records:
    binary.check_vector_type(reading.vector_type)
    first = next(table.chunks, None)
    if first is None:
        return _nothing(table, reading)
    lifting = Lifting.plan(table, first, reading, wants_vectors)
    first, reading = lifting(first), replace(reading, id=reading.id or lifting.id)
    roles = assign_roles(table, first, reading, wants_vectors)
    gathering = _Gathering(table, reading, roles, _decimal(table, first, roles, reading))
    left_out = {
        *lifting.others,
        *roles.vector,
        *roles.ignored,
        None if roles.numbered else roles.id,
    }
    last = first
    for chunk in map(lifting, table.chunks):
        gathering.add(last, left_out)
        last = chunk
    gathering.finish(last, left_out)
    used = {roles.id, *roles.vector, *roles.text}
    spare = (name.lower() for name in first.columns if name not in used)
    return gathering.records(
        tuple(n for n in spare if n in ("id", "text") or names_an_embedding(n))
    )


def _nothing(table: Table, reading: Reading) -> Records:
    """A lone line that names no columns is more likely a record than a header."""
    header, usual = table.header, reading.usual or Feed()
    known = {reading.id, *reading.vectors, *reading.texts, usual.id, *usual.vector, *usual.text}
    terse = len(header) > 1 and not any(" " in name for name in header)
    if header and not (terse or look_like_columns(header) or known.intersection(header)):
        raise InputError(
            f"{table.source} has no records under its header, {brief(','.join(header))}. If that "
            "line is a text to embed, pass --input-format lines."
        )
    return Records(np.empty((0, 0)), notes=(f"{table.source} has no records.",))


class _Gathering:
    def __init__(self, table: Table, reading: Reading, roles: Roles, decimal: str) -> None:
        self.table, self.reading, self.roles, self.decimal = table, reading, roles, decimal
        self.usual = reading.usual or Feed()
        kind = reading.vector_type or self.usual.vector_type
        self.listed = ListedVectors(table, "".join(roles.vector[:1]), kind)
        self.stack = Stack(table.rows)
        self.ids: list[Id | None] = []
        self.texts: list[str] = []
        self.metadata: list[dict[str, Any] | None] = []
        self.fields: dict[str, None] = {}
        self.numbers: list[Any] = []
        self.skipped: list[int] = []
        self.guessed = roles.numbered and not (reading.id or reading.usual)

    def finish(self, chunk: Chunk, left_out: set[str | None]) -> None:
        """A spreadsheet's last row may be one of totals."""
        count = len(chunk.numbers)
        last = chunk.rows([count - 1]) if count else chunk
        filled = [str(c[0]).strip() for c in last.columns.values() if count and _is_filled(c[0])]
        if not (len(chunk.columns) > 1 and filled and TOTAL.fullmatch(filled[0])):
            return self.add(chunk, left_out)
        if count > 1:
            self.add(chunk.rows(list(range(count - 1))), left_out)
        row = f"Its last row, {filled[0]!r},"
        if self.metadata and self._sums_up(last, filled):
            return self.table.notes.append(f"{row} holds totals, and was left out.")
        self.table.notes.append(f"{row} was read as a record. If that is a sum, remove it.")
        return self.add(last, left_out)

    def _sums_up(self, last: Chunk, filled: list[str]) -> bool:
        roles = self.roles
        if roles.text:
            text = _texts(last, roles.text)[0]
            said = text == filled[0] and all(map(cells.is_number, filled[1:]))
            return said or not text or cells.is_number(text) or text.endswith(" records")
        if roles.listed or not roles.vector:
            return bool(roles.vector) and all(self._empty(last))
        with suppress(InputError):
            given = spread_vectors(self.table, last, list(roles.vector), self.decimal)[0]
            return np.allclose(given, self.stack.vectors.sum(axis=0), rtol=0.01, atol=0.01)
        return True

    def add(self, chunk: Chunk, left_out: set[str | None]) -> None:
        table, roles, seen = self.table, self.roles, len(self.metadata) + len(self.skipped)
        stage("Reading", seen / table.rows if table.rows else None)
        if self.reading.skip_empty and (roles.text or roles.vector):
            empty = list(self._empty(chunk))
            if any(empty):
                self.skipped += [seen + at for at, skip in enumerate(empty) if skip]
                chunk = chunk.rows([at for at, skip in enumerate(empty) if not skip])
            if all(empty):
                return
        if roles.id:
            self.ids += _ids(table, chunk, roles, roles.row_labels or self.guessed)
        if roles.text:
            self.texts += _texts(chunk, roles.text)
        elif roles.listed:
            self.stack.add(self.listed(chunk))
        elif roles.vector:
            self.stack.add(spread_vectors(table, chunk, list(roles.vector), self.decimal))
        others = {name: column for name, column in chunk.columns.items() if name not in left_out}
        self.fields |= {n: None for n, c in others.items() if any(v is not ABSENT for v in c)}
        self.metadata += _metadata(others) if others else [None] * len(chunk.numbers)
        self.numbers += chunk.numbers

    def _empty(self, chunk: Chunk) -> Iterator[bool]:
        if self.roles.text:
            return (not text for text in _texts(chunk, self.roles.text))
        rows = zip(*map(chunk.column, self.roles.vector), strict=True)
        return (all(map(cells.is_empty_vector, row)) for row in rows)

    def records(self, spare: tuple[str, ...]) -> Records:
        table, reading = self.table, self.reading
        self._check_texts()
        ids = self._ids()
        roles = (
            self.roles if ids else replace(self.roles, id=None, row_labels=False, numbered=False)
        )
        vectors, vector_type = self._vectors(), self.listed.vector_type
        if self.skipped:
            count, what = len(self.skipped), "text" if roles.text else "vector"
            table.notes.append(f"Rows skipped because their {what} is empty: {count:,}.")
        summary = f"{roles}{f', as {vector_type}' if vector_type and roles.vector else ''}"
        if self.fields:
            summary += f"; metadata from {', '.join(map(repr, list(self.fields)[:8]))}"
        feed = Feed(
            id=NO_ID if reading.id == NO_ID and not roles.id else roles.id,
            row_labels=roles.row_labels and isinstance(ids[0], int),
            numbered=roles.numbered,
            vector=roles.vector if roles.listed else (),
            vector_type=vector_type,
            text=roles.text,
            guessed_text=bool(roles.text) and not (reading.text or reading.usual),
            text_rules=self.usual.text_rules,
            spare=spare,
        )
        return Records(
            vectors,
            ids or None,
            self.metadata if self.fields else None,
            reading.model,
            tuple(Message(note).at(table.source) for note in (*table.notes, f"{summary}.")),
            () if roles.listed or vector_type == binary.BITS else roles.vector,
            feed,
            Origins.of(table.source, self.numbers, self.skipped),
            self.texts,
        )

    def _check_texts(self) -> None:
        if blank := self.texts.count(""):
            problem = "there is no text to embed"
            problem += f", here and in {blank - 1:,} more rows" if blank > 1 else ""
            advice = "Pass --skip-empty to leave " + (
                f"all {blank:,} out" if blank > 1 else "it out"
            )
            first = self.numbers[self.texts.index("")]
            raise self.table.error(
                first, self.roles.text[0], f"{problem}. {advice} (skip_empty=True)."
            )
        for number, text in zip(self.numbers, self.texts, strict=False):
            if excess := too_long(text):
                raise self.table.error(number, self.roles.text[0], f"the text {excess}")

    def _vectors(self) -> Floats:
        if not self.roles.vector:
            return np.empty((len(self.metadata), 0))
        if self.reading.usual and not self.reading.vector_type:
            # The collection's dimension will tell whether they are packed.
            return self.stack.vectors
        return as_numbers(self.table.source, self.stack.vectors, self.listed.vector_type)

    def _ids(self) -> list[Id]:
        ids: list[Any] = self.ids
        if self.guessed and (None in ids or len(set(ids)) < len(ids)):
            self.table.notes.append(f"{self.roles.id!r} has gaps or repeats, so it gives no ids.")
            return []
        if self.table.own_numbers and _all_rounded(ids):
            raise InputError(
                f"{self.table.source}: a spreadsheet has rounded the ids in {self.roles.id!r} to "
                f"15 digits. {_AS_TEXT}"
            )
        if self.table.untyped and all(map(is_whole_number, map(str, ids))):
            ids = list(map(int, ids))
        return [] if self.roles.row_labels and not labels_tell(ids) else ids


def _all_rounded(ids: list[Any]) -> bool:
    """One long id in ten ends in zero by chance, but not all of them."""
    ends = [text[15:] for text in map(str, ids) if len(text) > 15 and text.isdecimal()]
    return len(ends) >= 4 and not "".join(ends).strip("0")


def _is_filled(cell: Any) -> bool:
    return isinstance(cell, str | int | float) and not cells.is_empty(cell)


def _plain(column: Any) -> Any:
    return column.tolist() if isinstance(column, np.ndarray) else column


def _decimal(table: Table, first: Chunk, roles: Roles, reading: Reading) -> str:
    if reading.decimal not in (None, ".", ","):
        raise InputError(f"--decimal takes . or , and got {reading.decimal!r}.")
    if reading.decimal or roles.listed or not table.untyped:
        return reading.decimal or "."
    try:
        mark = cells.decimal_mark(c for n in roles.vector[:64] for c in first.columns[n][:200])
    except InputError as error:
        raise error.at(table.source) from None
    if mark == "," and table.own_numbers:
        raise InputError(f"{table.source} has numbers as text, with commas. Pass --decimal ,")
    if mark == ",":
        table.notes.append("Its numbers have decimal commas (--decimal).")
    return mark


def _ids(table: Table, chunk: Chunk, roles: Roles, optional: bool) -> Iterator[Id | None]:
    name = str(roles.id)
    for number, cell in zip(chunk.numbers, _plain(chunk.column(name)), strict=True):
        if roles.numbered:
            cell = cells.ticket_number(cell)
        if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
            cell = int(cell)
        try:
            if cells.is_empty(cell) and (
                table.untyped or not isinstance(cell, str) or not cell.strip(" ")
            ):
                raise InputError("the id is missing. Fill it in, or pass --id none.")
            if table.untyped and _ROUNDED.fullmatch(cell.strip()):
                raise InputError(
                    f"a spreadsheet has rounded this id to {cell}, and its last digits are lost. "
                    f"{_AS_TEXT}"
                )
            yield as_id(cell.strip() if table.untyped else cell)
        except InputError as error:
            if not optional:
                raise table.error(number, name, error) from None
            yield None


def _texts(chunk: Chunk, names: tuple[str, ...]) -> list[str]:
    return list(map(joined_text, zip(*(_plain(chunk.column(name)) for name in names), strict=True)))


def _metadata(columns: dict[str, Any]) -> list[dict[str, Any] | None]:
    """A column `metadata` of objects is merged in, as in a stream's records."""
    rows: list[dict[str, Any] | None] = []
    for values in zip(*map(_plain, columns.values()), strict=True):
        row = {name: cell for name, cell in zip(columns, values, strict=True) if cell is not ABSENT}
        if isinstance(row.get("metadata"), dict):
            row |= row.pop("metadata")
        rows.append(row or None)
    return rows
