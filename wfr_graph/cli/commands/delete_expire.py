"""Removing records: `delete` and `expire`."""

from typing import TYPE_CHECKING, Annotated

import typer

from wfr_graph.cli.arguments import ids_given
from wfr_graph.cli.options import IdsFrom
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


def expire(
    store: "FamilyStore",
    before: Annotated[str, typer.Argument(help="A time, or an age such as 90d.")],
) -> None:
    """Delete the records that are older than a time."""
    say(f"Deleted {count(store.expire(before), 'record')}.")
