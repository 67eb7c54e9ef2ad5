"""Commands that tell and change what the families are about."""

import sys
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfr_graph.cli.options import DryRun, FamilyArgument
from wfr_graph.cli.output import SCREENFUL, answer, count, line, say, table
from wfr_graph.cli.summary import family_table, none_in_slice
from wfr_graph.outputs.typed import family_named
from wfr_graph.values.periods import PERIODS
from wfr_graph.values.results import Breakdown, Theme, Trend
from wfr_graph.values.results.display import commonest, unusual

if TYPE_CHECKING:
    from wfr_graph import FamilyStore

_Themes = Annotated[bool, typer.Option("--themes", help="Whole themes in place of families.")]
_BARS = "▁▂▃▄▅▆▇█"


def list_families(
    store: "FamilyStore",
    sliced: dict[str, Any],
    as_json: bool,
    most: Annotated[
        int | None,
        typer.Option("--count", help="Only so many families, or another so many themes."),
    ] = None,
    themes: Annotated[bool, typer.Option("--themes", help="List them under their themes.")] = False,
) -> Iterator[object]:
    """List the families, largest first, each with its name or label and a typical member."""
    if themes:
        yield from _list_themes(store.themes(most, **sliced))
        return
    limit = most or (SCREENFUL if sys.stdout.isatty() and not as_json else None)
    yield (found := store.summaries(limit, **sliced))
    answer(*family_table(found))
    shown = len(found)
    if sliced:
        counts = f"{count(sum(each.size for each in found), 'record')} in {count(shown, 'family')}"
        more = "; these are the largest (see --count)" if shown == limit else ""
        say("", f"{counts}{more}." if found else none_in_slice(store, sliced, "record in a family"))
    else:
        info = store.info()
        more = (
            f"; these are the {shown:,} largest (see --count)"
            if 0 < shown < info.n_families
            else ""
        )
        say(
            "", f"{count(info.n_families, 'family')} and {count(info.n_outliers, 'outlier')}{more}."
        )


def _list_themes(found: list[Theme]) -> Iterator[object]:
    yield found
    for at, theme in enumerate(found):
        id_ = "" if theme.theme is None else f"Theme {theme.theme}: "
        sizes = f"({count(theme.size, 'record')} in {count(len(theme.families), 'family')})"
        answer(
            *([""] if at else []),
            *table([(id_ + (theme.title or ""), sizes)], "~<", indent=""),
            *([line(theme.description, 300)] if theme.description else []),
            *family_table(theme.families, header=False),
        )
    if not found:
        say("There are no themes. Only topics have them, and --count groups any families.")


def trends(
    store: "FamilyStore",
    sliced: dict[str, Any],
    period: Annotated[str, typer.Option(help=f"{', '.join(PERIODS)}.")] = "week",
    most: Annotated[int, typer.Option("--count", help="The most to list at a terminal.")] = 20,
    themes: _Themes = False,
) -> Iterator[object]:
    """Show which families are new, growing or fading, the most surprising first.

    The latest period ends with the newest record, or at an earlier --until.
    """
    yield (found := store.trends(period, themes=themes, **sliced))
    if found:
        last = found[0].until - timedelta(seconds=1)
        rows = [
            (
                t.kind,
                t.theme if themes else t.family,
                t.name or t.label or "",
                t.recent,
                f"{t.expected:,.0f}",
                _chart(t),
            )
            for t in found[: max(1, most)]
        ]
        header = ("", "theme" if themes else "family", "", "now", "usual", f"by {period}")
        answer(
            f"From {_when(found[0].since, period)} to {_when(last, period)} (UTC):",
            *table([header, *rows], "<>~>><"),
        )
    else:
        say(_why_no_trends(store, period, sliced))
    if store.info().changed_since_refresh:
        say("Records have come since the last `refresh`, which finds the new topics among them.")


def _when(time: datetime, period: str) -> str:
    return f"{time:%d %b %Y, %H:%M}" if period == "day" else f"{time:%d %b %Y}"


