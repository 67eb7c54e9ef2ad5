"""The command that starts the HTTP service."""

import os
import threading
import webbrowser
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

import wfr_graph
from wfr_graph.cli.arguments import rows_where
from wfr_graph.cli.options import Model, TenantField, Text, Where, Window
from wfr_graph.cli.output import answer, say
from wfr_graph.cli.signals import stopping_on_signals
from wfr_graph.service.config import MEGABYTE, Config
from wfr_graph.values import patience
from wfr_graph.values.errors import EndpointError, InputError, require
from wfr_graph.values.records import check_name
from wfr_graph.values.times import duration

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def _following(meaning: str, *spellings: str) -> Any:
    return typer.Option(*spellings, help=meaning, rich_help_panel="Following a table")


def serve(
    store: "FamilyStore",
    place: dict[str, Any],
    settings: dict[str, Any],
    host: Annotated[
        str, typer.Option(help="The address to listen on. Beyond loopback it needs WFR_TOKEN.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(help="The port; 0 picks a free one.")] = 8000,
    open_page: Annotated[bool, typer.Option("--open", help="Open the page in a browser.")] = False,
    allow_host: Annotated[
        list[str] | None, typer.Option(help="A name that clients use, as behind a proxy.")
    ] = None,
    max_body: Annotated[int, typer.Option(min=1, help="The largest request, in megabytes.")] = 16,
    max_upload: Annotated[
        int, typer.Option(min=1, help="The largest file that the page takes, in megabytes.")
    ] = 100,
    queue: Annotated[int, typer.Option(min=1, help="The most records that may wait.")] = 10_000,
    refresh: Annotated[bool, typer.Option(help="Refresh, and recluster when due.")] = True,
    window: Window = None,
    model: Model = None,
    table: Annotated[str | None, _following("A table to follow, as `sync --watch` does.")] = None,
    id: Annotated[str | None, _following("Its column of ids.")] = None,
    vector: Annotated[str | None, _following("Its column of vectors.")] = None,
    text: Text = None,
    copy: Annotated[list[str] | None, _following("A column to copy into the metadata.")] = None,
    cursor: Annotated[str | None, _following("A rising column, such as updated_at.")] = None,
    where: Where = None,
    delete: Annotated[
        bool, _following("Delete the records that it no longer has.", "--delete")
    ] = False,
    interval: Annotated[float, _following("Seconds between two looks at it.")] = 2,
    tenant_field: TenantField = None,
) -> None:
    """Work with the families in a browser, take records over HTTP, and keep them current."""
    given = {
        "id": id,
        "vector": vector,
        "text": text,
        "copy": copy,
        "cursor": cursor,
        "delete": delete,
    }
    columns: dict[str, Any] = {name: value for name, value in given.items() if value}
    columns |= {"where": rows_where(where)} if where else {}
    if columns and not table:
        raise InputError(
            f"--{next(iter(columns))} is about a table to follow. Name it with --table."
        )
    if window:
        duration(window, "window")
    config = Config(
        store=place,
        host=host,
        port=port,
        token=os.environ.get("WFR_TOKEN") or None,
        read_token=os.environ.get("WFR_READ_TOKEN") or None,
        allowed_hosts=tuple(allow_host or ()),
        max_body=max_body * MEGABYTE,
        max_upload=max_upload * MEGABYTE,
        queue=queue,
        refresh=refresh,
        window=window,
        model=model,
        settings=settings,
        follow=columns | {"table": table, "interval": max(0.05, interval)} if table else None,
    )
    for module in ("fastapi", "uvicorn", "prometheus_client", "jwt"):
        require(module, "The service", "fastapi uvicorn httptools prometheus-client pyjwt")
    from wfr_graph.service.app import serve as run

    if ":memory:" in place["database"]:
        raise InputError("The service's processes share the database, so it cannot be in memory.")
    store.migrate()
    # Each of these refuses now what every round in the background would.
    target = wfr_graph.Tenants.of(store, tenant_field) or store
    list(target.stream([], model=model, **settings))
    if table:
        with ExitStack() as stack:
            if len(target):  # An endpoint's outage must not keep stored records from being served.
                stack.enter_context(patience.briefly())
                stack.enter_context(suppress(EndpointError))
            target.sync(table, model=model, window=window, **columns, **settings)
    store.close()

    def listening(url: str) -> None:
        say(f"Serving {store.location} at {url}")
        if open_page:
            say("Leave this running while you work. Ctrl-C stops it, and loses nothing.")
            here = url.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")
            threading.Thread(target=webbrowser.open, args=[here], daemon=True).start()

    with stopping_on_signals():
        run(config, listening)


def token(
    collection: Annotated[
        str, typer.Option(help="The collection, with its tenants; or one tenant, as NAME:KEY.")
    ],
    read_only: Annotated[
        bool, typer.Option("--read-only", help="It may only read, predict and search.")
    ] = False,
    expires: Annotated[str | None, typer.Option(help="How long it lasts, such as 30d.")] = None,
) -> None:
    """Print a token that opens the service for one collection. It is signed with WFR_TOKEN."""
    from wfr_graph.service import tokens

    if not (secret := os.environ.get("WFR_TOKEN")):
        raise InputError("Set WFR_TOKEN to the service's own token, which signs the others.")
    seconds = None if expires is None else duration(expires, "--expires")
    answer(tokens.sign(secret, check_name("A collection's name", collection), read_only, seconds))
