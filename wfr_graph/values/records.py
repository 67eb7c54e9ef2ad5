"""Vectors, ids and metadata as users give them, checked once at the door."""

import datetime
import json
import math
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np

from wfr_graph.values import limits
from wfr_graph.values.arrays import Floats, row_blocks
from wfr_graph.values.errors import InputError, brief, some
from wfr_graph.values.provenance import Columns, Origins, field_in
from wfr_graph.values.settings import EMBEDDING_DIMENSIONS, Settings

Id = str | int

UPLOAD, TABLE = "upload", "table"
_BY_ROW = "ids", "metadata", "texts", "encoded"
"""The fields of `Records` that have a value for each row, or else none at all."""
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


class SourceFile(NamedTuple):
    """An upload, as the collection that it was given to lists it."""

    collection: str
    number: int
    """The microsecond at which it came, so that no other file ever gets the same."""
    name: str


@dataclass(frozen=True, eq=False)
class Records:
    """Rows on their way into a store. `notes` say how a reader understood its source."""

    vectors: Floats
    ids: Sequence[Id] | None = None
    metadata: Sequence[Mapping[str, Any] | None] | None = None
    model: str | None = None
    notes: tuple[str, ...] = ()
    columns: Columns = field(default_factory=Columns, repr=False)
    header: tuple[str, ...] = field(default=(), repr=False)
    """The names of the source's columns. Arrays and single records have none."""
    named: frozenset[str] = field(default=frozenset(), repr=False)
    """Those of `id`, `vector` and `text` whose columns the user has named."""
    origins: Origins | None = field(default=None, repr=False)
    texts: Sequence[str] = field(default=(), repr=False)
    """Texts that are embedded once all else is checked. The vectors are empty till then."""
    embedder: Any = field(default=None, repr=False)
    """What has embedded them."""
    encoded: Sequence[str | None] = field(default=(), repr=False)
    """The metadata as it is stored, once it has been checked."""
    way_in: str | None = field(default=None, repr=False)
    """`UPLOAD` or `TABLE`, for rows that came so."""
    file: SourceFile | None = field(default=None, repr=False)
    """Set if the collection is to remember which records these rows add."""

    def __len__(self) -> int:
        return len(self.vectors)

    def rows(self, rows: Sequence[int]) -> "Records":
        """Returns some of them. The rows must be distinct."""
        if rows == range(len(self)):
            return self
        lists: dict[str, Any] = {
            name: [values[row] for row in rows]
            for name in _BY_ROW
            if (values := getattr(self, name))
        }
        origins = self.origins and self.origins.rows(rows)
        return replace(self, vectors=self.vectors[list(rows)], origins=origins, **lists)

    @classmethod
    def joined(cls, parts: Sequence["Records"]) -> "Records":
        """The parts must be alike, and there must be one at least."""
        if len(parts) == 1:
            return parts[0]
        first = parts[0]
        lists: dict[str, Any] = {
            name: [value for part in parts for value in getattr(part, name) or [None] * len(part)]
            for name in _BY_ROW
            if any(getattr(part, name) for part in parts)
        }
        vectors = np.concatenate([part.in_order_of(first.columns) for part in parts])
        origins = first.origins and Origins.joined([part.origins for part in parts if part.origins])
        return replace(first, vectors=vectors, origins=origins, **lists)

    def in_order_of(self, wanted: Columns) -> Floats:
        """Lines the dimensions up by name, if they are the wanted ones in another order."""
        position = {name.lower(): at for at, name in enumerate(self.columns.vector)}
        order = [position.get(name.lower(), -1) for name in wanted.vector]
        shuffled = order != sorted(order) and sorted(order) == list(range(self.vectors.shape[1]))
        return self.vectors[:, order] if shuffled else self.vectors

    def embedded_by(self, embedder: Any, vectors: Floats) -> "Records":
        return replace(self, vectors=vectors, model=embedder.model, texts=(), embedder=embedder)

    def values_of(self, name: str) -> list[Any]:
        """Returns each record's value of a metadata field, or None."""
        return [field_in(row, name) for row in self.metadata or [None] * len(self)]

    def place(self, row: int) -> str:
        return self.origins.place(row) if self.origins else f"Row {row}"

    def finish(self) -> None:
        """Says that the vectors are safe, and need not be made again."""
        if self.embedder:
            self.embedder.finish()


@dataclass(frozen=True)
class Upload:
    """A table that exists only in memory. Its name is the sender's, and is never a path."""

    name: str
    content: bytes = field(repr=False)
    most_unpacked: int = limits.WORKBOOK_BYTES
    """The bytes that a workbook may unpack to."""

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Shards:
    """`.npy` or Parquet files for Dask workers to read, with the columns to take from Parquet."""

    files: Any
    id: str | None = None
    vector: str | None = None


