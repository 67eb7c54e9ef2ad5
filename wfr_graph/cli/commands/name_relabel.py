"""What families are called: `name` and `relabel`."""

from typing import TYPE_CHECKING, Annotated

import typer

from wfr_graph.cli.options import FamilyArgument
from wfr_graph.cli.output import count_families, line, say
from wfr_graph.outputs.typed import family_named

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def name(
    store: "FamilyStore",
    family: FamilyArgument,
    name: Annotated[str, typer.Argument(help="Its name; '' takes the name away.")],
) -> None:
    """Name a family. The name follows it through reclusters."""
    store.name(family_named(store, family), name or None)
    say(f"Family {family} is now {line(name)!r}." if name else f"Family {family} has no name now.")


def relabel(store: "FamilyStore") -> None:
    """Make every family's label anew from its members' words. Names stay."""
    say(f"Labelled {count_families(store.relabel())}.")
