"""Reading records from files of any supported format."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wfr_graph.inputs.columns.names import PANDAS_INDEX, look_like_columns
from wfr_graph.inputs.files.delimited import QUOTED, read_delimited
from wfr_graph.inputs.files.json_files import read_json
from wfr_graph.inputs.files.line_files import holds_word_vectors, read_lines, read_word_vectors
from wfr_graph.inputs.files.numpy_files import read_npy, read_npz
from wfr_graph.inputs.files.paths import expanded, partition_values
from wfr_graph.inputs.files.source import FORMATS, GZIP, Source, open_source
from wfr_graph.inputs.files.workbook import limit_unpacked, read_workbook
from wfr_graph.inputs.frames import is_frame, read_frame, read_parquet
from wfr_graph.inputs.gather import gather
from wfr_graph.inputs.table import Chunk, Reading, Table
from wfr_graph.text.embedding.embed import chosen
from wfr_graph.values.errors import InputError, some
from wfr_graph.values.provenance import NONE, Origins, labels_tell
from wfr_graph.values.records import Records, Upload
from wfr_graph.values.results import is_prose

_MOST_NOTES = 8


def read_records(
    source: Any,
    *,
    metadata: str | os.PathLike[str] | None = None,
    id: str | None = None,
    vector: str | Sequence[str] | None = None,
    text: str | Sequence[str] | None = None,
    model: str | None = None,
    format: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | int | None = None,
    skip_lines: int | None = None,
    vector_type: str | None = None,
    skip_empty: bool = False,
    sheet: str | int | None = None,
    endpoint: str | None = None,
) -> Records:
    """Reads a file, a folder of shards, `-` for standard input, a data frame, or a list of those.

    `id`, `vector` and `text` name columns, or dotted paths into them; text is embedded with
    `model`, at `endpoint` if there is one. `sheet` names a workbook's sheet. `header` says
    whether the columns have names, or is the number of the row that has them, from 1.
    `metadata` is a second table, whose ids and columns go with the vectors row for row.
    `vector_type` says what raw bytes hold, and `skip_empty` leaves out the rows that have no text
    or vector. What is omitted is detected, and the result's `notes` say how.
    """
    reading = Reading(
        id=id,
        vector=vector,
        text=text,
        model=model,
        format=format,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header=header,
        skip_lines=skip_lines,
        vector_type=vector_type,
        skip_empty=skip_empty,
        sheet=sheet,
    )
    records = read(source, reading, metadata)
    if records.texts:
        embedder = chosen(model, endpoint, texts=records.texts)
        records = records.embedded_by(embedder, embedder(records.texts))
    records.finish()
    return records


def read_table(
    source: Any, *, id: str | None = None, format: str | None = None, header: bool | None = None
) -> Records:
    """Reads a file or a frame that has no vectors. All but the ids is in the result's
    `metadata`."""
    return read_metadata(source, Reading(id, format=format, header=header))


def read(source: Any, reading: Reading, metadata: Any) -> Records:
    """Leaves texts to be embedded, which takes longest and so should come last."""
    given = list(source) if isinstance(source, list | tuple) else [source]
    own = reading if metadata is None else replace(reading, id=None)
    shards = [(each, shard) for each in given for shard in expanded(each)]
    main = _joined([_read(shard, own, partition_values(each, shard)) for each, shard in shards])
    if metadata is None:
        return main
    rows = len(main) + len(main.origins.skipped if main.origins else ())
    side = read_metadata(metadata, replace(reading, format=None), rows)
    if len(side) != rows:
        raise InputError(
            f"There are {rows:,} vectors but {metadata} has {len(side):,} rows. They must match "
            "row for row.",
            "If a header was missed or imagined, pass `header=True` or `header=False`.",
        )
    return _paired(main, side, str(metadata))


def read_metadata(path: Any, reading: Reading, rows: int | None = None) -> Records:
    """Reads a table of ids and metadata that has no vectors, and should have so many `rows`."""
    reading = replace(reading, vector=None, text=None)
    if is_frame(path):
        return gather(read_frame(path), reading, wants_vectors=False)
    with open_source(path, reading.encoding) as source:
        return _bare_labels(source, reading, rows) or gather(
            table_of(source, reading), reading, wants_vectors=False
        )


def _bare_labels(source: Source, reading: Reading, rows: int | None) -> Records | None:
    """Reads a label a line with no header, as the embedding projector keeps one column."""
    tabular = reading.header or reading.delimiter or reading.skip_lines or source.suffix == "csv"
    if tabular or reading.id not in (None, NONE) or source.format() not in ("csv", "tsv"):
        return None
    chunk = next(read_lines(source).chunks, Chunk({"text": []}, ()))
    if len(chunk.numbers) != rows:
        chunk = chunk.rows([at for at, line in enumerate(chunk.columns["text"]) if line.strip()])
    labels = chunk.columns["text"]
    if all(map(QUOTED.fullmatch, labels)):
        labels = [label[1:-1].replace('""', '"') for label in labels]
    if len(labels) != rows or any("\t" in label for label in labels):
        return None
    named = reading.header is None and look_like_columns(labels[0].strip().split(","))
    # Without a header, single words are the cells of a table's one column, which may hold ids.
    if named or (reading.header is False and 2 * sum(map(is_prose, labels)) < len(labels)):
        return None
    note = f"{source.name}: It has a line for each vector and no header, so each line is a label."
    return Records(
        np.empty((len(labels), 0)),
        metadata=[{"text": label} for label in labels],
        notes=(note,),
        origins=Origins.of(source.name, chunk.numbers),
    )


def table_of(source: Source, reading: Reading) -> Table:
    kind = reading.format or source.format()
    if kind not in FORMATS:
        raise InputError(f"Unknown format {kind!r}. Use one of {', '.join(FORMATS)}.")
    settled = reading.format or reading.header or reading.skip_lines or reading.vector
    unsettled = not (settled or reading.id or reading.text) and reading.delimiter in (None, " ")
    if kind in ("csv", "tsv") and unsettled and holds_word_vectors(source):
        return read_word_vectors(source)
    readers: dict[str, Callable[[Source], Table]] = {
        "npy": read_npy,
        "npz": read_npz,
        "parquet": read_parquet,
        "jsonl": partial(read_json, reading=reading, lines=True),
        "json": partial(read_json, reading=reading, lines=False),
        "csv": partial(read_delimited, reading=reading),
        "tsv": partial(read_delimited, reading=reading),
        "xlsx": partial(read_workbook, reading=reading),
        "vec": read_word_vectors,
        "lines": read_lines,
    }
    return readers[kind](source)


def vet(source: Source, upload: Upload) -> None:
    """Refuses all but a table of text, and a workbook that unpacks modestly."""
    if source.head().startswith(GZIP) or source.format() not in ("csv", "tsv", "xlsx"):
        raise InputError(f"{upload} is neither CSV nor an Excel workbook. Save it as one of them.")
    limit_unpacked(source, upload.most_unpacked)


def _read(source: Any, reading: Reading, constants: dict[str, str]) -> Records:
    if is_frame(source):
        return gather(read_frame(source), reading)
    if not isinstance(source, str | os.PathLike | Upload):
        raise InputError(f"Give a file's path or a data frame; got a {type(source).__name__}.")
    if reading.format == "lines":
        reading = replace(reading, text=reading.text or "text")
    with open_source(source, reading.encoding) as opened:
        if isinstance(source, Upload):
            vet(opened, source)
        records = gather(table_of(opened, reading), reading)
    if not constants:
        return records
    rows = records.metadata or [None] * len(records)
    return replace(records, metadata=[{**(row or {}), **constants} for row in rows])


def _joined(parts: list[Records]) -> Records:
    if not parts:
        raise InputError("There is nothing to read: the list of files is empty.")
    if len(parts) == 1 or not (filled := [part for part in parts if len(part)]):
        return parts[0]
    notes = [note for part in parts for note in part.notes]
    if any(part.columns.row_labels for part in filled):
        filled = _with_row_labels(filled, notes)
    first = filled[0]
    for part in filled:
        if part.vectors.shape[1] != first.vectors.shape[1] or bool(part.ids) != bool(first.ids):
            names = (each.origins.sources[0] for each in (part, first) if each.origins)
            raise InputError(
                f"{' and '.join(names)} differ in dimension, or in having ids or texts. "
                "Files that are read together must be alike."
            )
    if len(notes) > _MOST_NOTES:
        # Shards are mostly read alike, so the first can speak for them all.
        notes = [*first.notes, f"{len(parts) - 1:,} more files were read."]
    return replace(
        Records.joined(filled),
        notes=tuple(notes),
        origins=Origins.joined([part.origins for part in parts if part.origins]),
        header=tuple(name for name in first.header if all(name in p.header for p in filled)),
    )


def _with_row_labels(parts: list[Records], notes: list[str]) -> list[Records]:
    """Slices of one frame continue each other's index; separate frames each start their own."""
    columns = next(part.columns for part in parts if part.columns.row_labels)
    labels = [part.ids or list(range(len(part))) for part in parts]
    if labels_tell([label for each in labels for label in each]):
        return [replace(p, ids=ids, columns=columns) for p, ids in zip(parts, labels, strict=True)]
    notes.append("Taken together, the indexes of these tables give no ids.")
    plain = replace(columns, id=None, row_labels=False)
    return [replace(p, ids=None, columns=plain) if p.columns.row_labels else p for p in parts]


