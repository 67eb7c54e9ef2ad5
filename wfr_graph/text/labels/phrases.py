"""Describing groups of texts by their keywords, and by short phrases from the texts themselves.

A word weighs the more, the commoner it is in its group and the rarer elsewhere. A phrase is worth
the weight of its words, less a little for being long or seldom said.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from wfr_graph.text.labels.words import (
    QUALIFIERS,
    carries_meaning,
    is_word,
    prepared,
    spans_of,
    stem,
    tokens_of,
)
from wfr_graph.values.arrays import Bools, Ints, best_of_each, rank_in_run

_CHARACTERS = 300
"""Of each text. More finds phrases deep in long documents, and takes longer."""
_LONGEST = 8
"""Words, and below, characters. More allows fuller labels, which no longer fit a line."""
_WIDEST = 48
_EACH_WORD, _EACH_FILLER = 0.96, 0.9
"""What is left of a phrase's worth with each further word. Less gives shorter phrases."""
_POPULARITY = 0.07
"""The power of how often a phrase is said. More gives common phrases, and less telling ones."""
_TOLL = 0.2
"""Each word costs this share of the best one's weight, so that one text's details stay out."""
_COMMON = 0.15
"""A word that is no rarer elsewhere still weighs this, so that `lost card` beats `lost`."""
_EVENNESS = 0.7
"""The power of a word's weight in a phrase. Less gives the lesser keywords more say."""
_ONE_WORD, _TORN, _CUT = 0.6, 0.4, 0.8
"""What is left of the worth of a lone word, of half an expression, and of a phrase that is
followed or preceded by more of its clause."""
_KEYWORDS = 6
_CANDIDATES = 30
"""A label stays only while it is among these, and a taken one gives way to the next."""
_HYPHENATED, _HYPHEN_ON = re.compile(r"\w{1,12}-$"), re.compile(r"-\w{1,12}\b")
_MIX = np.uint64(0x9E3779B97F4A7C15)


class Phrase(NamedTuple):
    key: str
    """The same for phrases that differ only in order, endings and filler."""
    worth: float
    start: int
    length: int


def key_of(tokens: Sequence[str]) -> str:
    telling = (t for t in tokens if carries_meaning(t) or t in QUALIFIERS or t.isdigit())
    return " ".join(sorted(set(map(stem, telling)))) or " ".join(tokens)


