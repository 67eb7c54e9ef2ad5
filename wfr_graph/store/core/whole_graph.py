"""A collection's whole graph in memory, with its vertices numbered without gaps."""

import math
from collections.abc import Callable

import numpy as np

from wfr_graph.db.tables import edges, points, vertices
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.hierarchy import Leaves
from wfr_graph.graph.linkage.weights import DECADES
from wfr_graph.graph.neighbors.lists import Graph, Lists
from wfr_graph.graph.neighbors.out_of_sample import Rule
from wfr_graph.graph.neighbors.resemblance import Scale, paired_resemblances
from wfr_graph.store.core.numbering import Numbering, rows_of
from wfr_graph.values.arrays import blocks, locate
from wfr_graph.values.blank import is_blank
from wfr_graph.values.progress import stage
from wfr_graph.values.rowwise import Blocks
from wfr_graph.values.settings import APPROXIMATE, AUTO, ENTITIES


def read_graph(
    tx: Transaction,
    state: State,
    numbering: Numbering,
    k: int | None = None,
    hand_over: Callable[[int, int, Callable[[slice], Lists]], Blocks[Lists]] | None = None,
) -> Graph:
    """Keeps `k` neighbours of each. With `hand_over`, the lists go to workers as they are read."""
    stage("Reading the graph")
    numbers, digests, own = vertices.read_all(tx, "digest", "own")
    if not np.array_equal(numbers, numbering.numbers):
        raise tx.damaged("its records and its vertices do not match")
    # One place to spare stands for any number that was never given out.
    highest = max(state.counts.next_vertex, int(numbers.max(initial=0)) + 1)
    position = np.full(highest + 1, -1, np.int32)
    position[numbers] = np.arange(len(numbers))

    def read(part: slice) -> Lists:
        stored = Lists(*vertices.read_lists(tx, numbers[part], state.settings.k))
        listed = stored.neighbors.clip(-1, len(position) - 1, out=stored.neighbors)
        lists = stored.renumbered(position)
        gone = (lists.neighbors < 0) & (listed >= 0) & (listed < state.counts.next_vertex)
        if state.settings.index in APPROXIMATE:
            # Such an index may miss a list that names a deleted vertex.
            lists = lists.closed_up(gone)
        if ((lists.neighbors < 0) != np.isinf(lists.distances)).any():
            raise tx.damaged("a neighbour list names a vector that does not exist")
        return lists[:, :k]

    found = hand_over(len(numbers), state.settings.k, read) if hand_over else read(slice(None))
    return Graph(found, own, numbering.counts * ~is_blank(digests, state.found.dimension), digests)


def read_record_edges(tx: Transaction, numbering: Numbering) -> Edges:
    """Returns the whole edge table, with each end as a record's row."""
    source, target, score, resemblance = edges.read(tx)
    source, target = (rows_of(tx, numbering.roster.point, end) for end in (source, target))
    return Edges(source, target, score, resemblance)


def read_leaves(tx: Transaction, numbering: Numbering) -> Leaves:
    """Returns the hierarchy of the whole edge table, with each leaf as a record's row."""
    scored = read_record_edges(tx, numbering)
    return Leaves.of(len(numbering.vertex), scored.source, scored.target, scored.score)


def read_edges(tx: Transaction, numbering: Numbering) -> Edges:
    """Returns the edges between vertices, which leaves out those between copies."""
    between = read_record_edges(tx, numbering).renumbered(numbering.vertex)
    return between[between.source != between.target]


def measured(tx: Transaction, state: State, between: Edges) -> Edges:
    """Fills in, from the stored vectors, each resemblance between points that is NaN."""
    resemblance, unknown = between.resemblance.copy(), np.flatnonzero(np.isnan(between.resemblance))
    for part in blocks(len(unknown), state.found.dimension):
        ends = np.array(between[unknown[part]].arrays[:2])
        roster = points.roster_of(tx, "point", np.unique(ends))
        left, right = (
            vertices.StoredVectors(tx, state, end)[:]
            for end in roster.vertex[locate(roster.point, ends)]
        )
        resemblance[unknown[part]] = paired_resemblances(left, right, state.settings)
    return Edges(between.source, between.target, between.score, resemblance)


def working_level(state: State) -> float:
    """Returns the τ at which upkeep draws families.

    In a larger graph the same topics are tied more thinly, so it falls as the collection grows.
    """
    if state.settings.tau != AUTO or state.found.findings.grain == ENTITIES:
        return state.found.tau
    growth = max(1, state.counts.n_vertices) / state.backlog.reviewed_vertices
    return state.found.tau - math.log10(growth) / DECADES


def rule_of(state: State) -> Rule:
    """Returns the rule by which a new record gets its family."""
    return Rule(
        Scale(state.found.low, state.found.high),
        state.found.tau,
        state.found.min_resemblance,
        state.found.findings.reaches.noise,
    )
