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
    values, owner = list(known), member[record]
    number = np.array([as_number(each) for each in values], dtype=float)[value]
    given = ~np.isnan(number)
    numeric = given.any() and given.sum() >= _NUMERIC * (value != known.get("", -1)).sum()
    means = _means(owner[given], number[given], len(sizes)) if numeric else {}
    counted = not numeric or len(values) <= _COUNTED or not (number[given] % 1).any()
    cells = _cells(owner, value, sizes, values) if counted and len(sizes) else {}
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


def _cells(owner: Ints, value: Ints, sizes: Ints, values: list[str]) -> dict[int, list[Cell]]:
    """Each family's values, the commonest first."""
    counts = csr_array((np.ones(len(owner), dtype=np.int64), (owner, value)))
    totals, records = counts.sum(axis=0), sizes.sum()
    large, common = (
        np.flatnonzero(a * b.max() >= _MISSED * records)
        for a, b in ((sizes, totals), (totals, sizes))
    )
    due = np.nonzero(np.outer(sizes[large], totals[common]) >= _MISSED * records)
    keys = np.union1d(owner * len(values) + value, large[due[0]] * len(values) + common[due[1]])
    row, column = np.divmod(keys, len(values))
    count, size, total = counts[row, column], sizes[row], totals[column]
    expected = size * total / records
    # Drawing the fewer from the more is close to the exact law, and errs on the side of caution.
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


def _means(owner: Ints, number: Floats, families: int) -> dict[int, Mean]:
    """The surprise is that of the ranks, so that one huge number makes no family unusual."""
    count, usual = np.bincount(owner, minlength=families), float(number.mean())
    mean = np.bincount(owner, number, families) / count.clip(min=1)
    _, place, ties = np.unique(number, return_inverse=True, return_counts=True)
    rank = (np.cumsum(ties) - ties / 2)[place]
    rank = (rank - rank.mean()) / (rank.std() or 1)
    score = np.bincount(owner, rank, families) / np.sqrt(count * (1 - count / len(number))).clip(
        min=1
    )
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
