"""Commands that write files."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import wfr_graph
from wfr_graph.cli.options import Tau
from wfr_graph.cli.output import count, say
from wfr_graph.outputs.typed import family_named

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def report(
    store: "FamilyStore",
    sliced: dict[str, Any],
    file: Annotated[str, typer.Argument(help="Where to write it.")] = "report.html",
    title: Annotated[str | None, typer.Option(help="The page's heading.")] = None,
    sample: Annotated[int, typer.Option(help="The most records to draw and list.")] = 20_000,
    period: Annotated[str, typer.Option(help="What the summary compares, as for trends.")] = "week",
) -> None:
    """Write one HTML page with a summary to print, and the families to explore offline."""
    wfr_graph.write_report(store, file, title=title, sample=sample, period=period, **sliced)
    say(f"Wrote {file}. It holds the text of the records that it shows.")


def export(
    store: "FamilyStore",
    sliced: dict[str, Any],
    file: Annotated[str, typer.Argument(help="Where to write; - is standard output.")] = "-",
    tau: Tau = None,
    family: Annotated[str | None, typer.Option(help="Only this family, by id or name.")] = None,
    kind: Annotated[
        str | None, typer.Option("--format", help="csv, xlsx, jsonl, parquet or graphml.")
    ] = None,
    neighbors: Annotated[
        bool, typer.Option("--neighbors", help="GraphML: every neighbour edge, whatever its score.")
    ] = False,
    bom: Annotated[bool, typer.Option("--bom", help="CSV: mark it as UTF-8 for Excel.")] = False,
    exact: Annotated[
        bool, typer.Option("--exact", help="Every value as stored, for loading into a program.")
    ] = False,
    corrections: Annotated[
        bool, typer.Option("--corrections", help="Write the corrections' records instead.")
    ] = False,
    merged: Annotated[bool, typer.Option("--merged", help="One row for each family.")] = False,
) -> None:
    """Write the records with their families and metadata, or their graph."""
    guarded = wfr_graph.export(
        store,
        file,
        tau=tau,
        family=None if family is None else family_named(store, family),
        format=kind,
        neighbors=neighbors,
        bom=bom,
        exact=exact,
        corrections=corrections,
        merged=merged,
        **sliced,
    )
    if file != "-":
        say(f"Wrote {file}.")
    if guarded:
        say(
            f"{count(guarded, 'cell')} got a leading apostrophe, so that no spreadsheet runs them "
            "as formulas. --exact leaves that out."
        )
