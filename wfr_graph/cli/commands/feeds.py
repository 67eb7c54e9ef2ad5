"""Commands that keep up with a stream of JSON Lines, or with a table."""

import codecs
import io
import json
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import wfr_graph
from wfr_graph.cli.arguments import rows_where
from wfr_graph.cli.options import (
    Model,
    Overwrite,
    Refresh,
    TenantField,
    Text,
    VectorType,
    Where,
    Window,
    Yes,
)
from wfr_graph.cli.output import count, line, say
from wfr_graph.cli.signals import stopping_on_signals
from wfr_graph.cli.summary import about_tenants, after_fit, what_happened
from wfr_graph.values import limits
from wfr_graph.values.errors import InputError
from wfr_graph.values.progress import watch
from wfr_graph.values.results import Synced

if TYPE_CHECKING:
    from wfr_graph import FamilyStore

_BLANK = InputError("The line is blank.")


def stream(
    store: "FamilyStore",
    settings: dict[str, Any],
    batch_size: Annotated[int, typer.Option(help="The most records in one commit.")] = 1000,
    recluster: Annotated[
        bool, typer.Option("--recluster", help="Recluster when due, without refreshing.")
    ] = False,
    refresh: Annotated[
        bool | None, typer.Option(help="Keep the families current, which is the default.")
    ] = None,
    window: Window = None,
    replace: Overwrite = False,
    model: Model = None,
    text: Text = None,
    errors: Annotated[
        Literal["stderr", "stdout"],
        typer.Option(help="Where refusals go; on stdout, every line gets one answer."),
    ] = "stderr",
    tenant_field: TenantField = None,
) -> int:
    """Store JSON Lines from standard input, and answer with each record's family."""
    answered = refused = 0

    def report(number: int, error: InputError) -> None:
        nonlocal refused
        refused += error is not _BLANK
        if errors == "stdout":
            _send({"line": number, "error": line(error.message, 2000)})
        elif error is not _BLANK:
            say(f"line {number}: {line(error.message, 400)}")

    target = wfr_graph.Tenants.of(store, tenant_field) or store
    with stopping_on_signals() as stop, watch(lambda *_: None):
        answers = target.stream(
            _records(),
            batch_size=batch_size,
            replace=replace,
            recluster=recluster,
            refresh=refresh,
            window=window,
            model=model,
            on_error=report,
            stop=stop,
            text=text,
            **settings,
        )
        for answer in answers:
            _send(vars(answer))
            answered += 1
    say(f"Answered {count(answered, 'record')}; refused {count(refused, 'line')}.")
    return 2 if refused and not answered else 0


def _send(answer: dict[str, Any]) -> None:
    print(json.dumps(answer), flush=True)


def _records() -> Iterator[Any]:
    """Yields each line, or the error that it caused."""
    # A reader of our own: Python aborts at exit if a thread is still blocked inside sys.stdin.
    binary = io.BufferedReader(io.FileIO(sys.stdin.fileno(), closefd=False), 1 << 20)
    wide = binary.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    text = io.TextIOWrapper(
        binary, "utf-16" if wide else "utf-8-sig", "replace" if wide else "surrogateescape", "\n"
    )
    while piece := text.readline(limits.LINE_CHARACTERS + 1):
        if len(piece) > limits.LINE_CHARACTERS:
            while piece and not piece.endswith("\n"):
                piece = text.readline(1 << 20)
            yield InputError(
                f"The line is longer than the limit of {limits.LINE_CHARACTERS:,} characters."
            )
        else:
            yield piece if piece.strip() else _BLANK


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
    where: Where = None,
    refresh: Refresh = False,
    window: Window = None,
    keep_on: Annotated[
        bool, typer.Option("--watch", help="Keep following the table, with --refresh.")
    ] = False,
    interval: Annotated[float, typer.Option(help="Seconds between the rounds of --watch.")] = 2,
    yes: Yes = False,
    tenant_field: TenantField = None,
) -> int:
    """Follow a table of your own in the same database. Omitted columns stay as last time."""
    settings |= {
        "id": id,
        "vector": vector,
        "where": rows_where(where),
        "model": model,
        "text": text,
        "vector_type": vector_type,
        "cursor": cursor,
        "copy": None if no_copy else copy or (),
        "delete": delete,
        "window": window,
    }
    target = wfr_graph.Tenants.of(store, tenant_field) or store
    if not keep_on:
        _tell(store, done := target.sync(table, refresh=refresh, force=yes, **settings), first=True)
        return 1 if done.refused else 0
    with stopping_on_signals() as stop, watch(lambda *_: None):
        for number, done in enumerate(
            target.follow(table, interval=interval, stop=stop, force=yes, **settings)
        ):
            if not number or done.inserted or done.replaced or done.deleted:
                _tell(store, done, first=not number)
    return 0


def _tell(store: "FamilyStore", done: Synced, first: bool) -> None:
    if first and done.notes:
        say(*(line(note, 400) for note in done.notes))
    say(
        f"Inserted {done.inserted:,}, replaced {done.replaced:,}, deleted {done.deleted:,}; "
        f"{done.unchanged:,} unchanged; "
        f"{count(done.waiting, 'row')} without a vector or text will wait."
    )
    if done.fitted and (tenants := wfr_graph.Tenants.of(store)):
        say(*about_tenants(tenants))
    elif done.fitted:
        say(*after_fit(store, store.membership(), {}))
    elif done.refreshed.moved:
        say(*what_happened(done.refreshed))
