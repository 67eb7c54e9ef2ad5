"""Following a table of the user's own."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfr_graph.cli.options import Model, Refresh, Text, VectorType, Window, Yes
from wfr_graph.cli.output import count, say, say_notes
from wfr_graph.cli.signals import stopping_on_signals
from wfr_graph.cli.summary import after_fit, what_happened
from wfr_graph.progress import watch
from wfr_graph.results import Synced

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def sync(
    store: "FamilyStore",
    settings: dict[str, Any],
    table: Annotated[str, typer.Option(help="Your table or view; schema.table works too.")],
    id: Annotated[str | None, typer.Option(help="Its column of ids; at first, id.")] = None,
    vector: Annotated[
        str | None, typer.Option(help="Its column of vectors; at first, embedding.")
    ] = None,
    text: Text = None,
    vector_type: VectorType = None,
    copy: Annotated[
        list[str] | None, typer.Option(help="A column to copy into the metadata; repeatable.")
    ] = None,
    no_copy: Annotated[bool, typer.Option("--no-copy", help="Stop copying columns.")] = False,
    delete: Annotated[
        bool, typer.Option("--delete", help="Delete the records that the table no longer has.")
    ] = False,
    model: Model = None,
    cursor: Annotated[
        str | None, typer.Option(help="A rising column, such as updated_at: read only beyond it.")
    ] = None,
    refresh: Refresh = False,
    window: Window = None,
    keep_on: Annotated[
        bool, typer.Option("--watch", help="Keep following the table, with --refresh.")
    ] = False,
    interval: Annotated[float, typer.Option(help="Seconds between the rounds of --watch.")] = 2,
    yes: Yes = False,
) -> int:
    """Follow a table of your own in the same database. Omitted columns stay as last time."""
    settings |= {name: value for name, value in {"id": id, "vector": vector}.items() if value}
    settings |= {"model": model, "text": text, "vector_type": vector_type, "cursor": cursor}
    settings |= {"copy": None if no_copy else copy or (), "delete": delete, "window": window}
    if not keep_on:
        _tell(store, done := store.sync(table, refresh=refresh, force=yes, **settings), first=True)
        return 1 if done.refused else 0
    with stopping_on_signals() as stop, watch(lambda *_: None):
        for number, done in enumerate(
            store.follow(table, interval=interval, stop=stop, force=yes, **settings)
        ):
            if not number or done.inserted or done.replaced or done.deleted:
                _tell(store, done, first=not number)
    return 0


def _tell(store: "FamilyStore", done: Synced, first: bool) -> None:
    if first:
        say_notes(done.notes)
    say(
        f"Inserted {done.inserted:,}, replaced {done.replaced:,}, deleted {done.deleted:,}; "
        f"{count(done.waiting, 'row')} without a vector or text will wait."
    )
    if done.fitted:
        say(*after_fit(store, store.membership()))
    elif done.refreshed.moved:
        say(*what_happened(done.refreshed))
