"""JSON Lines, and JSON in the layouts that pandas and embedding services write."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from wfr_graph import limits
from wfr_graph.errors import InputError, brief
from wfr_graph.inputs.cells import is_vector
from wfr_graph.inputs.source import Source, too_long
from wfr_graph.inputs.table import ABSENT, Chunk, Table

Numbered = Iterator[tuple[int, Any]]

_CHUNK_ROWS = 512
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


def read_json(source: Source, lines: bool) -> Table:
    opening = "".join(islice((p for p in source.pieces(_PIECE) if p.strip()), 3)).lstrip()
    if re.match(r"\[\s*[\[{\]]", opening):
        records = _array(source)
    elif lines or opening.startswith("[") or re.search(r"}[ \t]*[\r\n]+[ \t]*{", opening):
        records = _lines(source)
    else:
        records = _document(source)
    return Table(source.name, _chunks(source.name, records), notes=source.notes)


def _lines(source: Source) -> Numbered:
    for number, line in enumerate(source.lines(), 1):
        if line.strip():
            try:
                yield number, parse_line(line)
            except InputError as error:
                raise InputError(f"{source.name}, row {number}: {error}") from None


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


def _document(source: Source) -> Numbered:
    """One object has to be loaded whole, so it has a limit of its own."""
    if source.file.seek(0, 2) > limits.JSON_OBJECT_BYTES:
        raise InputError(
            f"{source.name} is one JSON object of over {limits.JSON_OBJECT_BYTES:,} bytes. "
            "Save it as JSON Lines or, if it is that already, pass --input-format jsonl."
        )
    try:
        document = parse_line("".join(source.pieces(_PIECE)))
    except InputError as error:
        if "Extra data" in str(error):
            return _lines(source)
        raise InputError(f"{source.name}: {error}") from None
    return enumerate(_records_in(source.name, document), 1)


def _records_in(name: str, document: Any) -> list[Any]:
    if not isinstance(document, dict):
        raise InputError(f"{name} holds {brief(document)}, not a list of records.")
    values = list(document.values())
    lists = {key: value for key, value in document.items() if isinstance(value, list) and value}
    if {"columns", "data"} <= lists.keys() and all(isinstance(row, list) for row in lists["data"]):
        return [dict(zip(lists["columns"], row, strict=False)) for row in lists["data"]]
    if matrix := next((value for value in lists.values() if is_vector(value[0])), None):
        columns = {key: value for key, value in lists.items() if len(value) == len(matrix)}
        if "ids" in lists and "ids" not in columns:
            raise InputError(f"{name} has {len(matrix)} vectors but {len(lists['ids'])} ids.")
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if len(lists) == 1 and isinstance((records := next(iter(lists.values())))[0], dict):
        return list(records)
    if values and all(isinstance(value, dict) for value in values):
        if all(
            len({type(cell) for cell in value.values()} - {type(None), int}) < 2 for value in values
        ):
            # pandas' default layout: {column: {index: cell}}.
            rows = dict.fromkeys(row for value in values for row in value)
            return [{key: cells.get(row) for key, cells in document.items()} for row in rows]
        return [{"id": key, **value} for key, value in document.items()]
    if len(values) > 1 and all(map(is_vector, values)):
        return [{"id": key, "vector": value} for key, value in document.items()]
    return [document]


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
