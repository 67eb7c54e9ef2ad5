"""Describing a theme by the words that several of its families have in common.

A phrase, which serves a family well, would speak for only one of a theme's families.
"""

import math
import re
from collections import Counter
from collections.abc import Container, Sequence
from itertools import pairwise

from wfr_graph.text.labels.words import carries_meaning, prepared, stem, tokens_of
from wfr_graph.text.languages import foreign_grammar, hollow_words

_CHARACTERS = 400
_IN_A_LABEL, _KEYWORDS = 3, 6
_HOLLOW = 0.2
"""What is left of the worth of a word such as `need` or `thing`."""
_UNSHARED = 0.01
"""What is left of the worth of a word that only one family has."""
_EXPRESSION = 0.6
"""Two words stand together if they do so in this share of the texts that have either."""
_WEAKEST = 0.3
"""A word with less than this share of the best one's worth adds nothing to a label."""

_STILL_GOOD = 0.15
"""A label stays while one of its words is worth this share of the best."""
Term = tuple[str, ...]
"""The stem of a word, or those of two in a row."""


class Vocabulary:
    """The terms of some texts, and how common each is among them."""

    def __init__(self, texts: Sequence[str]) -> None:
        self.texts = [prepared(text, _CHARACTERS) for text in texts]
        lists = list(map(tokens_of, self.texts))
        grammar = foreign_grammar(lists, [0] * len(lists))
        stems = {t: stem(t) for t in set().union(*lists) if _stands_alone(t)}
        spellings = Counter[tuple[Term, str]]()
        self.terms: list[dict[Term, str]] = []
        for tokens, skipped in zip(lists, grammar, strict=True):
            telling = [t if t in stems and t not in skipped else "" for t in tokens]
            found: dict[Term, str] = {(stems[t],): t for t in telling if t}
            found |= {(stems[a], stems[b]): f"{a} {b}" for a, b in pairwise(telling) if a and b}
            spellings.update(found.items())
            self.terms.append(found)
        self._everywhere = Counter(term for terms in self.terms for term in terms)
        self._commonest = {term: word for (term, word), _ in spellings.most_common()[::-1]}

    def describe(
        self, families: Sequence[range], taken: Container[str], old: str | None
    ) -> tuple[str | None, dict[str, int]]:
        """Returns a theme's label, and each word of that and its keywords with a text that has it.

        `families` are the rows of each one's texts. The `old` label stays while its words tell.
        """
        rows = [row for family in families for row in family]
        said = Counter(term for row in rows for term in self.terms[row])
        worth = self._worth(families, said, len(rows))
        # A word gives way to the expression that it mostly stands in, such as `credit card`.
        pairs = [(pair, n) for pair, n in said.most_common()[::-1] if n > 1 and len(set(pair)) == 2]
        fuller: dict[Term, Term] = {
            (word,): pair for pair, n in pairs for word in pair if n > _EXPRESSION * said[word,]
        }
        ranked = [fuller.get(t, t) for t in sorted(worth, key=lambda t: (-worth[t], t))[:50]]
        chosen: list[Term] = []
        for term in ranked:
            if not any(_overlap(term, other) for other in chosen):
                chosen.append(term)
        best = max(worth.values(), default=0)
        words = [t for t in chosen if max(worth.get((s,), 0) for s in t) >= _WEAKEST * best]
        former = [tuple(map(stem, tokens_of(part))) for part in (old or "").split(", ")]
        telling = max((worth.get((s,), 0) for term in former for s in term), default=0)
        used = all(said[term] > 1 and any((s,) in worth for s in term) for term in former)
        if used and telling >= _STILL_GOOD * best:
            words, label = former, old
        else:
            tried = (
                ", ".join(self._spelt(t, rows) for t in words[n:][:_IN_A_LABEL]) for n in (0, 1)
            )
            label = next((each for each in tried if each not in taken), None)
        quoted = dict.fromkeys([*chosen[:_KEYWORDS], *words[: _IN_A_LABEL + 1]])
        return label or None, {
            self._commonest[term]: next(row for row in rows if term in self.terms[row])
            for term in quoted
        }

    def _worth(
        self, families: Sequence[range], said: Counter[Term], count: int
    ) -> dict[Term, float]:
        """A word is worth its share of the theme's texts, the more so if it is rare elsewhere.

        What the one family that uses it most adds to that share counts only a little.
        """
        own = [Counter(term for row in rows for term in self.terms[row]) for rows in families]
        alone, worth = count == len(self.terms), dict[Term, float]()
        for term, texts in said.items():
            usual = self._everywhere[term] / len(self.terms)
            if len(term) == 1 and texts > 1 and (alone or texts / count > usual):
                uses = sorted(each[term] for each in own)
                shared = max(0, texts - uses[-1] - 1) + _UNSHARED * uses[-1]
                worth[term] = shared * (1 if alone else math.log(texts / count / usual))
                worth[term] *= _HOLLOW if self._commonest[term] in hollow_words() else 1
        return worth

    def _spelt(self, term: Term, rows: list[int]) -> str:
        """Gives a term the capitals that it always has in these texts."""
        word = self._commonest[term]
        pattern = re.compile(rf"\b{re.escape(word)}\b", re.IGNORECASE)
        found = Counter(each for row in rows for each in pattern.findall(self.texts[row]))
        return word if word in found or not found else found.most_common(1)[0][0]


def _stands_alone(token: str) -> bool:
    """A contraction, a code, or two Latin letters would only puzzle a reader."""
    return carries_meaning(token) and (not token.isascii() or (token.isalpha() and len(token) > 2))


def _overlap(one: Term, other: Term) -> bool:
    return any(a.startswith(b) or b.startswith(a) for a in one for b in other)
