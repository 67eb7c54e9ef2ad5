"""Reading records from a file of any supported format."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wfr_graph.errors import InputError, some
from wfr_graph.inputs.delimited import read_delimited
from wfr_graph.inputs.frames import is_frame, read_frame, read_parquet
from wfr_graph.inputs.gather import gather
from wfr_graph.inputs.json_files import read_json
from wfr_graph.inputs.numpy_files import read_npy, read_npz
from wfr_graph.inputs.source import FORMATS, Source, open_source
from wfr_graph.inputs.table import Reading, Table
from wfr_graph.records import Records, in_order


def read_records(
    source: Any,
    *,
    metadata: str | os.PathLike[str] | None = None,
    id: str | None = None,
    vector: str | Sequence[str] | None = None,
    text: str | None = None,
    model: str | None = None,
    format: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    skip_lines: int | None = None,
) -> Records:
    """Reads a file, `-` for standard input, a data frame, or a list of those.

    `id`, `vector` and `text` name columns; text is embedded with `model`. `metadata` is a second
    table, whose ids and columns go with the vectors row for row. What is omitted is detected,
    and the result's `notes` say how.
    """
    reading = Reading(
        id, vector, text, model, format, encoding, delimiter, decimal, header, skip_lines
    )
    sources = list(source) if isinstance(source, list | tuple) else [source]
    own = reading if metadata is None else replace(reading, id=None)
    main = _joined([_read(each, own, wants_vectors=True) for each in sources], sources)
    if metadata is None:
        return main
    side = read_metadata(metadata, reading)
    if len(side) != len(main):
        raise InputError(
            f"There are {len(main):,} vectors but {metadata} has {len(side):,} rows. They must "
            "match row for row; if a header was missed or imagined, pass --header or --no-header."
        )
    return _paired(main, side, str(metadata))


def read_metadata(path: str | os.PathLike[str], reading: Reading) -> Records:
    """Reads a table of ids and metadata that has no vectors."""
    return _read(path, replace(reading, vector=None, text=None, format=None), wants_vectors=False)


def table_of(source: Source, reading: Reading) -> Table:
    kind = reading.format or source.format()
    if kind not in FORMATS:
        raise InputError(f"Unknown format {kind!r}. Use one of {', '.join(FORMATS)}.")
    if kind in ("csv", "tsv"):
        return read_delimited(source, reading)
    if kind in ("json", "jsonl"):
        return read_json(source, lines=kind == "jsonl")
    return {"npy": read_npy, "npz": read_npz, "parquet": read_parquet}[kind](source)


def _read(source: Any, reading: Reading, wants_vectors: bool) -> Records:
    if is_frame(source):
        return gather(read_frame(source), reading, wants_vectors=wants_vectors)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give a file's path or a data frame; got a {type(source).__name__}.")
    with open_source(source, reading.encoding) as opened:
        return gather(table_of(opened, reading), reading, wants_vectors=wants_vectors)


def _joined(parts: list[Records], sources: list[Any]) -> Records:
    if not parts:
        raise InputError("There is nothing to read: the list of files is empty.")
    filled = [(part, source) for part, source in zip(parts, sources, strict=True) if len(part)]
    if len(filled) < 2:
        return filled[0][0] if filled else parts[0]
    first, first_source = filled[0]
    for part, source in filled:
        if part.vectors.shape[1] != first.vectors.shape[1] or bool(part.ids) != bool(first.ids):
            raise InputError(
                f"{source} and {first_source} differ in dimension, or only one has ids. "
                "Files that are read together must be alike."
            )
    return Records(
        np.concatenate([in_order(part.vectors, part.columns, first.columns) for part, _ in filled]),
        [id_ for part in parts for id_ in part.ids or ()] or None,
        [row for part in parts for row in part.metadata or [None] * len(part)],
        first.model,
        tuple(note for part in parts for note in part.notes),
        first.columns,
    )


def _paired(main: Records, side: Records, name: str) -> Records:
    """Where both have ids, rows are paired by id instead of by position."""
    extra = list(side.metadata or [None] * len(side))
    if main.ids is not None and side.ids is not None:
        by_id = dict(zip(map(str, side.ids), extra, strict=True))
        if missing := [id_ for id_ in main.ids if str(id_) not in by_id]:
            raise InputError(f"{name} has no row for the id {some(missing)}.")
        extra = [by_id[str(id_)] for id_ in main.ids]
    if main.metadata:
        extra = [{**(a or {}), **(b or {})} for a, b in zip(main.metadata, extra, strict=True)]
    notes = [note.replace("ids are generated; ", "") for note in main.notes]
    return replace(main, ids=main.ids or side.ids, metadata=extra, notes=(*notes, *side.notes))
