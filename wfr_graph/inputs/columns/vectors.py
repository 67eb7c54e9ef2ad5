"""A table's vectors, from one column of whole ones or from a column for each dimension."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from wfr_graph.inputs.columns import binary, cells
from wfr_graph.inputs.table import Chunk, Table
from wfr_graph.values.arrays import Floats, row_blocks
from wfr_graph.values.errors import InputError
from wfr_graph.values.records import check_dimension
from wfr_graph.values.settings import EMBEDDING_DIMENSIONS

_ORDINARY_MAGNITUDES = 1e-20, 100


class Stack:
    """Stacks blocks of vectors without ever holding two copies of them.

    Embeddings of ordinary magnitude are narrowed to float32, as a store would narrow them.
    """

    def __init__(self, expected: int | None) -> None:
        self._expected = expected
        self._array: Floats = np.empty((0, 0))
        self._count = 0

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


@dataclass
class ListedVectors:
    """Reads a column of whole vectors, chunk after chunk. All must have one dimension."""

    table: Table
    name: str
    vector_type: str | None
    """What raw bytes hold. If nobody has said, it is set once they have passed for float32."""
    _dimension: int | None = None

    def __call__(self, chunk: Chunk) -> Floats:
        column = chunk.column(self.name)
        whole = isinstance(column, np.ndarray) and column.ndim == 2 and column.dtype.kind in "fiub"
        if not whole:
            self.settle_type(chunk)
        rows = [
            self._row(number, cell)
            for number, cell in zip(chunk.numbers, column[:1] if whole else column, strict=False)
        ]
        block: Floats = column if whole else np.stack(rows)
        for part in row_blocks(block, 1 << 18):
            if not (finite := np.isfinite(block[part]).all(axis=1)).all():
                raise self.table.error(
                    chunk.numbers[part.start + int(finite.argmin())],
                    self.name,
                    "the vector holds NaN or infinity. Mend or remove it.",
                )
        return block

    def settle_type(self, chunk: Chunk) -> None:
        first = () if self.vector_type else chunk.column(self.name)[:64]
        if blobs := [blob for blob in map(cells.raw_bytes, first) if blob]:
            self.table.parsed(chunk.numbers[0], self.name, binary.require_float32, blobs)
            self.vector_type = "float32"

    def _row(self, number: int | str, cell: Any) -> Floats:
        row = self.table.parsed(number, self.name, cells.vector, cell, self.vector_type)
        self._dimension = self._dimension or len(row)
        if len(row) != self._dimension:
            raise self.table.error(
                number,
                self.name,
                f"{len(row)} dimensions, where earlier rows have {self._dimension}. All must come "
                "from one model.",
            )
        return row


def spread_vectors(table: Table, chunk: Chunk, names: Sequence[str], decimal: str) -> Floats:
    check_dimension(len(names))
    columns = [chunk.column(name) for name in names]
    if decimal == ".":
        with suppress(TypeError, ValueError, OverflowError):
            block = np.array(columns, dtype=np.float64).T
            if block.ndim == 2 and np.isfinite(block).all():
                return block
    rows = [
        [
            table.parsed(number, name, cells.number, cell, decimal)
            for name, cell in zip(names, row, strict=True)
        ]
        for number, *row in zip(chunk.numbers, *columns, strict=True)
    ]
    return np.array(rows)


def as_numbers(source: str, vectors: Floats, vector_type: str | None) -> Floats:
    """Unpacks bits if that is what the vectors are, and refuses to guess where they may be."""
    if vector_type == binary.BITS:
        try:
            return vectors if (np.abs(vectors) == 1).all() else binary.unpacked(vectors)
        except InputError as error:
            raise error.at(source) from None
    if vector_type is None and binary.look_like_packed_bits(vectors):
        raise InputError(
            f"{source}: its bytes look like packed bits, eight dimensions to each.",
            "Pass `vector_type='bits'` if they are, or `vector_type='uint8'` if they are plain "
            "numbers.",
        )
    return vectors
