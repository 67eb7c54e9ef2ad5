"""JSON Lines and JSON, read a record at a time wherever the layout allows."""

import json
import re
from collections.abc import Iterator
from itertools import chain, count, islice
from typing import Any

from wfr_graph.inputs.files.json_layouts import list_of_records, records_in, unwrapped
from wfr_graph.inputs.files.source import TOO_LONG, Source, take
from wfr_graph.inputs.table import SAMPLE_ROWS, Chunk, Reading, Table
from wfr_graph.values import limits
from wfr_graph.values.errors import InputError, brief

Numbered = Iterator[tuple[int, Any]]

_CHUNK_ROWS = 512
_PIECE = 1 << 16
_ARRAY_START, _COMMA = re.compile(r"\s*\[\s*"), re.compile(r"\s*,\s*")
_ARRAY_END = re.compile(r"\s*+[\[,]?\s*+\]\s*\Z")
_TOO_DEEP = "the JSON is nested too deeply."


def parse_line(line: str | bytes) -> Any:
    try:
        return json.loads(line)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg} at character {error.pos + 1}.") from None
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}.") from None


def read_json(source: Source, reading: Reading, lines: bool) -> Table:
    opening = (line.strip() for line in source.pieces(limits.LINE_CHARACTERS) if line.strip())
    first, second = next(opening, ""), next(opening, "")
    asked = (*reading.vectors, *reading.texts)
    if re.match(r"\[\s*[\[{\]]", first + second):
        prefix, records = _unwrapped(source, _array(source), asked)
    # Inside one document, only a comma or a closing bracket can follow an object.
    elif lines or first.startswith("[") or (first.endswith("}") and re.match(r"[^,}\]]", second)):
        prefix, records = _unwrapped(source, _lines(source), asked)
    else:
        prefix, records = _document(source, asked)
    if prefix:
        source.note(f"Its records are those under {prefix[:-1]!r}.")
    return Table(source.name, _chunks(source.name, records), notes=source.notes, prefix=prefix)


def _unwrapped(source: Source, items: Numbered, asked: tuple[str, ...]) -> tuple[str, Numbered]:
    """Each item is a record, or a response that holds some. Also returns the path to those."""
    sample = list(islice(items, SAMPLE_ROWS))
    items = chain(sample, items)
    try:
        path = next(filter(None, (list_of_records(item, asked) for _, item in sample)), None)
    except InputError as error:
        raise error.at(source.name) from None
    if not path:
        return "", items
    return f"{path}.", ((number, each) for number, item in items for each in unwrapped(item, path))


def _lines(source: Source) -> Numbered:
    for number, line in enumerate(source.lines(), 1):
        if line.strip():
            try:
                yield number, parse_line(line)
            except InputError as error:
                raise error.at(f"{source.name}, row {number}") from None


def _array(source: Source) -> Numbered:
    """Reads a top-level array an element at a time, however long its one line is."""
    decoder, pieces = json.JSONDecoder(), source.pieces(_PIECE)
    text, at, longest = "", 0, limits.LINE_CHARACTERS
    for number in count(1):
        # With this much text in hand, any element within the limit is whole.
        if len(text) - at < longest and (more := take(pieces, longest)):
            text, at = "".join([text[at:], *more]), 0
        if _ARRAY_END.match(text, at):
            return
        problem = f"{source.name}, row {number}: not valid JSON"
        if not (gap := (_ARRAY_START if number == 1 else _COMMA).match(text, at)):
            raise InputError(f"{problem}: the array is not whole.")
        try:
            record, at = decoder.raw_decode(text, gap.end())
        except RecursionError:
            raise InputError(f"{source.name}, row {number}: {_TOO_DEEP}") from None
        except ValueError as error:
            cut = f" Or else {TOO_LONG}" if next(pieces, None) else ""
            raise InputError(f"{problem}: {getattr(error, 'msg', error)}.{cut}") from None
        yield number, record


def _document(source: Source, asked: tuple[str, ...]) -> tuple[str, Numbered]:
    """Returns the path to the records in a file that is one object, and the records."""
    if source.file.seek(0, 2) > limits.JSON_OBJECT_BYTES:
        raise InputError(
            f"{source.name} is one JSON object of over {limits.JSON_OBJECT_BYTES:,} bytes. Save "
            "it as JSON Lines.",
            "If it is that already, pass `format='jsonl'`.",
        )
    text = "".join(source.pieces(_PIECE))
    try:
        prefix, records = records_in(parse_line(text), asked)
    except InputError as error:
        raise error.at(source.name) from None
    return prefix, enumerate(records, 1)


def _chunks(source: str, records: Numbered) -> Iterator[Chunk]:
    while batch := list(islice(records, _CHUNK_ROWS)):
        for number, record in batch:
            if not isinstance(record, dict | list):
                raise InputError(
                    f"{source}, row {number}: {brief(record)} is not an object or a list."
                )
        rows = [{"vector": record} if isinstance(record, list) else record for _, record in batch]
        yield Chunk.of_rows(rows, [number for number, _ in batch])
