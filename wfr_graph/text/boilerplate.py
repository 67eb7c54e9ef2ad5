"""The sentences and lines that a collection's texts repeat, whatever they are about.

Such are disclaimers, the fixed lines of a form, and the frames that tracebacks share. Each is known
by a checksum. A sentence that is repeated because it is a topic is told by its company: the rest
of its texts is alike too.
"""

import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import filterfalse

import numpy as np

from wfr_graph.text.own_words import is_title
from wfr_graph.values.arrays import spread

_SENTENCE = re.compile(r"(?<=[.!?:。])\s+|\n+")
_NUMBER, _WORD = re.compile(r"\d+"), re.compile(r"[^\W\d_]{2,}")
SAMPLE, _MOST = 5_000, 1_000
"""So many texts are learnt from, and at most so many sentences are kept."""
_FEWEST = 5
"""Boilerplate is in at least so many texts."""
_NEARLY_ALL = 0.9
_OWN_WORDS = 2
"""A text needs so many words beside its repeated sentences to show what those come with."""
_ALIKE, _BY_CHANCE = 1.3, 2.5
"""The texts of a topical sentence share words so many times as much as any texts do, and so many
standard errors more."""


def checksums(text: str) -> list[int]:
    """Returns one for each sentence. Numbers and case do not count."""
    return [
        zlib.crc32(each.encode(errors="replace"))
        for each in _SENTENCE.split(_NUMBER.sub("0", text.lower()))
    ]


def without(text: str, boilerplate: Collection[int]) -> str:
    """Returns the text as it is if it has none, or nothing else.

    After the text's own words, the names and titles in a paragraph of boilerplate go with it.
    """
    if not boilerplate or set(checksums(text)).isdisjoint(boilerplate):
        return text
    kept: list[str] = []
    for paragraph in text.split("\n\n"):
        pairs = list(zip(_SENTENCE.split(paragraph), checksums(paragraph), strict=True))
        own = [each for each, key in pairs if key not in boilerplate]
        # A form's label ends in a colon, and what follows it is an answer.
        closing = kept and any(key in boilerplate and each[-1:] != ":" for each, key in pairs)
        kept += filterfalse(is_title, own) if closing else own
    return "\n".join(kept) if any(map(_WORD.search, kept)) else text


def learn(texts: Iterable[str]) -> tuple[int, ...]:
    """Returns the checksums of the boilerplate. The order of the texts does not matter."""
    distinct = sorted(set(texts))
    sample = [distinct[at] for at in spread(len(distinct), SAMPLE).tolist()]
    keys, rows = list(map(checksums, sample)), defaultdict(list)
    for row, own in enumerate(keys):
        for key in set(own) if len(own) > 1 else ():
            rows[key].append(row)
    counts = Counter({key: len(each) for key, each in rows.items()})
    if not (repeated := {key for key, count in counts.most_common(_MOST) if count >= _FEWEST}):
        return ()
    rests = [
        _WORD.findall(
            " ".join(
                s
                for s, key in zip(_SENTENCE.split(text.lower()), own, strict=True)
                if counts[key] < 2
            )
        )
        for text, own in zip(sample, keys, strict=True)
    ]
    # What nearly every text has tells none from another, even where all the rest is repeated too.
    everywhere = {key for key in repeated if counts[key] >= _NEARLY_ALL * len(sample)}
    return tuple(
        sorted(everywhere.union(_in_mixed_company({key: rows[key] for key in repeated}, rests)))
    )


def _in_mixed_company(rows: dict[int, list[int]], rests: Sequence[list[str]]) -> Iterable[int]:
    """Yields the sentences whose texts, by the words of their `rests`, are no more alike than
    any."""
    from scipy.sparse import csr_array

    numbers: dict[str, int] = {}
    words = [[numbers.setdefault(w, len(numbers)) for w in dict.fromkeys(each)] for each in rests]
    sizes = np.array(list(map(len, words)))
    if (telling := sizes >= _OWN_WORDS).sum() < _FEWEST:
        return
    row, column = np.repeat(np.arange(len(words)), sizes), np.concatenate([w for w in words if w])
    weight = np.log((1 + len(words)) / np.bincount(column)[column])
    vectors = csr_array(
        (weight / np.sqrt(np.bincount(row, weight**2)[row]), (row, column)),
        (len(words), len(numbers)),
    )
    some = vectors[np.flatnonzero(telling)[spread(int(telling.sum()), 300)]]
    chance = (some @ some.T).toarray()[np.triu_indices(some.shape[0], 1)]
    for key, own in rows.items():
        shown = np.array(own)[telling[own]]
        if (count := len(shown)) >= max(_FEWEST, len(own) / 2):
            pairs = count * (count - 1)
            alike = (np.square(vectors[shown].sum(axis=0)).sum() - count) / pairs
            if alike <= _ALIKE * chance.mean() + _BY_CHANCE * chance.std() / np.sqrt(pairs / 2):
                yield key
