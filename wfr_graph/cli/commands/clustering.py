"""Commands that draw all the families."""

import shlex
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfr_graph.cli.arguments import read_files, tenants_of
from wfr_graph.cli.options import DryRun, Files, TenantField
from wfr_graph.cli.output import say
from wfr_graph.cli.summary import about_tenants, after_fit, after_recluster
from wfr_graph.values.errors import InputError, some
from wfr_graph.values.records import Records, Shards
from wfr_graph.values.times import look_like_dates

if TYPE_CHECKING:
    from wfr_graph import FamilyStore

_SAMPLE = 100
Scheduler = Annotated[
    str | None,
    typer.Option(help="A Dask scheduler's address, or local to start workers on this machine."),
]
Memory = Annotated[
    str | None, typer.Option(help="With --scheduler local, the budget of all its processes: 8GB.")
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
) -> None:
    """Load records and cluster them."""
    if tenants := tenants_of(store, tenant_field):
        if scheduler or memory:
            raise InputError("Tenants are fitted on this machine, so leave out --scheduler.")
        tenants.fit(read_files(store, files, reading, fresh=True), replace=replace, **settings)
        say(*about_tenants(tenants))
        return
    if scheduler:
        settings |= _for_workers(files, reading) | {"scheduler": scheduler}
    else:
        settings["vectors"] = records = read_files(store, files, reading, fresh=True)
        if not settings.get("time_field"):
            _point_out_dates(records)
    say(*after_fit(store, store.fit(replace=replace, memory=memory, **settings)))


def _point_out_dates(records: Records) -> None:
    rows = [row or {} for row in (records.metadata or ())[:_SAMPLE]]
    fields = list(dict.fromkeys(name for row in rows for name in row))[:_SAMPLE]
    if dated := [name for name in fields if look_like_dates([row.get(name) for row in rows])]:
        say(
            f"There are dates in {some(dated)}. For trends and windows by them, pass "
            f"--time-field {shlex.quote(dated[0])}, here or to recluster."
        )


def _for_workers(files: list[str], reading: dict[str, Any]) -> dict[str, Any]:
    """Only the table of metadata, if there is one, is read here."""
    from wfr_graph.inputs.reader import read_metadata
    from wfr_graph.inputs.table import Reading

    if reading.keys() & {"text", "input_format", "vector_type", "skip_empty"}:
        raise InputError("With --scheduler, give npy or Parquet files of vectors, as they are.")
    arguments = {"model": reading.pop("model", None)}
    shards = Shards(files, reading.get("id"), reading.get("vector"))
    if path := reading.pop("metadata", None):
        side = read_metadata(path, Reading(**reading))
        arguments |= {"ids": side.ids, "metadata": side.metadata}
        shards = Shards(files, vector=shards.vector)
    return arguments | {"vectors": shards}


def reembed(
    store: "FamilyStore",
    reading: dict[str, Any],
    settings: dict[str, Any],
    files: Annotated[
        list[str] | None,
        typer.Argument(help="The new vectors. Without them, --model embeds the stored text."),
    ] = None,
    dry_run: DryRun = False,
) -> None:
    """Move to another embedding model, keeping ids, names, metadata and corrections."""
    if tenants := tenants_of(store):
        if files or settings or dry_run or reading.keys() - {"model", "text"}:
            raise InputError("For all the tenants at once, reembed takes only --model and --text.")
        tenants.reembed(**reading)
        say(*about_tenants(tenants))
        return
    if files:
        settings["vectors"] = read_files(store, files, reading, fresh=True)
    elif others := reading.keys() - {"model", "text"}:
        raise InputError(f"--{others.pop().replace('_', '-')} is for reading a file of vectors.")
    else:
        settings |= reading
    say(*after_recluster(store.reembed(dry_run=dry_run, **settings)))
    say("A dry run: nothing was written." if dry_run else "Published.")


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
    scheduler: Scheduler = None,
    memory: Memory = None,
) -> None:
    """Publish new families. They keep their ids, and omitted settings stay as recorded."""
    if if_due and (settings or rebuild):
        raise InputError("--if-due may do nothing, so it takes no settings and no --rebuild.")
    if tenants := tenants_of(store):
        if dry_run or scheduler or memory:
            what = "A dry run" if dry_run else "A scheduler"
            raise InputError(f"{what} is for one tenant. Name it: --collection NAME:KEY.")
        tenants.recluster(lean=lean, rebuild=rebuild, if_due=if_due, **settings)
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
    how: dict[str, Any] = {"scheduler": scheduler, "memory": memory}
    result = store.recluster(dry_run=dry_run, lean=lean, rebuild=rebuild, **how, **settings)
    say(*after_recluster(result, settings.get("n_families"), result.grain != recorded["grain"]))
    say("A dry run: nothing was written." if dry_run else "Published.")
