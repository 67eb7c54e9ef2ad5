"""Vectors kept as raw bytes or packed bits, which do not say what they are.

Read as the wrong type they still give numbers, so the usual reading is checked against the bytes.
"""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfr_graph.values.arrays import Floats, spread
from wfr_graph.values.errors import InputError

BITS = "bits"
_LAYOUTS = {
    "float32": "<f4",
    "float64": "<f8",
    "float16": "<f2",
    "bfloat16": "<u2",
    "int8": "i1",
    "uint8": "u1",
    BITS: "u1",
    "float32-be": ">f4",
    "float64-be": ">f8",
}
VECTOR_TYPES = tuple(_LAYOUTS)
_NPY = b"\x93NUMPY"
_SAMPLE_ROWS = 512


def check_vector_type(kind: str | None) -> str | None:
    if kind not in (None, *VECTOR_TYPES):
        raise InputError(f"The vector type is one of {', '.join(VECTOR_TYPES)}; got {kind!r}.")
    return kind


def from_bytes(blob: bytes, kind: str | None) -> NDArray[Any]:
    """Packed bits come back as their bytes, for `unpacked`."""
    if blob.startswith(_NPY):
        try:
            return np.asarray(np.squeeze(np.load(io.BytesIO(blob), allow_pickle=False)))
        except (ValueError, EOFError, MemoryError) as error:
            raise InputError(f"this blob is in NumPy's format, but unreadable: {error}") from None
    layout = np.dtype(_LAYOUTS[kind or "float32"])
    if len(blob) % layout.itemsize:
        raise InputError(
            f"a blob of {len(blob)} bytes cannot hold {kind or 'float32'} values.",
            "Name their type with `vector_type=`.",
        )
    values = np.frombuffer(blob, layout)
    if kind == "bfloat16":
        return (values.astype(np.uint32) << 16).view(np.float32)
    return values.astype(layout.newbyteorder("="), copy=False)


def signs(bits: NDArray[Any]) -> Floats:
    """Returns bits as -1 and 1, whose cosine falls in step with their Hamming distance."""
    return np.where(bits, np.float32(1), np.float32(-1))


def _are_bytes(values: NDArray[Any]) -> bool:
    low, high = values.min(initial=0), values.max(initial=0)
    return bool(-128 <= low <= high <= (255 if low >= 0 else 127) and (values % 1 == 0).all())


def _as_bytes(values: NDArray[Any]) -> NDArray[np.uint8]:
    return (values.astype(np.int16) & 0xFF).astype(np.uint8)


def unpacked(values: NDArray[Any]) -> Floats:
    if not _are_bytes(values):
        raise InputError("Packed bits are whole numbers from 0 to 255, or from -128 to 127.")
    return signs(np.unpackbits(_as_bytes(values), axis=-1))


def require_float32(blobs: Sequence[bytes]) -> None:
    """Refuses blobs that are evidently of another type."""
    blobs = [blob for blob in blobs[:_SAMPLE_ROWS] if blob and not blob.startswith(_NPY)]
    if blobs and all(b[0] == 0x80 and b[1:2] in b"\2\3\4\5" and b[-1:] == b"." for b in blobs):
        raise InputError("these blobs are pickles, which are never loaded. Store .tobytes().")
    data = b"".join(blob for blob in blobs if len(blob) % 4 == 0)[: 1 << 18]
    if data and (
        _has_absurd_values(data) or _has_narrower_values(data) or _has_round_float64(data)
    ):
        raise InputError(
            "these bytes do not look like float32 values.",
            f"Name their type with `vector_type=`: {', '.join(VECTOR_TYPES)}.",
        )


@np.errstate(invalid="ignore")
def _has_absurd_values(data: bytes) -> bool:
    """Bits that are not an exponent, read as one, give absurd magnitudes."""
    return bool(np.mean(~(np.abs(np.frombuffer(data, "<f4")) < 1e12)) > 0.05)


def _has_narrower_values(data: bytes) -> bool:
    """Exponents vary little. They are every fourth byte in float32, and every second in float16."""
    words = np.frombuffer(data, np.uint8).reshape(-1, 4)
    words = words[words[:, :2].any(axis=1) & words[:, 2:].any(axis=1)]
    if len(np.unique(words[:, :2], axis=0)) < 12:
        return False
    second, fourth = words[:, 1] & 0x7F, words[:, 3] & 0x7F
    low, high = np.percentile(fourth, [5, 95])
    return bool(high - low < 48 and np.mean((second >= low) & (second <= high)) > 0.7)


def _has_round_float64(data: bytes) -> bool:
    """Round numbers in float64 leave every other float32 zero."""
    words = np.frombuffer(data, "<u4")
    return len(words) >= 32 and not words[::2].any() and bool(words[1::2].any())


def look_like_packed_bits(vectors: NDArray[Any]) -> bool:
    """Tells packed bits from quantised numbers, by rows that are alike in their high bits.

    Where two such rows differ much in a byte, a number's lowest bits agree by chance only.
    Packed bits are dimensions like any other, so they agree more often.
    """
    if min(vectors.shape) < 4 or not _are_bytes(vectors[:1]):
        return False
    if not _are_bytes(sample := vectors[spread(len(vectors), _SAMPLE_ROWS), :512]):
        return False
    rows = np.unique(_as_bytes(sample), axis=0)
    if len(rows) < 4 or len(np.unique(rows)) < 100 or abs(np.mean(rows & 1) - 0.5) > 0.15:
        return False
    high = signs(np.unpackbits(rows[:, :, None], axis=2, count=4)).reshape(len(rows), -1)
    alike = high @ high.T
    np.fill_diagonal(alike, -np.inf)
    partners = rows[alike.argmax(axis=1)]
    differing = (rows ^ partners)[np.abs(rows.astype(np.int16) - partners) > 16]
    if not len(differing):
        return False
    agreement = 1 - np.mean([differing & 1, differing >> 1 & 1])
    return bool(agreement > 0.5 + max(0.02, 2.5 / len(differing) ** 0.5))


def refuse_packed_bits(vectors: NDArray[Any]) -> None:
    """For an array that is passed in Python, where there is no `vector_type` to give."""
    if vectors.dtype.itemsize == 1 and look_like_packed_bits(vectors):
        raise InputError(
            "These bytes look like packed bits, eight dimensions to each. If they are, pass "
            "np.unpackbits(X.view('uint8'), axis=1) * 2.0 - 1. If they are numbers, pass "
            "X.astype('float32')."
        )
