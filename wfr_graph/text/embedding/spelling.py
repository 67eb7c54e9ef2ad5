"""Vectors of the spelling of texts, for names, addresses and titles. No model is needed.

A text's features are its words, its pairs of words, and the runs of three and four characters in
its words. Each is hashed to a dimension and a sign, and weighs the more, the rarer it was in the
fit. All the sums are of integers, so every machine gets the same. Collections depend on every
detail here, which must therefore never change.
"""

import hashlib
import unicodedata
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from wfr_graph.text.embedding.embedder import Embedder
from wfr_graph.text.languages import are_terse, sample_of
from wfr_graph.text.own_words import is_no_answer
from wfr_graph.values.arrays import Floats, Ints, run_starts, spread
from wfr_graph.values.blank import blank_vector
from wfr_graph.values.cells import MOST_COLUMNS, QUANTITY, SPELT, Row, canonical, carrying, plain

SPELLING = "spelling"
_SLOT_BITS = 20
"""Rarity is kept for each of 2**20 slots, which the features share."""
_SHARED_BY = 5
"""Features in this many texts or fewer get one weight, so stored weights reveal no single text."""
_AMOUNTS = 0.6
"""How much the quantities in a text weigh against all the rest."""
_DOMINANT, _WORDY = 0.6, 4
"""A column that has this share of all the text, and so many words, is a title or a description."""
_SAMPLE = 50_000
_CHARACTERS_AT_ONCE = 1 << 15
_GAP, _LETTER, _DIGIT, _ACCENT = range(4)
_SPACE, _STEP = 32, np.uint64(0x9E3779B97F4A7C15)

Hashes = NDArray[np.uint64]


class Spelling(Embedder):
    model = SPELLING
    at_once = 8192
    _rarity: Any = None

    def knowing(self, learnt: bytes) -> Self:
        """Takes on the rarities that a fit has learnt."""
        self.learnt, self.learns = learnt, False
        self._rarity = np.frombuffer(zlib.decompress(learnt), dtype=np.uint8)
        self.fingerprint = hashlib.sha256(learnt).hexdigest()[:32]
        return self

    def __call__(self, texts: Sequence[str]) -> Floats:
        vectors = super().__call__(texts)
        if not (self.options.cells and len(texts)):
            return vectors
        said = cache(
            lambda cell: "" if cell.lower() != "no" and is_no_answer(cell) else plain(cell)
        )
        rows = [[*map(said, getattr(text, "cells", ()))] for text in texts]
        vectors, blank = carrying(vectors, rows), (vectors == blank_vector(SPELT)).all(axis=1)
        vectors[blank] = blank_vector(vectors.shape[1])
        return vectors

    def read(self, text: str) -> str | None:
        found = super().read(text)
        return canonical(found) if found and self.options.signs else found

    def _learn(self, texts: list[str]) -> None:
        """A list of names and addresses has no trimmings, though it may look like signatures."""
        rows = [each.cells for each in sample_of(texts) if isinstance(each, Row)]
        self.options = replace(self.options, cells=bool(rows) and _are_columns(rows))
        if self.options.cells or are_terse(sample_of(texts)):
            self.options = replace(self.options, clean=False)
        else:
            super()._learn(texts)
        sample = [self.read(texts[at]) or "" for at in spread(len(texts), _SAMPLE).tolist()]
        slots = np.concatenate([_slot(_features(some)[1]) for some in _batches(sample)])
        frequency = np.bincount(slots, minlength=1 << _SLOT_BITS).clip(min=_SHARED_BY)
        rarity = 1 + np.log(np.maximum(1, (1 + len(sample)) / (1 + frequency)))
        self.knowing(zlib.compress(np.round(8 * rarity).astype(np.uint8).tobytes()))

    def _vectors(self, texts: list[str]) -> Floats:
        return np.concatenate([self._sums(some) for some in _batches(texts)])

    def _sums(self, texts: list[str]) -> Floats:
        row, hashes = _features(texts)
        # Where the cells decide, the vector only finds candidates, and even weights lose fewest.
        weight = np.power(self._rarity[_slot(hashes)], 0 if self.options.cells else 2, dtype=float)
        # A hash's lowest bits are its slot, the next one is its sign, and the rest its dimension.
        weight *= 1 - (hashes >> (_SLOT_BITS - 1) & 2)
        cell = row * SPELT + (hashes >> (_SLOT_BITS + 1)) % SPELT
        sums = np.bincount(cell, weight, len(texts) * SPELT).reshape(-1, SPELT)
        for at, text in enumerate(texts if self.options.signs else ()):
            amounts = sorted(set(QUANTITY.findall(text)))
            if amounts and not any(map(str.isdecimal, QUANTITY.sub("", text))):
                # Where no code tells a thing apart, its quantities must. Each adds a shifted copy,
                # which matches only where the quantity does.
                copies = [np.roll(sums[at], zlib.crc32(each.encode())) for each in amounts]
                sums[at] += np.round(np.sum(copies, axis=0) * np.sqrt(_AMOUNTS / len(copies)))
        # A text of punctuation has no features, and those of another may cancel out. Such a
        # text gets a vector from its digest, which resembles no other.
        for at in np.flatnonzero(~sums.any(axis=1)).tolist():
            digest = hashlib.shake_128(texts[at].strip().encode()).digest(SPELT)
            sums[at] = np.frombuffer(digest, dtype=np.int8)
        return np.asarray(sums / np.sqrt(np.vecdot(sums, sums))[:, None], dtype=np.float32)


