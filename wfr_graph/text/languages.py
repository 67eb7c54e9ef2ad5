"""Telling a text's language, as far as its function words give it away."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache

import stopwordsiso

from wfr_graph.values.arrays import spread

ENGLISH = "en"
_ENGLISH = """
    about after again all already also although am an and another any anybody anyone anything are
    as at be because been before being both but by can can't cannot cant could couldn't dear did
    didn't didnt do does doesn't doesnt don't dont each either else even ever for from get gets
    getting got had hadn't has hasn't have haven't having he hello her here hey hi him his how
    however i i'd i'll i'm i've if im in into is isn't it it's its itself ive just know let like
    may maybe me might mine must my myself need no nor not of on once only onto or other our ours
    over please pls really regards said says seem seems shall she should shouldn't since so some
    someone something such tell than thank thanks that that's the their them then there there's
    these they they're this those though through to too upon us very via want was wasn't way we
    we're we've were weren't what what's when where whether which while who whom whose why will
    with within won't would wouldn't yet you you're your yours
"""
ENGLISH_FUNCTION_WORDS = frozenset(_ENGLISH.split())
"""Published lists for English also hold words such as `bill`, `home` and `interest`."""
_WORD = re.compile(r"(?<![^\W_])[^\W\d_]++(?:'[a-z]+)?(?!\d)")
_GRAMMAR, _NAME_LENGTH = 1 / 6, 200
"""Prose has twice this share of function words, or more; and names are shorter than this."""
_ELIDED = re.compile("^(?:[cdjlmnst]|qu)'")
_LONG_WORD, _OFTENER = 5, 10
_SAMPLE, _MOST_HINTS = 500, 3
_LATIN_BELOW = "\u0250"


@cache
def function_words() -> dict[str, frozenset[str]]:
    """Returns, for each function word, the languages that have it."""
    found: dict[str, set[str]] = {}
    for language in stopwordsiso.langs():
        listed = ENGLISH_FUNCTION_WORDS if language == ENGLISH else stopwordsiso.stopwords(language)
        for word in listed:
            found.setdefault(word.lower(), set()).add(language)
    return {word: frozenset(each) for word, each in found.items() if word[0].isalpha()}


@cache
def hollow_words() -> set[str]:
    """Returns the English words that say little, such as `need`. Some may still name a topic."""
    return set(stopwordsiso.stopwords(ENGLISH))


def language_of(words: Iterable[str]) -> str | None:
    """Takes words in lower case. English gets the benefit of the doubt."""
    known, distinct = function_words(), {word for word in words if len(word) > 1}
    english = len(distinct & ENGLISH_FUNCTION_WORDS)
    others = distinct - ENGLISH_FUNCTION_WORDS
    votes = Counter(language for word in others for language in known.get(word, ()))
    best = max(sorted(votes), key=votes.__getitem__, default=ENGLISH)
    if votes[best] > max(1, english):
        return best
    return ENGLISH if english > votes[best] or english > 1 else None


def is_function_word(word: str, language: str | None) -> bool:
    """A word in another script than Latin needs no language, as it can be no English word."""
    languages = function_words().get(_ELIDED.sub("", word), ())
    return language in languages or (bool(languages) and word >= _LATIN_BELOW)


def foreign_grammar(texts: Sequence[Sequence[str]], groups: Sequence[int]) -> list[set[str]]:
    """Returns each text's function words, where its language is not English.

    A short text is taken to be in its group's language. The lists also hold common nouns, so a
    long word is left out if its group says it far more often than others in that language do.
    """
    known, languages = function_words(), list(map(language_of, texts))
    votes = Counter(pair for pair in zip(groups, languages, strict=True) if pair[1])
    usual = {group: language for (group, language), _ in reversed(votes.most_common())}
    languages = [own or usual.get(group) for own, group in zip(languages, groups, strict=True)]
    found = [
        {word for word in text if is_function_word(word, language)}
        if language not in (ENGLISH, None)
        else {word for word in text if word >= _LATIN_BELOW and word in known}
        for text, language in zip(texts, languages, strict=True)
    ]
    rows = list(zip(found, groups, languages, strict=True))
    said, sizes = Counter[object](), Counter[object]()
    for words, group, language in rows:
        sizes.update([language, (language, group)])
        said.update(key for w in words for key in ((language, w), (language, group, w)))

    def telling(word: str, group: int, language: str | None) -> bool:
        here, size = said[language, group, word], sizes[language, group]
        elsewhere = (said[language, word] - here + 1) / (sizes[language] - size + 1)
        return len(word) >= _LONG_WORD and here / size >= max(0.3, _OFTENER * elsewhere)

    return [{w for w in words if not telling(w, g, language)} for words, g, language in rows]


def words_in(text: str) -> list[str]:
    return _WORD.findall(text.lower())


def sample_of(texts: Sequence[str]) -> list[str]:
    return [texts[at] for at in spread(len(texts), _SAMPLE).tolist()]


def foreign_hints(text: str) -> float:
    """Counts the signs that a text is not in English: the function words of one other language,
    and letters that English lacks. Each English function word counts against one of them."""
    words = words_in(text)
    if 2 * sum(len(word) for word in words if word >= _LATIN_BELOW) > sum(map(len, words)):
        return math.inf
    known, distinct = function_words(), {word for word in words if len(word) > 1}
    if len(distinct) < 2:
        return 0
    votes = Counter(language for word in distinct for language in known.get(word, ()))
    english = votes.pop(ENGLISH, 0)
    accented = any(not word.isascii() for word in distinct)
    return min(max(votes.values(), default=0) + accented - english, _MOST_HINTS)


def are_terse(texts: Sequence[str]) -> bool:
    """Tells short texts with next to no grammar, as names and titles are."""
    words = [words_in(text[:1000]) for text in texts]
    known, total = function_words(), sum(map(len, words))
    grammar = sum(
        language in known.get(word, ())
        for each, language in zip(words, map(language_of, words), strict=True)
        for word in each
    )
    return grammar <= _GRAMMAR * total and sum(map(len, texts)) < _NAME_LENGTH * len(texts)
