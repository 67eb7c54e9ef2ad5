"""The words that set some texts apart from the rest."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

_WORD = re.compile(r"[^\W\d_][^\W_]+(?:['\u2019][^\W\d_]+)?")
_FILLER = """
    about after all also am an and any are as at be been being but by can can't could did didn't
    do does doesn't don't for from get got had has hasn't have haven't he her his how i'd i'm i've
    if in is isn't it it's its just know like me my need no not of on or our please she should so
    some tell than that the their them there they this to too us want was wasn't way we were what
    what's when where which who why will with would you your
"""
_SKIPPED = frozenset(_FILLER.split())


def words_of(text: str) -> list[str]:
    """Returns the distinct words of a text's beginning, without the commonest English ones."""
    words = _WORD.findall(text[:2000].lower().replace("\u2019", "'"))
    return [word for word in dict.fromkeys(words) if word not in _SKIPPED]


@dataclass(frozen=True)
class Vocabulary:
    """In how many of some texts each word occurs."""

    counts: Counter[str]
    texts: int

    @classmethod
    def of(cls, texts: Iterable[str | None]) -> Self:
        present = [text for text in texts if text]
        return cls(Counter(word for text in present for word in words_of(text)), len(present))

    def keywords(self, background: "Vocabulary", most: int) -> tuple[str, ...]:
        """Ranks words by share × log(share / background share)."""

        def weight(word: str) -> float:
            share = self.counts[word] / self.texts
            return share * math.log(share * (background.texts + 1) / (background.counts[word] + 1))

        common = [word for word, count in self.counts.items() if count >= min(2, self.texts)]
        return tuple(w for w in sorted(common, key=weight, reverse=True)[:most] if weight(w) > 0)