def _are_columns(rows: list[tuple[str, ...]]) -> bool:
    """Rows that are mostly a title are better compared as one text, by their rare words."""
    letters = np.mean([list(map(len, row)) for row in rows], axis=0)
    words = np.mean([[len(cell.split()) for cell in row] for row in rows], axis=0)
    titles = (letters > _DOMINANT * letters.sum()) & (words >= _WORDY)
    return len(words) <= MOST_COLUMNS and not titles.any()


def _batches(texts: list[str]) -> Iterator[list[str]]:
    """Yields batches that are small enough to stay in the processor's cache."""
    run = np.cumsum([len(text) + 16 for text in texts]) // _CHARACTERS_AT_ONCE
    starts = np.flatnonzero(run_starts(run)).tolist()
    return (texts[a:b] for a, b in zip(starts, [*starts[1:], None], strict=True))


def _slot(hashes: Ints) -> Ints:
    return hashes & ((1 << _SLOT_BITS) - 1)


def _kind(code: int) -> int:
    """Characters that are not assigned yet count as letters, as most will one day be."""
    if 0x300 <= code < 0x370:
        return _ACCENT
    category = unicodedata.category(chr(code))
    return _DIGIT if category == "Nd" else int(category[0] in "LMN" or category == "Cn")


def _features(texts: list[str]) -> tuple[Ints, Ints]:
    """Returns each text's distinct features, as its row and a hash of 32 bits."""
    folded = [f" {unicodedata.normalize('NFKD', text).casefold()} " for text in texts]
    code = np.frombuffer("".join(folded).encode("utf-32-le", "replace"), dtype="<u4")
    row = np.repeat(np.arange(len(texts), dtype=np.uint64), list(map(len, folded)))
    kinds = np.zeros(int(code.max()) + 1, dtype=np.uint8)
    present = np.flatnonzero(np.bincount(code))
    kinds[present] = list(map(_kind, present.tolist()))
    kept = (kind := kinds[code]) != _ACCENT
    kind, row = kind[kept], row[kept]
    code = np.where(kind == _GAP, _SPACE, code[kept]).astype(np.uint64)
    found = _of_words(code, row, pairs=False)
    # Again with the numbers set apart, so that `64gb` meets `64 gb`.
    borders = 1 + np.flatnonzero(kind[1:] * kind[:-1] == _LETTER * _DIGIT)
    apart = np.insert(code, borders, _SPACE), np.insert(row, borders, row[borders])
    keys = np.sort(np.concatenate(found + _of_words(*apart, pairs=True))).astype(np.int64)
    keys = keys[run_starts(keys)]
    return keys >> 32, keys & 0xFFFFFFFF


def _of_words(code: Hashes, row: Hashes, pairs: bool) -> list[Hashes]:
    """Returns features with their row in the upper half. Every text lies between two spaces."""

    def keyed(rows: Hashes, values: Hashes) -> Hashes:
        values = values * _STEP
        values ^= values >> np.uint64(29)
        return np.asarray(rows << np.uint64(32) | (values * _STEP) >> np.uint64(32))

    inside = code != _SPACE
    three = (code[:-2] * _STEP + code[1:-1]) * _STEP + code[2:]
    four, middle = three[:-1] * _STEP + code[3:], inside[1:-2] & inside[2:-1]
    found = [
        keyed(row[1:-1][inside[1:-1]], three[inside[1:-1]]),
        keyed(row[1:-2][middle], four[middle]),
    ]
    if len(starts := 1 + np.flatnonzero(inside[1:] & ~inside[:-1])):
        lengths = 1 + np.flatnonzero(inside[:-1] & ~inside[1:]) - starts
        first = np.cumsum(lengths) - lengths
        place = np.arange(lengths.sum()) - np.repeat(first, lengths)
        powers = np.cumprod(np.full(lengths.max(), _STEP))
        words, of = np.add.reduceat(code[inside] * powers[place], first), row[starts]
        found.append(keyed(of, words))
        if pairs:
            together = of[1:] == of[:-1]
            found.append(keyed(of[1:][together], (words[:-1] * np.uint64(3) ^ words[1:])[together]))
    return found
