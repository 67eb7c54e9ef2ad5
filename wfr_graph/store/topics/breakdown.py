"""Each family by the values of a field, and what is unusual in that."""

from itertools import chain

import numpy as np
from scipy.sparse import csr_array

from wfr_graph.db.tables import names
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.sliced import Sliced, metadata_of
from wfr_graph.store.topics.label_words import labels_of
from wfr_graph.store.topics.surprise import binomial_score
from wfr_graph.values.arrays import Bools, Floats, Ints
from wfr_graph.values.results import Breakdown, Cell, Mean
from wfr_graph.values.slices import Slice, as_number, values_in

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
_NUMERIC = 0.9
"""If this share of the values are numbers, the others are taken for gaps, such as "n/a"."""


def breakdown(handle: Handle, field: str, wanted: Slice) -> list[Breakdown]:
    with handle.open() as (tx, state):
        found, known = Sliced.read(tx, wanted), dict[str, int]()
        pairs = (
            (row, known.setdefault(value, len(known)))
            for row, metadata in enumerate(metadata_of(tx, found.point, [field]))
            for value in values_in(metadata, field)
        )
        record, value = np.fromiter(chain.from_iterable(pairs), np.int64).reshape(-1, 2).T
        family, member, sizes = np.unique(found.family, return_inverse=True, return_counts=True)
        described, called = labels_of(tx, state, family[family >= 0]), names.read(tx, family)
    values, family_of = list(known), member[record]
    number = np.array([as_number(each) for each in values], dtype=float)[value]
    given = ~np.isnan(number)
    numeric = given.any() and given.sum() >= _NUMERIC * (value != known.get("", -1)).sum()
    means = _means(family_of[given], number[given], len(sizes)) if numeric else {}
    counted = not numeric or len(values) <= _COUNTED or not (number[given] % 1).any()
    cells = _cells(family_of, value, sizes, values) if counted and len(sizes) else {}
    return [
        Breakdown(
            f,
            int(sizes[at]),
            called.get(f),
            described[f].label,
            tuple(cells.get(at, ())),
            means.get(at),
        )
        for at in np.argsort(-sizes, kind="stable").tolist()
        if (f := int(family[at])) >= 0
    ]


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
        numbers = round(float(expected[at]), 2), round(float(score[at]), 2) + 0, bool(unusual[at])
        found.setdefault(int(row[at]), []).append(
            Cell(values[column[at]] or None, int(count[at]), *numbers)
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
