"""The commands that answer the first questions: list, trends, search and duplicates."""

import sys
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfr_graph.cli.options import DataFormat, Format, Json
from wfr_graph.cli.output import answer, answer_json, answer_rows, count, count_families, say, table
from wfr_graph.cli.records import is_sentence, read_files
from wfr_graph.cli.summary import family_table, titles_of
from wfr_graph.descriptions import Duplicates, Trend
from wfr_graph.results import Tabular

if TYPE_CHECKING:
    from wfr_graph import FamilyStore

_AT_A_TERMINAL = 200
_BARS = "▁▂▃▄▅▆▇█"


def list_(
    store: "FamilyStore",
    most: Annotated[
        int | None, typer.Option("--count", help="Only so many families, or about so many themes.")
    ] = None,
    themes: Annotated[
        bool, typer.Option("--themes", help="Group the families under broader themes.")
    ] = False,
    as_json: Json = False,
) -> None:
    """List the families, largest first, each with its name or label and a typical member."""
    if as_json:
        answer_json(store.themes(most) if themes else store.summaries(most))
        return
    info, shown = store.info(), 0
    for number, theme in enumerate(store.themes(most) if themes else (), 1):
        title = theme.label or ("Others" if theme.keywords or number > 1 else f"Theme {number}")
        sizes = f"{count(theme.size, 'record')} in {count_families(len(theme.families))}"
        heading = table([(title, f"({sizes})")], "~<", indent="")
        answer(*([""] * (number > 1)), *heading, *family_table(theme.families, header=False))
    if not themes:
        found = store.summaries(most or (_AT_A_TERMINAL if sys.stdout.isatty() else None))
        answer(*family_table(found))
        shown = len(found)
    rest = f"; these are the {shown:,} largest (see --count)" if 0 < shown < info.n_families else ""
    say("", f"{count_families(info.n_families)} and {count(info.n_outliers, 'outlier')}{rest}.")


def relabel(store: "FamilyStore") -> None:
    """Make every family's label anew from its members' words. Names stay."""
    say(f"Labelled {count_families(store.relabel())}.")


def trends(
    store: "FamilyStore",
    period: Annotated[str, typer.Option(help="day, week or month.")] = "week",
    until: Annotated[
        str | None, typer.Option(help="When the latest period ends, if not with the newest record.")
    ] = None,
    most: Annotated[int, typer.Option("--count", help="The most to list at a terminal.")] = 20,
    as_json: Json = False,
) -> None:
    """Show which families are new, growing or fading, the most surprising first."""
    found = store.trends(period, until=until)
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
    elif sum(map(bool, store.timeline(period, 12, until=until).totals)) < 2:
        say(
            f"There is no earlier {period} to compare with. If the records have times of their",
            "own, name the field that holds them: recluster --time-field FIELD.",
        )
    else:
        say(f"No family stands out in the latest {period}.")
    if store.info().changed_since_refresh and not as_json:
        say("Records have come since the last `refresh`, which finds the new topics among them.")


def _chart(trend: Trend) -> str:
    top = max(trend.counts)
    return "".join(_BARS[(len(_BARS) * n - 1) // top] if n else "·" for n in trend.counts)


def search(
    store: "FamilyStore",
    reading: dict[str, Any],
    query: Annotated[str, typer.Argument(help="A sentence, [0.1, 0.2, …], or a file of one.")],
    most: Annotated[int, typer.Option("--count", help="How many records to show.")] = 10,
    as_json: Json = False,
) -> None:
    """Find the records nearest to a sentence or a vector, with their families."""
    given: Any = query
    if query.lstrip().startswith("[") and query.rstrip().endswith("]"):
        try:
            given = [float(value) for value in query.strip()[1:-1].replace(",", " ").split()]
        except ValueError:
            given = query
    elif not is_sentence(query):
        given = read_files(store.read, [query], reading)
    found = store.search(given, most, model=reading.get("model"))
    if as_json:
        answer_json(found)
        return
    titles = titles_of(store, (each.member.family for each in found))
    rows = [
        (f"{each.resemblance:.3f}", m.id, titles[m.family], m.caption)
        for each in found
        if (m := each.member)
    ]
    answer(*table([("alike", "id", "family", ""), *rows], ">~~~"))


class _Rows(Tabular):
    def __init__(self, groups: list[Duplicates]) -> None:
        self._rows = [(at, each) for at, group in enumerate(groups) for each in group.records]

    def to_dict(self) -> dict[str, Any]:
        return {
            "group": [at for at, _ in self._rows],
            "id": [each.member.id for _, each in self._rows],
            "resemblance": [each.resemblance for _, each in self._rows],
        }


def duplicates(
    store: "FamilyStore",
    above: Annotated[float, typer.Option(help="The least resemblance of two duplicates.")] = 0.95,
    kind: DataFormat = None,
) -> None:
    """List the groups of near-duplicates. The families stay as they are."""
    groups = store.duplicates(above)
    if kind or not sys.stdout.isatty():
        answer_rows(_Rows(groups), kind or Format.csv)
    else:
        rows = [
            ("" if at else number, f"{each.resemblance:.3f}", each.member.id, each.member.caption)
            for number, group in enumerate(groups[:_AT_A_TERMINAL])
            for at, each in enumerate(group.records)
        ]
        answer(*table([("group", "alike", "id", ""), *rows[:_AT_A_TERMINAL]], ">>~~"))
        if len(rows) > _AT_A_TERMINAL:
            say("These are the largest groups. --format csv prints them all.")
    spare = sum(len(group.records) - 1 for group in groups)
    say(f"{count(len(groups), 'group')}. Keeping the first of each would remove {spare:,}.")
