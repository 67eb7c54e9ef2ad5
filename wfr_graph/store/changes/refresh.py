"""Bringing the families up to date from what has changed since the last refresh or clustering."""

import numpy as np

from wfr_graph.arrays import Bools, Ints, locate
from wfr_graph.db import edges, families, history, points
from wfr_graph.db.catalog import State
from wfr_graph.db.points import Roster
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.linkage.components import components
from wfr_graph.graph.upkeep.reconnect import Search
from wfr_graph.progress import stage
from wfr_graph.results import Event, Refreshed
from wfr_graph.store.changes import ledger
from wfr_graph.store.changes.ledger import Moves
from wfr_graph.store.changes.recluster import recluster
from wfr_graph.store.changes.regroup import Regrouping, regroup
from wfr_graph.store.changes.resettle import resettled
from wfr_graph.store.handle import Handle
from wfr_graph.store.nearby import Nearby
from wfr_graph.store.pins import pins_on


def refresh(handle: Handle) -> Refreshed:
    with handle.open(write=True) as (tx, state):
        if not state.unrefreshed:
            return Refreshed()
        if state.settings.linkage == "weighted" or state.refreshed_at >= state.logged_after:
            state.advance()
            newcomers = points.since(tx, state.placed_below)
            events, moves = _refresh(tx, state, newcomers)
            state.placed_below, state.refreshed_at = state.next_point, state.revision
            state.unrefreshed = state.refused = 0
            return ledger.record(tx, state, "refresh", events, [moves], newcomers.family)
    # More has changed than the logs hold, so nothing is saved by looking only near the change.
    result = recluster(handle, {}, dry_run=False, lean=True, rebuild=False)
    return Refreshed(result.events, result.moved)


def _refresh(tx: Transaction, state: State, newcomers: Roster) -> tuple[list[Event], Moves]:
    stage("Refreshing the families")
    nearby = Nearby(tx, state)
    if state.settings.linkage == "single":
        return regroup(tx, state, _reconnected(tx, state, nearby, newcomers), nearby)
    found, reviewed = resettled(tx, state, nearby, newcomers)
    known = state.next_family
    result = regroup(tx, state, found, nearby)
    families.mark_reviewed(tx, [*reviewed, *range(known, state.next_family)], state.next_point)
    return result


def _reconnected(tx: Transaction, state: State, nearby: Nearby, newcomers: Roster) -> Regrouping:
    """Under single linkage the edges are current already, and only the labels lag."""
    trace = history.traces_since(tx, state.refreshed_at)
    lost = trace.lost[trace.lost_score >= state.tau]
    lost = np.where((leads := nearby.leads(lost)) >= 0, leads, -1 - lost)

    def edges_at(touching: Ints) -> tuple[Ints, Ints]:
        source, target, score, _ = edges.read(tx, touching)
        return source[score >= state.tau], target[score >= state.tau]

    def unplaced(point: Ints) -> Bools:
        return (point >= state.placed_below) | (points.families_of(tx, point) < 0)

    mended = nearby.leads(trace.mended)
    seeds = np.append(newcomers.point, mended[mended >= 0])
    point, component, complete = Search(edges_at, unplaced).run(seeds, lost)
    members = points.roster_of(tx, "point", point)
    departed = history.departures_since(tx, state.refreshed_at)[0]
    rows = families.read(tx, np.concatenate([members.family, departed, _outgrown(tx, state)]))

    # An open component belongs with the rest of each family that it has placed members of.
    rest = len(complete) + np.arange(len(rows))
    tied = ~complete[component] & (members.family >= 0) & (members.point < state.placed_below)
    joined = components(
        len(complete) + len(rows), component[tied], rest[locate(rows.family, members.family[tied])]
    )
    pinned = np.isin(point, pins_on(tx, state, point).point)
    return Regrouping(members, np.ones(len(point)), joined[component], rows, joined[rest], pinned)


def _outgrown(tx: Transaction, state: State) -> Ints:
    """Under the ratio rule any family may now be too small. There are few, as none is tiny."""
    if state.settings.outliers != "ratio":
        return np.empty(0, dtype=np.int64)
    return families.read(tx).family
