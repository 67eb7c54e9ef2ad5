"""Commands that label, add and remove records."""

import os
import re
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfr_graph.cli.options import DataFormat, Files, Format, IdsFrom, Overwrite
from wfr_graph.cli.output import answer, answer_rows, count, say, say_notes, table
from wfr_graph.cli.summary import titles_of
from wfr_graph.errors import InputError
from wfr_graph.records import Records

if TYPE_CHECKING:
    from wfr_graph import FamilyStore

_FILE_NAME = re.compile(
    r"\.(np[yz]|parquet|pq|jsonl?|ndjson|[ct]sv|txt|vec|gz|zst|bz2|xz|zip)$", re.I
)
_PATH = re.compile(r"[/\\*]|\.\w{1,8}$")


def read_files(read: Callable[..., Records], files: list[str], reading: dict[str, Any]) -> Records:
    records = read(files, **{name.removeprefix("input_"): value for name, value in reading.items()})
    say_notes(records.notes)
    return records


def insert(
    store: "FamilyStore",
    reading: dict[str, Any],
    files: Files,
    replace: Overwrite = False,
    kind: DataFormat = Format.csv,
) -> None:
    """Label new records and store them."""
    result = store.insert(read_files(store.read, files, reading), replace=replace)
    answer_rows(result, kind)
    outliers = count(int((result.labels < 0).sum()), "outlier")
    say(f"Labelled {count(len(result), 'record')}, all now stored; {outliers}.")


def predict(
    store: "FamilyStore",
    reading: dict[str, Any],
    files: Annotated[list[str], typer.Argument(help="Files of records, or else sentences.")],
    kind: DataFormat = None,
) -> None:
    """Label records, or a sentence, without storing them."""
    sentences = all(map(is_sentence, files)) and store.model(reading.get("model")) is not None
    given = files if sentences else read_files(store.read, files, reading)
    result = store.predict(given, model=reading.get("model") if sentences else None)
    if kind or not sys.stdout.isatty():
        answer_rows(result, kind)
        return
    titles = titles_of(store, result.labels.tolist())
    columns = (
        files if sentences else result.ids,
        result.labels.tolist(),
        result.scores,
        result.nearest,
    )
    rows = [
        (a, titles[b], f"{c:.3f}", "" if d is None else d)
        for a, b, c, d in zip(*columns, strict=True)
    ]
    answer(*table([("text" if sentences else "id", "family", "score", "nearest"), *rows], "~~>~"))


def is_sentence(argument: str) -> bool:
    """What looks like a path is one even if it is mistyped, so that the mistake is reported."""
    like_a_path = _FILE_NAME.search(argument) or (" " not in argument and _PATH.search(argument))
    return argument != "-" and not like_a_path and not os.path.lexists(argument)


def expire(
    store: "FamilyStore",
    before: Annotated[str, typer.Argument(help="A time, or an age such as 90d.")],
) -> None:
    """Delete the records that are older than a time."""
    say(f"Deleted {count(store.expire(before), 'record')}.")


def delete(
    store: "FamilyStore",
    ids: Annotated[list[str] | None, typer.Argument(help="The records' ids.")] = None,
    ids_from: IdsFrom = None,
    missing_ok: Annotated[
        bool, typer.Option("--missing-ok", help="Pass over ids that are not stored.")
    ] = False,
) -> None:
    """Delete records by id."""
    if not ids and ids_from is None:
        raise InputError("Give the ids to delete, or --ids-from FILE. `drop` deletes them all.")
    deleted = store.delete(ids_given(ids, ids_from), missing_ok=missing_ok)
    say(f"Deleted {count(deleted, 'record')}.")


def ids_given(ids: list[str] | None, file: str | None) -> list[str]:
    if file is None:
        return ids or []
    from wfr_graph.inputs.source import open_source

    with open_source(file, None) as source:
        return [*(ids or ()), *(text.strip() for text in source.lines() if text.strip())]
