"""Keeping the families current: `refresh` and `recluster`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfr_graph.cli.options import DryRun, Json
from wfr_graph.cli.output import answer_json, say
from wfr_graph.cli.summary import after_recluster, what_happened
from wfr_graph.errors import InputError

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def refresh(store: "FamilyStore", as_json: Json = False) -> None:
    """Bring the families up to date with what has been inserted and deleted."""
    done = store.refresh()
    if as_json:
        answer_json(done)
    say(*what_happened(done))
    if reason := store.info().recluster_due:
        say(f"A recluster is due: {reason}.")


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
