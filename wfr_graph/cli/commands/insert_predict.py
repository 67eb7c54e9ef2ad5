"""Labelling new records: `insert` and `predict`."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfr_graph.cli.arguments import is_sentence, read_files
from wfr_graph.cli.options import DataFormat, Files, Format, Overwrite
from wfr_graph.cli.output import answer, answer_rows, count, say, table
from wfr_graph.cli.summary import titles_of

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def insert(
    store: "FamilyStore",
    reading: dict[str, Any],
    files: Files,
    replace: Overwrite = False,
    kind: DataFormat = Format.csv,
) -> None:
    """Label new records and store them."""
    result = store.insert(read_files(store, files, reading), replace=replace)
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
    given = files if sentences else read_files(store, files, reading)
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
