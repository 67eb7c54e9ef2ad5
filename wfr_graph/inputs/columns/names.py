"""What a column's name says about its role."""

import re
from collections.abc import Iterable

ID_NAMES = ("id", "ids", "_id", "uuid", "key")
ID_LIKE = re.compile(r"(?i:.*[_ .-]id)|.*[a-z]I[Dd]")
_NUMBER = r"(#|no\.?|nr\.?|n[°º]|num(ber|mer|ero|éro)?|ref(erence)?\.?)"
TICKET_NUMBER = re.compile(
    r"(ticket|case|issue|incident|request|conversation|complaint|record|vorgangs?|fall)"
    rf"[ _.-]*({_NUMBER}|key|id)|ticket|{_NUMBER} (de |of )?ticket",
    re.I,
)
ANY_NUMBER = re.compile(rf"(.*[ _.-])?{_NUMBER}|.*#|(?-i:.*[a-z](No|Nr|Number))", re.I)
"""It may as well be a telephone's or an order's, so only a first column is taken for the id."""
TOTAL = re.compile(
    r"((grand |sub)?total[es]?|totaal|total général|sum|summe|gesamt(summe)?|count)\b"
    r"[\s:=(]*([\d.,]+ ?\w*)?\)?",
    re.I,
)
PANDAS_INDEX = re.compile(r"unnamed: \d+(\.\d+)?|__index_level_\d+__|index|level_\d", re.I)
UNNAMED_INDEX = "__index_level_0__"
LABEL = re.compile(r"(label|class|target|cluster|family|category)(e?s)?", re.I)
TEXT = re.compile(
    r"(text|body|content|page_content|document|description|message|sentence|title|subject"
    r"|summary|question|review|comment)s?",
    re.I,
)
HEADING = re.compile("(.* )?(subject|title|summary|betreff|titel|objet|asunto)", re.I)
_AROSE = (
    "creat(ed|ion|e)|opened|received|submi(tted|ssion)|posted|published|reported|sent"
    "|erstellt|eingang|eingegangen|créé|création|creado|creación"
)
ARRIVAL = re.compile(
    rf"((date|time|datum|fecha)( of| de)? |(ticket|case|review|message|post) )?({_AROSE})"
    r"( (at|on|am|le|el|date|time|datetime|timestamp|ts|utc))*"
    r"|((ticket|case|review|message|post) )?(date|datum|fecha|timestamp|datetime|time)( utc)?"
    r"|(erstell(ungs)?|eingangs)datum"
)
"""When a record arose, unlike a birth date or a due date. It matches `in_words` of a name."""
COORDINATE = re.compile(r"(.*[_ .-])?([xyz]|lat(itude)?|lon(g(itude)?)?|lng|alt(itude)?)", re.I)
_DIMENSION = re.compile(r"(x|dim|emb|feature|col|pc|umap)_?\d+", re.I)
_VECTOR = re.compile(r"(embedding|vector|vec|emb|feature|point)s?|x|values", re.I)
_EMBEDDING = re.compile(r"(?i:(.*[_ -])?(embedding|vector|vec|emb)s?)|.*[a-z](Embedding|Vector)s?")


def in_words(name: str) -> str:
    """`createdAt`, `created_at` and `Created at (UTC)` begin alike."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def names_an_id(name: str) -> bool:
    return name.lower() in ID_NAMES or bool(ID_LIKE.fullmatch(name))


def names_an_embedding(path: str) -> bool:
    """Tells whether the name, or a step of the dotted path, can hardly mean anything else."""
    return any(map(_EMBEDDING.fullmatch, path.split(".")))


def names_a_vector(path: str) -> bool:
    """Also takes the vaguer names, such as `values`."""
    return any(map(_VECTOR.fullmatch, path.split(".")))


def names_dimensions(names: Iterable[str]) -> bool:
    """Tells whether these are all like `x0`, `x1`, …, or like `lat` and `lon`."""
    return all(_DIMENSION.fullmatch(name) or COORDINATE.fullmatch(name) for name in names)


def look_like_columns(names: Iterable[str]) -> bool:
    """Tells the names of a table's columns from ids or data."""
    patterns = (_VECTOR, _EMBEDDING, _DIMENSION, TEXT, LABEL, COORDINATE)
    return any(names_an_id(name) or any(p.fullmatch(name) for p in patterns) for name in names)