class Corpus:
    """Groups of texts, the most typical of each first. `others` only show what is common."""

    def __init__(self, groups: Sequence[Sequence[str]], others: Sequence[str] = ()) -> None:
        sizes = np.array([*map(len, groups), len(others)])
        self._texts = [prepared(text, _CHARACTERS) for text in chain(*groups, others)]
        lists = [[*tokens_of(text), "."] for text in self._texts]
        self._flat = list(chain.from_iterable(lists))
        number = {token: at for at, token in enumerate(dict.fromkeys(self._flat))}
        self._tokens = list(number)
        self._token = np.fromiter(map(number.__getitem__, self._flat), np.int64, len(self._flat))
        self._text = np.repeat(np.arange(len(lists)), list(map(len, lists)))
        self._group, self._sizes = np.repeat(np.arange(len(sizes)), sizes)[self._text], sizes
        self._word, self._meaning, self._qualifier = (
            np.array(list(map(test, number)), dtype=bool)[self._token]
            for test in (is_word, carries_meaning, QUALIFIERS.__contains__)
        )
        self._weigh()
        self._keywords, self._phrases = self._best_words(), self._best_phrases()

    def _weigh(self) -> None:
        stems: dict[str, int] = {}
        numbers = [stems.setdefault(stem(token), len(stems)) for token in self._tokens]
        self._stem, width = np.array(numbers, dtype=np.int64)[self._token], len(stems)
        once = np.unique(self._text * width + self._stem, return_index=True)[1]
        _, self._pair = np.unique(self._group * width + self._stem, return_inverse=True)
        self._said = np.bincount(self._pair[once])[self._pair]
        everywhere = np.bincount(self._stem[once])[self._stem] / max(1, self._sizes.sum())
        share = self._said / self._sizes[self._group]
        self._rarity = np.log(share / everywhere)
        self._weight = share * np.maximum(self._rarity, _COMMON)
        self._weight *= self._meaning | self._qualifier

    def _per_group(self, positions: Ints, merit: np.ndarray, most: int) -> list[Ints]:
        order = np.lexsort((positions, -merit, self._group[positions]))
        order = order[rank_in_run(self._group[positions[order]]) < most]
        cuts = np.searchsorted(self._group[positions[order]], np.arange(1, len(self._sizes)))
        return np.split(order, cuts)

    def _best_words(self) -> list[Ints]:
        """Returns, for each group, where the commonest spelling of each keyword occurs."""
        enough = self._said >= np.minimum(2, self._sizes[self._group])
        telling = (self._rarity > 0) | (self._sizes[self._group] == self._sizes.sum())
        usable = np.flatnonzero(self._meaning & ~self._qualifier & enough & telling)
        spellings = self._pair[usable] * len(self._tokens) + self._token[usable]
        _, first, counts = np.unique(spellings, return_index=True, return_counts=True)
        at = usable[first][best_of_each(self._pair[usable[first]], counts)]
        return [at[rows] for rows in self._per_group(at, self._weight[at], _KEYWORDS)]

    def _attached(self) -> tuple[Bools, Bools]:
        """Marks the words that mostly come after, and before, the one that they do here."""
        telling = self._meaning | self._qualifier
        pairs = self._pair * len(self._tokens) + np.roll(self._stem, -1)
        _, pair, together = np.unique(pairs, return_inverse=True, return_counts=True)
        together = np.where(telling & np.roll(telling, -1), together[pair], 0)
        alone = np.maximum(np.bincount(self._pair)[self._pair], 2)
        return 2 * np.roll(together, 1) > alone, 2 * together > alone

    def _best_phrases(self) -> list[np.ndarray]:
        """Returns, for each group, rows of a phrase's position, length and worth."""
        start = np.flatnonzero(
            (self._meaning | self._qualifier) & (self._group < len(self._sizes) - 1)
        )
        code, total = self._group[start].astype(np.uint64), np.zeros(len(start))
        found, (needs_last, needs_next) = [], self._attached()
        best = np.zeros(len(self._sizes))
        np.maximum.at(best, self._group, gain := self._weight**_EVENNESS)
        gain = gain - _TOLL * best[self._group] * self._meaning
        meant = np.append(0, np.cumsum(self._meaning & ~self._qualifier))
        number = np.array([token[0].isdigit() for token in self._tokens], dtype=bool)[self._token]
        fillers = np.append(0, np.cumsum(~(self._meaning | self._qualifier | number)))
        for length in range(1, _LONGEST + 1):
            whole = self._word[start + length - 1]
            start, code, total = start[whole], code[whole], total[whole]
            last = start + length - 1
            code = (code * _MIX + self._token[last].astype(np.uint64)) * _MIX
            code ^= code >> np.uint64(29)
            again = [self._stem[start + at] == self._stem[last] for at in range(length - 1)]
            total = total + gain[last] * ~np.any([start < 0, *again], axis=0)
            ends = np.flatnonzero((self._meaning | number)[last] & ~self._qualifier[last])
            _, first, same, count = np.unique(code[ends], True, True, True)
            at, size = ends[first], self._sizes[self._group[start[ends[first]]]]
            words = meant[last[at] + 1] - meant[start[at]]
            filler = fillers[last[at] + 1] - fillers[start[at]]
            worth = total[at].clip(min=1e-6) * _EACH_WORD**words * _EACH_FILLER**filler
            worth *= (np.minimum(count, size) / size) ** _POPULARITY
            worth *= np.where(words < 2, _ONE_WORD, 1)
            worth *= np.where(needs_last[start[at]] | needs_next[last[at]], _TORN, 1)
            for beside in (start[ends] - 1, last[ends] + 1):
                worth *= _CUT ** (np.bincount(same, (self._meaning | number)[beside]) / count)
            found.append(np.column_stack([start[at], np.full(len(at), length), worth]))
        rows = np.vstack(found)
        ranked = self._per_group(rows[:, 0].astype(np.int64), rows[:, 2], _CANDIDATES)
        return [rows[chosen] for chosen in ranked]

    def keywords(self, group: int) -> tuple[str, ...]:
        return tuple(self._flat[at] for at in self._keywords[group].tolist())

    def sources(self, group: int) -> dict[str, int]:
        """Returns, for each keyword, one of the group's texts that has it."""
        return {self._flat[at]: self.source(at) for at in self._keywords[group].tolist()}

    def source(self, start: int) -> int:
        """Returns the text, counted within its group, where a phrase starts."""
        return int(self._text[start] - self._sizes[: self._group[start]].sum())

    def phrases(self, group: int) -> Iterator[Phrase]:
        """Yields the best first."""
        for start, length, worth in self._phrases[group].tolist():
            tokens = self._flat[int(start) : int(start + length)]
            if sum(map(len, tokens)) + len(tokens) <= _WIDEST:
                yield Phrase(key_of(tokens), worth, int(start), int(length))

    def spelt(self, found: Phrase) -> str:
        """Returns a phrase as its text has it, with the capitals that it always has there."""
        _, _, start, length = found
        number = int(self._text[start])
        text, before = self._texts[number], start - int(np.searchsorted(self._text, number))
        spans = list(spans_of(text))[before : before + length]
        head, tail = _HYPHENATED.search(text[: spans[0][0]]), _HYPHEN_ON.match(text[spans[-1][1] :])
        phrase = text[spans[0][0] - len(head[0] if head else "") : spans[-1][1]]
        phrase = " ".join((phrase + (tail[0] if tail else "")).split())
        group = int(self._group[start])
        fellows = " ".join(self._texts[self._sizes[:group].sum() :][: self._sizes[group]])
        if phrase.lower() in fellows:
            return phrase.lower()
        first, space, rest = phrase.partition(" ")
        ordinary = rest == rest.lower() and first.istitle() and first.lower() in fellows
        return first.lower() + space + rest if ordinary else phrase
