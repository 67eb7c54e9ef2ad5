"""The levels that are worth a look, from the stored graph."""

from wfr_graph.db.catalog import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.db.vertices import StoredVectors
from wfr_graph.graph import levels as choosing
from wfr_graph.graph.edges import Edges
from wfr_graph.graph.weighted import Linked
from wfr_graph.results import Level
from wfr_graph.store.handle import Handle
from wfr_graph.store.layout import Layout
from wfr_graph.store.snapshot import read_edges, read_graph


def levels(handle: Handle, count: int) -> list[Level]:
    with handle.open() as (tx, state):
        layout = Layout.read(tx)
        return shortlist_of(tx, state, layout, read_edges(tx, layout), count)


def shortlist_of(
    tx: Transaction, state: State, layout: Layout, scored: Edges, count: int
) -> list[Level]:
    if not len(layout.numbers):
        return []
    graph, vectors = read_graph(tx, state, layout), StoredVectors(tx, state, layout.numbers)
    linked = Linked(scored, state.anchor, state.findings)
    return choosing.worth_a_look(graph, linked, vectors, state.settings, count)


def sweep(handle: Handle) -> list[Level]:
    with handle.open() as (tx, state):
        if not len((layout := Layout.read(tx)).numbers):
            return []
        graph, vectors = read_graph(tx, state, layout), StoredVectors(tx, state, layout.numbers)
        return choosing.sweep(
            graph, read_edges(tx, layout), vectors, state.settings, state.findings.grain
        )