def _why_no_trends(store: "FamilyStore", period: str, sliced: dict[str, Any]) -> str:
    counted = store.timeline(period, 12, **sliced)
    if not counted.totals:
        return none_in_slice(store, sliced) if sliced else "There are no records with a time."
    latest = f"the latest {period}, from {_when(counted.starts[-1], period)}"
    if not counted.totals[-1]:
        return f"No record dates from {latest}. Name an earlier end with --until."
    if sum(map(bool, counted.totals)) > 1:
        return f"No family stands out in {latest}."
    if store.info().settings["time_field"]:
        return f"There is no earlier {period} to compare with. Try a shorter --period."
    return (
        f"There is no earlier {period} to compare with. If the records have times of their\n"
        "own, name the field that holds them: recluster --time-field FIELD."
    )


def breakdown(
    store: "FamilyStore",
    sliced: dict[str, Any],
    field: Annotated[str, typer.Argument(help="A metadata field, such as country or rating.")],
    most: Annotated[
        int | None, typer.Option("--count", min=1, help="Only so many families.")
    ] = None,
    themes: _Themes = False,
) -> Iterator[object]:
    """Show each family by a field, or its mean for a number, and mark what is unusual."""
    found = store.breakdown(field, themes=themes, **sliced)
    yield found[:most]
    if sliced and not found:
        say(none_in_slice(store, sliced, "record in a family"))
        return
    numeric = any(each.mean for each in found)
    rows = [
        (
            each.theme if themes else each.family,
            f"{each.size:,}",
            each.name or each.label or "",
            _mean(each) if numeric else commonest(each),
            unusual(each),
        )
        for each in found[: most or (SCREENFUL if sys.stdout.isatty() else None)]
    ]
    header = (
        "theme" if themes else "family",
        "size",
        "name or label",
        "mean" if numeric else "commonest",
        "unusual",
    )
    answer(*table([header, *rows], ">>~>~" if numeric else ">>~~~"))
    marked = sum(bool(unusual(each)) for each in found)
    say(
        "",
        f"{marked:,} of {count(len(found), header[0])} differ from the rest beyond chance.",
    )


def _mean(item: Breakdown) -> str:
    """Says how many of the family's records the mean covers, unless it is all."""
    covered = f" of {item.mean.count:,}" if item.mean and item.mean.count != item.size else ""
    return f"{item.mean.value:,.2f}{covered}" if item.mean else ""


def _chart(trend: Trend) -> str:
    top = max(trend.counts)
    return "".join(_BARS[(len(_BARS) * n - 1) // top] if n else "·" for n in trend.counts)


def name(
    store: "FamilyStore",
    family: FamilyArgument,
    name: Annotated[str, typer.Argument(help="Its name; '' takes the name away.")],
    theme: Annotated[bool, typer.Option("--theme", help="Name a theme instead.")] = False,
) -> None:
    """Name a family or a theme. The name follows it through reclusters."""
    if theme:
        store.name_theme(family, name or None)
    else:
        store.name(family_named(store, family), name or None)
    now = f"is now {line(name)!r}" if name else "has no name now"
    say(f"{'Theme' if theme else 'Family'} {line(family)} {now}.")


def relabel(
    store: "FamilyStore",
    chat_model: Annotated[
        str | None, typer.Option(help="A chat model that writes titles and descriptions.")
    ] = None,
    endpoint: Annotated[
        str | None, typer.Option(help="Its server. A key goes in WFR_ENDPOINT_KEY.")
    ] = None,
    everything: Annotated[
        bool, typer.Option("--everything", help="Ask again about those that have a title.")
    ] = False,
    dry_run: DryRun = False,
) -> None:
    """Make the labels anew from the members' words, or have a chat model write titles."""
    done = store.relabel(
        chat_model=chat_model, endpoint=endpoint, everything=everything, dry_run=dry_run
    )
    wrote = f"Wrote {count(done, 'title' if chat_model else 'label')}. Names stay as they are."
    say("Nothing was sent." if dry_run else wrote)
