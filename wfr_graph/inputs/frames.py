"""Parquet files, and pandas, Polars and Arrow objects. None of those libraries is required."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate, pairwise
from typing import Any

from wfr_graph.inputs.columns.names import UNNAMED_INDEX
from wfr_graph.inputs.files.source import Source
from wfr_graph.inputs.table import Chunk, Table, one_chunk
from wfr_graph.values.errors import InputError, require

_PARQUET_ROWS = 2048


def _library(value: Any) -> str | None:
    modules = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    return next((name for name in modules if name in ("pandas", "polars", "pyarrow")), None)


def is_frame(value: Any) -> bool:
    return _library(value) is not None


def read_frame(frame: Any, name: str | None = None) -> Table:
    """A series or an Arrow array is read as a frame of that one column, which `name` renames."""
    library, index = _library(frame), None
    if library == "pyarrow":
        whole = hasattr(frame, "column_names")
        pairs = (
            zip(frame.column_names, frame.columns, strict=True)
            if whole
            else [(name or "vector", frame)]
        )
        index, labels = _pandas_index(getattr(frame, "schema", None), len(frame))
        columns = [*((key, _from_arrow(column)) for key, column in pairs), *labels.items()]
    else:
        frame = frame.collect() if hasattr(type(frame), "collect") else frame
        if hasattr(type(frame), "to_frame"):
            frame = frame.to_frame(name) if name else frame.to_frame()
        if library == "pandas":
            frame, index = _index_as_column(frame)
            columns = [(str(key), _from_pandas(column)) for key, column in frame.items()]
        else:
            columns = [(column.name, _from_polars(column)) for column in frame.get_columns()]
    if len(dict(columns)) < len(columns):
        raise InputError("The data frame has two columns of one name. Rename one.")
    return Table(
        "the data frame", one_chunk(dict(columns), range(len(frame))), rows=len(frame), index=index
    )


def _index_as_column(frame: Any) -> tuple[Any, str | None]:
    """Also returns the index's name, if it has one and can hold ids."""
    index = frame.index
    if index.nlevels > 1:
        named = [name for name in index.names if name is not None and name not in frame]
        return (frame.reset_index(named) if named else frame), None
    if index.name in frame or index.inferred_type not in (
        "integer",
        "string",
        "mixed",
        "mixed-integer",
        "categorical",
    ):
        return frame, None
    name = None if index.name is None else str(index.name)
    return frame.reset_index(names=name or UNNAMED_INDEX), name


def _pandas_index(schema: Any, rows: int) -> tuple[str | None, dict[str, range]]:
    """Returns the name of the index that pandas noted, and its labels as a column if need be."""
    noted = (getattr(schema, "pandas_metadata", None) or {}).get("index_columns", [])
    if len(noted) != 1:
        return None, {}
    if isinstance(index := noted[0], str):
        return None if index == UNNAMED_INDEX else index, {}
    labels = range(index["start"], index["stop"], index["step"])
    name = None if index["name"] is None else str(index["name"])
    # A table that was filtered since keeps the note, which is then out of date.
    current = len(labels) == rows and (name or UNNAMED_INDEX) not in schema.names
    return (name, {name or UNNAMED_INDEX: labels}) if current else (None, {})


def _from_pandas(column: Any) -> Any:
    if column.dtype.kind in "fiu" and not column.hasnans:
        return column.to_numpy()
    return column.astype(object).where(column.notna(), None).tolist()


def _from_polars(column: Any) -> Any:
    inner = getattr(column.dtype, "inner", column.dtype)
    return column.to_numpy() if inner.is_float() and not column.null_count() else column.to_list()


def _from_arrow(column: Any) -> Any:
    """Returns lists of numbers as one matrix, without a Python object for each number."""
    from pyarrow import compute, types

    def numeric(kind: Any) -> bool:
        return bool(types.is_floating(kind) or types.is_integer(kind))

    if column.null_count or not len(column):
        return column.to_pylist()
    if numeric(column.type):
        return column.to_numpy()
    if types.is_nested(column.type) and numeric(getattr(column.type, "value_type", column.type)):
        lengths = compute.list_value_length(column).to_numpy()
        if lengths.min() == lengths.max() > 0:
            values = compute.list_flatten(column).to_numpy(zero_copy_only=False)
            return values.reshape(len(column), -1)
    return column.to_pylist()


def read_parquet(source: Source, rows: slice = slice(None)) -> Table:
    arrow = require("pyarrow", "Reading Parquet", "pyarrow")
    parquet = require("pyarrow.parquet", "Reading Parquet", "pyarrow")

    @contextmanager
    def explained() -> Iterator[None]:
        try:
            yield
        except arrow.ArrowException as error:
            raise InputError(f"Cannot read {source.name}: {str(error).splitlines()[0]}") from None

    with explained():
        # Without a small buffer, a whole row group would be read before its first batch.
        file = parquet.ParquetFile(source.file, buffer_size=1 << 20, pre_buffer=False)
    if len(set(file.schema_arrow.names)) < len(file.schema_arrow):
        raise InputError(f"{source.name} has two columns of one name. Rename one.")
    start, stop, _ = rows.indices(file.metadata.num_rows)
    sizes = (file.metadata.row_group(group).num_rows for group in range(file.num_row_groups))
    bounds = pairwise(accumulate(sizes, initial=0))
    groups = {g: at for g, (at, end) in enumerate(bounds) if end > start and at < stop}
    index, labels = _pandas_index(file.schema_arrow, file.metadata.num_rows)

    def chunks() -> Iterator[Chunk]:
        with explained():
            for group, at in groups.items():
                for batch in file.iter_batches(_PARQUET_ROWS, [group], use_threads=False):
                    low, high = max(at, start), min(at + len(batch), stop)
                    if low < high:
                        part = batch.slice(low - at, high - low)
                        columns = zip(
                            part.column_names, map(_from_arrow, part.columns), strict=True
                        )
                        noted = {name: column[low:high] for name, column in labels.items()}
                        yield Chunk(dict(columns) | noted, range(low + 1, high + 1))
                    if (at := at + len(batch)) >= stop:
                        return

    return Table(source.name, chunks(), rows=stop - start, index=index)
