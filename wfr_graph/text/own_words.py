"""What a message itself says, without markup, greetings, signatures and the letters that it quotes.

Stored vectors depend on these rules, so a change needs a new value in `TextOptions`. That is also
why no library does this work; and the HTML parsers take quadratic time on some texts.
"""

import html
import re
import unicodedata

_HAS_TAGS = re.compile(r"</[a-z]|<br\b|<!--|<p>|<[a-z]+ [\w-]+=", re.I)
_UNSEEN = re.compile(r"<(style|script|head)\b.*?(?:</\1\s*>|\Z)|<!--.*?(?:-->|\Z)", re.I | re.S)
_QUOTED = re.compile(
    r"<blockquote\b.*?(?:</blockquote\s*>(?!\s*</(?:div|blockquote)>)|\Z)"
    r"|<div\b[^<>]{0,200}(?:_quote|_signature|quoted|moz-cite|RplyFwdMsg|\bsignature\b).*",
    re.I | re.S,
)
_BREAK = re.compile(r"</?(?:(p|h[1-6]|hr|table|ul|ol|pre)|div|br|li|tr|td)\b[^<>]*>", re.I)
_TAG = re.compile(
    r"</[a-z][\w:]*>|<[a-z][\w:]*+\s[^<>=]*+=[^<>]*+>|<[!?][^<>]*+>|\*\*|`+"
    r"|<(?:[abiu]|em|strong|span|font|code|html|body|t(?:body|h|head)|o:p|su[bp]|center|small)/?>"
    r"|\[/?(?:[biu]|url|quote)(?:=[^\[\]]*+)?\]",
    re.I,
)
_ADDRESS = re.compile(
    r"(?:https?://|www\.|mailto:)\S+|(?<![\w.+-])[\w.+-]++@[\w-]++\.[\w.-]+|\[(?:cid"
    r"|image):[^\[\]]*+\]"
)
_PREFIX = re.compile(r"\A(?:(?:re|fwd?|aw|wg|sv|tr|rv) ?: *|\[ext(?:ernal)?\] *)+", re.I)

_WROTE = "wrote|writes|schrieb|a écrit|escribió|escreveu|ha scritto|schreef|skrev|napisał"
_ATTRIBUTION = rf"(?:on|am|le|el|em|il|op|den) \D{{0,20}}\d.{{0,120}}\s(?:{_WROTE})[^\n:]{{0,80}}:"
_MARKED_QUOTE = re.compile(rf"^(?:(?:{_ATTRIBUTION}|.{{0,200}}:)\n++)?(?:>.*\n?)+", re.I | re.M)
_EARLIER_LETTER = re.compile(
    rf"(?:^|(?<=[.!?] )){_ATTRIBUTION}|(?:^--|(?<!-)---)-{{0,20}} ?\w+ \w+(?: \w+)? ?--+"
    r"|^begin forwarded message:|^.{0,40}(?:reply|write) above this line.*"
    r"|^(?:[-_]{4,}+\n+)?(?:from|von|de|da|van|от) ?:.{0,300}\n(?=\w+(?: \w+)? ?:)"
    r"|\bFrom: .{1,120} (?:Sent|Date): ",
    re.I | re.M,
)
_HEADER = re.compile(r"^(?:(?:from|sent|to|cc|date): .*|subject: (?:(?:re|fwd?): )*)", re.I | re.M)
_DISCLAIMER = re.compile(
    r"(?:^|(?<=[.!?] ))(?:[\w ]{0,30}: )?(?:"
    r"(?:this|the (?:information|contents?)[\w ]{0,30} this)"
    r" (?:e-?mail|message|communication|transmission)\b[^.]{0,150}"
    r"(?:confidential|privileged|intended (?:only|solely|for the)|scanned for)"
    r"|(?:confidentiality notice|disclaimer):|please consider the environment"
    r"|diese (?:e-?mail|nachricht)\b[^.]{0,80}vertraulich"
    r"|(?:ce|este) (?:message|courriel|mensaje|correo)\b[^.]{0,120}confiden[ct]i)",
    re.I | re.M,
)
_WARNING = re.compile(
    r"^\W{0,3}(?:caution|external\b[\w ]{0,10})\W.{0,60}\b(?:outside|external)\b.{0,250}$",
    re.I | re.M,
)

