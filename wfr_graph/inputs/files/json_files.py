"""JSON Lines and JSON, read a record at a time wherever the layout allows."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from wfr_graph.inputs.files.json_layouts import list_of_records, records_in, unwrapped
from wfr_graph.inputs.files.source import Source, too_long
from wfr_graph.inputs.table import ABSENT, Chunk, Reading, Table
from wfr_graph.values import limits
from wfr_graph.values.errors import InputError, brief

Numbered = Iterator[tuple[int, Any]]

_CHUNK_ROWS = 512
_SAMPLE = 50
_PIECE = 1 << 16
_SPACE = re.compile(r"\s*")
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
    opening = "".join(islice((p for p in source.pieces(_PIECE) if p.strip()), 3)).lstrip()
    asked, document = (*reading.vectors, *reading.texts), None
    if re.match(r"\[\s*[\[{\]]", opening):
        records = _array(source)
    elif lines or opening.startswith("[") or re.search(r"}[ \t]*[\r\n]+[ \t]*{", opening):
        records = _lines(source)
    else:
        document = _document(source)
        records = _lines(source) if document is None else iter(())
    sample = list(islice(records, _SAMPLE))
    records, prefix = chain(sample, records), ""
    try:
        if document is not None:
            prefix, found = records_in(document, asked)
            records = enumerate(found, 1)
        elif path := _responses(sample, asked):
            records = ((n, item) for n, record in records for item in unwrapped(record, path))
            prefix = f"{path}."
    except InputError as error:
        raise error.at(source.name) from None
    if prefix:
        source.note(f"Its records are those under {prefix[:-1]!r}.")
    return Table(source.name, _chunks(source.name, records), notes=source.notes, prefix=prefix)


def _responses(sample: list[tuple[int, Any]], asked: tuple[str, ...]) -> str | None:
    """Returns the path to the records, if each line is a response that holds some."""
    return next(filter(None, (list_of_records(record, asked) for _, record in sample)), None)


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
    text, at, number = "", 0, 1

    def more() -> bool:
        nonlocal text, at
        if len(text) - at > limits.LINE_CHARACTERS:
            raise InputError(f"{source.name}, row {number}: not valid JSON, or {too_long()}")
        parts, wanted = [text[at:]], max(_PIECE, len(text) - at)
        while wanted > 0 and (piece := next(pieces, None)) is not None:
            parts.append(piece)
            wanted -= len(piece)
        text, at = "".join(parts), 0
        return len(parts) > 1

    def peek() -> str:
        nonlocal at
        while True:
            at = space.end() if (space := _SPACE.match(text, at)) else at
            if at < len(text) or not more():
                return text[at : at + 1]

    while (mark := peek()) == ("[" if number == 1 else ","):
        at += 1
        if peek() == "]":
            break
        while True:
            try:
                record, at = decoder.raw_decode(text, at)
                break
            except RecursionError:
                raise InputError(f"{source.name}, row {number}: {_TOO_DEEP}") from None
            except ValueError as error:
                if not more():
                    cause = getattr(error, "msg", error)
                    raise InputError(
                        f"{source.name}, row {number}: not valid JSON: {cause}."
                    ) from None
        yield number, record
        number += 1
    mark, at = peek(), at + 1
    if mark != "]" or peek():
        raise InputError(f"{source.name}, row {number}: not valid JSON: the array is not whole.")


def _document(source: Source) -> Any:
    """Returns None if more follows the first object. Loaded whole, it has a limit of its own."""
    if source.file.seek(0, 2) > limits.JSON_OBJECT_BYTES:
        raise InputError(
            f"{source.name} is one JSON object of over {limits.JSON_OBJECT_BYTES:,} bytes. Save "
            "it as JSON Lines.",
            "If it is that already, pass `format='jsonl'`.",
        )
    text = "".join(source.pieces(_PIECE))
    try:
        return parse_line(text)
    except InputError as error:
        if "Extra data" in str(error):
            return None
        raise error.at(source.name) from None


def _chunks(source: str, records: Numbered) -> Iterator[Chunk]:
    while batch := list(islice(records, _CHUNK_ROWS)):
        rows = [{"vector": record} if isinstance(record, list) else record for _, record in batch]
        for (number, _), row in zip(batch, rows, strict=True):
            if not isinstance(row, dict):
                raise InputError(
                    f"{source}, row {number}: {brief(row)} is not an object or a list."
                )
        names = dict.fromkeys(name for row in rows for name in row)
        columns = {str(name): [row.get(name, ABSENT) for row in rows] for name in names}
        yield Chunk(columns, [number for number, _ in batch])
