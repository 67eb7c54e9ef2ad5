"""Removing records: `delete`, `expire` and `purge`."""

from typing import TYPE_CHECKING, Annotated

import typer

from wfr_graph.cli.arguments import ids_given
from wfr_graph.cli.options import IdsFrom, Yes
from wfr_graph.cli.output import count, say
from wfr_graph.errors import InputError

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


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
