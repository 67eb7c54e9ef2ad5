"""The words that set some texts apart from the rest."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

_WORD = re.compile(r"[^\W\d_][^\W_]+(?:['\u2019][^\W\d_]+)?")
_GRAMMAR = re.compile("[\u3041-\u309f]{1,3}|[^\u3400-\u9fff\uac00-\ud7af]")
"""A few hiragana are a particle or an ending. One letter is a word only in Chinese or Korean."""
_FILLER = """
    about after all also am an and any are as at be been being but by can can't could did didn't
    do does doesn't don't for from get got had has hasn't have haven't he her his how i'd i'm i've
    if in is isn't it it's its just know like me my need no not of on or our please she should so
    some tell than that the their them there they this to too us want was wasn't way we were what
    what's when where which who why will with would you your
    的 了 是 在 我 你 他 她 它 们 我们 你们 我的 这 那 这个 那个 吗 呢 吧 啊 和 与 也 都 就 还 很
    不 没 有 没有 要 想 能 会 可以 请 请问 什么 怎么 怎么办 为什么 如何 一个 一下 个 把 被 给 到
    从 对 为 办 几 你好 您好 谢谢 這 這個 們 我們 嗎 還 沒 沒有 會 請 請問 什麼 怎麼 為什麼 個 給
    對 為 辦 私 僕 何 方 事 ください ありがとう
    ฉัน ผม เรา คุณ ครับ ค่ะ คะ นะ ที่ ของ และ หรือ ใน กับ ให้ ได้ ไม่ มี เป็น จะ แล้ว ยัง ขอ การ ความ ว่า นี้ ไป มา
    อย่างไร ทำไม เมื่อไหร่ ไหม อะไร ต้องการ อยาก
"""
_SKIPPED = frozenset(_FILLER.split())


def words_of(text: str) -> list[str]:
    """Returns the distinct words of a text's beginning, without the commonest ones."""
    text = unicodedata.normalize("NFC", text[:2000]).lower().replace("\u2019", "'")
    words = _WORD.findall(text) if text.isascii() else _words_in_any_script(text)
    return [word for word in dict.fromkeys(words) if word not in _SKIPPED]


def _words_in_any_script(text: str) -> Iterator[str]:
    """ICU keeps combining marks in their words, and has dictionaries for unspaced scripts."""
    from icu4py.breakers import WordBreaker

    for word in WordBreaker(text, "und"):
        if word.isascii():
            yield from _WORD.findall(word)
        elif word[0].isalpha() and not _GRAMMAR.fullmatch(word):
            yield word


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
