"""The cuts of the hierarchy: `families` and `levels`."""

from typing import TYPE_CHECKING, Annotated

import typer

from wfr_graph.cli.options import DataFormat, Format, Json, Tau
from wfr_graph.cli.output import answer, answer_json, answer_rows, say, table

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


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