def _paired(main: Records, side: Records, name: str) -> Records:
    """Where both have ids, rows are paired by id instead of by position."""
    skipped = set(main.origins.skipped if main.origins else ())
    rows = [row for row in range(len(side)) if row not in skipped]
    real_ids = None if side.columns.row_labels else side.ids
    # An index gives way to real ids, unless it is those ids.
    indexed = real_ids and PANDAS_INDEX.fullmatch(main.columns.id or "")
    if indexed and (main.columns.row_labels or set(main.ids or ()).isdisjoint(real_ids or ())):
        main = replace(main, ids=None)
    if main.ids and real_ids:
        by_id = {str(id_): row for row, id_ in enumerate(real_ids)}
        if missing := [id_ for id_ in main.ids if str(id_) not in by_id]:
            raise InputError(f"{name} has no row for the id {some(missing)}.")
        rows = [by_id[str(id_)] for id_ in main.ids]
    side = side.rows(rows)
    metadata = side.metadata or [None] * len(rows)
    if main.metadata:
        metadata = [
            {**(a or {}), **(b or {})} for a, b in zip(main.metadata, metadata, strict=True)
        ]
    keyed = side if side.ids and not main.ids else main
    return replace(
        main,
        ids=keyed.ids,
        metadata=metadata,
        notes=main.notes + side.notes,
        columns=replace(
            main.columns,
            id=keyed.columns.id,
            row_labels=keyed.columns.row_labels,
            numbered=keyed.columns.numbered,
            optional=side.columns.optional,
        ),
        header=main.header + side.header,
        named=main.named | side.named,
        origins=main.origins and replace(main.origins, of_metadata=side.origins),
    )
