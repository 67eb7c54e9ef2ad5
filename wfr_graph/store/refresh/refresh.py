"""Bringing the families up to date from what has changed since the last refresh or clustering."""

from wfr_graph.db.tables import families, points
from wfr_graph.db.tables.points import Roster
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.clustering.computing import Options
from wfr_graph.store.clustering.recluster import recluster
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.corrections.pins import vouched_among
from wfr_graph.store.publish import ledger
from wfr_graph.store.publish.ledger import Moves
from wfr_graph.store.publish.some_families import Regrouping, regroup
from wfr_graph.store.refresh.single_linkage import reconnected
from wfr_graph.store.refresh.weighted_linkage import regrouping_of
from wfr_graph.values.progress import stage
from wfr_graph.values.results import Event, Refreshed


def refresh(handle: Handle) -> Refreshed:
    with handle.open(write=True) as (tx, state):
        if not state.backlog.unrefreshed:
            return Refreshed()
        # If more has changed than the logs hold, looking only near the change saves nothing.
        logged = (
            state.settings.linkage == "weighted"
            or state.backlog.refreshed_at >= state.history.logged_after
        )
        if logged and not (state.outgrown or state.unscaled):
            state.advance()
            newcomers = points.since(tx, state.backlog.placed_below)
            events, moves = _refresh(tx, state, newcomers)
            state.backlog = state.backlog.but(
                placed_below=state.counts.next_point,
                refreshed_at=state.revision,
                unrefreshed=0,
                refused=0,
            )
            return ledger.record(tx, state, "refresh", events, [moves], newcomers.family)
    result = recluster(handle, Options({}))
    return Refreshed(result.events, result.moved)


def _refresh(tx: Transaction, state: State, newcomers: Roster) -> tuple[list[Event], Moves]:
    stage("Refreshing the families")
    nearby = LocalGraph(tx, state)

    def publish(found: Regrouping) -> tuple[list[Event], Moves]:
        vouched = vouched_among(tx, state, found.members.point[found.pinned])
        return regroup(tx, state, found, nearby, vouched)

    if state.settings.linkage == "single":
        return publish(reconnected(tx, state, nearby, newcomers))
    found, reviewed = regrouping_of(tx, state, nearby, newcomers)
    known = state.counts.next_family
    result = publish(found)
    families.mark_reviewed(
        tx, [*reviewed, *range(known, state.counts.next_family)], state.counts.next_point
    )
    return result
