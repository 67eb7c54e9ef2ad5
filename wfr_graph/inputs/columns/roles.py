"""The one proposal of which column is what, which the commands and the page both show."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import islice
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
from wfr_graph.inputs.table import SAMPLE_ROWS, Chunk, Reading, Table
from wfr_graph.values.errors import InputError, Message, some
from wfr_graph.values.provenance import NONE, Columns, column_names, field_names
from wfr_graph.values.results import is_prose
from wfr_graph.values.times import look_like_dates

_NUMBERED = re.compile(r"(\D*)(\d{1,9})")
_MANY_FEATURES = 8
"""Fewer numeric columns than this may be mere details beside the real content."""
_BULKY = 100
"""A cell of more characters is content, even if it has no words."""
_TEXT_SAMPLE = 500
_MISTAKES = 0.05
"""The share of a column of ticket numbers that may be missing or repeated."""


class Header:
    """A table's columns, with the first few cells of each that are not empty."""

    def __init__(self, table: Table, first: Chunk) -> None:
        self.table, self.first = table, first
        self.samples = {
            name: [cell for cell in column[:SAMPLE_ROWS] if not is_empty(cell)]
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
        """Takes the very name before one in another case."""
        found = (
            name if name in self.samples else self._by_lower_name.get(name.strip().lower())
            for name in (wanted, self.table.within(wanted))
        )
        return next(filter(None, found), None)

    def own(self, wanted: Sequence[str], usual: Columns) -> tuple[str, ...]:
        """Returns those of a collection's columns that are here, under the names that they have."""
        found = (usual.find(self.table.within(name), self.samples) for name in wanted)
        return tuple(
            name for name in found if name and (self.samples[name] or not self.table.objects)
        )

    def find(self, wanted: str, option: str) -> str:
        if found := self.get(wanted):
            return found
        raise InputError(
            f"{self.table.source} has no column {wanted!r}. It has {some(self.names, 8)}.",
            f"Give `{option}=` one of those.",
        )

    def match(self, spec: str | Sequence[str] | None, option: str) -> tuple[str, ...]:
        """Takes names, `first:last` ranges and `x*` patterns, which commas may join."""
        chosen: list[str] = []
        for given in column_names(spec):
            for part in [given] if self.get(given) else given.split(","):
                if ":" in part and not self.get(part):
                    ends = [self.names.index(self.find(end, option)) for end in part.split(":", 1)]
                    chosen += self.names[min(ends) : max(ends) + 1]
                else:
                    wild = self.names if "*" in part and not self.get(part) else []
                    matching = [n for n in wild if fnmatchcase(n.lower(), part.strip().lower())]
                    chosen += matching or [self.find(part, option)]
        return tuple(chosen)


def propose(table: Table, first: Chunk, reading: Reading, wants_vectors: bool = True) -> Columns:
    """What the user has named comes first, then the collection's own columns, and last a guess."""
    header, usual = Header(table, first), reading.usual or Columns()
    if table.objects and reading.text:
        # An object leaves out a field that is empty.
        for name in field_names(column_names(reading.text), header.samples):
            header.samples.setdefault(name, [])
    vector, text = header.match(reading.vector, "vector"), header.match(reading.text, "text")
    if vector and text:
        raise InputError("Name vectors or text, not both: text is embedded to make the vectors.")
    if wants_vectors and not (vector or text):
        vector, text = _usual_content(header, usual)
    free = [name for name in header.names if name not in {*vector, *text}]
    found = _ids(header, free, reading)
    if text or not wants_vectors:
        return replace(found, text=text)
    if vector:
        listed = len(vector) == 1 and (table.objects or not header.numeric(vector[0]))
        return replace(found, vector=vector, listed=listed)
    if table.objects:
        raise InputError(
            f"The record has no {some(usual.vector[:1] or ['vector'])}, and no "
            f"{some(usual.text or ['text'])} to embed."
        )
    free = [n for n in free if n not in (found.id, table.index) and not is_pandas_index(n)]
    return _guessed_content(header, free, found, reading)


def is_pandas_index(name: str) -> bool:
    return bool(patterns.PANDAS_INDEX.fullmatch(name))


def likely_text(header: Header) -> list[str]:
    """Returns the column that says the most, with a subject line before it if there is one."""
    texts = {
        name: {cell for cell in column[:_TEXT_SAMPLE] if isinstance(cell, str) and cell.strip()}
        for name, column in header.first.columns.items()
        if not look_like_dates(header.samples[name])
    }

    def says(name: str) -> float:
        characters = sum(min(len(cell), 1000) for cell in texts[name] if not is_number(cell))
        return characters * (2 if patterns.TEXT.fullmatch(name) else 1)

    if not (best := max(texts, key=says, default=None)) or not says(best):
        return []
    rows = min(len(header.first.numbers), _TEXT_SAMPLE)
    varied = (name for name in texts if name != best and 4 * len(texts[name]) > rows)
    return [*islice(filter(patterns.HEADING.fullmatch, varied), 1), best]


def likely_time(names: Iterable[str]) -> str | None:
    """Returns the column whose name says when a record arose. `created` comes before `date`."""
    found = [name for name in names if patterns.ARRIVAL.fullmatch(patterns.in_words(name))]
    return min(found, key=lambda name: "creat" not in name.lower(), default=None)


def _ids(header: Header, free: list[str], reading: Reading) -> Columns:
    table, usual = header.table, reading.usual or Columns()
    own = header.own([usual.id] if usual.id and not usual.row_labels else [], usual)
    if reading.id == NONE and NONE not in header.samples:
        return Columns(optional=("id",))
    if reading.id or own:
        chosen = header.find(reading.id, "id") if reading.id else own[0]
        return Columns(chosen, numbered=usual.numbered and own == (chosen,))
    if table.objects or "id" in usual.optional:
        spare = "id" in usual.spare and not table.objects
        return Columns(None if spare else next(iter(header.own(["id"], usual)), None))
    name = _id_column(header, free)
    is_index = name and (name == table.index or is_pandas_index(name))
    row_labels = bool(name and is_index and not patterns.names_an_id(name))
    # A counter stays first, lest the next number, such as a telephone's, be taken for the id.
    counter = [name] if name and table.untyped and _only_counts(header.first.columns[name]) else []
    poor = not name or counter or (row_labels and _counts_rows(header, name))
    # A collection whose ids were generated goes on so: the numbers might be those of others.
    if poor and not reading.usual and (number := _ticket_number(header, counter + free)):
        return Columns(number, numbered=True)
    return Columns(name, row_labels)


def _ticket_number(header: Header, free: list[str]) -> str | None:
    free = [name for name in free if not is_pandas_index(name)]
    named = [name for name in free if patterns.TICKET_NUMBER.fullmatch(name.strip())]
    leading = [
        name
        for name in free[:1]
        if patterns.ANY_NUMBER.fullmatch(name.strip()) and not _counts_rows(header, name)
    ]
    for name in named + leading:
        column = [ticket_number(cell) for cell in header.first.columns[name]]
        distinct = list({str(cell): cell for cell in column if not is_empty(cell)}.values())
        # A few gaps or repeats are mistakes, which are reported. Many show that these are no ids.
        allowed = max(1, _MISTAKES * len(column)) if name in named else 0
        if (
            len(column) - len(distinct) <= allowed
            and _can_be_ids(distinct, header.table.untyped)
            and not header.mostly(_is_a_sentence, name)
        ):
            return name
    return None


def _counts_rows(header: Header, name: str) -> bool:
    """Such a column starts again in the next export."""
    return [str(cell) for cell in header.samples[name][:3]] in (list("012"), list("123"))


def _only_counts(column: Sequence[str]) -> bool:
    """Real ids may start at 1 too, but one that counts the rows has no gap."""
    numbers = [int(cell) for cell in column if cell.strip().isdecimal() and len(cell) < 10]
    return len(numbers) > 2 and numbers[0] < 2 and bool((np.diff(numbers) == 1).all())


def _is_a_sentence(cell: Any) -> bool:
    return isinstance(cell, str) and is_prose(cell, words=3)


def _usual_content(header: Header, usual: Columns) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Returns the columns of vectors, or else those of text, as far as no guess is needed."""
    table, vector = header.table, header.own(usual.vector, usual)
    # A longer series than the usual one is another model's, and must not be cut to fit.
    longer = len(vector) > 1 and set(_numbered(header.names, header.names)) > set(vector)
    if vector and len(vector) == len(usual.vector) and not (longer or table.headless):
        return vector, ()
    unspared = [name for name in header.names if name.lower() not in usual.spare]
    if table.objects and (
        given := header.own([n for n in ("vector", "embedding") if n in unspared], usual)
    ):
        return given[:1], ()
    if not table.objects and any(
        names_an_embedding(name) and header.mostly(is_vector, name) for name in unspared
    ):
        return (), ()  # Vectors that come along are the text's own.
    text = header.own(usual.text, usual)
    if table.objects and not text and "text" in unspared:
        return (), header.own(["text"], usual)
    # JSON leaves out a field that is empty, but a header has them all.
    return (), text if len(text) == len(usual.text) or not table.untyped else ()


def _guessed_content(header: Header, free: list[str], found: Columns, reading: Reading) -> Columns:
    source, usual = header.table.source, reading.usual or Columns()
    numeric = [name for name in free if header.numeric(name)]
    series = _numbered(free, numeric)
    others = [name for name in free if not header.numeric(name)]
    if len(series) < _MANY_FEATURES and (listed := _listed(header, others)):
        return replace(found, vector=(listed,))
    features = series or [
        n for n in numeric if not (patterns.LABEL.fullmatch(n) or patterns.ID_LIKE.fullmatch(n))
    ]
    content = [name for name in others if _is_content(header, name)]
    evident = (
        series
        or header.table.headless
        or len(features) >= _MANY_FEATURES
        or all(map(patterns.COORDINATE.fullmatch, features))
    )
    plain_text = header.get("text") if reading.model and "text" not in usual.spare else None
    if plain_text in others and (len(features) < 2 or not evident):
        return replace(found, text=(plain_text,))
    as_text = f"`text={','.join(likely_text(header) or content)!r}`".replace("''", "")
    if usual.text and len(features) < _MANY_FEATURES:
        missing = [name for name in usual.text if not header.own([name], usual)] or usual.text
        raise InputError(
            f"{source} has no column {some(missing)}, whose text this collection embeds. It has "
            f"{some(header.names, 8)}.",
            f"If the text has another name now, say so once, as in {as_text}. If each line is a "
            "text, pass `format='lines'`.",
        )
    if len(features) > 1 and content and not evident:
        raise InputError(
            f"{source} has numbers in {some(features)}, but its content seems to be in "
            f"{some(content)}.",
            f"Embed text with {as_text}, or name the columns to cluster with "
            f"`vector={','.join(features)!r}`.",
        )
    if len(features) > 1 or (features and features == free):
        if content:
            header.table.notes.append(
                Message("Its numbers are clustered.", f"For its text instead, pass {as_text}.")
            )
        return replace(found, vector=tuple(features), listed=False)
    if len(named := list(filter(names_a_vector, others))) == 1:
        return replace(found, vector=tuple(named))
    raise InputError(
        f"{source} has no vectors among its columns {some(header.names)}.",
        f"Name them with `vector=`, or embed its text with {as_text}.",
    )


def _listed(header: Header, names: list[str]) -> str | None:
    """Returns the column of whole vectors. One that is named so counts even if it is unreadable."""
    lists = [name for name in names if header.mostly(is_vector, name)]
    claimed = [n for n in filter(names_an_embedding, names) if not header.mostly(_is_a_flag, n)]
    found = (
        list(filter(names_a_vector, lists))
        or [name for name in lists if name in claimed]
        or [name for name in claimed if "." in name]
        or claimed
        or lists
    )
    if len(found) > 1:
        raise InputError(
            f"{header.table.source} has vectors in {some(found)}.", "Choose with `vector=`."
        )
    if found == ["values"] and "indices" in lists:
        raise InputError(
            f"{header.table.source} has sparse vectors, with 'indices'. Save them dense."
        )
    return found[0] if found else None


def _is_a_flag(cell: Any) -> bool:
    """As in the columns `has_embedding` and `attack_vector`."""
    word = isinstance(cell, str) and cell.isalpha() and len(cell) < 16 and not is_empty_vector(cell)
    return word or isinstance(cell, bool | np.bool_)


def _is_content(header: Header, name: str) -> bool:
    def tells_much(cell: Any) -> bool:
        bulky = isinstance(cell, str) and len(cell) > _BULKY
        return bulky or _is_a_sentence(cell) or isinstance(cell, bytes | memoryview)

    return bool(patterns.TEXT.fullmatch(name)) or header.mostly(tells_much, name)


def _numbered(names: list[str], numeric: list[str]) -> list[str]:
    """Returns the longest series like x0, x1, x2, …, in numerical order."""
    series: defaultdict[str, list[tuple[int, str]]] = defaultdict(list)
    numbers = set(numeric)
    for name in names:
        if match := _NUMBERED.fullmatch(name):
            series[match[1].lower()].append((int(match[2]), name))
    likely = [s for s in series.values() if 2 * sum(n in numbers for _, n in s) > len(s)]
    best = max(likely, key=len, default=[])
    # The names column_1, column_2, … are what a table without a header gets, and say nothing.
    telling = "column_" not in series and len(best) > 1 and 2 * len(best) >= len(numeric)
    return [name for _, name in sorted(best)] if telling else []


def _id_column(header: Header, free: list[str]) -> str | None:
    table, samples = header.table, header.samples
    if "custom_id" in free and ("response" in free or table.prefix.startswith("response.")):
        # In a batch job's output, `id` names the request, and this is what the user sent.
        return "custom_id"
    if named := [name for wanted in patterns.ID_NAMES for name in free if name.lower() == wanted]:
        return named[0]
    index = [
        name
        for name in free
        if (is_pandas_index(name) or name == table.index)
        and _can_be_ids(samples[name], table.untyped)
    ]
    if table.index in index and patterns.names_an_id(table.index or ""):
        return table.index
    if worded := [name for name in index if not all(map(is_number, samples[name]))]:
        return worded[0]
    name = next((name for name in free if not is_pandas_index(name)), None)
    if (
        name
        and len(set(map(str, samples[name]))) == len(samples[name])
        and (
            patterns.ID_LIKE.fullmatch(name)
            or (table.headless and _leads_with_ids(samples[name], [samples[n] for n in free[1:]]))
        )
    ):
        return name
    return index[-1] if index else None


def _can_be_ids(cells: list[Any], untyped: bool) -> bool:
    if not cells or len(set(map(str, cells))) < len(cells):
        return False
    if untyped:
        return not any(is_number(cell) and re.search("[.,]", cell) for cell in cells)
    return all(isinstance(cell, str) or hasattr(cell, "__index__") for cell in cells)


def _leads_with_ids(cells: list[str], other_columns: list[list[str]]) -> bool:
    whole = all(cell.strip().isdigit() for cell in cells)
    fractions = any(re.search("[.,]", cell) for others in other_columns for cell in others)
    words = not any(is_number(cell) or is_vector(cell) for cell in cells)
    return words or (whole and fractions)
