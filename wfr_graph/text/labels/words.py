"""Cutting a text into words, in any script, and telling which of them carry meaning."""

import re
import unicodedata
from collections.abc import Iterator

from wfr_graph.text.languages import ENGLISH_FUNCTION_WORDS, is_function_word, language_of
from wfr_graph.text.own_words import own_words

_TOKEN = re.compile(
    r"(?:mrs?|[dj]r|[sm]t|vs)\.|[a-z0-9]+(?:['.][a-z0-9]+)*|[^\s\w/&+-]|\n|(?<= )-|_"
)
_JOINERS = frozenset("-/&+")
"""Like a space, these part two words without ending a phrase."""
_GRAMMAR = re.compile("[\u3041-\u309f]{1,3}|[^\u3400-\u9fff\uac00-\ud7af]")
"""A few hiragana are a particle or an ending. One letter is a word only in Chinese or Korean."""
_FILLER = """
    的 了 是 在 我 你 他 她 它 们 我们 你们 我的 这 那 这个 那个 吗 呢 吧 啊 和 与 也 都 就 还 很
    不 没 有 没有 要 想 能 会 可以 请 请问 什么 怎么 怎么办 为什么 如何 一个 一下 个 把 被 给 到
    从 对 为 办 几 你好 您好 谢谢 這 這個 們 我們 嗎 還 沒 沒有 會 請 請問 什麼 怎麼 為什麼 個 給
    對 為 辦 私 僕 何 方 事 ください ありがとう
    ฉัน ผม เรา คุณ ครับ ค่ะ คะ นะ ที่ ของ และ หรือ ใน กับ ให้ ได้ ไม่ มี เป็น จะ แล้ว ยัง ขอ การ ความ ว่า นี้ ไป มา
    อย่างไร ทำไม เมื่อไหร่ ไหม อะไร ต้องการ อยาก
"""
_SKIPPED = frozenset(_FILLER.split()) | ENGLISH_FUNCTION_WORDS
_NEGATING = """
    no not never without cannot cant dont doesnt didnt wont isnt wasnt hasnt havent unable
    can't couldn't didn't doesn't don't hasn't haven't isn't aren't wasn't weren't won't
    wouldn't kein keine keinen keiner ohne ne sans aucun aucune nunca sin non senza não nao sem
    geen zonder nie bez nem tidak belum không не нет без ні لا لم ليس לא δεν
    不 没 没有 沒 沒有 未 无法 無法 不能 不是 不会 ไม่ 안 못
"""
_NEGATING_AFTER = (
    "nicht pas jamais niet inte ikke değil yok नहीं nahi nhi ない ません なかっ 않아요 않습니다 않음"
)
NEGATIONS_AFTER = frozenset(_NEGATING_AFTER.split())
"""These may follow what they deny, and so end a phrase."""
NEGATIONS = frozenset(_NEGATING.split()) | NEGATIONS_AFTER
QUALIFIERS = NEGATIONS | {"how"}
"""They make no keyword, but a phrase is wrong without them."""
PARTICLES = frozenset(("again", "through"))
"""Like a number, these make no keyword, but belong to the phrase that they end."""
_MASK = re.compile(r"x{2,}[\d.]*")
_STEM = 6
"""Words that start with so many same letters are one. Fewer joins unrelated words too."""


def prepared(text: str, length: int) -> str:
    """Returns a text's beginning in the form that `tokens_of` and `spans_of` take."""
    if len(text) > length:
        text = (
            text[:length].rsplit(" ", 1)[0] if " " in text[length // 2 : length] else text[:length]
        )
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\u2019", "'")


def tokens_of(text: str) -> list[str]:
    """Returns the words in lower case, and the marks between them that end a phrase."""
    if text.isascii():
        return _TOKEN.findall(text.lower())
    return [text[start:stop].lower() for start, stop in spans_of(text)]


def spans_of(text: str) -> Iterator[tuple[int, int]]:
    """ICU keeps combining marks in their words, and has dictionaries for unspaced scripts."""
    if text.isascii():
        yield from (found.span() for found in _TOKEN.finditer(text.lower()))
        return
    from icu4py.breakers import WordBreaker

    start = 0
    for piece in WordBreaker(text, "und"):
        if (piece.strip() or "\n" in piece) and piece not in _JOINERS:
            yield start, start + len(piece)
        start += len(piece)


def is_word(token: str) -> bool:
    return token[0].isalnum()


def carries_meaning(token: str) -> bool:
    """Numbers, masks such as `XXXX`, and the commonest words do not."""
    lettered = token[0].isalpha() or (is_word(token) and any(map(str.isalpha, token)))
    skipped = token in _SKIPPED or token in QUALIFIERS
    return lettered and not (skipped or _GRAMMAR.fullmatch(token) or _MASK.fullmatch(token))


def stem(token: str) -> str:
    """Crude, so that it needs no language: `withdraw` and `withdrawals` count as one word."""
    if not (token := token.removesuffix("'s")).isalpha():
        return token
    if token.isascii():
        token = next(
            (token.removesuffix(e) for e in ("ing", "ed", "s") if token[3:].endswith(e)), token
        )
        token = token.removesuffix("e") if len(token) > 3 else token
    return token[:_STEM]


def words_of(text: str) -> list[str]:
    """Returns the distinct words of a text's beginning that carry meaning."""
    return list(filter(carries_meaning, dict.fromkeys(tokens_of(prepared(text, 2000)))))


def word_sequence(text: str, length: int = 2000) -> str:
    """Returns a text's words in a form in which `in` finds whole words and phrases only."""
    return f" {' '.join(filter(is_word, tokens_of(prepared(text, length))))} "


def own_keywords(text: str) -> list[str]:
    """Returns a lone text's words that might be keywords."""
    language = language_of(tokens_of(prepared(text := own_words(text), 300)))
    return [word for word in words_of(text) if not is_function_word(word, language)]
