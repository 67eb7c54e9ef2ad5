"""Which column is the id, which are the vector or the text, and which are metadata."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from wfr_graph.inputs.columns import names as patterns
from wfr_graph.inputs.columns.cells import (
    is_bit_string,
    is_empty,
    is_empty_vector,
    is_number,
    is_vector,
    ticket_number,
)
from wfr_graph.inputs.columns.names import names_a_vector, names_an_embedding
from wfr_graph.inputs.table import Chunk, Reading, Table
from wfr_graph.values.errors import InputError, some
from wfr_graph.values.provenance import NO_ID, Feed, column_names
from wfr_graph.values.results import is_prose

_SAMPLE = 50
_NUMBERED = re.compile(r"(\D*)(\d{1,9})")
_MANY_FEATURES = 8
"""Fewer numeric columns than this may be mere details beside the real content."""
_BULKY = 100


@dataclass(frozen=True)
class Roles:
    id: str | None
    row_labels: bool
    """Whether `id` is a frame's index, which gives ids only if it turns out to tell something."""
    ignored: list[str]
    vector: tuple[str, ...] = ()
    listed: bool = False
    """Whether one column holds whole vectors, as opposed to a column for each dimension."""
    text: tuple[str, ...] = ()
    numbered: bool = False
    """Whether `id` is a column such as `Ticket #`, which stays in the metadata too."""

    def __str__(self) -> str:
        source = "the index" if self.row_labels else repr(self.id)
        parts = [f"ids from {source}" if self.id else "ids are generated"]
        if self.text:
            parts.append(f"text from {' and '.join(map(repr, self.text))}")
        elif len(self.vector) == 1:
            parts.append(f"vectors from {self.vector[0]!r}")
        elif self.vector:
            first, *_, last = self.vector
            parts.append(f"vectors from {len(self.vector)} columns, {first!r} to {last!r}")
        return "; ".join(parts)


class _Columns:
    """A table's columns, with the first few cells of each that are not empty."""

    def __init__(self, table: Table, first: Chunk) -> None:
        self.table = table
        self.samples = {
            name: [cell for cell in column[:_SAMPLE] if not is_empty(cell)]
            for name, column in first.columns.items()
        }
        self.names = list(self.samples)
        self._by_lower_name = {name.lower(): name for name in reversed(self.names)}

    def mostly(self, test: Callable[[Any], bool], name: str) -> bool:
        cells = self.samples[name]
        return bool(cells) and 2 * sum(map(test, cells)) >= len(cells)

    def numeric(self, name: str) -> bool:
        def counts(cell: Any) -> bool:
            if is_bit_string(cell):
                return len(cell) < 20 and not names_an_embedding(name)
            # An accountant's (1.5) or 1.5- must be refused in its row, not lose its column.
            return is_number(cell.strip(" ()").rstrip("-") if isinstance(cell, str) else cell)

        return self.mostly(counts, name) and not self.mostly(is_vector, name)

    def get(self, wanted: str) -> str | None:
        for name in (wanted, self.table.within(wanted)):
            if (
                found := name
                if name in self.samples
                else self._by_lower_name.get(name.strip().lower())
            ):
                return found
        return None

    def all_of(self, wanted: Sequence[str]) -> tuple[str, ...]:
        found = tuple(filter(None, map(self.get, wanted)))
        return found if len(found) == len(wanted) else ()

    def find(self, wanted: str, flag: str) -> str:
        if found := self.get(wanted):
            return found
        raise InputError(
            f"{self.table.source} has no column {wanted!r} for {flag}. "
            f"It has {some(self.names, 8)}."
        )

    def match(self, spec: str | Sequence[str] | None, flag: str) -> tuple[str, ...]:
        """Takes names, `first:last` ranges and `x*` patterns, which commas may join."""
        chosen: list[str] = []
        for given in column_names(spec):
            for part in [given] if self.get(given) else given.split(","):
                if ":" in part and not self.get(part):
                    ends = sorted(
                        self.names.index(self.find(end, flag)) for end in part.split(":", 1)
                    )
                    chosen += self.names[ends[0] : ends[1] + 1]
                else:
                    pattern = part.strip().lower() if "*" in part and not self.get(part) else ""
                    matching = [
                        n for n in self.names if pattern and fnmatchcase(n.lower(), pattern)
                    ]
                    chosen += matching or [self.find(part, flag)]
        return tuple(chosen)


