"""Each family by the values of a field, and what is unusual in that."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from wfr_graph.db.tables import points
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.sliced import Sliced, metadata_of
from wfr_graph.store.topics.summaries import headings
from wfr_graph.store.topics.surprise import binomial_score
from wfr_graph.values.amounts import PLAIN, amounts_in
from wfr_graph.values.arrays import Bools, Floats, Ints, locate
from wfr_graph.values.results import Breakdown, Cell, Mean
from wfr_graph.values.slices import Slice, as_text, cells_in

_BEYOND_CHANCE = 3.09
"""In standard deviations. Chance alone goes so far in one cell of a thousand, on either side."""
_NOTABLE = 1.4
"""The odds of a value must differ from everybody's by this factor, however sure that is."""
_NOTABLE_MEAN = 0.1
"""And a mean by this share of a standard deviation."""
_FEWEST = 3
"""Fewer records are no excess. Among many rare values, one or two always stand out."""
_MISSED = 5
"""A value that a family lacks is listed if it was expected so many times."""
_COUNTED = 20
"""Fractions with more distinct values than this are only averaged."""
_SAMPLE = 2_000
"""So many other records help to read a field, so that it means the same in every slice."""
_NAMES_A_CODE = re.compile(
    r"zip|post.?(code|al)|phone|mobile|\b(plz|tel|id|no|nr|code)\W*$|number$|#", re.I
)
_NAMES_AN_AMOUNT = re.compile(
    r"amount|price|cost|total|salary|income|revenue|refund|value|score|rating|\bcount\b", re.I
)


def breakdown(handle: Handle, field: str, wanted: Slice, by_themes: bool) -> list[Breakdown]:
    with handle.open() as (tx, state):
        found, known = Sliced.read(tx, state, wanted), dict[str, int]()
        found = found.by_themes(tx) if by_themes else found
        read = np.union1d(found.point, points.spread_below(tx, state.counts.next_point, _SAMPLE))
        rows = zip(locate(found.point, read).tolist(), metadata_of(tx, read, [field]), strict=True)
        pairs = ((row, cell) for row, metadata in rows for cell in cells_in(metadata, field))
        column = np.fromiter(pairs, [("record", np.int64), ("cell", object)])
        family, member, sizes = np.unique(found.family, return_inverse=True, return_counts=True)
        heading = headings(tx, state, family[family != -1])
    inside = column["record"] >= 0
    number, family_of = _numbers(field, column["cell"])[inside], member[column["record"][inside]]
    value = np.array([known.setdefault(as_text(c), len(known)) for c in column["cell"][inside]])
    values, given = list(known), ~np.isnan(number)
    means = _means(family_of[given], number[given], len(sizes)) if given.any() else {}
    counted = len(values) <= _COUNTED or not (number[given] % 1).any()
    cells = _cells(family_of, value, sizes, values) if counted and len(sizes) else {}
    return [
        Breakdown(
            size=int(sizes[at]), cells=tuple(cells.get(at, ())), mean=means.get(at), **heading[f]
        )
        for at in np.argsort(-sizes, kind="stable").tolist()
        if (f := int(family[at])) != -1
    ]


def _numbers(field: str, cells: Iterable[Any]) -> Floats:
    """Returns each cell's amount. It is NaN for a gap, and for all the cells of a field of
    codes."""
    amounts = amounts_in(cells := [c.strip() if isinstance(c, str) else c for c in cells])
    number = np.array([amounts[c].value if c in amounts else np.nan for c in cells])
    bare = all(a.form == PLAIN and a.value >= 0 and a.value.is_integer() for a in amounts.values())
    codes = amounts and bare and _are_codes(field, number[~np.isnan(number)])
    return np.full(len(cells), np.nan) if codes else number


def _are_codes(field: str, number: Floats) -> bool:
    """Bare whole numbers are codes if they only count upwards, or if they are long, equally long
    and seldom round. Amounts can look so too, and codes can be short, so a telling name decides."""
    counting = len(number) > _COUNTED and (np.diff(number) > 0).all()
    digits = np.log10(number.clip(min=1)).astype(int) + 1
    alike = np.mean((digits >= 9) | (digits == max(5, int(np.median(digits))))) > 0.9
    look_so = counting or (alike and np.mean(number % 100 == 0) < 0.5)
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", field)
    return bool(_NAMES_A_CODE.search(words) or (look_so and not _NAMES_AN_AMOUNT.search(words)))


def _cells(family_of: Ints, value: Ints, sizes: Ints, values: list[str]) -> dict[int, list[Cell]]:
    """Returns each family's values, the commonest first.

    `family_of` and `value` have an entry for each value of each record.
    """
    counts = csr_array((np.ones(len(family_of), dtype=np.int64), (family_of, value)))
    totals, records = counts.sum(axis=0), sizes.sum()
    # Only a large family can be expected to have a value often, and only a common value.
    large = np.flatnonzero(sizes * totals.max() >= _MISSED * records)
    common = np.flatnonzero(totals * sizes.max() >= _MISSED * records)
    missed = np.nonzero(np.outer(sizes[large], totals[common]) >= _MISSED * records)
    keys = np.union1d(
        family_of * len(values) + value, large[missed[0]] * len(values) + common[missed[1]]
    )
    row, column = np.divmod(keys, len(values))
    count, size, total = counts[row, column], sizes[row], totals[column]
    expected = size * total / records
    # This binomial is close to the exact, hypergeometric law, and errs on the side of caution.
    draws, share = np.minimum(size, total), (np.maximum(size, total) / records).clip(max=1 - 1e-12)
    score = binomial_score(count, draws - count, share)
    odds, usual = count * (records - total), total * (size - count)
    notable = np.where(
        score > 0, (odds >= _NOTABLE * usual) & (count >= _FEWEST), usual >= _NOTABLE * odds
    )
    unusual = notable & (np.abs(score) >= _BEYOND_CHANCE)
    found: dict[int, list[Cell]] = {}
    for at in np.lexsort((-total, -count, row)).tolist():
        found.setdefault(int(row[at]), []).append(
            Cell(
                values[column[at]] or None,
                int(count[at]),
                round(float(expected[at]), 2),
                round(float(score[at]), 2) + 0,
                bool(unusual[at]),
            )
        )
    return found


def _means(family_of: Ints, number: Floats, families: int) -> dict[int, Mean]:
    """Surprise is measured on ranks, so that one huge number makes no family unusual."""
    count, usual = np.bincount(family_of, minlength=families), float(number.mean())
    mean = np.bincount(family_of, number, families) / count.clip(min=1)
    _, place, ties = np.unique(number, return_inverse=True, return_counts=True)
    rank = (np.cumsum(ties) - ties / 2)[place]
    rank = (rank - rank.mean()) / (rank.std() or 1)
    score = np.bincount(family_of, rank, families) / np.sqrt(
        count * (1 - count / len(number))
    ).clip(min=1)
    # Where nearly all the numbers are the same, a sum of them needs longer to become normal.
    enough = count >= 5 + 10 * np.mean(rank**3) ** 2
    notable: Bools = (mean - usual) * np.sign(score) > _NOTABLE_MEAN * number.std()
    unusual = enough & notable & (np.abs(score) >= _BEYOND_CHANCE)
    return {
        at: Mean(
            float(mean[at]),
            int(count[at]),
            usual,
            round(float(score[at]), 2) + 0,
            bool(unusual[at]),
        )
        for at in np.flatnonzero(count).tolist()
    }
