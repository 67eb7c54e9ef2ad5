"""Commands that make, suggest and undo corrections."""

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Annotated

import typer

from wfr_graph.cli.arguments import ids_given, read_categories, read_classes
from wfr_graph.cli.asking import ask_about
from wfr_graph.cli.options import ClassesFile, ClassesId, ClassField, FamilyArgument, IdsFrom
from wfr_graph.cli.output import answer, count, line, say, table
from wfr_graph.cli.summary import what_happened
from wfr_graph.outputs.typed import family_named
from wfr_graph.values.errors import ContradictionError, InputError
from wfr_graph.values.results import Correction, Suggestion
from wfr_graph.values.settings import check_count

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def _told(made: Correction) -> Correction:
    say(
        f"Correction {made.id}: {line(made.summary, 200)}.",
        *(what_happened(made) if made.kind != "move_family" else ()),
        f"It holds until `wfr-graph undo {made.id}`.",
    )
    return made


def merge(
    store: "FamilyStore",
    families: Annotated[list[str], typer.Argument(help="Ids or names. The first keeps its id.")],
) -> Iterator[object]:
    """Make one family of several, for good."""
    yield _told(store.merge(*(family_named(store, family) for family in families)))


def split(
    store: "FamilyStore",
    as_json: bool,
    family: FamilyArgument,
    parts: Annotated[int, typer.Option(help="How many parts to make.")] = 2,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the parts.")] = False,
) -> Iterator[object]:
    """Part a family where it is weakest, for good."""
    made = store.split(family_named(store, family), parts, dry_run=dry_run)
    for number, part in enumerate(() if as_json else made.parts, 1):
        title = f"Part {number}" if dry_run else f"Family {part.family}"
        about = f" ({line(', '.join(part.keywords), 48)})" if part.keywords else ""
        rows = ((line(member.id, 14), member.caption) for member in part.typical)
        answer(f"{title}: {count(part.size, 'record')}{about}", *table(rows, "<~"))
    if dry_run:
        say("A dry run: nothing was written.")
    yield made if dry_run else _told(made)


def move(
    store: "FamilyStore",
    ids: Annotated[list[str] | None, typer.Argument(help="The records' ids.")] = None,
    to: Annotated[str | None, typer.Option(help="The family's id or name.")] = None,
    new: Annotated[bool, typer.Option("--new", help="Start a family with them instead.")] = False,
    spread: Annotated[
        bool, typer.Option("--spread", help="Take along the records that plainly belong with them.")
    ] = False,
    ids_from: IdsFrom = None,
) -> Iterator[object]:
    """Put records into a family, for good."""
    if new == (to is not None):
        raise InputError("Say where to: either --to FAMILY, or --new to start a family.")
    family = None if to is None else family_named(store, to)
    yield _told(store.move(ids_given(ids, ids_from), family, spread=spread))


def move_family(
    store: "FamilyStore",
    family: FamilyArgument,
    theme: Annotated[
        str | None, typer.Argument(help="Its id or name. Without it, a new one.")
    ] = None,
) -> Iterator[object]:
    """Put a family under another theme, for good."""
    yield _told(store.move_family(family_named(store, family), theme))


def keep_apart(
    store: "FamilyStore",
    a: Annotated[str, typer.Argument(help="A record's id.")],
    b: Annotated[str, typer.Argument(help="Another record's id.")],
) -> Iterator[object]:
    """Keep two records, and those around each, in different families."""
    yield _told(store.keep_apart(a, b))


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
) -> Iterator[object]:
    """Sort the records into your categories: by some classed examples, or by the names alone."""
    labels = (
        read_classes(store, file, class_field, id)
        if file or class_field or not categories
        else None
    )
    listed = read_categories(categories) if categories else None
    yield _told(store.teach(labels, categories=listed, only=only))


def corrections(store: "FamilyStore") -> Iterator[object]:
    """List the corrections in force."""
    yield (found := store.corrections())
    if found:
        rows = [(each.id, each.revision, each.summary) for each in found]
        answer(*table([("id", "revision", "what"), *rows], ">>~"))
    else:
        say("No correction is in force.")


def undo(
    store: "FamilyStore",
    correction: Annotated[int, typer.Argument(help="Its id, as `corrections` lists it.")],
) -> Iterator[object]:
    """Withdraw a correction, and put its records back."""
    undone = store.undo(correction)
    say(f"Undid correction {undone.id} ({line(undone.summary, 200)}).", *what_happened(undone))
    yield undone


_PAGE = 10


def suggestions(
    store: "FamilyStore",
    as_json: bool,
    most: Annotated[int, typer.Option("--count", help="How many to list.")] = 10,
    ask: Annotated[
        bool, typer.Option("--ask", help="Ask each, and make your answers corrections.")
    ] = False,
) -> Iterator[object]:
    """List what to review next: likely merges, splits and misplaced records."""
    if ask and not as_json:
        _review(store, most)
        return
    yield (found := store.suggestions(most))
    for number, each in enumerate(found, 1):
        rows = ((line(m.id, 14), m.caption) for m in (each.first, each.second))
        answer(f"{number:>2}. {_question(each)}", *table(rows, "<~", indent="    "))
    say(
        "\nAnswer them with --ask, or with merge, split and move."
        if found
        else "There is nothing to suggest."
    )


def _question(suggestion: Suggestion) -> str:
    first, other = suggestion.first.family, suggestion.second.family
    moved = count(suggestion.records, "record")
    return {
        "merge": f"Are families {first} and {other} one? It would move {moved}.",
        "split": f"Is family {first} two? It would move {moved}.",
        "move": f"Does the first belong in family {other}, with the second, not in {first}?",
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
    """Among duplicates there is one question, whichever way a pair has been decided."""
    pairwise = store.info().grain == "entities"
    for number, each in enumerate(islice(_unasked(store), check_count("count", most)), 1):
        question = "Are these two the same?" if pairwise else _question(each)
        turned = pairwise and each.kind == "split"
        try:
            yes = ask_about(each.first, each.second, f"{number} of {most}", question)
            made = None if yes is None else store.decide(each, yes != turned)
        except StopIteration:
            return
        except ContradictionError as error:
            say(str(error))
        else:
            say(f"Correction {made.id}: {line(made.summary)}." if made else "Nothing was changed.")
