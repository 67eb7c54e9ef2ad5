"""Gathers a table's chunks into records, naming the row and column of whatever is wrong."""

from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from wfr_graph.arrays import Floats, row_blocks
from wfr_graph.errors import InputError
from wfr_graph.inputs import cells
from wfr_graph.inputs.roles import Roles, assign_roles
from wfr_graph.inputs.table import ABSENT, Chunk, Reading, Table
from wfr_graph.inputs.text import embed, model_name
from wfr_graph.progress import stage
from wfr_graph.records import Id, Records, as_id, check_dimension, is_whole_number
from wfr_graph.settings import EMBEDDING_DIMENSIONS

_ORDINARY_MAGNITUDES = 1e-20, 100


class Stack:
    """Stacks blocks of vectors without ever holding two copies of them.

    Embeddings of ordinary magnitude are narrowed to float32, as a store would narrow them.
    """

    def __init__(self, expected: int | None = None) -> None:
        self._expected = expected
        self._array: Floats = np.empty((0, 0))
        self._count = 0

    @property
    def dimension(self) -> int | None:
        return self._array.shape[1] if self._count else None

    def add(self, block: Floats) -> None:
        end = self._count + len(block)
        if not self._count and end == self._expected:
            self._array, self._count = block, end
            return
        low, high = _ORDINARY_MAGNITUDES
        wide = block.shape[1] >= EMBEDDING_DIMENSIONS
        narrow = block.dtype.kind == "f" and block.dtype.itemsize <= 4
        kind = np.float32 if narrow or (wide and low < np.abs(block).max() < high) else np.float64
        if not self._count:
            self._array = np.empty((max(end, self._expected or 0), block.shape[1]), dtype=kind)
        self._array = self._array.astype(np.promote_types(kind, self._array.dtype), copy=False)
        if end > len(self._array):
            self._array.resize((end + self._count // 8, block.shape[1]), refcheck=False)
        self._array[self._count : end] = block
        self._count = end

    @property
    def vectors(self) -> Floats:
        return self._array[: self._count]


def gather(table: Table, reading: Reading, *, wants_vectors: bool = True) -> Records:
    first = next(table.chunks, None)
    if first is None:
        return Records(np.empty((0, 0)), notes=(f"{table.source} has no records.",))
    roles = assign_roles(table, first, reading, wants_vectors)
    decimal = _decimal(table, first, roles, reading)
    used = {roles.id, *roles.vector, *roles.ignored}
    stack, ids, texts, kept = Stack(table.rows), [], [], dict[str, None]()
    metadata: list[dict[str, Any] | None] = []
    for chunk in chain([first], table.chunks):
        stage("Reading", len(metadata) / table.rows if table.rows else None)
        if roles.id:
            ids += _ids(table, chunk, roles.id)
        if roles.text:
            texts += _texts(table, chunk, roles.text)
        elif roles.listed:
            stack.add(listed_vectors(table, chunk, roles.vector[0], stack.dimension))
        elif roles.vector:
            stack.add(_spread_vectors(table, chunk, roles.vector, decimal))
        others = {name: column for name, column in chunk.columns.items() if name not in used}
        kept |= dict.fromkeys(others)
        metadata += _metadata(others) if others else [None] * len(chunk.numbers)

    model, vectors = reading.model, stack.vectors
    if roles.text:
        model = model_name(model)
        vectors = embed(texts, model)
    elif not wants_vectors:
        vectors = np.empty((len(metadata), 0))
    if ids and str(ids[-1]).lower() in ("total", "grand total", "sum"):
        table.notes.append(f"Its last record has the id {ids[-1]!r}. If that is a sum, remove it.")
    if table.untyped and all(map(is_whole_number, map(str, ids))):
        ids = list(map(int, ids))
    summary = str(roles) + (
        f"; metadata from {', '.join(map(repr, list(kept)[:8]))}" if kept else ""
    )
    notes = tuple(f"{table.source}: {note}" for note in (*table.notes, f"{summary}."))
    columns = () if roles.listed else tuple(roles.vector)
    return Records(vectors, ids or None, metadata if kept else None, model, notes, columns)


def _column(chunk: Chunk, name: str) -> Any:
    return chunk.columns.get(name, [ABSENT] * len(chunk.numbers))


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
        raise InputError(f"{table.source}: {error}") from None
    if mark == ",":
        table.notes.append("Its numbers have decimal commas (--decimal).")
    return mark


def _ids(table: Table, chunk: Chunk, name: str) -> list[Id]:
    ids = []
    for number, cell in zip(chunk.numbers, _plain(_column(chunk, name)), strict=True):
        if cells.is_empty(cell):
            raise table.error(number, name, "the id is missing. Fill it in, or pass --id none.")
        if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
            cell = int(cell)
        try:
            ids.append(as_id(cell.strip() if table.untyped else cell))
        except InputError as error:
            raise table.error(number, name, error) from None
    return ids


def _texts(table: Table, chunk: Chunk, name: str) -> list[str]:
    column = _plain(_column(chunk, name))
    for number, cell in zip(chunk.numbers, column, strict=True):
        if not isinstance(cell, str) or not cell.strip():
            raise table.error(
                number, name, "there is no text to embed. Add some, or remove the row."
            )
    return list(column)


def listed_vectors(table: Table, chunk: Chunk, name: str, dimension: int | None) -> Floats:
    """Reads a column of whole vectors, which must all have one `dimension`."""
    column = _column(chunk, name)
    whole = isinstance(column, np.ndarray) and column.ndim == 2 and column.dtype.kind in "fiub"
    rows = []
    for number, cell in zip(chunk.numbers, column[:1] if whole else column, strict=False):
        try:
            rows.append(cells.vector(cell))
        except InputError as error:
            raise table.error(number, name, error) from None
        dimension = dimension or len(rows[0])
        if len(rows[-1]) != dimension:
            problem = f"{len(rows[-1])} dimensions, where earlier rows have {dimension}."
            raise table.error(number, name, f"{problem} All must come from one model.")
    block: Floats = column if whole else np.stack(rows)
    for part in row_blocks(block, 1 << 18):
        if not (finite := np.isfinite(block[part]).all(axis=1)).all():
            number = chunk.numbers[part.start + int(finite.argmin())]
            raise table.error(number, name, "the vector holds NaN or infinity. Mend or remove it.")
    return block


def _spread_vectors(table: Table, chunk: Chunk, names: list[str], decimal: str) -> Floats:
    check_dimension(len(names))
    columns = [_column(chunk, name) for name in names]
    if decimal == ".":
        with suppress(TypeError, ValueError, OverflowError):
            block = np.array(columns, dtype=np.float64).T
            if block.ndim == 2 and np.isfinite(block).all():
                return block
    block = np.empty((len(chunk.numbers), len(names)))
    for row, values in enumerate(zip(*columns, strict=True)):
        for at, cell in enumerate(values):
            try:
                block[row, at] = cells.number(cell, decimal)
            except InputError as error:
                raise table.error(chunk.numbers[row], names[at], error) from None
    return block


def _metadata(columns: dict[str, Any]) -> list[dict[str, Any] | None]:
    """A column `metadata` of objects is merged in, as in a stream's records."""
    rows: list[dict[str, Any] | None] = []
    for values in zip(*map(_plain, columns.values()), strict=True):
        row = {name: cell for name, cell in zip(columns, values, strict=True) if cell is not ABSENT}
        if isinstance(row.get("metadata"), dict):
            row |= row.pop("metadata")
        rows.append(row or None)
    return rows
