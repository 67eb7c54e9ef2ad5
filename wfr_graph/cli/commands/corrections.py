"""`merge`, `split`, `move`, `keep-apart` and `teach`, and `corrections` and `undo`."""

from typing import TYPE_CHECKING, Annotated

import typer

from wfr_graph.cli.arguments import ids_given, read_labels
from wfr_graph.cli.options import FamilyArgument, IdsFrom, Json, LabelsField, LabelsFile, LabelsId
from wfr_graph.cli.output import answer, answer_json, count, line, say, table
from wfr_graph.cli.summary import what_happened
from wfr_graph.errors import InputError
from wfr_graph.outputs.typed import family_named
from wfr_graph.results import Correction

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def _tell(made: Correction, as_json: bool) -> None:
    if as_json:
        answer_json(made)
    say(
        f"Correction {made.id}: {line(made.summary, 200)}.",
        *what_happened(made),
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
    file: LabelsFile = None,
    label: LabelsField = "label",
    id: LabelsId = None,
    as_json: Json = False,
) -> None:
    """Give some records labels, which spread to those around them and name their families."""
    _tell(store.teach(read_labels(store, file, label, id)), as_json)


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
