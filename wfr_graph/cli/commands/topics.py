"""Commands that tell and change what the families are about."""

import sys
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfr_graph.cli.options import FamilyArgument, Json
from wfr_graph.cli.output import (
    SCREENFUL,
    answer,
    answer_json,
    count,
    count_families,
    line,
    say,
    table,
)
from wfr_graph.cli.summary import family_table
from wfr_graph.outputs.typed import family_named
from wfr_graph.values.errors import InputError
from wfr_graph.values.periods import PERIODS
from wfr_graph.values.results import Trend
from wfr_graph.values.results.display import commonest, unusual

if TYPE_CHECKING:
    from wfr_graph import FamilyStore

_BARS = "▁▂▃▄▅▆▇█"


def list_families(
    store: "FamilyStore",
    sliced: dict[str, Any],
    most: Annotated[
        int | None, typer.Option("--count", help="Only so many families, or about so many themes.")
    ] = None,
    themes: Annotated[
        bool, typer.Option("--themes", help="Group the families under broader themes.")
    ] = False,
    as_json: Json = False,
) -> None:
    """List the families, largest first, each with its name or label and a typical member."""
    if themes and sliced:
        raise InputError(
            "--themes covers all the records, so it takes no --where, --since or --until."
        )
    if as_json:
        answer_json(store.themes(most) if themes else store.summaries(most, **sliced))
        return
    info, shown = store.info(), 0
    for number, theme in enumerate(store.themes(most) if themes else (), 1):
        title = theme.label or ("Others" if theme.keywords or number > 1 else f"Theme {number}")
        sizes = f"{count(theme.size, 'record')} in {count_families(len(theme.families))}"
        heading = table([(title, f"({sizes})")], "~<", indent="")
        answer(*([""] * (number > 1)), *heading, *family_table(theme.families, header=False))
    if not themes:
        found = store.summaries(
            limit := most or (SCREENFUL if sys.stdout.isatty() else None), **sliced
        )
        answer(*family_table(found))
        shown = len(found)
    if sliced:
        counts = f"{count(sum(each.size for each in found), 'record')} in {count_families(shown)}"
        say("", f"{counts}{'; these are the largest (see --count)' * (shown == limit)}.")
        return
    rest = f"; these are the {shown:,} largest (see --count)" if 0 < shown < info.n_families else ""
    say("", f"{count_families(info.n_families)} and {count(info.n_outliers, 'outlier')}{rest}.")


def trends(
    store: "FamilyStore",
    sliced: dict[str, Any],
    period: Annotated[str, typer.Option(help=f"{', '.join(PERIODS)}.")] = "week",
    most: Annotated[int, typer.Option("--count", help="The most to list at a terminal.")] = 20,
    as_json: Json = False,
) -> None:
    """Show which families are new, growing or fading, the most surprising first.

    The latest period ends with the newest record, or at --until.
    """
    found = store.trends(period, **sliced)
    if as_json:
        answer_json(found)
    elif found:
        last = found[0].until - timedelta(seconds=1)
        span = "%d %b %Y, %H:%M" if period == "day" else "%d %b %Y"
        rows = [
            (t.kind, t.family, t.name or t.label or "", t.recent, f"{t.expected:,.0f}", _chart(t))
            for t in found[: max(1, most)]
        ]
        header = ("", "family", "", "now", "usual", f"by {period}")
        answer(
            f"From {found[0].since:{span}} to {last:{span}} (UTC):",
            *table([header, *rows], "<>~>><"),
        )
    elif (totals := store.timeline(period, 12, **sliced).totals)[-1:] == (0,):
        say(f"No record dates from the latest {period}. Name an earlier end with --until.")
    elif sum(map(bool, totals)) < 2:
        say(
            f"There is no earlier {period} to compare with. If the records have times of their",
            "own, name the field that holds them: recluster --time-field FIELD.",
        )
    else:
        say(f"No family stands out in the latest {period}.")
    if store.info().changed_since_refresh and not as_json:
        say("Records have come since the last `refresh`, which finds the new topics among them.")


def breakdown(
    store: "FamilyStore",
    sliced: dict[str, Any],
    field: Annotated[str, typer.Argument(help="A metadata field, such as country or rating.")],
    most: Annotated[
        int | None, typer.Option("--count", min=1, help="Only so many families.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show each family by a field, or its mean for a number, and mark what is unusual."""
    found = store.breakdown(field, **sliced)
    if as_json:
        answer_json(found[:most])
        return
    numeric = any(each.mean for each in found)
    rows = [
        (
            each.family,
            f"{each.size:,}",
            each.name or each.label or "",
            (f"{each.mean.value:,.2f}" if each.mean else "") if numeric else commonest(each),
            unusual(each),
        )
        for each in found[: most or (SCREENFUL if sys.stdout.isatty() else None)]
    ]
    header = "family", "size", "name or label", "mean" if numeric else "commonest", "unusual"
    answer(*table([header, *rows], ">>~>~" if numeric else ">>~~~"))
    marked = sum(bool(unusual(each)) for each in found)
    say("", f"{marked:,} of {count_families(len(found))} differ from the rest beyond chance.")


def _chart(trend: Trend) -> str:
    top = max(trend.counts)
    return "".join(_BARS[(len(_BARS) * n - 1) // top] if n else "·" for n in trend.counts)


def name(
    store: "FamilyStore",
    family: FamilyArgument,
    name: Annotated[str, typer.Argument(help="Its name; '' takes the name away.")],
) -> None:
    """Name a family. The name follows it through reclusters."""
    store.name(family_named(store, family), name or None)
    say(f"Family {family} is now {line(name)!r}." if name else f"Family {family} has no name now.")


def relabel(store: "FamilyStore") -> None:
    """Make every family's label anew from its members' words. Names stay."""
    say(f"Labelled {count_families(store.relabel())}.")
