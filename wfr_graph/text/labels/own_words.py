"""What a message itself says, without markup, greetings, signatures and the letters it quotes."""

import html
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from wfr_graph.text.labels.words import prepared, tokens_of, words_of
from wfr_graph.text.languages import is_function_word, language_of

_READ = 20_000
"""Characters. An email in HTML may begin with pages of styles."""
_UNSEEN = re.compile(
    r"<(style|script|head|blockquote)\b.*?(?:</\1\s*>|\Z)|<!--.*?(?:-->|\Z)", re.I | re.S
)
_BREAK = re.compile(r"</?(?:p|div|br|li|tr|td|h[1-6]|hr|table|ul|ol|pre)\b[^<>]*>", re.I)
_TAG = re.compile(
    r"</[a-z][\w:]*>|<[a-z][\w:]*\s[^<>=]*=[^<>]*>|<[!?][^<>]*>|\*\*|`+"
    r"|<(?:[abiu]|em|strong|span|font|code|html|body|tbody|th|o:p|su[bp])/?>"
    r"|\[/?(?:[biu]|url|quote)(?:=[^\[\]]*)?\]",
    re.I,
)
_HAS_TAGS = re.compile(r"</[a-z]|<br\b|<!--|<p>|<[a-z]+ [\w-]+=", re.I)
_ADDRESS = re.compile(
    r"(?:https?://|www\.|mailto:)\S+|(?<![\w.+-])[\w.+-]+@[\w-]+\.[\w.-]+"
    r"|\[(?:cid|image):[^\[\]]*\]"
)
_PREFIX = re.compile(r"^(?:(?:re|fwd?|aw|wg|sv|tr|rv) ?: *)+", re.I)
_FAREWELLS = "|".join(
    (
        "(?:best|kind|warm|with) (?:regards|wishes)|(?:yours )?sincerely,|yours faithfully",
        "mit freundlichen? gr|(?:viele|beste|liebe|freundliche) gr(?:ü|ue)|met vriendelijke",
        "(?:bien )?cordialement|atentamente|un saludo|saludos|(?:cordiali|distinti) saluti",
        "atenciosamente|cumprimentos|med v[eä]nlig|pozdrawiam|z poważaniem|\u0441 уважением",
        r"sent from my \w+(?: \w+)?\W?$|get outlook for|von meinem \w+ gesendet|envoyé de mon",
        "enviado d(?:esde mi|o meu)",
    )
)
_THANKS = "(?:regards|sincerely|(?:many )?thanks|thank you|cheers|best|mfg|lg)"
_WROTE = "wrote|schrieb|a écrit|escribió|escreveu|ha scritto|schreef|skrev|napisał"
_END = re.compile(
    rf"(?:^|(?<=[.!?])) ?(?:{_FAREWELLS}|{_THANKS}, ?(?-i:[A-Z][a-z]+)(?: \S+){{0,8}}\Z"
    rf"|(?:on|am|le|el|em|il|op|den) \D{{0,20}}\d.{{0,120}}\s(?:{_WROTE})[^\n:]{{0,80}}:"
    r"|-{2,10} ?\w+ \w+(?: \w+)? ?--)"
    rf"|^(?:--|[-_=]{{4,}}|{_THANKS}\W?)$"
    # In any language: what brings in a quotation, and the head of an earlier letter.
    r"|^.{0,200}:\n+>|^(?:from|von|de|da|van|от) ?:.*\n\w+(?: \w+)? ?:"
    # And a short line with a comma, then a name, and only a few short lines.
    r"|^(?:\S+ ){0,3}\S+,\n+(?-i:[A-Z]\S*(?: [A-Z]\S*){0,2})(?:\n+.{1,60}){0,5}\Z",
    re.I | re.M,
)
_OPENING = re.compile(
    r"\A(?:\S+ ){0,3}\S+,\n+(?=.)|^(?:>|(?:from|sent|to|cc|date): ).*", re.I | re.M
)
_SENTENCE = re.compile(r"(?<=[.!?。])\s+|\n+")
_PLAIN = re.compile(r"[^<&\n@:*`\[.!?]*[.!?]*")
_STOCK_LENGTH, _STOCK_SHARE, _STOCK_GROUPS = 20, 0.1, 3
"""A sentence so long is a stock one if this share of the texts, in so many groups, has it."""


def own_words(text: str) -> str:
    """Returns the text as it is if nothing would be left."""
    if _PLAIN.fullmatch(text):
        return text
    said = text[:_READ]
    if _HAS_TAGS.search(said):
        said = _BREAK.sub("\n", _UNSEEN.sub("\n", said))
    said = html.unescape(_TAG.sub("", said)).replace("\xa0", " ")
    lines = _PREFIX.sub("", said).splitlines()
    said = "\n".join(" ".join(line.split()) for line in lines).strip()
    # A letter that is only forwarded has its marks at the very start.
    start = len(said) - len(_OPENING.sub("", said, count=1)) if _OPENING.match(said) else 0
    end = next((found.start() for found in _END.finditer(said) if found.start() > start), None)
    own = _ADDRESS.sub("…", _OPENING.sub("", said[:end])).strip()
    return own if any(map(str.isalnum, own)) else said or text


def without_stock_sentences(groups: Sequence[Sequence[str]]) -> list[list[str]]:
    """Drops what texts of all kinds repeat, such as a disclaimer."""
    split = [[_SENTENCE.split(text[:_READ]) for text in group] for group in groups]
    said, where = Counter[str](), defaultdict(set)
    for number, group in enumerate(split):
        for sentences in (each for each in group if len(each) > 1):
            for sentence in {each for each in sentences if len(each) >= _STOCK_LENGTH}:
                said[sentence] += 1
                where[sentence].add(number)
    least = _STOCK_SHARE * sum(map(len, groups)), min(_STOCK_GROUPS, max(2, sum(map(bool, groups))))
    stock = {each for each, n in said.items() if n >= least[0] and len(where[each]) >= least[1]}
    if not stock:
        return list(map(list, groups))
    return [
        ["\n".join(s for s in each if s not in stock) or " ".join(each) for each in group]
        for group in split
    ]


def own_keywords(text: str) -> list[str]:
    """Returns a lone text's words that might be keywords."""
    language = language_of(tokens_of(prepared(text := own_words(text), 300)))
    return [word for word in words_of(text) if not is_function_word(word, language)]