_FAREWELLS = (
    "(?:best|kind(?:est)?|warm(?:est)?|with) (?:regards|wishes)|(?:yours )?sincerely,"
    "|yours (?:faithfully|sincerely|truly)|mit freundlichen? gr|met vriendelijke"
    "|(?:viele|beste|liebe|freundliche) gr(?:ü|ue)|(?:bien )?cordialement|atentamente|un saludo"
    "|saludos|(?:cordiali|distinti) saluti|atenciosamente|cumprimentos|med v[eä]nlig|pozdrawiam"
    r"|z poważaniem|\u0441 уважением|sent from (?:my|mail for|outlook|yahoo)(?: \w+){0,4}\W?$"
    r"|get outlook for|von meinem \w+ gesendet|envoyé de mon|enviado d(?:esde mi|o meu)"
)
_THANKS = (
    "(?:regards|sincerely|(?:many )?thanks(?: in advance| again)?|thank you|cheers"
    "|(?:all the )?best|mfg|lg|br)"
)
_NAME = r"(?-i:[A-Z][^\s:]*(?: [A-Z][^\s:]*){0,3})"
_SIGNATURE = re.compile(
    rf"(?:^|(?<=[.!?])) ?(?:{_FAREWELLS}|{_THANKS}, ?(?-i:[A-Z][a-z]+)(?: \S+){{0,8}}\Z)"
    r"|(?-i: (?:Best|Kind|Warm) [Rr]egards\b)"
    rf"|^(?:--|[-_=]{{3,}}|{_THANKS}\W?)$(?=(?:\n+.{{1,100}}$){{0,12}}\Z)"
    # In any language: a short line with a comma, then a name, and only a few short lines.
    rf"|^(?:\S+ ){{0,3}}\S+,\n+{_NAME}(?:[,|].{{0,80}})?(?:\n+.{{1,80}}$){{0,6}}\Z",
    re.I | re.M,
)
_SIGNATURE_LENGTH, _CARD_LINES, _TITLE_WORDS = 1_500, 8, 12
_LETTERS = re.compile(r"[^\W\d_]{2,}")
_PERSON = re.compile(
    r"[-~ ]{0,3}[A-Z][^\W\d]+(?:[ '-][A-Z][^\W\d]*\.?){1,3}(?:$|,| [|·•/\u2013\u2014-] )"
)
_CONTACT = re.compile(r"…|\+\d[\d ().-]{6,20}\d| \| ")
_GREETING = re.compile(
    r"\A(?:\S+ ){0,3}\S+,(?:\n\n|\n(?=(?-i:[A-Z])))"
    r"|^(?:hi|hello|hey|dear|greetings|good (?:morning|afternoon|evening)|hallo|guten tag"
    r"|sehr geehrter?|bonjour|hola|to whom it may concern)"
    r"(?: (?:(?-i:[A-Z][\w.'/-]*)|team|there|all|everyone|folks|guys|support|sir|or|madam"
    r"|customer|service|zusammen)){0,4}[,!:\n]\s*",
    re.I | re.M,
)
_GREETING_WITHIN = 300
"""Characters. A subject line may come before the greeting."""
_PLAIN = re.compile(r"[^<&\n@:*`\[.!?,-]*[.!?]*")
_NO_ANSWER = re.compile(
    r"n ?a|n ?c|k ?a|nil|null|nan|none|nothing|no|nope|nein|keine|nada|rien|idk|x+|tbd|unknown"
    r"|blank|empty"
    r"|no(?:ne|t|thing)? (?:comments?|answer|response|feedback|applicable|available|provided"
    r"|given|to add|else)|keine angaben?|"
)


def own_words(text: str) -> str:
    """If the message has none, it returns those of the letter that it forwards, or all that it
    has."""
    if _PLAIN.fullmatch(text):
        return text
    said = _UNSEEN.sub("\n", text) if (marked_up := bool(_HAS_TAGS.search(text))) else text
    whole = _as_lines(said, marked_up)
    own = _as_lines(_QUOTED.sub("\n> …\n", said), True) if marked_up else whole
    letters = _EARLIER_LETTER.split(_MARKED_QUOTE.sub("\n", own), maxsplit=2)
    return next(filter(_has_words, map(_body, [*letters[:2], whole])), whole or text)


def _as_lines(text: str, marked_up: bool) -> str:
    if marked_up:
        text = _BREAK.sub(lambda tag: "\n\n" if tag[1] else "\n", text)
    lines = html.unescape(_TAG.sub("", text)).splitlines()
    return re.sub(r"\n{3,}", "\n\n", "\n".join(" ".join(line.split()) for line in lines)).strip()


def _body(letter: str) -> str:
    letter = _ADDRESS.sub("…", _HEADER.sub("", _WARNING.sub("", _PREFIX.sub("", letter)))).strip()
    if found := _DISCLAIMER.search(letter, 1):
        letter = letter[: found.start()].rstrip("\n -_=*")
    opening = _GREETING.sub("", letter[:_GREETING_WITHIN], count=1)
    letter = opening + letter[_GREETING_WITHIN:]
    found = _SIGNATURE.search(letter, max(1, len(letter) - _SIGNATURE_LENGTH))
    paragraphs = letter[: found.start() if found else None].strip().split("\n\n")
    while len(paragraphs) > 1 and _is_a_calling_card(paragraphs[-1]):
        paragraphs.pop()
    return "\n\n".join(paragraphs)


def _is_a_calling_card(paragraph: str) -> bool:
    """Tells a few short lines, mostly of names and titles, that begin with a person's name.

    A farewell may come before the name.
    """
    lines = paragraph.splitlines()
    if not 1 <= len(lines) <= _CARD_LINES or lines[0].endswith(":") or max(map(len, lines)) > 100:
        return False
    named = any(_PERSON.match(line) for line in lines[:2])
    several = len(lines) > 1 or _CONTACT.search(paragraph)
    return bool(named and several and 2 * sum(map(is_title, lines)) >= len(lines))


def is_title(line: str) -> bool:
    """Tells a short line in which most words have a capital, as in a name or an address."""
    words = _LETTERS.findall(line)
    return len(words) <= _TITLE_WORDS and 2 * sum(map(str.islower, words)) <= len(words)


def _has_words(text: str) -> bool:
    return any(map(str.isalnum, text))


def is_no_answer(text: str) -> bool:
    """Tells whether a text is only a mark, such as "-" or "N/A". An emoji does say something."""
    words = text[:40] if _has_words(text) else ""
    if len(text) < 40:
        words = " ".join(re.findall(r"[^\W_]+", text.casefold()))
    return bool(_NO_ANSWER.fullmatch(words)) and "So" not in map(unicodedata.category, text)
