"""Comparing pairs of rows column by column, and what that is worth."""

import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Any, Self

import numpy as np

from wfr_graph.values.arrays import Bools, Columnar, Floats, Ints, Matrix, blocks, row_blocks
from wfr_graph.values.cells import QUANTITY, carried
from wfr_graph.values.worth import Worth

OTHER_AMOUNT, EMPTY, IN_PART, SWAPPED, EQUAL = -2, -1, 1, 3, 5
"""Levels of likeness. Those from 0 to 4 lie between the `_STEPS`."""
_STEPS = [0.35, 0.5, 0.65, 0.8]
_REORDERED = 0.9
"""The same words in another order, or some of them, count so much."""
_NAME_WORDS = 4
"""A longer value is a title or a description, which may well be put in other words."""
_VETO = -25.0
"""What another amount counts. It cannot be learnt, since sizes of one product look like copies."""
_NUMBER, _WORD = re.compile(r"\b\d+\b"), re.compile(r"[^\W\d]{2}")


def checksum(value: str) -> str:
    return str(zlib.crc32(value.encode()) >> 12)


@dataclass(frozen=True)
class Table:
    """Rows as numbers: `codes` has a row for each column, and indexes `values`. 0 is empty."""

    codes: Ints
    values: Any

    @classmethod
    def of(cls, columns: int, *vectors: Matrix) -> Self:
        rows = (row for each in vectors for part in row_blocks(each) for row in carried(each[part]))
        known, none = {"": 0}, [""] * columns
        cells = (cell for row in rows for cell in (row if len(row) == columns else none))
        codes = np.array([known.setdefault(cell, len(known)) for cell in cells], dtype=np.int32)
        return cls(codes.reshape(-1, columns).T, np.array(list(known), dtype=object))

    def shares(self, common: list[dict[str, float]], rare: list[float]) -> Floats:
        """Returns, for each cell, the share of the collection's rows that have its value."""
        found = np.empty(self.codes.shape, dtype=np.float32)
        for at, codes in enumerate(self.codes):
            present, place = np.unique(codes, return_inverse=True)
            known = [common[at].get(checksum(value), rare[at]) for value in self.values[present]]
            found[at] = np.array(known)[place]
        return found

    def levels(self, left: Ints, right: Ints) -> Ints:
        """Returns how alike the pairs of rows are, with a row for each column."""
        a, b = self.codes[:, left], self.codes[:, right]
        found = np.where((a == 0) | (b == 0), EMPTY, EQUAL).astype(np.int8)
        for at, differs in enumerate(other := (found == EQUAL) & (a != b)):
            found[at, differs] = self._likeness(a[at, differs], b[at, differs])
        for one, two in permutations(range(len(a)), 2):
            crossed = np.flatnonzero(other[one] & (a[one] == b[two]) & (a[two] != b[two]))
            turned = np.flatnonzero(other[one] & (a[two] == b[one]) & (a[two] != b[two]))
            for rows, level in ((crossed, 0), (turned, 0), (np.intersect1d(crossed, turned), 1)):
                found[one, rows] = found[one, rows].clip(min=SWAPPED + level)
        return found

    def _likeness(self, left: Ints, right: Ints) -> Ints:
        from rapidfuzz import fuzz, process
        from rapidfuzz.distance import OSA

        def by(scorer: Any, rows: Any) -> Floats:
            pairs = (self.values[end[rows]].tolist() for end in (left, right))
            threads = -1 if len(left) > 10_000 else 1
            return np.asarray(process.cpdist(*pairs, scorer=scorer, dtype="f4", workers=threads))

        alike, (gaps, numbers, amounts) = by(OSA.normalized_similarity, slice(None)), self._traits
        words = gaps[np.stack([left, right])] + 1
        wordy, short = (words > 1).any(axis=0), ((words > 1) & (words <= _NAME_WORDS)).all(axis=0)
        by_words = by(fuzz.token_set_ratio, wordy) + by(fuzz.token_sort_ratio, wordy)
        alike[wordy] = np.maximum(alike[wordy], _REORDERED * by_words / 200)
        level = np.searchsorted(_STEPS, alike)
        # Another given name, or another house in the same street, is no slip of the pen.
        close = np.flatnonzero(short & (level > IN_PART))
        pairs = self.values[left[close]], self.values[right[close]]
        level[close[_a_word_apart(*pairs)]] = IN_PART
        for bits, then in ((numbers, level.clip(max=IN_PART)), (amounts, OTHER_AMOUNT)):
            a, b = bits[left], bits[right]
            level = np.where((a & ~b > 0) & (b & ~a > 0), then, level)
        return level

    @cached_property
    def _traits(self) -> Ints:
        """Gives each value's count of spaces, its numbers and its quantities."""
        mixed = [not (each.isalpha() or each.isdecimal()) for each in self.values]
        found = np.zeros((3, len(mixed)), dtype=np.int64)
        found[:, mixed] = np.reshape([_traits_of(each) for each in self.values[mixed]], (-1, 3)).T
        return found


