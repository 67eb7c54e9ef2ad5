"""A collection's whole graph in memory, numbered as its layout is."""

import numpy as np

from wfr_graph.db import edges, vertices
from wfr_graph.db.catalog import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.assign import Rule
from wfr_graph.graph.model import Edges, Graph, Lists
from wfr_graph.graph.resemblance import Scale
from wfr_graph.progress import stage
from wfr_graph.store.layout import Layout


def read_graph(tx: Transaction, state: State, layout: Layout) -> Graph:
    stage("Reading the graph")
    numbers, digests, own = vertices.read_all(tx, "digest", "own")
    if not np.array_equal(numbers, layout.numbers):
        raise vertices.damaged(tx, "its records and its vertices do not match")
    stored = Lists(*vertices.read_lists(tx, numbers, state.settings.k))
    position = np.full(max(state.next_vertex, int(stored.neighbors.max(initial=0)) + 1), -1)
    position[numbers] = np.arange(len(numbers))
    lists = stored.renumbered(position)
    if ((lists.neighbors < 0) != np.isinf(lists.distances)).any():
        raise vertices.damaged(tx, "a neighbour list names a vector that does not exist")
    return Graph(lists, own, layout.counts, digests)


def read_record_edges(tx: Transaction, layout: Layout) -> Edges:
    """Returns the whole edge table, with each end as a record's row."""
    source, target, score, resemblance = edges.read(tx)
    return Edges(layout.rows_of(tx, source), layout.rows_of(tx, target), score, resemblance)


def read_edges(tx: Transaction, layout: Layout) -> Edges:
    """Returns the edge table between vertices, which leaves out the edges between twins."""
    between = read_record_edges(tx, layout).renumbered(layout.vertex)
    return between[between.source != between.target]


def rule_of(state: State) -> Rule:
    return Rule(Scale(state.low, state.high), state.tau, state.min_resemblance)
