"""Numbers and vectors, as programs print them and as people type them."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from wfr_graph.arrays import Floats
from wfr_graph.errors import InputError, brief
from wfr_graph.records import check_dimension

_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?(nan|inf|infinity)", re.I)
_TYPOGRAPHY = str.maketrans({"−": "-", "\u2013": "-", "\u00a0": None, "\u202f": None, "'": None})
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([^\d{mark}]\d*)?") for mark in ".,"
}
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?")
_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_CALL = re.compile(r"[\w.]+\(\s*(\[.*\])[^\[\]]*\)", re.S)
_LIST_START = re.compile(r"([\w.]+\()?[\[{(]+\s*([-+]?\.?\d|np\.|[-+]?(nan|inf)\b)", re.I)


def _tidy(text: str) -> str:
    text = text.strip().translate(_TYPOGRAPHY)
    return text.replace(" ", "") if _SPACED.fullmatch(text) else text


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        text = _tidy(cell)
        return bool(_NUMBER.fullmatch(text)) and (text.count(",") < 2 or _is_grouped(text))
    return isinstance(cell, int | float | Decimal | np.number) and not isinstance(cell, bool)


def _is_grouped(text: str) -> bool:
    return bool(_GROUPED[","].fullmatch(text))


def decimal_mark(cells: Iterable[Any]) -> str:
    """Tells 0,5 from 1,234.5 by the cells that can be read only one way."""
    texts = [_tidy(cell) for cell in cells if isinstance(cell, str)]
    commas = [text for text in texts if "," in text and is_number(text)]
    if any(not _is_grouped(text) for text in commas):
        return ","
    if commas and not any("." in text and not _GROUPED["."].fullmatch(text) for text in texts):
        raise InputError(
            f"{commas[0]!r} may hold a decimal comma or a thousands separator. "
            "Settle it with --decimal , or --decimal ."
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
        hint = " If that is a decimal comma, pass --decimal ," if is_number(cell) else ""
        raise InputError(f"{brief(cell)} is not a number.{hint}") from None
    if not math.isfinite(value):
        raise InputError("the value is NaN or infinity. Mend or remove the row.")
    return value


def is_empty(cell: Any) -> bool:
    return cell is None or type(cell) is object or (isinstance(cell, str) and not cell.strip())


def is_vector(cell: Any) -> bool:
    if isinstance(cell, str):
        text = cell.strip()
        if text.startswith("(") and is_number(text.strip("()")):
            return False
        if _LIST_START.match(text):
            return text.endswith(("]", "}", ")")) or len(text) > 200
        parts = re.split(r"[\s,;]+", text, maxsplit=8)
        return len(parts) > 2 and all(map(is_number, parts[:8])) and "." in text
    return isinstance(cell, list | tuple | np.ndarray) and len(cell) > 0 and is_number(cell[0])


def vector(cell: Any) -> Floats:
    """Reads a list, an array, a float32 blob, or text as JSON, NumPy or PostgreSQL print it."""
    if is_empty(cell) or isinstance(cell, float):
        raise InputError("the vector is missing. Fill it in or remove the row.")
    if isinstance(cell, bytes | memoryview):
        if len(cell) % 4:
            raise InputError(f"a blob of {len(cell)} bytes cannot hold float32 values.")
        cell = np.frombuffer(cell, dtype="<f4")
    elif isinstance(cell, str):
        cell = _parts(cell)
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
    if values.ndim != 1:
        raise InputError(f"a vector is one list of numbers, and this has shape {values.shape}.")
    return values


def _parts(text: str) -> list[str]:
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
    return text.split(",") if "," in text else text.split()
