"""Commands that look at families and records."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfr_graph.cli.arguments import is_sentence
from wfr_graph.cli.options import DataFormat, Tau
from wfr_graph.cli.output import SCREENFUL, answer, answer_rows, count, line, say, table, title
from wfr_graph.cli.summary import none_in_slice, titles_of
from wfr_graph.outputs.typed import family_named
from wfr_graph.values.errors import InputError
from wfr_graph.values.records import is_whole_number
from wfr_graph.values.results import Explanation, Member
from wfr_graph.values.slices import as_text

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def membership(store: "FamilyStore", tau: Tau = None, kind: DataFormat = "csv") -> None:
    """Print every id with its family."""
    result = store.families(tau)
    answer_rows(result.to_dict(), kind)
    if tau is not None and result.note:
        say(result.note)


def show(
    store: "FamilyStore",
    sliced: dict[str, Any],
    family: Annotated[
        str | None, typer.Argument(help="A family's id or name, or a record's id.")
    ] = None,
    id: Annotated[str | None, typer.Option(help="Show this record instead.")] = None,
    most: Annotated[int, typer.Option("--count", help="Examples of each kind.")] = 5,
) -> Iterator[object]:
    """Describe a family, or a record with its neighbours."""
    if (
        family is not None
        and id is None
        and not (is_whole_number(family) or family in store.names().values())
    ):
        family, id = None, family
    if sliced and (family is None or id is not None):
        raise InputError(
            "--where, --since and --until choose among a family's members. Name the family."
        )
    if family is not None and id is None:
        chosen = family_named(store, family)
        yield from _slice(store, chosen, most, sliced) if sliced else _family(store, chosen, most)
    elif id is not None and family is None:
        yield from _record(store, id, 2 * most)
    else:
        raise InputError("Give a family, as in `show 3`, or a record, as in `show --id abc`.")


def _family(store: "FamilyStore", family: int | str, most: int) -> Iterator[object]:
    yield (view := store.family(family, most))
    answer(f"{title(view, 'Family')}: {count(view.size, 'record')}")
    if view.keywords:
        answer(f"Keywords: {line(', '.join(view.keywords))}")
    for heading, members in (("Most typical", view.typical), ("Borderline", view.borderline)):
        if members:
            answer("", f"{heading}:", *_listed(members))
    if rows := [(f"{r.share:.1%}", title(r), count(r.size, "record")) for r in view.relatives]:
        answer(
            "",
            "Nearest families, by the share of its members' neighbours that they hold:",
            *table(rows, ">~>"),
        )
    else:
        answer("", "No member has a neighbour in another family.")


def _slice(
    store: "FamilyStore", family: int | str, most: int, sliced: dict[str, Any]
) -> Iterator[object]:
    yield (found := store.members(family=family, count=most, **sliced))
    if found:
        answer(*_listed(found))
        size = len(found if len(found) < most else store.members(family=family, **sliced))
        rest = f"; these are the {most:,} most typical (see --count)" if size > most else ""
        say("", f"{count(size, 'record')} of the slice, each {_place(store, found[0])}{rest}.")
    else:
        say(none_in_slice(store, sliced, f"member of family {line(family)}"))


def _record(store: "FamilyStore", id: str, most: int) -> Iterator[object]:
    yield (view := store.record(id))
    answer(
        f"{line(view.member.id)} is {_place(store, view.member)}.",
        *table(((line(k, 30), line(v, 300)) for k, v in view.member.metadata.items()), "<<"),
    )
    if view.copies:
        answer(f"Its vector is shared by {count(view.copies, 'other record')}.")
    rows = [(f"{step.resemblance:.3f}", *_row(step.member)) for step in view.neighbors[:most]]
    answer("", "Nearest neighbours:", *table([("resemblance", "id", "family", ""), *rows], "><>~"))


def explain(
    store: "FamilyStore",
    a: Annotated[str, typer.Argument(help="A record's id.")],
    b: Annotated[str, typer.Argument(help="Another record's id.")],
) -> Iterator[object]:
    """Show the chain of resemblances from one record to another."""
    found = store.explain(a, b)
    yield {"path": found.path, **asdict(found)}
    start, end = found.start, found.end
    answer(
        f"{line(start.id)} and {line(end.id)} are both {_place(store, start)}."
        if start.family == end.family >= 0
        else f"{line(start.id)} is {_place(store, start)}, "
        f"and {line(end.id)} is {_place(store, end)}."
    )
    verb = "joins" if start.family == end.family else "parts"
    for each in found.corrections:
        answer(
            f"Correction {each.id} {verb} them, whatever their resemblance: {line(each.summary)}."
        )
    if found.path:
        answer(*_chain(found), "", _at_other_levels(found.parting_tau, store.info().tau))
    else:
        answer("No chain of neighbours leads from one to the other.")
    answer(*_side_by_side(found))


def _chain(found: Explanation) -> list[str]:
    weakest = found.weakest if len(found.steps) > 1 else None
    rows = [
        (f"{step.resemblance:.3f}", "weakest" if step is weakest else "", *_row(step.member))
        for step in found.steps
    ]
    return [
        f"A chain of {count(len(rows), 'step')} leads from one to the other; "
        "each is a neighbour of the one above it:",
        "",
        *table(
            [("resemblance", "", "id", "family", ""), ("", "", *_row(found.start)), *rows], "><<>~"
        ),
    ]


def _at_other_levels(parting: float | None, published: float) -> str:
    if parting is None:
        return "No level puts them in one family until the next recluster."
    if parting == 1:
        return "They are in one family at every level."
    return (
        "Broader families would join them."
        if parting < published
        else "Narrower families would part them."
    )


def _side_by_side(found: Explanation) -> list[str]:
    """Each point doubles the odds that the two are one thing, or halves them."""
    rows = [
        (
            each.field,
            as_text(each.first),
            as_text(each.second),
            "" if each.weight is None else f"{each.weight:+.1f}",
        )
        for each in found.fields
    ]
    header = "", found.start.id, found.end.id, "counts" if any(row[-1] for row in rows) else ""
    return ["", *table([header, *rows], "<~~>")] if rows else []


def _place(store: "FamilyStore", member: Member) -> str:
    found = store.summaries(families=[member.family])
    return f"in {title(found[0])}" if found else "an outlier"


def _listed(members: Iterable[Member]) -> list[str]:
    return table(((id_, about) for id_, _, about in map(_row, members)), "<~")


def _row(member: Member) -> tuple[str, str, str]:
    """A record's id, family and metadata, its text first."""
    shown = member.text_fields if member.text else ()
    rest = ", ".join(
        f"{k}={v}" for k, v in member.metadata.items() if v != member.text and k not in shown
    )
    about = (
        f"{line(member.text, 200)}  [{line(rest, 50)}]" if member.text and rest else member.caption
    )
    return line(member.id, 40), str(member.family) if member.family >= 0 else "none", about


