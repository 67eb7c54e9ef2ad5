"""Commands that store, assign and remove records."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import wfr_graph
from wfr_graph.cli.arguments import ids_given, is_sentence
from wfr_graph.cli.options import DataFormat, Files, IdsFrom, Overwrite, TenantField, Yes
from wfr_graph.cli.output import answer, answer_rows, count, say, table
from wfr_graph.cli.summary import titles_of
from wfr_graph.values.errors import InputError

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def insert(
    store: "FamilyStore",
    reading: dict[str, Any],
    files: Files,
    replace: Overwrite = False,
    kind: DataFormat = "csv",
    time_field: Annotated[
        str | None, typer.Option(help="The column of times, if it has been renamed; or none.")
    ] = None,
    tenant_field: TenantField = None,
) -> None:
    """Store new records, and print the family of each."""
    target = wfr_graph.Tenants.of(store, tenant_field) or store
    renamed = {"time_field": time_field} if time_field else {}
    result = target.insert(files, replace=replace, **reading, **renamed)
    answer_rows(result.to_dict(confidence=kind == "jsonl"), kind)
    say(
        f"Labelled {count(len(result), 'record')}: {result.n_new:,} new, {result.n_unchanged:,} "
        f"unchanged and {result.n_replaced:,} replaced; "
        f"{count(int((result.labels < 0).sum()), 'outlier')}."
    )


def predict(
    store: "FamilyStore",
    reading: dict[str, Any],
    files: Annotated[list[str], typer.Argument(help="Files of records, or else sentences.")],
    kind: DataFormat = None,
) -> None:
    """Print the families that records, or a sentence, would join. Nothing is stored."""
    tenants = wfr_graph.Tenants.of(store)
    model = reading.get("model")
    sentences = not tenants and all(map(is_sentence, files)) and store.model(model) is not None
    result = (
        store.predict(files, model=model)
        if sentences
        else (tenants or store).predict(list(map(Path, files)), **reading)
    )
    if kind or tenants or not sys.stdout.isatty():
        answer_rows(result.to_dict(confidence=kind == "jsonl"), kind)
        return
    titles = titles_of(store, result.labels.tolist())
    rows = [
        (given, titles[family], f"{score:.3f}", "" if nearest is None else nearest)
        for given, family, score, nearest in zip(
            files if sentences else result.ids,
            result.labels.tolist(),
            result.scores,
            result.nearest,
            strict=True,
        )
    ]
    answer(*table([("text" if sentences else "id", "family", "score", "nearest"), *rows], "~~>~"))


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
    if deleted and (table := store.info().follows):
        say(f"If {table!r} still has their rows, the next sync brings them back.")


def expire(
    store: "FamilyStore",
    before: Annotated[str, typer.Argument(help="A time, or an age such as 90d.")],
    yes: Yes = False,
) -> None:
    """Delete the records that are older than a time."""
    say(f"Deleted {count(store.expire(before, force=yes), 'record')}.")


def purge(store: "FamilyStore") -> None:
    """Clear what deleted records have left in the database's files and the index cache."""
    store.purge()
    say("Purged. Backups, and PostgreSQL's own files until a vacuum, are yours to see to.")