def assign_roles(table: Table, first: Chunk, reading: Reading, wants_vectors: bool) -> Roles:
    roles = _roles(columns := _Columns(table, first), reading, wants_vectors)
    if reading.id or (roles.id and not (roles.row_labels and _counts_rows(columns, roles.id))):
        usual = reading.usual or Feed()
        return replace(roles, numbered=usual.numbered and roles.id == usual.id)
    # A collection whose ids were generated goes on so: the numbers might be those of others.
    number = None if reading.usual else _ticket_number(columns, {*roles.text, *roles.vector})
    return replace(roles, id=number, row_labels=False, numbered=True) if number else roles


def _ticket_number(columns: _Columns, taken: set[str]) -> str | None:
    free = [n for n in columns.names if n not in taken and not patterns.PANDAS_INDEX.fullmatch(n)]
    found = [name for name in free if patterns.TICKET_NUMBER.fullmatch(name.strip())]
    for name in free[:1]:
        if patterns.ANY_NUMBER.fullmatch(name.strip()) and not _counts_rows(columns, name):
            found.append(name)
    usable = (
        n
        for n in found
        if _can_be_ids(list(map(ticket_number, columns.samples[n])), columns.table.untyped)
    )
    return next((name for name in usable if not columns.mostly(_is_a_sentence, name)), None)


def _counts_rows(columns: _Columns, name: str) -> bool:
    """Such a column starts again in the next export."""
    return [str(cell) for cell in columns.samples[name][:3]] in (list("012"), list("123"))


def _is_a_sentence(cell: Any) -> bool:
    return isinstance(cell, str) and is_prose(cell, words=3)


def _roles(columns: _Columns, reading: Reading, wants_vectors: bool) -> Roles:
    table, usual = columns.table, reading.usual or Feed()
    chosen, text = columns.match(reading.vector, "--vector"), columns.match(reading.text, "--text")
    if chosen and text:
        raise InputError("Give --vector or --text, not both: text is embedded to make the vectors.")
    if wants_vectors and not (chosen or text):
        text, chosen = _usual_text(columns, usual), _usual_vector(columns, usual)
    taken = {*chosen, *text}
    free = [name for name in columns.names if name not in taken]
    index = [name for name in free if patterns.PANDAS_INDEX.fullmatch(name)]
    id_ = _id_column(columns, free, reading.id or _usual_id(columns, usual))
    ignored = [n for n in index if not columns.samples[n] or columns.mostly(is_number, n)]
    labels = (
        id_ != reading.id and id_ in (*index, table.index) and not patterns.names_an_id(id_ or "id")
    )
    roles = Roles(id_, labels, ignored)
    if text:
        return replace(roles, text=text)
    if chosen or not wants_vectors:
        return replace(
            roles, vector=chosen, listed=len(chosen) == 1 and not columns.numeric(chosen[0])
        )
    free = [name for name in free if name not in (id_, table.index, *index)]
    return _detected(columns, free, roles, reading)


def _usual_id(columns: _Columns, usual: Feed) -> str | None:
    if usual.id == NO_ID:
        return None if columns.get("id") and "id" not in usual.spare else NO_ID
    return usual.id if usual.id and not usual.row_labels and columns.get(usual.id) else None


def _usual_text(columns: _Columns, usual: Feed) -> tuple[str, ...]:
    """Vectors that come along are the text's own, unless the fit passed over them too."""
    for name in filter(names_an_embedding, columns.names):
        if name.lower() not in usual.spare and columns.mostly(is_vector, name):
            return ()
    # JSON leaves out a field that is empty.
    present = tuple(filter(None, map(columns.get, usual.text)))
    return columns.all_of(usual.text) if columns.table.untyped else present


def _usual_vector(columns: _Columns, usual: Feed) -> tuple[str, ...]:
    """A longer series than the usual one is another model's, and must not be cut to fit."""
    found = columns.all_of(usual.vector)
    if len(found) > 1:
        series = _numbered(columns.names, columns.names)
        return () if columns.table.headless or set(series) > set(found) else found
    return found


