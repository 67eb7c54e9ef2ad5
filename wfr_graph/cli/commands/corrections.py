"""Commands that make, suggest and undo corrections."""

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Annotated

import typer

from wfr_graph.cli.arguments import ids_given, read_categories, read_classes
from wfr_graph.cli.asking import ask_about
from wfr_graph.cli.options import ClassesFile, ClassesId, ClassField, FamilyArgument, IdsFrom, Json
from wfr_graph.cli.output import answer, answer_json, count, line, say, table
from wfr_graph.cli.summary import what_happened
from wfr_graph.outputs.typed import family_named
from wfr_graph.values.errors import ContradictionError, InputError
from wfr_graph.values.results import Correction, Member, Suggestion
from wfr_graph.values.settings import check_count

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def _tell(made: Correction, as_json: bool) -> None:
    if as_json:
        answer_json(made)
    say(
        f"Correction {made.id}: {line(made.summary, 200)}.",
        *(what_happened(made) if made.kind != "move_family" else ()),
        f"It holds until `wfr-graph undo {made.id}`.",
    )


def merge(
    store: "FamilyStore",
    families: Annotated[list[str], typer.Argument(help="Ids or names. The first keeps its id.")],
    as_json: Json = False,
) -> None:
    """Make one family of several, for good."""
    _tell(store.merge(*(family_named(store, family) for family in families)), as_json)


def split(
    store: "FamilyStore",
    family: FamilyArgument,
    parts: Annotated[int, typer.Option(help="How many parts to make.")] = 2,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the parts.")] = False,
    as_json: Json = False,
) -> None:
    """Part a family where it is weakest, for good."""
    made = store.split(family_named(store, family), parts, dry_run=dry_run)
    if as_json and dry_run:
        answer_json(made)
    for number, part in enumerate(() if as_json else made.parts, 1):
        title = f"Part {number}" if dry_run else f"Family {part.family}"
        about = f" ({line(', '.join(part.keywords), 48)})" if part.keywords else ""
        rows = ((line(member.id, 14), member.caption) for member in part.typical)
        answer(f"{title}: {count(part.size, 'record')}{about}", *table(rows, "<~"))
    say("A dry run: nothing was written.") if dry_run else _tell(made, as_json)


def move(
    store: "FamilyStore",
    ids: Annotated[list[str] | None, typer.Argument(help="The records' ids.")] = None,
    to: Annotated[str | None, typer.Option(help="The family's id or name.")] = None,
    new: Annotated[bool, typer.Option("--new", help="Start a family with them instead.")] = False,
    spread: Annotated[
        bool, typer.Option("--spread", help="Take along the records that plainly belong with them.")
    ] = False,
    ids_from: IdsFrom = None,
    as_json: Json = False,
) -> None:
    """Put records into a family, for good."""
    if new == (to is not None):
        raise InputError("Say where to: either --to FAMILY, or --new to start a family.")
    family = None if to is None else family_named(store, to)
    _tell(store.move(ids_given(ids, ids_from), family, spread=spread), as_json)


def move_family(
    store: "FamilyStore",
    family: FamilyArgument,
    theme: Annotated[
        str | None, typer.Argument(help="Its id or name. Without it, a new one.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Put a family under another theme, for good."""
    _tell(store.move_family(family_named(store, family), theme), as_json)


def keep_apart(
    store: "FamilyStore",
    a: Annotated[str, typer.Argument(help="A record's id.")],
    b: Annotated[str, typer.Argument(help="Another record's id.")],
    as_json: Json = False,
) -> None:
    """Keep two records, and those around each, in different families."""
    _tell(store.keep_apart(a, b), as_json)


def teach(
    store: "FamilyStore",
    file: ClassesFile = None,
    class_field: ClassField = None,
    id: ClassesId = None,
    categories: Annotated[
        str | None,
        typer.Option(help="A file with a name on each line, or a table of names and descriptions."),
    ] = None,
    only: Annotated[bool, typer.Option("--only", help="Give every record one of those.")] = False,
    as_json: Json = False,
) -> None:
    """Sort the records into your categories: by some classed examples, or by the names alone."""
    labels = (
        read_classes(store, file, class_field, id)
        if file or class_field or not categories
        else None
    )
    listed = read_categories(categories) if categories else None
    _tell(store.teach(labels, categories=listed, only=only), as_json)


def corrections(store: "FamilyStore", as_json: Json = False) -> None:
    """List the corrections in force."""
    found = store.corrections()
    if as_json:
        answer_json(found)
    elif found:
        rows = [(each.id, each.revision, each.summary) for each in found]
        answer(*table([("id", "revision", "what"), *rows], ">>~"))
    else:
        say("No correction is in force.")


def undo(
    store: "FamilyStore",
    correction: Annotated[int, typer.Argument(help="Its id, as `corrections` lists it.")],
    as_json: Json = False,
) -> None:
    """Withdraw a correction, and put its records back."""
    undone = store.undo(correction)
    if as_json:
        answer_json(undone)
    say(f"Undid correction {undone.id} ({line(undone.summary, 200)}).", *what_happened(undone))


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