def _a_word_apart(left: Iterable[str], right: Iterable[str]) -> Bools:
    """Marks the pairs in which each has a word that the other lacks, even misspelt or shortened."""
    from rapidfuzz.distance import OSA, LCSseq

    def one_word(x: str, y: str) -> bool:
        shortened = x[0] == y[0] and LCSseq.similarity(x, y) == min(len(x), len(y))
        return shortened or OSA.normalized_similarity(x, y) >= _STEPS[2]

    def apart(a: set[str], b: set[str]) -> bool:
        alike = [(x, y) for x in a - b for y in b - a if one_word(x, y)]
        return bool(a - b - {x for x, _ in alike} and b - a - {y for _, y in alike})

    words = ((set(value.split()) for value in side) for side in (left, right))
    return np.fromiter(map(apart, *words), dtype=bool)


def _traits_of(value: str) -> tuple[int, int, int]:
    numbers = _NUMBER.findall(value) if _WORD.search(value) else []
    return value.count(" "), _as_bits(numbers), _as_bits(QUANTITY.findall(value))


def _as_bits(numbers: list[str]) -> int:
    """A set of numbers is a set of bits, two for each, so that whole arrays can be compared."""
    hashes = (zlib.crc32(each.encode()) for each in numbers)
    return sum({1 << at for h in hashes for at in (h % 31, 31 + h // 31 % 31)})


@dataclass(frozen=True)
class Compared(Columnar):
    """Pairs of rows, with a column for each of the table's."""

    level: Ints
    share: Floats
    """How common the commoner of the two values is."""

    @classmethod
    def of(cls, table: Table, shares: Floats, left: Ints, right: Ints) -> Self:
        return cls(table.levels(left, right).T, np.maximum(shares[:, left], shares[:, right]).T)

    def weights(self, worth: Worth) -> Floats:
        """Returns what each column counts. Nothing counts more than equality would."""
        exact = np.log(np.array(worth.equal) / self.share)
        by_level = np.array([[*own, np.inf, _VETO, 0] for own in worth.levels])
        weights = by_level[np.arange(len(by_level)), self.level]
        return np.where(self.level == EMPTY, 0, np.minimum(weights, exact))


def as_kin(weights: Floats, level: Ints, worth: Worth) -> tuple[Floats, Floats]:
    """Returns the odds that a pair is each kind of kin, against strangers.

    Also returns, for each column, the chance that such kin have it in common.
    """
    shared = np.reshape(worth.shared, (-1, weights.shape[1]))
    common = shared * np.exp(weights)[:, None]
    either = common + (1 - shared) * np.where(level == IN_PART, worth.in_part, 1)[:, None]
    return np.asarray(either.prod(axis=2) * worth.kin), common / either


def log_odds(weights: Floats, level: Ints, worth: Worth) -> Floats:
    """Returns the logarithm of the odds that each pair is one thing."""
    found = weights.sum(axis=1) + np.log(worth.matches)
    close = np.flatnonzero(found > -12)
    found[close] -= np.log1p(as_kin(weights[close], level[close], worth)[0].sum(axis=1))
    return np.asarray(found)


def reasons(pair: Floats, worth: Worth) -> Floats:
    """Returns what each column counts for two rows. What kin would share is taken off evenly."""
    table = Table.of(len(worth.equal), pair)
    shares = table.shares(worth.common, worth.rare)
    compared = Compared.of(table, shares, np.array([0]), np.array([1]))
    weights = compared.weights(worth)
    taken_off = weights.sum() + np.log(worth.matches) - log_odds(weights, compared.level, worth)[0]
    agreement = weights[0].clip(min=0)
    return np.asarray(weights[0] - taken_off * agreement / (agreement.sum() or 1))


def chances(queries: Matrix, stored: Matrix, partners: Ints, worth: Worth) -> Floats:
    """Returns the chance that each query is the same thing as each of its partners.

    It is NaN where one of the two was not made from a row.
    """
    rows, columns = np.nonzero(partners >= 0)
    both = (stored,) if queries is stored else (queries, stored)
    table, found = Table.of(len(worth.equal), *both), np.zeros(partners.shape)
    shares, others = table.shares(worth.common, worth.rare), partners[rows, columns]
    others = others + (0 if queries is stored else len(queries))
    for part in blocks(len(rows), len(shares)):
        left, right = rows[part], others[part]
        compared = Compared.of(table, shares, left, right)
        odds = log_odds(compared.weights(worth), compared.level, worth)
        a, b = table.codes[:, left], table.codes[:, right]
        chance = np.where((a == b).all(axis=0), 1, 1 / (1 + np.exp(-odds.clip(-500, 35))))
        found[left, columns[part]] = np.where(a.any(axis=0) & b.any(axis=0), chance, np.nan)
    return found
