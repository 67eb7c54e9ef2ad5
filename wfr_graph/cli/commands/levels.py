"""Commands that find how broad the families should be."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from wfr_graph.cli.arguments import read_classes
from wfr_graph.cli.asking import ask_about, confirm_endings
from wfr_graph.cli.options import ClassesFile, ClassesId, ClassField
from wfr_graph.cli.output import answer, count, say, table
from wfr_graph.cli.summary import after_recluster
from wfr_graph.values.results import Member

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def levels(
    store: "FamilyStore",
    sweep: Annotated[bool, typer.Option("--sweep", help="List every τ from 1 to 0.")] = False,
    most: Annotated[int, typer.Option("--count", help="How many to list.")] = 5,
) -> Iterator[object]:
    """List the cuts that are worth a look, best first."""
    yield (found := store.sweep() if sweep else store.levels(most))
    header = "tau", "families", "outliers", "largest", "merit" if sweep else "grain"
    rows = [
        (
            f"{level.tau:.{2 if sweep else 3}f}",
            level.n_families,
            level.n_outliers,
            f"{level.largest_share:.1%}",
            f"{level.merit:.3f}" if sweep else level.grain or "",
        )
        for level in found
    ]
    answer(*table([header, *rows], ">>>>>" if sweep else ">>>><"))
    say("Look at one with `membership --tau T`; publish it with `recluster --tau T`.")


def calibrate(
    store: "FamilyStore",
    questions: Annotated[int, typer.Option(help="How many pairs to ask about.")] = 20,
) -> None:
    """Answer "same or not?" about some pairs, and publish the level that fits your answers."""
    numbers = itertools.count(1)

    def ask(first: Member, second: Member) -> bool | None:
        return ask_about(first, second, f"{next(numbers)} of {questions}", "One family?")

    confirm_endings(planned := store.calibrate(ask, questions, dry_run=True))
    result = store.recluster(tau=planned.tau)
    say(
        "",
        *after_recluster(result, {"tau": result.tau}),
        "Later reclusters keep this τ, until you pass --tau auto.",
    )


def evaluate(
    store: "FamilyStore",
    file: ClassesFile = None,
    class_field: ClassField = None,
    id: ClassesId = None,
) -> Iterator[object]:
    """Score the families against classes that you have, and find the τ that fits them best."""
    yield (found := store.evaluate(read_classes(store, file, class_field, id)))
    rows = [
        ("agreement (ARI)", f"{found.ari:.3f}", "1 is perfect, and 0 is chance"),
        ("precision", f"{found.precision:.3f}", "of the pairs in one family, those of one class"),
        ("recall", f"{found.recall:.3f}", "of the pairs of one class, those in one family"),
    ]
    answer(
        f"The published families, against the classes of {count(found.n_labelled, 'record')}:",
        *table(rows, "<><"),
        f"The best τ is {found.best_tau:.10g}, with an ARI of {found.best_ari:.3f}. "
        "`recluster --tau` publishes it.",
    )
