"""Amounts as people write them, such as "2,500", "1.234,50", "€ 12" and "12 %"."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

PLAIN = "General"
_UNIT = r"(?:[A-Z]{0,2}\$|[£¥\u20a0-\u20bf%]|EUR|USD|GBP|CHF|JPY|CAD|AUD|INR|kr\.?|zł|Kč)"
_AMOUNT = {
    mark: re.compile(
        rf"(?P<sign>[-+\u2212]|\((?=.*\)$))?(?P<before>{_UNIT}\s?)?(?P<minus>-)?(?=\{mark}?\d)"
        rf"(?P<whole>\d{{0,15}}|[1-9]\d{{0,2}}(?P<group>[{other}'\u2019\s])(\d\d\d?(?P=group))*\d{{3}})"
        rf"(\{mark}(?P<fraction>\d+))?(?P<power>[eE][-+]\d\d)?(?P<after>\s?{_UNIT})?(?(sign)\)?)"
    )
    for mark, other in (".,", ",.")
}
"""The pattern for each decimal mark."""
_CODE = re.compile(r"0\d.*|\+\d[\d\s]{6,}|\d{12,}|\d{3}(\s\d{3}){2,}")
"""Digits with a zero in front, a phone number, or too many digits to be an amount."""
_CODES = 0.02
"""If this share of a column's values are written as codes, the others are codes too."""


class Amount(NamedTuple):
    value: float
    unit: str
    form: str
    """The number format by which a spreadsheet shows it as it was written."""


def amounts_in(column: Iterable[Any]) -> dict[Any, Amount]:
    """Returns the amount in each cell that has one, if most of the filled cells do.

    The cells are texts or numbers. One in another unit than the column's commonest has no amount.
    """
    cells = Counter(cell for cell in column if cell != "")
    texts = [cell for cell in cells if isinstance(cell, str)]
    marks = ",." if _have_decimal_commas(texts) else ".,"
    read = ((cell, _amount(str(cell), marks if isinstance(cell, str) else ".")) for cell in cells)
    found = {cell: amount for cell, amount in read if amount}
    units = Counter(amount.unit for amount in found.values() if amount.unit).most_common(1)
    found = {cell: a for cell, a in found.items() if not a.unit or a.unit == units[0][0]}
    codes = sum(count for cell, count in cells.items() if _CODE.fullmatch(str(cell)))
    most = 2 * sum(map(cells.__getitem__, found)) > cells.total()
    return found if most and codes < _CODES * cells.total() else {}


def _have_decimal_commas(texts: list[str]) -> bool:
    """The mark that more of the texts fit is the decimal one. Where all fit both, it is the point,
    unless "2.500" stands beside "300": neither a program nor a person writes fractions so."""
    points, commas = (sum(bool(_AMOUNT[mark].fullmatch(t)) for t in texts) for mark in ".,")
    signs = (r"\.\d\d0\b", r"^[^.,\d]*\d+[^.,\d]*$")
    return commas > points or (
        commas == points and all(any(re.search(sign, text) for text in texts) for sign in signs)
    )


def _amount(text: str, marks: str) -> Amount | None:
    found = next(filter(None, (_AMOUNT[mark].fullmatch(text) for mark in marks)), None)
    if not found or _CODE.fullmatch(text):
        return None
    part = found.groupdict("")
    before, fraction, after = part["before"], part["fraction"], part["after"]
    sign = "-" if part["sign"].strip("+") or part["minus"] else ""
    value = float(sign + re.sub(r"\D", "", part["whole"]) + f".{fraction}0{part['power']}")
    digits = ("#,##0" if part["group"] else "0") + f".{'0' * len(fraction)}".rstrip(".")
    form = f'"{before}"{digits}"{after}"'.replace('""', "")
    plain = not (before or after or part["group"] or fraction.endswith("0"))
    return Amount(value, (before + after).strip(), PLAIN if plain else form)