def as_matrix(values: Any) -> Floats:
    """Returns a two-dimensional array of real numbers, without a copy where there is one."""
    if isinstance(values, str | os.PathLike):
        raise InputError(
            f"Got {brief(values)} for vectors. Read a file with read_records(path), or put text "
            "in a list."
        )
    if hasattr(values, "toarray"):
        raise InputError("Sparse matrices are not supported. Pass a dense array: X.toarray().")
    if np.ma.is_masked(values):
        values = values.astype(float).filled(np.nan)
    try:
        array = np.asarray(values)
        if array.dtype == object:
            array = np.asarray(array.tolist(), dtype=np.float64)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(_why_no_matrix(values, error)) from error
    if array.dtype.kind not in "fiub":
        found = "text" if array.dtype.kind == "U" else f"values of type {array.dtype}"
        raise InputError(f"Vectors must hold real numbers; got {found}.")
    if array.shape == (0,):
        return np.empty((0, 0))
    if array.ndim != 2:
        hint = " For one vector, pass [vector]." if array.ndim == 1 else ""
        raise InputError(f"Vectors must have shape (rows, dimensions); got {array.shape}.{hint}")
    if len(array):
        check_dimension(array.shape[1])
    return array


def check_dimension(dimension: int) -> None:
    if not 1 <= dimension <= limits.DIMENSIONS:
        raise InputError(
            f"Vectors must have 1 to {limits.DIMENSIONS:,} dimensions; got {dimension:,}. "
            "Each row should be one vector."
        )


def _why_no_matrix(values: Any, error: Exception) -> str:
    with suppress(TypeError):
        lengths = [len(row) for row in values]
        for row, length in enumerate(lengths):
            if length != lengths[0]:
                return f"Vectors differ in length: row 0 has {lengths[0]}, row {row} has {length}."
    return f"Vectors must be rows of numbers: {error}."


@np.errstate(over="ignore", invalid="ignore")
def is_centred(vectors: Floats) -> bool:
    """Tells whether small vectors lie around the origin, with none on it."""
    if vectors.shape[1] >= EMBEDDING_DIMENSIONS:
        return False
    squares = np.square(vectors, dtype=np.float64).sum(axis=1)
    offset = np.square(vectors.mean(axis=0, dtype=np.float64)).sum()
    return bool(squares.min() > 0 and offset < squares.mean() / 4)


@np.errstate(over="ignore", invalid="ignore")
def precision_for(vectors: Floats, settings: Settings) -> str:
    """Chooses float32 for embeddings, unless it would blur their Euclidean distances."""
    parts = (vectors[part] for part in row_blocks(vectors))
    suffices = vectors.shape[1] >= EMBEDDING_DIMENSIONS and (
        settings.metric == "cosine"
        or vectors.dtype.itemsize <= 2
        or all(np.array_equal(part, part.astype(np.float32)) for part in parts)
    )
    return "float32" if suffices else "float64"


@np.errstate(over="ignore", invalid="ignore")
def check_vectors(
    vectors: Floats,
    precision: str,
    settings: Settings,
    ids: Sequence[Id] | None = None,
    first_row: int = 0,
    origins: Origins | None = None,
) -> Floats:
    """Returns the vectors in native byte order and `precision`, refusing unusable rows."""
    vectors = np.ascontiguousarray(vectors, dtype=precision)
    # Unlike `np.abs`, this makes no second copy of them.
    largest = np.maximum(
        vectors.max(axis=1, initial=0), -vectors.min(axis=1, initial=0), dtype=float
    )
    problems = {
        "NaN or infinity in": ~np.isfinite(largest),
        f"Values beyond {limits.MAGNITUDE:g} in": largest > limits.MAGNITUDE,
        "A zero vector has no direction, so cosine cannot compare": (largest == 0)
        & settings.uses_cosine,
    }
    for problem, bad in problems.items():
        if rows := bad.nonzero()[0].tolist():
            s = "s" if len(rows) > 1 else ""
            named = f"id{s} {some([ids[row] for row in rows])}; " if ids is not None else ""
            where = f"row{s} {some([row + first_row for row in rows])} ({named}counting from 0)"
            if origins:
                where = origins.place(rows[0]) + (f" (id {brief(ids[rows[0]])})" if ids else "")
                where += f" and {len(rows) - 1:,} more" if s else ""
            raise InputError(f"{problem} {where}. Mend or remove the row{s}.")
    return vectors


def as_ids(values: Any, count: int | None = None) -> list[Id]:
    """Returns plain strings and integers. A UUID becomes its text."""
    if isinstance(values, str | bytes | Mapping) or not hasattr(values, "__iter__"):
        raise InputError(f"ids must be a list of strings or integers; got {brief(values)}.")
    ids = [as_id(value) for value in listed(values)]
    if count is not None and len(ids) != count:
        raise InputError(f"There are {count:,} vectors but {len(ids):,} ids. Give one id a row.")
    return ids