def _detected(columns: _Columns, free: list[str], roles: Roles, reading: Reading) -> Roles:
    source, usual = columns.table.source, reading.usual or Feed()
    numeric = [name for name in free if columns.numeric(name)]
    series = _numbered(free, numeric)
    others = [name for name in free if not columns.numeric(name)]
    if len(series) < _MANY_FEATURES and (listed := _listed(columns, others)):
        return replace(roles, vector=(listed,), listed=True)
    features = series or [
        n for n in numeric if not (patterns.LABEL.fullmatch(n) or patterns.ID_LIKE.fullmatch(n))
    ]
    content = [name for name in others if _is_content(columns, name)]
    evident = (
        series
        or columns.table.headless
        or len(features) >= _MANY_FEATURES
        or all(map(patterns.COORDINATE.fullmatch, features))
    )
    plain_text = columns.get("text") if reading.model and "text" not in usual.spare else None
    if plain_text in others and (len(features) < 2 or not evident):
        return replace(roles, text=(plain_text,))
    if usual.text and len(features) < _MANY_FEATURES:
        missing = [name for name in usual.text if not columns.get(name)] or usual.text
        raise InputError(
            f"{source} has no column {some(missing)}, whose text this collection embeds. It has "
            f"{some(columns.names, 8)}. Name the text with --text or, if each line is one, pass "
            "--input-format lines."
        )
    if len(features) > 1 and content and not evident:
        raise InputError(
            f"{source} has numbers in {some(features)}, but its content seems to be in "
            f"{some(content)}. Embed text with --text {content[0]}, or name the columns to "
            f"cluster with --vector {','.join(features)}."
        )
    if len(features) > 1 or (features and features == free):
        if content:
            columns.table.notes.append(f"To cluster its text instead, pass --text {content[0]}.")
        return replace(roles, vector=tuple(features))
    if len(named := list(filter(names_a_vector, others))) == 1:
        return replace(roles, vector=tuple(named), listed=True)
    raise InputError(
        f"{source} has no vectors among its columns {some(columns.names)}. Name them with "
        "--vector, or a column of text to embed with --text."
    )


def _listed(columns: _Columns, names: list[str]) -> str | None:
    """Returns the column of whole vectors. One that is named so counts even if it is unreadable."""
    lists = [name for name in names if columns.mostly(is_vector, name)]
    claimed = [n for n in filter(names_an_embedding, names) if not columns.mostly(_is_a_flag, n)]
    found = (
        list(filter(names_a_vector, lists))
        or [name for name in lists if name in claimed]
        or [name for name in claimed if "." in name]
        or claimed
        or lists
    )
    if len(found) > 1:
        raise InputError(
            f"{columns.table.source} has vectors in {some(found)}. Choose with --vector."
        )
    if found == ["values"] and "indices" in lists:
        raise InputError(
            f"{columns.table.source} has sparse vectors, with 'indices'. Save them dense."
        )
    return found[0] if found else None


def _is_a_flag(cell: Any) -> bool:
    """As in the columns `has_embedding` and `attack_vector`."""
    word = isinstance(cell, str) and cell.isalpha() and len(cell) < 16 and not is_empty_vector(cell)
    return word or isinstance(cell, bool | np.bool_)


def _is_content(columns: _Columns, name: str) -> bool:
    def tells_much(cell: Any) -> bool:
        if isinstance(cell, str):
            return len(cell) > _BULKY or is_prose(cell, words=3)
        return isinstance(cell, bytes | memoryview)

    return bool(patterns.TEXT.fullmatch(name)) or columns.mostly(tells_much, name)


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


def _id_column(columns: _Columns, free: list[str], asked: str | None) -> str | None:
    table, samples = columns.table, columns.samples
    if asked:
        return None if asked == NO_ID and NO_ID not in samples else columns.find(asked, "--id")
    if "custom_id" in free and ("response" in free or table.prefix.startswith("response.")):
        # In a batch job's output, `id` names the request, and this is what the user sent.
        return "custom_id"
    for wanted in patterns.ID_NAMES:
        if found := [name for name in free if name.lower() == wanted]:
            return found[0]
    index = [name for name in free if patterns.PANDAS_INDEX.fullmatch(name) or name == table.index]
    index = [name for name in index if _can_be_ids(samples[name], table.untyped)]
    if table.index in index and patterns.names_an_id(table.index or ""):
        return table.index
    if worded := [name for name in index if not all(map(is_number, samples[name]))]:
        return worded[0]
    name = next((name for name in free if not patterns.PANDAS_INDEX.fullmatch(name)), None)
    if name and len(set(map(str, samples[name]))) == len(samples[name]):
        if patterns.ID_LIKE.fullmatch(name):
            return name
        if table.headless and _leads_with_ids(samples[name], [samples[n] for n in free[1:]]):
            return name
    return index[-1] if index else None


def _can_be_ids(cells: list[Any], untyped: bool) -> bool:
    if len(set(map(str, cells))) < len(cells):
        return False
    if untyped:
        return bool(cells) and not any(
            is_number(cell) and re.search("[.,]", cell) for cell in cells
        )
    return bool(cells) and all(
        isinstance(cell, str) or hasattr(cell, "__index__") for cell in cells
    )


def _leads_with_ids(cells: list[str], other_columns: list[list[str]]) -> bool:
    whole = all(cell.strip().isdigit() for cell in cells)
    fractions = any(re.search("[.,]", cell) for others in other_columns for cell in others)
    words = not any(is_number(cell) or is_vector(cell) for cell in cells)
    return words or (whole and fractions)
