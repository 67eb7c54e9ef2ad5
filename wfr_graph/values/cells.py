"""A table's row as the matching of columns sees it: plain cells, carried inside its vector.

The cells follow the vector of the row's spelling, as numbers so small that they change no distance.
So two rows can be compared wherever their vectors are, and the cells go when the vector does.
Collections depend on every detail here.
"""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from typing import Self

import numpy as np

from wfr_graph.values.arrays import Floats

SPELT, _CARRYING = 512, 128
"""The dimensions for the spelling, and those that each carry three bytes of the cells."""
MOST_COLUMNS = 40
_UNIT, _BORDER = 2.0**-60, "\x1f"
_UNITS = {
    "ml": {"ml|millilit(?:er|re)s?": "1", "cl": "10", "l|ltr?|lit(?:er|re)s?": "1000"},
    "g": {"mg": "0.001", "g|gr|grams?": "1", "kg|kilos?|kilograms?": "1000"},
    "oz": {"(?:fl ?)?oz|ounces?": "1", "lbs?": "16"},
    "mm": {"mm": "1", "cm": "10"},
    "mb": {"mb": "1", "gb": "1000", "tb": "1000000"},
    "pack": {"packs?|pk|pcs|pieces|count": "1"},
}
_SPELLINGS = [(unit, *each) for unit, own in _UNITS.items() for each in own.items()]
_NAMES = "|".join(f"({spelt})" for _, spelt, _ in _SPELLINGS)
_QUANTITY = re.compile(rf"(\d(?<![\d.,a-wyz]\d)\d{{0,5}})(?:[.,](\d{{1,3}}))?[ -]?(?:{_NAMES})\b")
QUANTITY = re.compile(rf"\b\d+(?:p\d+)?(?:size|{'|'.join(_UNITS)})\b")
"""A quantity as `canonical` writes it."""
_SIZES = "xxs xs s m l xl xxl xxxl aa aaa".split()  # noqa: SIM905
_SIZE = re.compile(
    rf"(?<!\S)(?:(?<=size )({'|'.join(_SIZES)})\b|({'|'.join(_SIZES)})$|(xx?x?l|aaa?)(?!\S))"
)
"""A single letter is a size only at the end, or after that word."""
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_PART, _YEAR = rf"(\d\d?|{'|'.join(_MONTHS)})[a-z]*", r"((?:1[89]|20)\d\d)"
_DATE = re.compile(rf"(?:{_YEAR} {_PART} {_PART}|{_PART} {_PART} {_YEAR})(?:[ t]00 00(?: 00)?)?")
_SIGNS = re.compile(r"(?<=[^\W_])[+#]+(?![\w+#])")
_NO_WORD = re.compile(r"[^\w\u0900-\u0eff]+")
_ACCENTS = dict.fromkeys([*range(0x300, 0x370), ord("'"), ord("\u2019")])


class Row(str):
    """The text of several columns, which still knows its `cells`."""

    cells: tuple[str, ...] = ()

    @classmethod
    def of(cls, cells: Sequence[str]) -> Self:
        row = cls("\n".join(cell for cell in cells if cell.strip()))
        row.cells = tuple(cells)
        return row


def _quantity(found: re.Match[str]) -> str:
    unit, _, factor = _SPELLINGS[(found.lastindex or 0) - 3]
    whole, part = found[1], found[2] or ""
    # In 1,500 ml the mark parts thousands, and in 1,500 l or 0.750 l it begins the fraction.
    grouped = len(part) == 3 and int(whole) and factor == "1"
    amount = Decimal(whole + part if grouped else f"{whole}.{part}0") * Decimal(factor)
    return f" {amount.normalize():f}{unit} ".replace(".", "p")


def canonical(text: str) -> str:
    """Writes each quantity in one way, so that 1,5 L is 1500ml, and spells out the signs of C++."""
    text = _QUANTITY.sub(_quantity, unicodedata.normalize("NFKD", text).casefold())
    text = _SIZE.sub(lambda size: f"{_SIZES.index(size[0])}size", text)
    if "+" not in text and "#" not in text:
        return text
    return _SIGNS.sub(lambda signs: signs[0].replace("+", "plus").replace("#", "sharp"), text)


def plain(cell: str) -> str:
    """Leaves only the words. A date, or a number such as a phone's, becomes one word."""
    words = _NO_WORD.sub(" ", canonical(cell[:1000]).translate(_ACCENTS)).split()
    if date := _DATE.fullmatch(" ".join(words)):
        # Nothing tells whether the day or the month comes first, so the smaller number does.
        parts = filter(None, date.groups())
        low, high, year = sorted(int(p) if p.isdecimal() else _MONTHS.index(p) + 1 for p in parts)
        return f"{year}{low:02}{high:02}"
    return ("" if all(map(str.isdecimal, words)) else " ").join(words)


def carrying(spelt: Floats, rows: Sequence[Sequence[str]]) -> Floats:
    """Appends each row's plain cells to its vector. If they do not fit, the longest are cut."""
    room, packed = 3 * _CARRYING, bytearray()
    for row in rows:
        cells = [cell.encode(errors="replace") for cell in row]
        while len(joined := _BORDER.encode().join(cells)) > room:
            longest = max(map(len, cells)) * 7 // 8
            cells = [cell[:longest] for cell in cells]
        packed += joined.ljust(room, b"\0")
    numbers = np.frombuffer(packed, np.uint8).reshape(len(rows), -1, 3) @ [1, 1 << 8, 1 << 16]
    return np.hstack([spelt, numbers * _UNIT], dtype=np.float32)


def carried(vectors: Floats) -> list[list[str]]:
    """Returns each vector's cells. One that was not made from a row has fewer than two."""
    if vectors.shape[1] != SPELT + _CARRYING:
        return [[]] * len(vectors)
    numbers = vectors[:, SPELT:].astype(np.float64) / _UNIT
    numbers[(np.abs(numbers) >= 1 << 24).any(axis=1)] = 0
    octets = numbers.astype("<u4").view(np.uint8).reshape(len(vectors), _CARRYING, 4)[..., :3]
    texts = np.ascontiguousarray(octets).reshape(-1, 3 * _CARRYING).view(f"S{3 * _CARRYING}")
    return [text.decode(errors="ignore").split(_BORDER) for text in texts.ravel().tolist()]
