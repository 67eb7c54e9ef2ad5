"""Commands that look at families and records."""

import sys
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wfr_graph.cli.arguments import from_files, is_sentence
from wfr_graph.cli.options import DataFormat, Format, Json, Tau
from wfr_graph.cli.output import (
    SCREENFUL,
    answer,
    answer_json,
    answer_rows,
    count,
    line,
    say,
    table,
    title,
)
from wfr_graph.cli.summary import none_in_slice, titles_of
from wfr_graph.outputs.typed import family_named
from wfr_graph.values.errors import InputError
from wfr_graph.values.records import is_whole_number
from wfr_graph.values.results import (
    Duplicates,
    Explanation,
    FamilyView,
    Member,
    RecordView,
    Tabular,
)
from wfr_graph.values.slices import as_text

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def membership(store: "FamilyStore", tau: Tau = None, kind: DataFormat = Format.csv) -> None:
    """Print every id with its family."""
    result = store.families(tau)
    answer_rows(result, kind)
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
    as_json: Json = False,
) -> None:
    """Describe a family, or a record with its neighbours."""
    view: FamilyView | RecordView
    if (
        family is not None
        and id is None
        and not (is_whole_number(family) or family in store.names().values())
    ):
        family, id = None, family
    if sliced:
        if family is None or id is not None:
            raise InputError(
                "--where, --since and --until choose among a family's members. Name the family."
            )
        return _show_slice(store, family_named(store, family), most, sliced, as_json)
    if family is not None and id is None:
        lines = _family(view := store.family(family_named(store, family), most))
    elif id is not None and family is None:
        lines = _record(view := store.record(id), _titles(store, view.member), 2 * most)
    else:
        raise InputError("Give a family, as in `show 3`, or a record, as in `show --id abc`.")
    if as_json:
        return answer_json(view)
    return answer(*lines)


def _show_slice(
    store: "FamilyStore", family: int | str, most: int, sliced: dict[str, Any], as_json: bool
) -> None:
    found = store.members(family=family, count=most, **sliced)
    if as_json:
        answer_json(found)
    elif not found:
        say(none_in_slice(store, sliced, f"member of family {line(family)}"))
    else:
        answer(*table((_row(m)[::2] for m in found), "<~"))
        size = len(found if len(found) < most else store.members(family=family, **sliced))
        place = _place(found[0], _titles(store, found[0]))
        rest = f"; these are the {most:,} most typical (see --count)" * (size > most)
        say("", f"{count(size, 'record')} of the slice, each {place}{rest}.")


def explain(
    store: "FamilyStore",
    a: Annotated[str, typer.Argument(help="A record's id.")],
    b: Annotated[str, typer.Argument(help="Another record's id.")],
    as_json: Json = False,
) -> None:
    """Show the chain of resemblances from one record to another."""
    found = store.explain(a, b)
    if as_json:
        answer_json({"path": found.path, **asdict(found)})
    else:
        answer(*_chain(found, _titles(store, found.start, found.end), store.info().tau))
        answer(*side_by_side(found))


def side_by_side(found: Explanation) -> list[str]:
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
    header = "", found.start.id, found.end.id, "counts" * any(row[-1] for row in rows)
    return ["", *table([header, *rows], "<~~>")] if rows else []


def _titles(store: "FamilyStore", *members: Member) -> dict[int, str]:
    found = store.summaries(families=[member.family for member in members])
    return {each.family: title(each.family, each.name, each.label) for each in found}


def _place(member: Member, names: dict[int, str]) -> str:
    return f"in {names[member.family]}" if member.family >= 0 else "an outlier"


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


def _chain(found: Explanation, names: dict[int, str], published: float) -> list[str]:
    start, end = found.start, found.end
    a, b = line(start.id), line(end.id)
    if start.family == end.family >= 0:
        lines = [f"{a} and {b} are both {_place(start, names)}."]
    else:
        lines = [f"{a} is {_place(start, names)}, and {b} is {_place(end, names)}."]
    verb = "joins" if start.family == end.family else "parts"
    lines += (
        f"Correction {each.id} {verb} them, whatever their resemblance: {line(each.summary)}."
        for each in found.corrections
    )
    if not found.path:
        return [*lines, "No chain of neighbours leads from one to the other."]
    rows = [("resemblance", "", "id", "family", ""), ("", "", *_row(start))]
    for step in found.steps:
        weakest = step is found.weakest and len(found.steps) > 1
        rows.append((f"{step.resemblance:.3f}", "weakest" * weakest, *_row(step.member)))
    lines += [
        f"A chain of {count(len(found.steps), 'step')} leads from one to the other; each is a "
        "neighbour "
        "of the one above it:",
        "",
        *table(rows, "><<>~"),
        "",
    ]
    if found.parting_tau is None:
        return [*lines, "No level puts them in one family until the next recluster."]
    if found.parting_tau == 1:
        return [*lines, "They are in one family at every level."]
    apart = found.parting_tau < published
    return [
        *lines,
        "Broader families would join them." if apart else "Narrower families would part them.",
    ]


def _family(view: FamilyView) -> list[str]:
    lines = [f"F{title(view.family, view.name, view.label)[1:]}: {count(view.size, 'record')}"]
    if view.keywords:
        lines.append(f"Keywords: {line(', '.join(view.keywords))}")
    for heading, members in (("Most typical", view.typical), ("Borderline", view.borderline)):
        if members:
            lines += ["", f"{heading}:", *table((_row(m)[::2] for m in members), "<~")]
    if not view.relatives:
        return [*lines, "", "No member has a neighbour in another family."]
    rows = (
        (
            f"{r.share:.1%}",
            title(r.family, r.name, r.label),
            count(r.size, "record"),
        )
        for r in view.relatives
    )
    heading = "Nearest families, by the share of its members' neighbours that they hold:"
    return [*lines, "", heading, *table(rows, ">~>")]


def _record(view: RecordView, names: dict[int, str], most: int) -> list[str]:
    member = view.member
    lines = [f"{line(member.id)} is {_place(member, names)}."]
    lines += table(((line(k, 30), line(v, 300)) for k, v in member.metadata.items()), "<<")
    if view.copies:
        lines.append(f"Its vector is shared by {count(view.copies, 'other record')}.")
    rows = [(f"{step.resemblance:.3f}", *_row(step.member)) for step in view.neighbors[:most]]
    header = ("resemblance", "id", "family", "")
    return [*lines, "", "Nearest neighbours:", *table([header, *rows], "><>~")]


def search(
    store: "FamilyStore",
    reading: dict[str, Any],
    sliced: dict[str, Any],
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
        options = from_files([query], reading)
        given = store.read(options.pop("vectors"), **options)
    found = store.search(given, most, model=reading.get("model"), **sliced)
    if as_json:
        answer_json(found)
        return
    if sliced and not found:
        say(none_in_slice(store, sliced))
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

    def _columns(self) -> dict[str, Any]:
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
