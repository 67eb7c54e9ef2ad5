"""Commands that label, add and remove records."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfr_graph.cli.options import DataFormat, Files, Format, IdsFrom, Overwrite
from wfr_graph.cli.output import answer_rows, count, say, say_notes
from wfr_graph.errors import InputError
from wfr_graph.records import Records

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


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
    store: "FamilyStore", reading: dict[str, Any], files: Files, kind: DataFormat = Format.csv
) -> None:
    """Label records without storing them."""
    answer_rows(store.predict(read_files(store.read, files, reading)), kind)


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
