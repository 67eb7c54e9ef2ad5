"""Numbers and vectors, as programs print them and as people type them."""

import base64
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from wfr_graph.inputs.columns import binary
from wfr_graph.inputs.table import ABSENT
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import InputError, brief, some
from wfr_graph.values.records import check_dimension

_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?(nan|inf|infinity)", re.I)
_TYPOGRAPHY = str.maketrans({"−": "-", "\u2013": "-", "\u00a0": None, "\u202f": None, "'": None})
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([^\d{mark}]\d*)?") for mark in ".,"
}
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?")
_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_CALL = re.compile(r"[\w.]+\(\s*(\[.*\])[^\[\]]*\)", re.S)
_LIST_START = re.compile(r"([\w.]+\()?[\[{(]+\s*([-+]?\.?\d|np\.|[-+]?(nan|inf)\b)", re.I)
_BASE64 = re.compile(r"(?=.*[A-Za-z])[A-Za-z0-9+/_-]{6,}={0,2}")
_HEX = re.compile(r"(?:\\x|0x)((?:[0-9a-fA-F]{2})+)")
_BIT_STRING = re.compile(r"[01]{8,}")
_SPARSE_TEXT = re.compile(r"\{((?:\d+:[^,:{}]+,?)*)\}/(\d+)")
_VECTOR_KEYS = {"type", "size", "indices", "values"}


def _tidy(text: str) -> str:
    text = text.strip().translate(_TYPOGRAPHY)
    return text.replace(" ", "") if _SPACED.fullmatch(text) else text


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        text = _tidy(cell)
        return bool(
            _NUMBER.fullmatch(text) and (text.count(",") < 2 or _GROUPED[","].fullmatch(text))
        )
    return isinstance(cell, int | float | Decimal | np.number) and not isinstance(cell, bool)


def decimal_mark(source: str, cells: Iterable[Any]) -> str:
    """Tells 0,5 from 1,234.5 by the cells that can be read only one way."""
    texts = [_tidy(cell) for cell in cells if isinstance(cell, str)]
    commas = [text for text in texts if "," in text and is_number(text)]
    if not all(map(_GROUPED[","].fullmatch, commas)):
        return ","
    if commas and not any("." in text and not _GROUPED["."].fullmatch(text) for text in texts):
        raise InputError(
            f"{source}: {commas[0]!r} may hold a decimal comma or a thousands separator.",
            "Settle it with `decimal=','` or `decimal='.'`.",
        )
    return "."


def number(cell: Any, decimal: str) -> float:
    text = cell
    if isinstance(cell, str):
        text, other = _tidy(cell), "," if decimal == "." else "."
        if _GROUPED[other].fullmatch(text):
            text = text.replace(other, "")
        text = text.replace(decimal, ".")
    try:
        value = float(text)
    except (TypeError, ValueError, OverflowError):
        if is_empty(cell):
            raise InputError("the value is missing. Fill it in or remove the row.") from None
        hint = "If that is a decimal comma, pass `decimal=','`." if is_number(cell) else ""
        raise InputError(f"{brief(cell)} is not a number.", hint) from None
    if not math.isfinite(value):
        raise InputError("the value is NaN or infinity. Mend or remove the row.")
    return value


def ticket_number(cell: Any) -> Any:
    """Returns a ticket's number without the formatting of `10,234` or `10234.0`."""
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    if isinstance(cell, str) and re.fullmatch(r"\d{1,3}([,.'\s]\d{3})+", cell.strip()):
        return re.sub(r"\D", "", cell)
    return re.sub(r"^(\d+)[.,]00?$", r"\1", cell) if isinstance(cell, str) else cell


def is_empty(cell: Any) -> bool:
    return cell is None or cell is ABSENT or (isinstance(cell, str) and not cell.strip())


