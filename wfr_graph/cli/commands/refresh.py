"""The command that keeps the families current."""

from typing import TYPE_CHECKING

import wfr_graph
from wfr_graph.cli.options import Json
from wfr_graph.cli.output import answer_json, say
from wfr_graph.cli.summary import what_happened

if TYPE_CHECKING:
    from wfr_graph import FamilyStore


def refresh(store: "FamilyStore", as_json: Json = False) -> None:
    """Bring the families up to date with what has been inserted and deleted."""
    done = ((tenants := wfr_graph.Tenants.of(store)) or store).refresh()
    if as_json:
        answer_json(done)
    say(*what_happened(done))
    if not tenants and (reason := store.info().recluster_due):
        say(f"A recluster is due: {reason}.")
