"""Python's own values as tables: lists of records or of texts, mappings, frames and series."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wfr_graph.inputs.columns.cells import is_vector
from wfr_graph.inputs.columns.names import ID_NAMES, names_an_embedding, names_dimensions
from wfr_graph.inputs.files.json_files import parse_line
from wfr_graph.inputs.frames import is_frame, read_frame
from wfr_graph.inputs.table import Chunk, Table, one_chunk
from wfr_graph.values.errors import InputError, brief, some
from wfr_graph.values.records import listed

_KEYS_OF_A_TUPLE = "id", "vector", "metadata"


def table_of_values(data: Any) -> tuple[Table, str | None] | None:
    """Also returns the column that is sure to be the text. An array of numbers is no table."""
    if isinstance(data, list | tuple) and data and _is_a_record(data[0]):
        return _of_records(data), None
    if isinstance(data, Mapping):
        return _of_mapping(data)
    if is_frame(data):
        if hasattr(data, "columns"):
            return read_frame(data), None
        text = "text" if _is_a_text(_first_present(listed(data[:1000]))) else None
        return replace(read_frame(data, text), bare=True), text
    return None


def texts_among(data: Any) -> list[str] | None:
    """Returns a flat list or array of texts as a list."""
    flat = isinstance(data, list | tuple) or (isinstance(data, np.ndarray) and data.ndim == 1)
    if not (flat and isinstance(_first_present(data), str)):
        return None
    for row, text in enumerate(data):
        if not isinstance(text, str):
            raise InputError(
                f"Row {row}, counting from 0, has no text to embed, but {brief(text)}. Leave it "
                "out.",
                "Or give a data frame, with `skip_empty=True`.",
            )
    return list(data)


def as_record(given: Any) -> Mapping[str, Any]:
    """Takes an object, a line of JSON that holds one, or an (id, vector[, metadata]) tuple.

    A source that could not read a record may give the error in its place.
    """
    if isinstance(given, InputError):
        raise given
    record = parse_line(given) if isinstance(given, str) else given
    if isinstance(record, tuple) and len(record) in (2, 3):
        return {
            key: value
            for key, value in zip(_KEYS_OF_A_TUPLE, record, strict=False)
            if value is not None
        }
    if not isinstance(record, Mapping):
        raise InputError(f'A record is an object with "id" and "vector"; got {brief(record)}.')
    return record


def _is_a_record(value: Any) -> bool:
    return isinstance(value, Mapping) and not is_vector(value)


def _is_a_text(value: Any) -> bool:
    return isinstance(value, str) and not is_vector(value)


def _of_records(given: Sequence[Any]) -> Table:
    rows = []
    for record in map(as_record, given):
        # A text may lie among the metadata. An id or a vector there is no more than metadata.
        nested = inner if isinstance(inner := record.get("metadata"), Mapping) else {}
        row = {k: v for k, v in nested.items() if k not in ("id", "vector", "embedding")}
        rows.append(
            row | {k: v for k, v in record.items() if v is not None or k not in _KEYS_OF_A_TUPLE}
        )
    chunk = Chunk.of_rows(rows, range(len(rows)))
    return Table("the records", iter([chunk]), objects=True, rows=len(rows))


def _of_mapping(data: Mapping[Any, Any]) -> tuple[Table, str | None]:
    keys, cells = list(data), list(data.values())
    if _holds_columns(data):
        columns = {str(key): listed(cell) for key, cell in data.items()}
        if len(lengths := set(map(len, columns.values()))) > 1:
            raise InputError(f"The columns {some(keys)} differ in length.")
        return Table("the mapping", iter([Chunk(columns, range(lengths.pop()))])), None
    text = "text" if cells and _is_a_text(cells[0]) else None
    chunks = one_chunk({"id": keys, text or "vector": cells}, range(len(keys)))
    return Table("the mapping", chunks, bare=True), text


def _holds_columns(data: Mapping[Any, Any]) -> bool:
    """Tells {"id": [...], "embedding": [...]} from a mapping of ids."""
    if not data or any(isinstance(v, str) or not hasattr(v, "__len__") for v in data.values()):
        return False
    if not all(map(is_vector, data.values())):
        return any(
            name in (*ID_NAMES, "text") or names_an_embedding(name) for name in map(str, data)
        )
    return names_dimensions(name for name in map(str, data) if name != "id")


def _first_present(cells: Iterable[Any]) -> Any:
    """pandas has NaN, or its own NA, for a text that is missing."""
    present = (
        c for c in cells if not (c is None or isinstance(c, float) or type(c).__name__ == "NAType")
    )
    return next(present, None)
