"""Learning without labels what each column is worth, by Fellegi and Sunter's model.

Random pairs show what chance gives. Neighbours are duplicates, strangers or kin, and expectation
maximisation finds how many are which. Kin keep columns that go together from counting twice.
"""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wfr_graph.graph.matching.comparison import (
    EQUAL,
    IN_PART,
    Compared,
    Table,
    as_kin,
    checksum,
    log_odds,
)
from wfr_graph.values.arrays import Bools, Floats, Ints, Matrix, run_starts, spread
from wfr_graph.values.cells import carried
from wfr_graph.values.worth import Worth

_DUPLICATES = np.array([0.03, 0.02, 0.03, 0.05, 0.12, 0.75])
_STRANGERS = np.array([0.9, 0.07, 0.02, 0.006, 0.002, 0.002])
"""How often each level of likeness is expected, before anything is known of the table."""
_PAIRS, _SHARE = 20, 0.15
"""That counts as so many pairs, and for duplicates also as this share of those found."""
_RANDOM, _ROWS, _ROUNDS = 30_000, 8_000, 20
"""So many random pairs are compared, and the neighbours of so many rows."""
_COMMON, _SHARED_BY = 100, 5
"""So many values of a column are remembered, if more rows than the second number have them."""
_OF_ROWS, _OF_DUPLICATES = 0.03, 0.2
"""A few pairs that differ only in an address have moved, and a few that differ only in a name have
an error. Beyond these shares, they are kin: branches of one chain, or members of one household."""
_OWN = 0.28
"""Kin lack at least this share of the evidence if they are fewer, or have a day in common.
Otherwise duplicates with errors or nicknames pass for kin."""
_DAY = re.compile(r"[12]\d{3}[01]\d[0-3]\d")
"""A day may be that of a birth. So kin share one only if they are many, most of them do, and they
have one address, as a theatre's shows do."""
_NAMING = 0.6
"""A column of words can name a thing if it has this share of the evidence that an id would."""


def columns_in(vectors: Matrix) -> int:
    """Returns how many columns the rows have, or 0 if the vectors carry none."""
    return max(
        (len(row) for row in carried(vectors[spread(len(vectors), 100)]) if row[1:]), default=0
    )


def sharing_a_value(table: Table) -> tuple[Ints, Ints]:
    """Returns pairs that are equal in a column, and next to each other when sorted by the others.

    An approximate search misses a pair that has no other neighbours in common, and these seldom do.
    """
    found, count = [], table.codes.shape[1]
    rank = np.argsort(np.argsort(table.values))[table.codes]
    for at, codes in enumerate(rank):
        order = np.lexsort(np.roll(rank, -at, axis=0)[2::-1])
        again = np.flatnonzero(~run_starts(codes[order]) & (codes[order] > 0))
        a, b = order[again - 1], order[again]
        found += [a * count + b, b * count + a]
    return np.divmod(np.unique(np.concatenate(found)), count)


