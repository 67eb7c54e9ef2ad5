"""Describing groups of texts by their keywords, and by short phrases from the texts themselves.

A word weighs the more, the commoner it is in its group and the rarer elsewhere. A phrase is worth
the weight of its words, less a little for being long or seldom said.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wfr_graph.text import boilerplate
from wfr_graph.text.labels.words import (
    NEGATIONS,
    NEGATIONS_AFTER,
    PARTICLES,
    QUALIFIERS,
    carries_meaning,
    is_word,
    prepared,
    spans_of,
    stem,
    tokens_of,
)
from wfr_graph.text.languages import foreign_grammar
from wfr_graph.values.arrays import Bools, Ints, best_of_each, rank_in_run

_CHARACTERS = 800
"""Of each text. More finds phrases deep in long documents, and takes longer."""
_READ = 20_000
_LONGEST = 8
"""Words, and below, characters. More allows fuller labels, which no longer fit a line."""
_WIDEST = 48
_EACH_WORD, _EACH_FILLER = 0.96, 0.9
"""What is left of a phrase's worth with each further word. Less gives shorter phrases."""
_POPULARITY = 0.07
"""The power of how often a phrase is said. More gives common phrases, and less telling ones."""
_WORD_COST = 0.2
"""Each word costs this share of the best one's weight, so that one text's details stay out."""
_COMMON = 0.15
"""A word that is no rarer elsewhere still weighs this, so that `lost card` beats `lost`."""
_EVENNESS = 0.7
"""The power of a word's weight in a phrase. Less gives the lesser keywords more say."""
_ONE_WORD, _HALF, _CUT = 0.6, 0.4, 0.8
"""What is left of the worth of a lone word, of half an expression, and of a phrase that is
followed or preceded by more of its clause."""
_MAY_DENY, _MUST_DENY = 0.25, 0.4
"""A phrase may deny a word if this share of its uses does, and must if the second share does."""
_BITS = 64
"""Which texts have a word is noted in one integer, so only for a group's first so many."""
_FEW = 0.15
"""A phrase's words must all be in this share of the texts. Otherwise it speaks only for itself."""
_KEYWORDS, _LISTED = 6, 3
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
    share: float = 1
    """Of the texts, those that have all its words."""


def key_of(tokens: Sequence[str]) -> str:
    telling = (t for t in tokens if carries_meaning(t) or t in QUALIFIERS or t.isdigit())
    return " ".join(sorted(set(map(stem, telling)))) or " ".join(tokens)


