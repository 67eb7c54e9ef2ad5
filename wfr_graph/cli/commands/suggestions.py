"""The review list: `suggestions`."""

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Annotated

import typer

from wfr_graph.cli.asking import ask_about
from wfr_graph.cli.options import Json
from wfr_graph.cli.output import answer, answer_json, count, line, say, table
from wfr_graph.errors import ContradictionError
from wfr_graph.results import Member, Suggestion
from wfr_graph.settings import check_count

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


_PAGE = 10


def suggestions(
    store: "FamilyStore",
    most: Annotated[int, typer.Option("--count", help="How many to list.")] = 10,
    ask: Annotated[
        bool, typer.Option("--ask", help="Ask each, and make your answers corrections.")
    ] = False,
    as_json: Json = False,
) -> None:
    """List what to review next: likely merges, splits and misplaced records."""
    if ask and not as_json:
        _review(store, most)
    elif not (found := store.suggestions(most)) and not as_json:
        say("There is nothing to suggest.")
    elif as_json:
        answer_json(found)
    else:
        for number, each in enumerate(found, 1):
            rows = ((line(m.id, 14), m.caption) for m in (each.first, each.second))
            shown = table(rows, "<~", indent="    ")
            answer(f"{number:>2}. {_question(each)}", *shown)
        say("", "Answer them with --ask, or with merge, split and move.")


def _question(suggestion: Suggestion) -> str:
    first: Member = suggestion.first
    other, moved = suggestion.second.family, count(suggestion.records, "record")
    return {
        "merge": f"Are families {first.family} and {other} one? It would move {moved}.",
        "split": f"Is family {first.family} two? It would move {moved}.",
        "move": f"Does the first belong in family {other}, with the second, not in {first.family}?",
    }[suggestion.kind]


def _unasked(store: "FamilyStore") -> Iterator[Suggestion]:
    """The list is drawn up again after every few answers, as they change what is worth asking."""
    seen: list[tuple[object, ...]] = []
    while True:
        found = store.suggestions(_PAGE + len(seen))
        new = {key: s for s in found if (key := (s.kind, s.first.id, s.second.id)) not in seen}
        if not new:
            return
        seen += list(new)[:_PAGE]
        yield from list(new.values())[:_PAGE]


def _review(store: "FamilyStore", most: int) -> None:
    for number, each in enumerate(islice(_unasked(store), check_count("count", most)), 1):
        try:
            yes = ask_about(each.first, each.second, f"{number} of {most}", _question(each))
            made = None if yes is None else store.decide(each, yes)
        except StopIteration:
            return
        except ContradictionError as error:
            say(str(error))
        else:
            say(f"Correction {made.id}: {line(made.summary)}." if made else "Nothing was changed.")
