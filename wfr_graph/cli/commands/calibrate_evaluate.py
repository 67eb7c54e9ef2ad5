"""Holding the families against what the user knows: `calibrate` and `evaluate`."""

from typing import TYPE_CHECKING, Annotated

import typer

from wfr_graph.cli.arguments import read_labels
from wfr_graph.cli.asking import ask_about
from wfr_graph.cli.options import Json, LabelsField, LabelsFile, LabelsId
from wfr_graph.cli.output import answer, answer_json, count, say, table
from wfr_graph.cli.summary import after_recluster
from wfr_graph.results import Member

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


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
