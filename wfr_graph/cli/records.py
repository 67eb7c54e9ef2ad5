"""Commands that label, add and remove records."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import wfr_graph
from wfr_graph.cli.options import DataFormat, Files, Format, Overwrite
from wfr_graph.cli.output import answer_rows, count, line, say
from wfr_graph.errors import InputError
from wfr_graph.records import Records

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def read_files(files: list[str], reading: dict[str, Any]) -> Records:
    options = {name.removeprefix("input_"): value for name, value in reading.items()}
    records = wfr_graph.read_records(files, **options)
    if records.notes:
        say(*(line(note, 400) for note in records.notes))
    return records


def _read_for(store: "FamilyStore", files: list[str], reading: dict[str, Any]) -> Records:
    """Text is embedded by the collection's own model."""
    model = store.model(reading.get("model"), required="text" in reading)
    return read_files(files, reading | {"model": model})


def insert(
    store: "FamilyStore",
    reading: dict[str, Any],
    files: Files,
    replace: Overwrite = False,
    kind: DataFormat = Format.csv,
) -> None:
    """Label new records and store them."""
    result = store.insert(_read_for(store, files, reading), replace=replace)
    answer_rows(result, kind)
    outliers = count(int((result.labels < 0).sum()), "outlier")
    say(f"Labelled {count(len(result), 'record')}, all now stored; {outliers}.")


def predict(
    store: "FamilyStore", reading: dict[str, Any], files: Files, kind: DataFormat = Format.csv
) -> None:
    """Label records without storing them."""
    answer_rows(store.predict(_read_for(store, files, reading)), kind)


def delete(
    store: "FamilyStore",
    ids: Annotated[list[str] | None, typer.Argument(help="The records' ids.")] = None,
    ids_from: Annotated[
        str | None, typer.Option(help="A UTF-8 file with an id a line; - is standard input.")
    ] = None,
    missing_ok: Annotated[
        bool, typer.Option("--missing-ok", help="Pass over ids that are not stored.")
    ] = False,
) -> None:
    """Delete records by id."""
    if not ids and ids_from is None:
        raise InputError("Give the ids to delete, or --ids-from FILE. `drop` deletes them all.")
    listed: list[str] = []
    if ids_from is not None:
        data = sys.stdin.buffer.read() if ids_from == "-" else Path(ids_from).read_bytes()
        lines = data.decode("utf-8-sig", "surrogateescape").split("\n")
        listed = [text.strip() for text in lines if text.strip()]
    deleted = store.delete([*(ids or ()), *listed], missing_ok=missing_ok)
    say(f"Deleted {count(deleted, 'record')}.")