def search(
    store: "FamilyStore",
    reading: dict[str, Any],
    sliced: dict[str, Any],
    query: Annotated[str, typer.Argument(help="A sentence, [0.1, 0.2, …], or a file of one.")],
    most: Annotated[int, typer.Option("--count", help="How many records to show.")] = 10,
) -> Iterator[object]:
    """Find the records nearest to a sentence or a vector, with their families."""
    given: Any = query
    if query.lstrip().startswith("[") and query.rstrip().endswith("]"):
        with suppress(ValueError):
            given = [float(value) for value in query.strip()[1:-1].replace(",", " ").split()]
    elif not is_sentence(query):
        given = store.read([Path(query)], **reading)
    yield (found := store.search(given, most, model=reading.get("model"), **sliced))
    if sliced and not found:
        say(none_in_slice(store, sliced))
    else:
        titles = titles_of(store, (each.member.family for each in found))
        rows = [
            (
                f"{each.resemblance:.3f}",
                each.member.id,
                titles[each.member.family],
                each.member.caption,
            )
            for each in found
        ]
        answer(*table([("alike", "id", "family", ""), *rows], ">~~~"))


def duplicates(
    store: "FamilyStore",
    above: Annotated[float, typer.Option(help="The least resemblance of two duplicates.")] = 0.95,
    kind: DataFormat = None,
) -> None:
    """List the groups of near-duplicates. The families stay as they are."""
    groups = store.duplicates(above)
    if kind or not sys.stdout.isatty():
        columns = {
            "group": [number for number, group in enumerate(groups) for _ in group.records],
            "id": [id_ for group in groups for id_ in group.ids],
            "resemblance": [each.resemblance for group in groups for each in group.records],
        }
        answer_rows(columns, kind)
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