class Corpus:
    """Groups of texts, the most typical of each first. `others` only show what is common.

    All the texts' tokens lie in one row, and most of the arrays here have a value for each position
    in it: `_text` and `_group` say where it belongs, and `_place` numbers its text in the group.
    """

    def __init__(self, groups: Sequence[Sequence[str]], others: Sequence[str] = ()) -> None:
        self._sizes = np.array([*map(len, groups), len(others)])
        texts = [text[:_READ] for text in chain(*groups, others)]
        shared = set(boilerplate.learn(texts))
        self._texts = [prepared(boilerplate.without(text, shared), _CHARACTERS) for text in texts]
        lists = [[*tokens_of(text), "."] for text in self._texts]
        self._flat = list(chain.from_iterable(lists))
        number = {token: at for at, token in enumerate(dict.fromkeys(self._flat))}
        self._tokens = list(number)
        self._token = np.fromiter(map(number.__getitem__, self._flat), np.int64, len(self._flat))
        self._text = np.repeat(np.arange(len(lists)), list(map(len, lists)))
        group = np.repeat(np.arange(len(self._sizes)), self._sizes)
        self._group, self._place = group[self._text], rank_in_run(group)[self._text]
        self._word, self._meaning = self._where(is_word), self._where(carries_meaning)
        if any(grammar := foreign_grammar(lists, group.tolist())):
            pairs = zip(lists, grammar, strict=True)
            self._meaning &= [token not in words for each, words in pairs for token in each]
        self._telling = self._meaning | self._where(QUALIFIERS.__contains__)
        self._weigh()
        self._keywords, self._phrases = self._best_words(), self._best_phrases()

    def _where(self, test: Callable[[str], bool]) -> Bools:
        """Marks the positions whose token passes a test."""
        return np.array(list(map(test, self._tokens)), dtype=bool)[self._token]

    def _weigh(self) -> None:
        """Weighs each position's word. `_pair` numbers the pairs of a group and a stem."""
        stems, numbers = np.unique(
            np.fromiter(map(stem, self._tokens), object), return_inverse=True
        )
        self._stem, width = numbers[self._token], len(stems)
        once = np.unique(self._text * width + self._stem, return_index=True)[1]
        _, self._pair = np.unique(self._group * width + self._stem, return_inverse=True)
        self._said = np.bincount(self._pair[once])[self._pair]
        everywhere = np.bincount(self._stem[once])[self._stem] / max(1, self._sizes.sum())
        share = self._said / self._sizes[self._group]
        self._rarity = np.log(share / everywhere)
        self._weight = np.where(self._telling, share * np.maximum(self._rarity, _COMMON), 0)

    def _per_group(self, positions: Ints, merit: np.ndarray, most: int) -> list[Ints]:
        """Returns, for each group, which of the positions have the most merit, the best first."""
        order = np.lexsort((positions, -merit, self._group[positions]))
        order = order[rank_in_run(self._group[positions[order]]) < most]
        cuts = np.searchsorted(self._group[positions[order]], np.arange(1, len(self._sizes)))
        return np.split(order, cuts)

    def _best_words(self) -> list[Ints]:
        """Returns, for each group, where the commonest spelling of each keyword occurs."""
        enough = self._said >= np.minimum(2, self._sizes[self._group])
        distinctive = (self._rarity > 0) | (self._sizes[self._group] == self._sizes.sum())
        usable = np.flatnonzero(self._meaning & enough & distinctive)
        spellings = self._pair[usable] * len(self._tokens) + self._token[usable]
        _, first, counts = np.unique(spellings, return_index=True, return_counts=True)
        at = usable[first][best_of_each(self._pair[usable[first]], counts)]
        return [at[rows] for rows in self._per_group(at, self._weight[at], _KEYWORDS)]

    def _collocations(self) -> tuple[Bools, Bools]:
        """Marks the words that mostly have the same word before them as here, and those after
        them."""
        pairs = self._pair * len(self._tokens) + np.roll(self._stem, -1)
        _, pair, together = np.unique(pairs, return_inverse=True, return_counts=True)
        together = np.where(self._telling & np.roll(self._telling, -1), together[pair], 0)
        alone = np.maximum(np.bincount(self._pair)[self._pair], 2)
        return 2 * np.roll(together, 1) > alone, 2 * together > alone

    def _texts_with(self) -> NDArray[np.uint64]:
        """Returns, for each word, a bit for each of its group's texts that has it too."""
        bits = np.zeros(self._pair.max(initial=0) + 1, dtype=np.uint64)
        first = self._place < _BITS
        np.bitwise_or.at(bits, self._pair[first], 1 << self._place[first].astype(np.uint64))
        return np.where(self._meaning, bits[self._pair], ~np.uint64(0))

    def _contrary(self, start: Ints, last: Ints) -> Bools:
        """Marks the phrases that deny what their group mostly affirms, or the other way round."""
        at, negation = np.arange(len(self._token)), self._where(NEGATIONS.__contains__)
        stops = self._meaning | negation | ~self._word
        passed = np.roll(np.maximum.accumulate(np.where(stops, at, 0)), 1)
        coming = np.roll(np.minimum.accumulate(np.where(stops, at, len(at) - 1)[::-1])[::-1], -1)
        # Where its clause denies each word, before it and after it, or else -1.
        before = np.where(self._meaning & negation[passed], passed, -1)
        after = np.where(
            self._meaning & self._where(NEGATIONS_AFTER.__contains__)[coming], coming, -1
        )
        denied = (before >= 0) | (after >= 0)
        share = (np.bincount(self._pair, denied) / np.bincount(self._pair))[self._pair]
        # A few complaints do not speak for a family of questions.
        complaining = np.unique(self._text[denied], return_index=True)[1]
        complaints = np.bincount(self._group[denied][complaining], minlength=len(self._sizes))
        seldom = (complaints < _MAY_DENY * self._sizes)[self._group]
        found = np.zeros(len(start), dtype=bool)
        for step in range(int((last - start).max(initial=0)) + 1):
            at = np.minimum(start + step, last)
            says_no = (before[at] >= start) | ((after[at] >= 0) & (after[at] <= last))
            wrong = np.where(says_no, seldom[at] | (share[at] < _MAY_DENY), share[at] > _MUST_DENY)
            found |= self._meaning[at] & wrong
        return found

    def _best_phrases(self) -> list[np.ndarray]:
        """Returns, for each group, rows of a phrase's position, length, worth and share."""
        texts_with = self._texts_with()
        counted = np.minimum(self._sizes, _BITS)[self._group]
        start = np.flatnonzero(self._telling & (self._group < len(self._sizes) - 1))
        code, total = self._group[start].astype(np.uint64), np.zeros(len(start))
        texts = texts_with[start]
        found, (needs_last, needs_next) = [], self._collocations()
        best = np.zeros(len(self._sizes))
        np.maximum.at(best, self._group, gain := self._weight**_EVENNESS)
        gain = gain - _WORD_COST * best[self._group] * self._meaning
        meaningful = np.append(0, np.cumsum(self._meaning))
        number = self._where(lambda token: token[0].isdigit() or token in PARTICLES)
        closing = self._meaning | number | self._where(NEGATIONS_AFTER.__contains__)
        fillers = np.append(0, np.cumsum(~(self._telling | number)))
        # Each round lengthens every phrase by a word, and drops those that too few texts share.
        # `code` is a hash of a phrase and its group, and `total` sums its distinct words' gains.
        for length in range(1, _LONGEST + 1):
            texts &= texts_with[start + length - 1]
            whole = np.bitwise_count(texts) >= np.maximum(2, _FEW * counted[start])
            whole &= self._word[start + length - 1]
            start, code, total, texts = start[whole], code[whole], total[whole], texts[whole]
            last = start + length - 1
            code = (code * _MIX + self._token[last].astype(np.uint64)) * _MIX
            code ^= code >> np.uint64(29)
            again = [self._stem[start + at] == self._stem[last] for at in range(length - 1)]
            total = total + gain[last] * ~np.any([start < 0, *again], axis=0)
            ends = np.flatnonzero(closing[last] & (meaningful[last + 1] > meaningful[start]))
            _, first, same, count = np.unique(
                code[ends], return_index=True, return_inverse=True, return_counts=True
            )
            at, size = ends[first], self._sizes[self._group[start[ends[first]]]]
            words = meaningful[last[at] + 1] - meaningful[start[at]]
            filler = fillers[last[at] + 1] - fillers[start[at]]
            worth = total[at].clip(min=1e-6) * _EACH_WORD**words * _EACH_FILLER**filler
            worth *= (np.minimum(count, size) / size) ** _POPULARITY
            worth *= np.where(words < 2, _ONE_WORD, 1)
            worth *= np.where(needs_last[start[at]] | needs_next[last[at]], _HALF, 1)
            for beside in (start[ends] - 1, last[ends] + 1):
                worth *= _CUT ** (np.bincount(same, (self._meaning | number)[beside]) / count)
            share = np.bitwise_count(texts[at]) / counted[start[at]]
            found.append((start[at], last[at], worth, share))
        start, last, worth, share = map(np.concatenate, zip(*found, strict=True))
        kept = ~self._contrary(start, last)
        rows = np.column_stack([start, last + 1 - start, worth, share])[kept]
        return [rows[chosen] for chosen in self._per_group(start[kept], worth[kept], _CANDIDATES)]

    def listed(self, group: int) -> str:
        """Returns the first keywords as a label, for a group that shares no phrase."""
        words = [Phrase("", 0, at, 1) for at in self._keywords[group][:_LISTED].tolist()]
        return ", ".join(dict.fromkeys(map(self.text_of, words)))

    def keywords(self, group: int) -> tuple[str, ...]:
        return tuple(self._flat[at] for at in self._keywords[group].tolist())

    def sources(self, group: int) -> dict[str, int]:
        """Returns, for each keyword, one of the group's texts that has it."""
        return {self._flat[at]: self.source(at) for at in self._keywords[group].tolist()}

    def source(self, start: int) -> int:
        """Returns the text, counted within its group, where a phrase starts."""
        return int(self._place[start])

    def phrases(self, group: int) -> Iterator[Phrase]:
        """Yields the best first."""
        for start, length, worth, share in self._phrases[group].tolist():
            tokens = self._flat[int(start) : int(start + length)]
            if sum(map(len, tokens)) + len(tokens) <= _WIDEST:
                yield Phrase(key_of(tokens), worth, int(start), int(length), share)

    def text_of(self, found: Phrase) -> str:
        """Returns a phrase as its text has it, with the capitals that it always has there."""
        start, length = found.start, found.length
        number = int(self._text[start])
        text, before = self._texts[number], start - int(np.searchsorted(self._text, number))
        spans = list(spans_of(text))[before : before + length]
        head, tail = _HYPHENATED.search(text[: spans[0][0]]), _HYPHEN_ON.match(text[spans[-1][1] :])
        phrase = text[spans[0][0] - len(head[0] if head else "") : spans[-1][1]]
        phrase = " ".join((phrase + (tail[0] if tail else "")).split())
        opening = number - self.source(start)
        group_text = " ".join(self._texts[opening : opening + self._sizes[self._group[start]]])
        if phrase.lower() in group_text:
            return phrase.lower()
        first, space, rest = phrase.partition(" ")
        ordinary = rest == rest.lower() and first.istitle() and first.lower() in group_text
        return first.lower() + space + rest if ordinary else phrase