def listed(values: Any) -> Any:
    """Returns an array, a series or a frame as a list of plain values."""
    for method in ("to_pylist", "to_dicts", "to_list", "tolist"):
        if hasattr(values, method):
            return getattr(values, method)()
    return values


def as_id(value: Any) -> Id:
    if isinstance(value, dict) and list(value) == ["$oid"]:  # As MongoDB exports its keys.
        value = value["$oid"]
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        if abs(int(value)).bit_length() > limits.ID_BYTES:
            raise InputError(f"An integer id is limited to {limits.ID_BYTES:,} bits.")
        return int(value)
    if not isinstance(value, str | UUID):
        raise InputError(f"An id must be a string or an integer; got {brief(value)}.")
    return check_name("An id", str(value))


def check_name(what: str, text: Any) -> str:
    """Checks text that the database will index."""
    if not isinstance(text, str) or not text:
        raise InputError(f"{what} must be text and not empty; got {brief(text)}.")
    if _UNSTORABLE.search(text):
        raise InputError(f"{what} cannot hold NUL or a lone surrogate; got {brief(text)}.")
    if len(text.encode()) > limits.ID_BYTES:
        raise InputError(f"{what} is limited to {limits.ID_BYTES:,} bytes; got {brief(text)}.")
    return text


def is_whole_number(text: str) -> bool:
    """Tells whether text survives the trip to an integer and back, as `007` does not."""
    return _WHOLE_NUMBER.fullmatch(text) is not None


def refuse_repeats(ids: Sequence[Id], origins: Origins | None = None) -> None:
    """7 and "7" are one id, since SQL and CSV cannot tell them apart."""
    keys = [str(id_) for id_ in ids]
    if len(set(keys)) < len(keys):
        repeated = [key for key, count in Counter(keys).items() if count > 1]
        rows = [row for row, key in enumerate(keys) if key == repeated[0]]
        where = f" The first is in {' and '.join(map(origins.place, rows[:2]))}." if origins else ""
        raise InputError(
            f"Repeated ids: {some(repeated)}.{where} Give each record an id of its own.",
            "Or name another column with `id=`, or pass `id='none'`." if origins else "",
        )


def as_metadata(values: Any, count: int) -> list[Any]:
    """Returns a dict, or None, for each row."""
    if values is None:
        return [None] * count
    if hasattr(values, "iloc") and values.ndim == 2:
        values = values.to_dict("records")
    if isinstance(values, str | Mapping) or not hasattr(values, "__iter__"):
        raise InputError(f"metadata must be a list with one dict a row; got {brief(values)}.")
    if len(rows := list(listed(values))) != count:
        raise InputError(f"There are {count:,} vectors but {len(rows):,} rows of metadata.")
    return rows


def encode_metadata(values: Any, count: int, origins: Origins | None = None) -> list[str | None]:
    """Returns one JSON object, or None, for each row."""
    rows, encoded = as_metadata(values, count), list[str | None]()
    try:
        encoded.extend(None if row is None else _encode(row) for row in rows)
    except ValueError as error:
        # The rows before the bad one have been added.
        place = origins.metadata_place(len(encoded)) if origins else f"row {len(encoded)}"
        raise InputError(f"The metadata of {place} {error}") from None
    return encoded


def _encode(value: Any) -> str:
    if not isinstance(value, Mapping):
        raise InputError(f"must be a dict; got {brief(value)}.")
    text = json.dumps(_plain(value, 0), ensure_ascii=False, separators=(",", ":"))
    if len(text.encode()) > limits.METADATA_BYTES:
        raise InputError(
            f"is larger than the limit of {limits.METADATA_BYTES:,} bytes. "
            "Keep large values in your own table and join on the id."
        )
    return text


def _plain(value: Any, depth: int) -> Any:
    """Returns what JSON can hold, on either database. Missing values become null."""
    if isinstance(value, str) and _UNSTORABLE.search(value):
        raise InputError(f"holds NUL or a lone surrogate in {brief(value)}. Remove it.")
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if depth >= limits.METADATA_DEPTH:
        raise InputError(f"is nested deeper than the limit of {limits.METADATA_DEPTH}. Flatten it.")
    if isinstance(value, Mapping):
        return {_plain(str(key), depth): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, depth + 1) for item in value]
    if str(value) in ("NaT", "<NA>", "NaN", "Infinity", "-Infinity"):
        return None
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, UUID | Decimal | datetime.timedelta | np.datetime64):
        return str(value)
    if isinstance(value, np.generic | np.ndarray):
        return _plain(value.tolist(), depth + 1)
    raise InputError(f"holds {brief(value)}, which JSON cannot store. Convert it to text.")