def is_empty_vector(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell.strip().lower() in ("", "[]", "{}", "null", "none", "nan")
    if isinstance(cell, list | tuple | bytes | memoryview):
        return all(value is None for value in cell)
    if isinstance(cell, float | np.ndarray):
        return bool(np.all(cell != cell))
    return is_empty(cell)


def is_base64(text: str) -> bool:
    return len(text) % 4 == 0 and bool(_BASE64.fullmatch(text)) and not is_number(text)


def is_bit_string(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_BIT_STRING.fullmatch(cell.strip()))


def is_sparse(cell: Any) -> bool:
    return isinstance(cell, Mapping) and "values" in cell and cell.get("indices") is not None


def raw_bytes(cell: Any) -> bytes | None:
    """Returns the bytes of a blob, or of one that is written in base64 or hexadecimal."""
    if isinstance(cell, bytes | bytearray | memoryview):
        blob = bytes(cell)
        is_text = blob[:1] == b"[" and blob.isascii() and is_vector(blob.decode())
        return None if is_text else blob
    if not isinstance(cell, str) or (text := cell.strip()).startswith("["):
        return None
    if hexadecimal := _HEX.fullmatch(text):
        return bytes.fromhex(hexadecimal[1])
    return base64.b64decode(text, "-_") if is_base64(text) else None


def is_vector(cell: Any) -> bool:
    if isinstance(cell, Mapping):
        sized = not is_sparse(cell) or cell.get("size") is not None
        return cell.keys() <= _VECTOR_KEYS and sized and isinstance(cell.get("values"), list)
    if isinstance(cell, str):
        text = cell.strip()
        if _SPARSE_TEXT.fullmatch(text):
            return True
        if text.startswith("(") and is_number(text.strip("()")):
            return False  # An accountant's negative number.
        if _LIST_START.match(text):
            return text.endswith(("]", "}", ")")) or len(text) > 200
        parts = re.split(r"[\s,;]+", text, maxsplit=8)
        return len(parts) > 2 and all(map(is_number, parts[:8])) and "." in text
    return isinstance(cell, list | tuple | np.ndarray) and len(cell) > 0 and is_number(cell[0])


def vector(cell: Any, vector_type: str | None = None) -> Floats:
    """Reads a list, an array, raw bytes, or text as JSON, NumPy or PostgreSQL print it."""
    if is_empty(cell) or isinstance(cell, float) or (isinstance(cell, list) and not cell):
        raise InputError(
            "the vector is missing. Fill it in.", "`skip_empty=True` leaves such rows out."
        )
    if isinstance(cell, Mapping):
        cell = _from_object(cell)
    elif (blob := raw_bytes(cell)) is not None:
        cell = binary.from_bytes(blob, vector_type)
    elif is_bit_string(cell):
        cell = from_bit_string(cell.strip())
    elif isinstance(cell, str | bytes | bytearray | memoryview):
        cell = _from_text(cell if isinstance(cell, str) else bytes(cell).decode())
    elif hasattr(cell, "to_numpy"):
        cell = cell.to_numpy()
    try:
        check_dimension(len(cell))
        floating = isinstance(cell, np.ndarray) and cell.dtype.kind == "f"
        values = np.asarray(cell, dtype=None if floating else np.float64)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{brief(cell, 40)} is not a list of numbers ({error}).") from None
    if values.ndim == 2 and len(values) == 1:  # A service's answer to a request for one text.
        return vector(values[0])
    if values.ndim != 1:
        raise InputError(f"a vector is one list of numbers, and this has shape {values.shape}.")
    return values


def from_bit_string(text: str) -> Floats:
    return binary.signs(np.frombuffer(text.encode(), np.uint8) == ord("1"))


def _from_object(cell: Mapping[str, Any]) -> Any:
    """Spark writes a vector as an object, and a sparse one with its size and indices."""
    if is_sparse(cell) and cell.get("size") is None:
        raise InputError("this vector is sparse, and does not give its size. Save it dense.")
    if not is_vector(cell):
        raise InputError(
            f"this is an object, with {some(list(cell))}.", "Give `vector=` the path to a vector."
        )
    return (
        _dense(cell["size"], cell["indices"], cell["values"]) if is_sparse(cell) else cell["values"]
    )


def _dense(size: Any, indices: Any, values: Any) -> Floats:
    try:
        check_dimension(size)
        dense, places = np.zeros(size), np.array(indices, dtype=np.int64)
        if places.min(initial=0) < 0 or len(places) != len(values):
            raise ValueError("they must pair up, and none be negative")
        dense[places] = values
    except (TypeError, ValueError, IndexError, OverflowError) as error:
        raise InputError(f"this sparse vector's indices and values do not fit: {error}") from None
    return dense


def _from_text(text: str) -> Any:
    if sparse := _SPARSE_TEXT.fullmatch(text.strip()):
        # pgvector counts from 1.
        pairs = [pair.split(":") for pair in sparse[1].split(",") if pair]
        return _dense(int(sparse[2]), [int(at) - 1 for at, _ in pairs], [v for _, v in pairs])
    if "..." in text or "…" in text:
        raise InputError(
            "NumPy abbreviated this vector with '...' when it was saved, so most of it is lost. "
            "Save it again with .tolist(), or as Parquet."
        )
    text = text.strip().replace("−", "-")
    if "(" in text:
        text = _SCALAR.sub(r"\1", call[1] if (call := _CALL.fullmatch(text)) else text)
    if text.startswith(("[", "{", "(")) != text.endswith(("]", "}", ")")):
        raise InputError("the vector's bracket is not closed, so it was probably cut short.")
    text = text.strip("[]{}() \r\n\t")
    if ";" in text:
        return text.replace(",", ".").split(";")
    return text.split("," if "," in text else None)
