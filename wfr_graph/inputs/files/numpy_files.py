"""NumPy's own formats. Headers are checked before any data is loaded, and nothing is unpickled."""

import math
import zipfile
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from wfr_graph.inputs.files.source import Source
from wfr_graph.inputs.table import Table, one_chunk
from wfr_graph.values import limits
from wfr_graph.values.errors import InputError
from wfr_graph.values.records import check_dimension


def _header(name: str, file: IO[bytes], size: int) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        read = (
            npy.read_array_header_1_0
            if npy.read_magic(file) == (1, 0)
            else npy.read_array_header_2_0
        )
        shape, fortran, kind = read(file)
        if kind.hasobject:
            raise InputError(
                "it holds Python objects, which would have to be unpickled. Save numbers with "
                "np.stack(...) and text with .astype(str)."
            )
        if len(shape) == 2:
            check_dimension(shape[1])
        if file.tell() + math.prod(shape) * kind.itemsize > size:
            raise InputError("it is shorter than its header says. Copy or save it again.")
    except (ValueError, SyntaxError, TokenError) as error:
        raise InputError(f"Cannot read {name}: {error}") from None
    return shape, fortran, kind


def map_npy(source: Source) -> Any:
    """Maps the array, so that a large one is read only as it is used."""
    size = source.file.seek(0, 2)
    source.file.seek(0)
    shape, fortran, kind = _header(source.name, source.file, size)
    if len(shape) not in (1, 2) or not math.prod(shape):
        raise InputError(f"{source.name} has shape {shape}; it should be (rows, dimensions).")
    order: Any = "F" if fortran else "C"
    return np.asarray(np.memmap(source.file, kind, "r", source.file.tell(), shape, order))


def read_npy(source: Source) -> Table:
    array = map_npy(source)
    if array.dtype.names:
        return _table(source, {name: array[name] for name in array.dtype.names})
    if array.ndim == 1 and array.dtype.kind in "US":
        return _table(source, {"text": array})
    return _table(source, {"vector": np.atleast_2d(array)})


def read_npz(source: Source) -> Table:
    arrays = {}
    try:
        with zipfile.ZipFile(source.file) as archive:
            for entry in archive.infolist():
                if entry.filename.endswith(".npy"):
                    name = entry.filename.removesuffix(".npy")
                    with archive.open(entry) as file:
                        _header(f"array {name!r} of {source.name}", file, entry.file_size)
                        file.seek(0)
                        arrays[name] = npy.read_array(file, allow_pickle=False)
    except zipfile.BadZipFile as error:
        raise InputError(f"Cannot read {source.name}: {error}. Copy or save it again.") from None
    if {"format", "shape", "data"} <= arrays.keys() and not arrays["format"].ndim:
        return _table(source, {"vector": _densified(source)})
    if {"indptr", "indices", "data"} <= arrays.keys():
        raise InputError(f"{source.name} is a sparse matrix. Save it with scipy.sparse.save_npz.")
    if not (arrays := {name: array for name, array in arrays.items() if array.ndim}):
        raise InputError(f"{source.name} holds no arrays. If it is a spreadsheet, save it as CSV.")
    return _table(source, arrays)


def _densified(source: Source) -> Any:
    from scipy.sparse import load_npz

    try:
        source.file.seek(0)
        matrix = load_npz(source.file)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        rows, dimension = matrix.shape
        check_dimension(dimension)
        if rows * dimension > limits.SPARSE_CELLS:
            raise InputError(f"it has over {limits.SPARSE_CELLS:,} cells once it is dense.")
    except (ValueError, KeyError, NotImplementedError) as error:
        raise InputError(
            f"Cannot read the sparse matrix {source.name}: {error} If it is too wide, reduce it "
            "first, as scikit-learn's TruncatedSVD does."
        ) from None
    source.note("It is a sparse matrix, and was made dense.")
    return matrix.toarray()


def _table(source: Source, arrays: dict[str, Any]) -> Table:
    count = len(max(arrays.values(), key=lambda array: (array.ndim == 2, len(array))))
    for name in [name for name, array in arrays.items() if len(array) != count]:
        if name.lower() in ("id", "ids"):
            raise InputError(f"{source.name} has {count:,} vectors but {len(arrays[name]):,} ids.")
        source.note(f"Array {name!r} was left out: it does not have {count:,} rows.")
    columns = {
        name: np.char.decode(array, errors="replace") if array.dtype.kind == "S" else array
        for name, array in arrays.items()
        if len(array) == count
    }
    return Table(
        source.name, one_chunk(columns, range(count)), bare=True, rows=count, notes=source.notes
    )
