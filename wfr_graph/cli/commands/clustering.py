"""Commands that draw all the families."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import wfr_graph
from wfr_graph.cli.asking import confirm_endings
from wfr_graph.cli.options import DryRun, Files, TenantField
from wfr_graph.cli.output import say
from wfr_graph.cli.summary import about_tenants, after_fit, after_recluster, what_happened
from wfr_graph.values.errors import InputError

if TYPE_CHECKING:
    from wfr_graph import FamilyStore

Scheduler = Annotated[
    str | None,
    typer.Option(help="A Dask scheduler's address, or local to start workers on this machine."),
]
Memory = Annotated[
    str | None, typer.Option(help="With --scheduler local, the budget of all its processes: 8GB.")
]
Prefix = Annotated[
    str | None,
    typer.Option(help="What the model expects before each text, such as 'query: '. Remembered."),
]


def fit(
    store: "FamilyStore",
    reading: dict[str, Any],
    settings: dict[str, Any],
    files: Files,
    replace: Annotated[
        bool, typer.Option("--replace", help="Discard the collection's records first.")
    ] = False,
    scheduler: Scheduler = None,
    memory: Memory = None,
    tenant_field: TenantField = None,
    prefix: Prefix = None,
) -> None:
    """Load records and cluster them."""
    given: dict[str, Any] = reading | settings | {"replace": replace, "prefix": prefix}
    if tenants := wfr_graph.Tenants.of(store, tenant_field):
        if scheduler or memory:
            raise InputError("Tenants are fitted on this machine, so leave out --scheduler.")
        tenants.fit(files, **given)
        say(*about_tenants(tenants))
    else:
        say(
            *after_fit(
                store, store.fit(files, scheduler=scheduler, memory=memory, **given), settings
            )
        )


def reembed(
    store: "FamilyStore",
    reading: dict[str, Any],
    settings: dict[str, Any],
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            help="The new vectors. Without them, --model embeds the stored text.", readable=False
        ),
    ] = None,
    dry_run: DryRun = False,
    prefix: Prefix = None,
) -> None:
    """Move to another embedding model, keeping ids, names, metadata and corrections."""
    if tenants := wfr_graph.Tenants.of(store):
        if files or settings or dry_run or reading.keys() - {"model", "text"}:
            raise InputError(
                "For all the tenants at once, reembed takes only --model, --prefix and --text."
            )
        tenants.reembed(prefix=prefix, **reading)
        say(*about_tenants(tenants))
    else:
        result = store.reembed(files or None, dry_run=dry_run, prefix=prefix, **reading, **settings)
        say(
            *after_recluster(result, settings),
            "A dry run: nothing was written." if dry_run else "Published.",
        )


def recluster(
    store: "FamilyStore",
    settings: dict[str, Any],
    dry_run: DryRun = False,
    lean: Annotated[bool, typer.Option(help="Lean towards the published families.")] = True,
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Search for neighbours again; repairs damage.")
    ] = False,
    if_due: Annotated[
        bool, typer.Option("--if-due", help="Do nothing unless a recluster is due; for cron.")
    ] = False,
    undo: Annotated[
        bool, typer.Option("--undo", help="Take back the last change of level.")
    ] = False,
    scheduler: Scheduler = None,
    memory: Memory = None,
) -> None:
    """Publish new families. They keep their ids, and omitted settings stay as recorded."""
    if if_due and (settings or rebuild):
        raise InputError("--if-due may do nothing, so it takes no settings and no --rebuild.")
    how: dict[str, Any] = settings | {"lean": lean, "rebuild": rebuild, "undo": undo}
    if tenants := wfr_graph.Tenants.of(store):
        if dry_run or scheduler or memory:
            what = "A dry run" if dry_run else "A scheduler"
            raise InputError(f"{what} is for one tenant. Name it: --collection NAME:KEY.")
        tenants.recluster(if_due=if_due, **how)
        say(*about_tenants(tenants))
        return
    recorded = (info := store.info()).settings
    if if_due and not info.recluster_due:
        say("No recluster is due.")
        return
    level_stays = not {"tau", "n_families"} & settings.keys()
    for name in ("linkage", "grain"):
        if (
            level_stays
            and recorded["tau"] != "auto"
            and settings.get(name, recorded[name]) != recorded[name]
        ):
            say(f"The recorded τ stays, but may not suit this {name}: try --tau auto.")
    how |= {"scheduler": scheduler, "memory": memory}
    if settings and not dry_run and sys.stdin.isatty() and store.names():
        confirm_endings(store.recluster(dry_run=True, **how))
    result = store.recluster(dry_run=dry_run, **how)
    say(
        *after_recluster(result, settings, result.grain != recorded["grain"]),
        "A dry run: nothing was written." if dry_run else "Published.",
    )


def refresh(store: "FamilyStore") -> Iterator[object]:
    """Bring the families up to date with what has been inserted and deleted."""
    done = ((tenants := wfr_graph.Tenants.of(store)) or store).refresh()
    say(*what_happened(done))
    if not tenants and (reason := store.info().recluster_due):
        say(f"A recluster is due: {reason}.")
    yield done
