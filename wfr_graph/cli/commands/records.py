"""Commands that store, assign and remove records."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfr_graph.cli.arguments import ids_given, is_sentence, read_files, tenants_of
from wfr_graph.cli.options import DataFormat, Files, Format, IdsFrom, Overwrite, TenantField, Yes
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
    kind: DataFormat = Format.csv,
    tenant_field: TenantField = None,
) -> None:
    """Store new records, and print the family of each."""
    tenants = tenants_of(store, tenant_field)
    result = (tenants or store).insert(
        read_files(store, files, reading, tenants=tenants), replace=replace
    )
    answer_rows(result, kind)
    outliers = count(int((result.labels < 0).sum()), "outlier")
    say(f"Labelled {count(len(result), 'record')}, all now stored; {outliers}.")


def predict(
    store: "FamilyStore",
    reading: dict[str, Any],
    files: Annotated[list[str], typer.Argument(help="Files of records, or else sentences.")],
    kind: DataFormat = None,
) -> None:
    """Print the families that records, or a sentence, would join. Nothing is stored."""
    if tenants := tenants_of(store):
        answer_rows(tenants.predict(read_files(store, files, reading)), kind)
        return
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
