"""The levels that are worth a look: as the last clustering kept them, or from the stored graph."""

from typing import Any

from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.level.shortlist import KEPT, Shortlist
from wfr_graph.store.core.handle import Handle
from wfr_graph.values.results import Level


def shortlist_of(tx: Transaction, state: State, count: int) -> list[Level]:
    if not state.counts.records:
        return []
    kept = Shortlist.from_json(state.found.levels) if state.found.levels else None
    # A list that was cut short may lack some of the levels that are asked for.
    if kept is None or (len(kept.levels) == KEPT and count > KEPT):
        from wfr_graph.graph.level.offers import suggested_levels

        kept = suggested_levels(*_stored(tx, state), state.settings, count)
    return kept.first(count)


def sweep(handle: Handle) -> list[Level]:
    from wfr_graph.graph.level import choice

    with handle.open() as (tx, state):
        return choice.sweep(*_stored(tx, state), state.settings) if state.counts.records else []


def _stored(tx: Transaction, state: State) -> tuple[Any, Any, Any]:
    """Returns the graph, its scored edges and its vectors. Only now is SciPy needed."""
    from wfr_graph.db.tables.vertices import StoredVectors
    from wfr_graph.graph.linkage.scoring import Linked
    from wfr_graph.store.core.numbering import Numbering
    from wfr_graph.store.core.whole_graph import read_edges, read_graph

    numbering = Numbering.read(tx)
    linked = Linked(read_edges(tx, numbering), state.found.anchor, state.found.findings)
    return read_graph(tx, state, numbering), linked, StoredVectors(tx, state, numbering.numbers)
