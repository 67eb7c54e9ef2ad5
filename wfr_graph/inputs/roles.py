"""Which column is the id, which are the vector, and which are metadata."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from wfr_graph.errors import InputError, some
from wfr_graph.inputs.cells import is_empty, is_number, is_vector
from wfr_graph.inputs.table import Chunk, Reading, Table

_SAMPLE = 50
_ID_NAMES = ("id", "ids", "_id", "uuid", "key")
_ID_LIKE = re.compile(r"(?i:.*[_ .-]id)|.*[a-z]I[Dd]")
_VECTOR_NAME = re.compile(r"(embedding|vector|vec|emb|feature|point)s?|x|values", re.I)
_PANDAS_INDEX = re.compile(r"unnamed: \d+(\.\d+)?|__index_level_\d+__|index|level_\d", re.I)
_LABEL = re.compile(r"(label|class|target|cluster|family|category)(e?s)?", re.I)
_NUMBERED = re.compile(r"(\D*)(\d{1,9})")
NO_ID = "none"


@dataclass(frozen=True)
class Roles:
    id: str | None
    vector: list[str]
    listed: bool
    """Whether one column holds whole vectors, as opposed to a column for each dimension."""
    text: str | None
    ignored: list[str]

    def __str__(self) -> str:
        parts = [f"ids from {self.id!r}" if self.id else "ids are generated"]
        if self.text:
            parts.append(f"text from {self.text!r}")
        elif len(self.vector) == 1:
            parts.append(f"vectors from {self.vector[0]!r}")
        elif self.vector:
            first, *_, last = self.vector
            parts.append(f"vectors from {len(self.vector)} columns, {first!r} to {last!r}")
        return "; ".join(parts)


def names_an_id(name: str) -> bool:
    return name.lower() in _ID_NAMES or bool(_ID_LIKE.fullmatch(name))


def assign_roles(table: Table, first: Chunk, reading: Reading, wants_vectors: bool) -> Roles:
    samples = {
        name: [cell for cell in column[:_SAMPLE] if not is_empty(cell)]
        for name, column in first.columns.items()
    }

    def mostly(test: Callable[[Any], bool], name: str) -> bool:
        return bool(samples[name]) and 2 * sum(map(test, samples[name])) >= len(samples[name])

    names = list(samples)
    chosen = _match(table, names, reading.vector) if reading.vector else []
    text = _find(table, names, reading.text, "--text") if reading.text else None
    free = [name for name in names if name not in chosen and name != text]
    id_ = _id_column(table, {name: samples[name] for name in free}, reading.id, names)
    index = [name for name in free if _PANDAS_INDEX.fullmatch(name) and name != id_]
    ignored = [name for name in index if not samples[name] or mostly(is_number, name)]
    if chosen and text:
        raise InputError("Give --vector or --text, not both: text is embedded to make the vectors.")
    if chosen or text or not wants_vectors:
        listed = len(chosen) == 1 and not mostly(is_number, chosen[0])
        return Roles(id_, chosen, listed, text, ignored)

    free = [name for name in free if name != id_ and name not in index]
    lists = [name for name in free if mostly(is_vector, name)]
    named = [name for name in free if _VECTOR_NAME.fullmatch(name) and not mostly(is_number, name)]
    lists = [name for name in lists if name in named] or lists
    numeric = [name for name in free if mostly(is_number, name)]
    numbered = _numbered(free, numeric)
    if lists and len(numbered) < 8:
        if len(lists) > 1:
            raise InputError(f"{table.source} has vectors in {some(lists)}. Choose with --vector.")
        return Roles(id_, lists, True, None, ignored)
    features = numbered or [
        n for n in numeric if not (_LABEL.fullmatch(n) or _ID_LIKE.fullmatch(n))
    ]
    if len(features) > 1 or (features and features == free):
        return Roles(id_, features, False, None, ignored)
    if len(named) == 1:
        return Roles(id_, named, True, None, ignored)
    if reading.model and (texts := [name for name in free if name.lower() == "text"]):
        return Roles(id_, [], False, texts[0], ignored)
    raise InputError(
        f"{table.source} has no vectors among its columns {some(names)}. Name them with --vector, "
        "or a column of text to embed with --text."
    )


def _numbered(names: list[str], numeric: list[str]) -> list[str]:
    """Returns the longest series like x0, x1, x2, …, in numerical order."""
    series: defaultdict[str, list[tuple[int, str]]] = defaultdict(list)
    numbers = set(numeric)
    for name in names:
        if match := _NUMBERED.fullmatch(name):
            series[match[1].lower()].append((int(match[2]), name))
    if "column_" in series:
        return []
    likely = [s for s in series.values() if 2 * sum(n in numbers for _, n in s) > len(s)]
    likely.sort(key=len, reverse=True)
    longest = [name for _, name in sorted(likely[0])] if likely else []
    return longest if len(longest) > 1 and 2 * len(longest) >= len(numeric) else []


def _id_column(
    table: Table, samples: dict[str, list[Any]], asked: str | None, names: list[str]
) -> str | None:
    if asked:
        return None if asked == NO_ID and NO_ID not in names else _find(table, names, asked, "--id")
    for wanted in _ID_NAMES:
        if found := [name for name in samples if name.lower() == wanted]:
            return found[0]
    for index in filter(_PANDAS_INDEX.fullmatch, samples):
        if not all(map(is_number, samples[index])):
            return index
    name = next((name for name in samples if not _PANDAS_INDEX.fullmatch(name)), None)
    if name is None or len(set(map(str, samples[name]))) < len(samples[name]):
        return None
    if table.headless:
        cells, others = samples[name], [c for n, cs in samples.items() if n != name for c in cs]
        whole = all(cell.strip().isdigit() for cell in cells)
        fractions = any(re.search("[.,]", cell) for cell in others)
        words = not any(is_number(cell) or is_vector(cell) for cell in cells)
        return name if words or (whole and fractions) else None
    return name if _ID_LIKE.fullmatch(name) else None


def _find(table: Table, names: list[str], wanted: str, flag: str) -> str:
    if wanted in names:
        return wanted
    if found := [name for name in names if name.lower() == wanted.strip().lower()]:
        return found[0]
    raise InputError(
        f"{table.source} has no column {wanted!r} for {flag}. It has {some(names, 8)}."
    )


def _match(table: Table, names: list[str], spec: str | Sequence[str]) -> list[str]:
    """Takes a name, or a comma-separated list of names, `first:last` ranges and `x*` patterns."""
    if not isinstance(spec, str):
        return [_find(table, names, str(name), "--vector") for name in spec]
    chosen: list[str] = []
    for part in [spec] if spec in names else spec.split(","):
        if ":" in part and part not in names:
            first, last = (
                names.index(_find(table, names, end, "--vector")) for end in part.split(":", 1)
            )
            chosen += names[min(first, last) : max(first, last) + 1]
        else:
            pattern = part.strip().lower() if "*" in part else ""
            matching = [name for name in names if fnmatchcase(name.lower(), pattern)]
            chosen += matching or [_find(table, names, part, "--vector")]
    return chosen