def learnt(table: Table, neighbors: Ints, digests: Ints) -> Worth:
    """Samples go by the `digests`, so that the order of the rows changes nothing."""
    (columns, count), order = table.codes.shape, np.argsort(digests)
    common, rare = map(list, zip(*(_commonest(table, codes) for codes in table.codes), strict=True))
    shares, pairs = table.shares(common, rare), max(1, count * (count - 1) / 2)
    left, right = order[np.random.default_rng(0).integers(count, size=(2, _RANDOM))]
    by_chance = _tally(
        table.levels(left, right).T, (left != right) * min(1, pairs / _RANDOM), _STRANGERS, _PAIRS
    )

    left, right = np.repeat(order[:_ROWS], neighbors.shape[1]), neighbors[order[:_ROWS]].ravel()
    left, right = left[right >= 0], right[right >= 0]
    # A pair that both rows list counts half each time.
    stands_for = max(1, count / _ROWS) / (1 + (neighbors[right] == left[:, None]).any(axis=1))
    near = Compared.of(table, shares, left, right)

    evidence = -np.log(shares).mean(axis=1)
    words = _share(table, order, lambda cell: 2 * sum(map(str.isalpha, cell)) > len(cell)) > 0.5
    lacking = np.flatnonzero(words & (evidence > _NAMING * np.log(count)))
    addresses = lacking[_share(table, order, lambda c: any(map(str.isdecimal, c)))[lacking] >= 0.5]
    days = _share(table, order, lambda cell: bool(_DAY.fullmatch(cell))) > 0.5
    lacks = np.arange(columns) == lacking[:, None]
    matches, kin = max(1, count / 10) / pairs, [count / 100 / pairs] * len(lacks)
    in_part = np.where(words, 1 / by_chance[:, IN_PART], 1).round(2).tolist()
    worth = Worth([], [], common, rare, matches, kin, (~lacks / 2).tolist(), in_part)
    worth = _with_levels(worth, np.tile(_DUPLICATES, (columns, 1)), by_chance)
    possible = near.weights(worth).clip(min=0).sum(axis=1) + np.log(count / pairs) > -4
    near, stands_for = near[possible], stands_for[possible]
    for turn in range(_ROUNDS):
        weights = near.weights(worth)
        same = stands_for / (1 + np.exp(-log_odds(weights, near.level, worth).clip(-50, 50)))
        odds, in_common = as_kin(weights, near.level, worth)
        related = odds / (1 + odds.sum(axis=1))[:, None] * (stands_for - same)[:, None]
        shared = ((in_common * related[..., None]).sum(0) + 0.1) / (related.sum(0) + 0.2)[:, None]
        found = related.sum(axis=0)
        shared[lacks] = 0
        if turn > 2:
            few = found[:, None] < max(_OF_ROWS * count, _OF_DUPLICATES * same.sum())
            shared[days & (few | (shared < 0.5))] = 0
            dated = shared[:, days].any(axis=1, keepdims=True)
            shared[(few | dated) & _least_shared(shared - lacks, evidence)] = 0
        if turn >= _ROUNDS - 5:
            at_home = (shared[:, addresses] > 0.5).all(axis=1, keepdims=True)
            shared *= at_home | ~dated & (shared * found[:, None] > _OF_ROWS * count)
        kin, matches = (found / pairs).tolist(), (same.sum() + 1) / pairs
        worth = replace(worth, matches=float(matches), kin=kin, shared=shared.round(4).tolist())
        prior = _PAIRS + _SHARE * same.sum()
        worth = _with_levels(worth, _tally(near.level, same, _DUPLICATES, prior), by_chance)
    return worth


def _commonest(table: Table, codes: Ints) -> tuple[dict[str, float], float]:
    """Returns the shares of a column's common values, and the share of any other."""
    present, counts = np.unique(codes[codes > 0], return_counts=True)
    rare = counts <= max(_SHARED_BY, np.sort(counts)[-_COMMON] if len(counts) > _COMMON else 0)
    rows, others = max(1, counts.sum()), counts[rare]
    found = zip(table.values[present[~rare]], (counts[~rare] / rows).tolist(), strict=True)
    usual = ((others * (others - 1)).sum() + 1) / max(1, others.sum()) / rows
    return {checksum(value): float(f"{share:.3}") for value, share in found}, float(usual)


def _share(table: Table, order: Ints, test: Callable[[str], bool]) -> Floats:
    """Returns the share of each column's filled cells that pass a test."""
    columns = (table.values[codes[codes > 0]] for codes in table.codes[:, order[:300]])
    return np.array([sum(map(test, cells)) / max(1, len(cells)) for cells in columns])


def _tally(level: Ints, weight: Floats, expected: Floats, prior: float) -> Floats:
    """Returns each level's share in each column."""
    counts = [np.bincount(own[own >= 0], weight[own >= 0], EQUAL + 1) for own in level.T]
    total = np.array(counts) + prior * expected
    return np.asarray(total / total.sum(axis=1, keepdims=True))


def _with_levels(worth: Worth, duplicates: Floats, by_chance: Floats) -> Worth:
    """A level never counts more than a closer one."""
    weights = np.minimum.accumulate(np.log(duplicates / by_chance)[:, ::-1], axis=1)[:, :0:-1]
    return replace(worth, levels=weights.round(3).tolist(), equal=duplicates[:, EQUAL].tolist())


def _least_shared(shared: Floats, evidence: Floats) -> Bools:
    """Marks, for each kind of kin, the least shared columns that make up enough of the evidence."""
    order, marked = np.argsort(shared, axis=1, kind="stable"), np.zeros(shared.shape, dtype=bool)
    before = np.cumsum(evidence[order], axis=1) - evidence[order]
    np.put_along_axis(marked, order, before < _OWN * evidence.sum(), axis=1)
    return marked
