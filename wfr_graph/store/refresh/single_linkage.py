"""A refresh under single linkage: the edges are current already, and only the labels lag."""

import numpy as np

from wfr_graph.db.tables import edges, families, history, points
from wfr_graph.db.tables.points import Roster
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.linkage.components import components
from wfr_graph.graph.upkeep.reconnect import Reconnection
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.corrections.pins import pins_on, rules_of
from wfr_graph.store.publish.some_families import Regrouping
from wfr_graph.values.arrays import Bools, Ints, locate
from wfr_graph.values.settings import NOISE


def reconnected(tx: Transaction, state: State, nearby: LocalGraph, newcomers: Roster) -> Regrouping:
    """Finds the components around the edges that have come and gone since the last refresh."""
    trace = history.traces_since(tx, state.backlog.refreshed_at)
    lost = trace.lost[trace.lost_score >= state.found.tau]
    # A deleted vertex has no point, so it goes by a negative number of its own.
    first_points = nearby.first_points(lost)
    lost = np.where(first_points >= 0, first_points, -1 - lost)

    def edges_at(touching: Ints) -> tuple[Ints, Ints]:
        source, target, score, _ = edges.read(tx, touching)
        return source[score >= state.found.tau], target[score >= state.found.tau]

    def unplaced(point: Ints) -> Bools:
        return (point >= state.backlog.placed_below) | (points.families_of(tx, point) < 0)

    mended = nearby.first_points(trace.mended)
    seeds = np.append(newcomers.point, mended[mended >= 0])
    point, component, complete = Reconnection(edges_at, unplaced).run(seeds, lost)
    members = points.roster_of(tx, "point", point)
    departed = history.departures_since(tx, state.backlog.refreshed_at)[0]
    # Under the ratio rule any family may have become too small. They are few, since none is tiny.
    by_ratio = state.settings.outliers in ("ratio", NOISE)
    rows = families.read(tx, None if by_ratio else np.append(members.family, departed))

    # The search stops early in a large component. Such a one is joined with the rest of each
    # family that it has placed members of.
    rest = len(complete) + np.arange(len(rows))
    tied = (
        ~complete[component] & (members.family >= 0) & (members.point < state.backlog.placed_below)
    )
    joined = components(
        len(complete) + len(rows), component[tied], rest[locate(rows.family, members.family[tied])]
    )
    numbering = Numbering.of(members)
    rules = rules_of(pins_on(tx, state, point), numbering)
    return Regrouping(numbering, np.ones(len(point)), joined[component], rules, rows, joined[rest])
