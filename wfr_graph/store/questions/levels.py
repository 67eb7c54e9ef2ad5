"""The levels that are worth a look, from the stored graph."""

import numpy as np

from wfr_graph.db.catalog import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.db.vertices import StoredVectors
from wfr_graph.graph.components import components
from wfr_graph.graph.edges import Edges
from wfr_graph.graph.levels import best_level, describe, shortlist, sweep
from wfr_graph.results import Level
from wfr_graph.settings import native_criterion
from wfr_graph.store.handle import Handle
from wfr_graph.store.layout import Layout
from wfr_graph.store.snapshot import read_edges, read_graph


def levels(handle: Handle, count: int | None) -> list[Level]:
    """Returns the best `count` levels or, without a count, the whole sweep."""
    with handle.open() as (tx, state):
        layout = Layout.read(tx)
        swept, chosen = swept_and_chosen(tx, state, layout, read_edges(tx, layout), count or 1)
    return chosen if count else swept


def swept_and_chosen(
    tx: Transaction, state: State, layout: Layout, scored: Edges, count: int
) -> tuple[list[Level], list[Level]]:
    if not len(layout.numbers):
        return [], []
    settings = state.settings
    graph = read_graph(tx, state, layout)
    swept = sweep(graph, scored, StoredVectors(tx, state, layout.numbers), settings)
    first = best_level(swept, settings.criterion)
    if state.anchor is not None and settings.criterion == native_criterion(state.dimension):
        # The hierarchy was refined at this level, which may lie between two of the grid's.
        kept = scored[scored.score >= state.anchor]
        sizes = np.bincount(components(len(graph), kept.source, kept.target), graph.counts)
        merit = min(swept, key=lambda level: abs(level.tau - (state.anchor or 0))).merit
        first = Level(state.anchor, *describe(sizes, settings), merit)
    return swept, shortlist(swept, first, count)
