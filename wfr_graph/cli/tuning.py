"""The commands `calibrate` and `evaluate`, which hold the families against what the user knows."""

import sys
import textwrap
from typing import TYPE_CHECKING, Annotated

import typer

from wfr_graph.cli.options import Json, LabelsField, LabelsFile, LabelsId
from wfr_graph.cli.output import answer, answer_json, count, line, say, table
from wfr_graph.cli.summary import after_recluster
from wfr_graph.descriptions import Member
from wfr_graph.errors import InputError
from wfr_graph.feeds import dig

if TYPE_CHECKING:
    from wfr_graph import FamilyStore

_ANSWERS = {"y": True, "yes": True, "n": False, "no": False, "s": None, "skip": None, "?": None}


def calibrate(
    store: "FamilyStore",
    questions: Annotated[int, typer.Option(help="How many pairs to ask about.")] = 20,
) -> None:
    """Answer "same or not?" about some pairs, and publish the level that fits your answers."""
    asked = 0

    def ask(first: Member, second: Member) -> bool | None:
        nonlocal asked
        asked += 1
        return ask_about(first, second, f"{asked} of {questions}", "One family?")

    result = store.calibrate(ask, questions)
    say("", *after_recluster(result), "Later reclusters keep this τ, until you pass --tau auto.")


def ask_about(first: Member, second: Member, place: str, question: str) -> bool | None:
    """Returns None for a question that is skipped, and raises StopIteration for `done`."""
    say("", f"Question {place}", *_shown(first), *_shown(second))
    prompt = f"{question}{' ' if len(question) < 40 else chr(10)}[y]es, [n]o, [s]kip, [d]one: "
    while True:
        print(prompt, end="", file=sys.stderr, flush=True)
        typed = sys.stdin.readline()
        if not typed or (word := typed.strip().lower()) in ("d", "done"):
            raise StopIteration
        if word in _ANSWERS:
            return _ANSWERS[word]


def _shown(member: Member) -> list[str]:
    text = f"{line(member.id, 40)}: {line(member.caption, 400)}".removesuffix(": ")
    return textwrap.wrap(text, 78, initial_indent="  ", subsequent_indent="    ")


def evaluate(
    store: "FamilyStore",
    file: LabelsFile = None,
    label: LabelsField = "label",
    id: LabelsId = None,
    as_json: Json = False,
) -> None:
    """Score the families against labels that you have, and find the τ that fits them best."""
    found = store.evaluate(read_labels(store, file, label, id))
    if as_json:
        answer_json(found)
        return
    rows = [
        ("agreement (ARI)", f"{found.ari:.3f}", "1 is perfect, and 0 is chance"),
        ("precision", f"{found.precision:.3f}", "of the pairs in one family, those with one label"),
        ("recall", f"{found.recall:.3f}", "of the pairs with one label, those in one family"),
    ]
    answer(
        f"The published families, against the labels of {count(found.n_labelled, 'record')}:",
        *table(rows, "<><"),
        f"The best τ is {found.best_tau:.10g}, with an ARI of {found.best_ari:.3f}. "
        "`recluster --tau` publishes it.",
    )


def read_labels(
    store: "FamilyStore", file: str | None, field: str, id: str | None
) -> dict[object, object]:
    if file is None:
        rows = [(member.id, member.metadata) for member in store.members()]
    else:
        from wfr_graph.inputs.reader import read_metadata
        from wfr_graph.inputs.table import Reading
        from wfr_graph.records import refuse_repeats

        read = read_metadata(file, Reading(id=id))
        if read.ids is None:
            raise InputError(f"{file} has no column of ids. Name it with --id.")
        refuse_repeats(read.ids, read.origins)
        rows = [
            (id_, dict(row or {})) for id_, row in zip(read.ids, read.metadata or (), strict=False)
        ]
    if all(dig(row, field) is None for _, row in rows):
        raise InputError(
            f"{file or 'The metadata'} has no {field!r}. Name the labels with --label."
        )
    return {id_: dig(row, field) for id_, row in rows}
