"""A collection's whole graph in memory, numbered as its layout is."""

import numpy as np

from wfr_graph.db import edges, vertices
from wfr_graph.db.catalog import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.assign import Rule
from wfr_graph.graph.edges import Edges
from wfr_graph.graph.lists import Graph, Lists
from wfr_graph.graph.resemblance import Scale
from wfr_graph.progress import stage
from wfr_graph.store.layout import Layout, rows_of


def read_graph(tx: Transaction, state: State, layout: Layout) -> Graph:
    stage("Reading the graph")
    numbers, digests, own = vertices.read_all(tx, "digest", "own")
    if not np.array_equal(numbers, layout.numbers):
        raise tx.damaged("its records and its vertices do not match")
    stored = Lists(*vertices.read_lists(tx, numbers, state.settings.k))
    position = np.full(max(state.next_vertex, int(stored.neighbors.max(initial=0)) + 1), -1)
    position[numbers] = np.arange(len(numbers))
    lists = stored.renumbered(position)
    if ((lists.neighbors < 0) != np.isinf(lists.distances)).any():
        raise tx.damaged("a neighbour list names a vector that does not exist")
    return Graph(lists, own, layout.counts, digests)


def read_record_edges(tx: Transaction, layout: Layout) -> Edges:
    """Returns the whole edge table, with each end as a record's row."""
    source, target, score, resemblance = edges.read(tx)
    source, target = (rows_of(tx, layout.roster.point, end) for end in (source, target))
    return Edges(source, target, score, resemblance)


def read_edges(tx: Transaction, layout: Layout) -> Edges:
    return between_vertices(read_record_edges(tx, layout), layout)


def between_vertices(rows: Edges, layout: Layout) -> Edges:
    """Renumbers edges between records, which leaves out those between twins."""
    between = rows.renumbered(layout.vertex)
    return between[between.source != between.target]


def rule_of(state: State) -> Rule:
    return Rule(Scale(state.low, state.high), state.tau, state.min_resemblance)
