"""Commands that find families, and those that list them."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import wfr_graph
from wfr_graph.cli.options import DataFormat, DryRun, Files, Format, Json, Tau
from wfr_graph.cli.output import answer, answer_json, answer_rows, say, table
from wfr_graph.cli.records import read_files
from wfr_graph.cli.summary import after_fit, after_recluster, what_happened
from wfr_graph.errors import InputError
from wfr_graph.records import Shards

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def fit(
    store: "FamilyStore",
    reading: dict[str, Any],
    settings: dict[str, Any],
    files: Files,
    replace: Annotated[
        bool, typer.Option("--replace", help="Discard the collection's records first.")
    ] = False,
    scheduler: Annotated[
        str | None, typer.Option(help="A Dask scheduler, whose workers read npy or Parquet files.")
    ] = None,
) -> None:
    """Load records and cluster them."""
    if scheduler:
        settings |= _for_workers(files, reading) | {"scheduler": scheduler}
    else:
        settings["vectors"] = read_files(wfr_graph.read_records, files, reading)
    say(*after_fit(store, store.fit(replace=replace, **settings)))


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
) -> None:
    """Publish new families. They keep their ids, and omitted settings stay as recorded."""
    if if_due and (settings or rebuild):
        raise InputError("--if-due may do nothing, so it takes no settings and no --rebuild.")
    recorded = (info := store.info()).settings
    if if_due and not info.recluster_due:
        say("No recluster is due.")
        return
    level_stays = not {"tau", "n_families"} & settings.keys()
    for name in ("linkage", "weighting", "grain"):
        if (
            level_stays
            and recorded["tau"] != "auto"
            and settings.get(name, recorded[name]) != recorded[name]
        ):
            say(f"The recorded τ stays, but may not suit this {name}: try --tau auto.")
    result = store.recluster(dry_run=dry_run, lean=lean, rebuild=rebuild, **settings)
    say(*after_recluster(result, settings.get("n_families"), result.grain != recorded["grain"]))
    say("A dry run: nothing was written." if dry_run else "Published.")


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
    if files:
        settings["vectors"] = read_files(wfr_graph.read_records, files, reading)
    elif others := reading.keys() - {"model", "text"}:
        raise InputError(f"--{others.pop().replace('_', '-')} is for reading a file of vectors.")
    else:
        settings |= reading
    say(*after_recluster(store.reembed(dry_run=dry_run, **settings)))
    say("A dry run: nothing was written." if dry_run else "Published.")


def refresh(store: "FamilyStore", as_json: Json = False) -> None:
    """Bring the families up to date with what has been inserted and deleted."""
    done = store.refresh()
    if as_json:
        answer_json(done)
    say(*what_happened(done))
    if reason := store.info().recluster_due:
        say(f"A recluster is due: {reason}.")


def families(store: "FamilyStore", tau: Tau = None, kind: DataFormat = Format.csv) -> None:
    """Print every id with its family."""
    result = store.families(tau)
    answer_rows(result, kind)
    if tau is not None and result.note:
        say(result.note)


def levels(
    store: "FamilyStore",
    sweep: Annotated[bool, typer.Option("--sweep", help="List every τ from 1 to 0.")] = False,
    most: Annotated[int, typer.Option("--count", help="How many to list.")] = 5,
    as_json: Json = False,
) -> None:
    """List the cuts that are worth a look, best first."""
    found = store.sweep() if sweep else store.levels(most)
    if as_json:
        answer_json(found)
        return
    rows = [("tau", "families", "outliers", "largest", "merit" if sweep else "grain")]
    for level in found:
        sizes = str(level.n_families), str(level.n_outliers), f"{level.largest_share:.1%}"
        last = f"{level.merit:.3f}" if sweep else level.grain or ""
        rows.append((f"{level.tau:.{2 if sweep else 3}f}", *sizes, last))
    answer(*table(rows, ">>>>>" if sweep else ">>>><"))
    say("Look at one with `families --tau T`; publish it with `recluster --tau T`.")
