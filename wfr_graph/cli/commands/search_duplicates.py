"""Finding records that are alike: `search` and `duplicates`."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfr_graph.cli.arguments import is_sentence, read_files
from wfr_graph.cli.options import DataFormat, Format, Json
from wfr_graph.cli.output import SCREENFUL, answer, answer_json, answer_rows, count, say, table
from wfr_graph.cli.summary import titles_of
from wfr_graph.results import Duplicates, Tabular

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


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
        given = read_files(store, [query], reading)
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
            for number, group in enumerate(groups[:SCREENFUL])
            for at, each in enumerate(group.records)
        ]
        answer(*table([("group", "alike", "id", ""), *rows[:SCREENFUL]], ">>~~"))
        if len(rows) > SCREENFUL:
            say("These are the largest groups. --format csv prints them all.")
    spare = sum(len(group.records) - 1 for group in groups)
    say(f"{count(len(groups), 'group')}. Keeping the first of each would remove {spare:,}.")
