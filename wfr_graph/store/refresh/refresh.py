"""Bringing the families up to date from what has changed since the last refresh or clustering."""

import numpy as np

from wfr_graph.db.tables import families, points, vertices
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.linkage.components import least_size
from wfr_graph.store.clustering.options import Options
from wfr_graph.store.clustering.recluster import recluster
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.corrections import categories
from wfr_graph.store.publish import ledger
from wfr_graph.store.publish.groups import numbered_by_size
from wfr_graph.store.publish.some_families import Regrouping, regroup
from wfr_graph.store.refresh.single_linkage import reconnected
from wfr_graph.store.refresh.weighted_linkage import redrawn
from wfr_graph.values.arrays import Ints
from wfr_graph.values.progress import stage
from wfr_graph.values.results import Refreshed
from wfr_graph.values.settings import NOISE


def refresh(handle: Handle) -> Refreshed:
    with handle.open(write=True) as (tx, state):
        if state.has_themes and state.counts.n_families and not state.counts.next_theme:
            # A collection of an earlier release has no themes yet.
            state.advance()
            ledger.record(tx, state, "refresh", other_themes=True)
        if not state.backlog.unrefreshed:
            return Refreshed()
        # Single linkage finds the change in the logs, which a very large one has overflowed.
        logged = (
            state.settings.linkage == "weighted"
            or state.backlog.refreshed_at >= state.history.logged_after
        )
        if logged and not (state.outgrown or state.unscaled):
            return _near_the_change(tx, state)
    result = recluster(handle, Options({}))
    return Refreshed(result.events, result.moved)


def _near_the_change(tx: Transaction, state: State) -> Refreshed:
    stage("Refreshing the families")
    state.advance()
    nearby, placed = LocalGraph(tx, state), state.backlog.placed_below
    newcomers = points.since(tx, placed)
    regrouping_of = reconnected if state.settings.linkage == "single" else redrawn
    found = regrouping_of(tx, state, nearby, newcomers)
    matching, moves = regroup(tx, state, found, nearby, _numbered(tx, state, found), placed)
    state.backlog = state.backlog.but(
        placed_below=state.counts.next_point, refreshed_at=state.revision, unrefreshed=0, refused=0
    )
    done = ledger.record(tx, state, "refresh", matching.events, [moves], newcomers.family)
    more = categories.follow(tx, state, done.events) or Refreshed()
    return Refreshed(done.events + more.events, max(done.moved, more.moved))


def _numbered(tx: Transaction, state: State, found: Regrouping) -> Ints:
    """Returns each entry's new family, or -1 if its component is too small and has no pin."""
    component = np.unique(found.component, return_inverse=True)[1]
    counts = found.records.copy()
    counts[np.flatnonzero(np.isin(found.members.roster.vertex, vertices.blank(tx, state)))] = 0
    sizes, settings = np.bincount(component, counts), state.settings
    # The statistical rule needs the sizes of all the families, so its last result stays.
    least = state.found.findings.least_size
    if settings.outliers != "statistical":
        largest = families.largest(tx) if settings.outliers in ("ratio", NOISE) else 0
        least = least_size(1, 0, 0, max(largest, sizes.max(initial=0)), settings)
    is_family = (sizes >= least) | (np.bincount(component, found.pinned) > 0)
    return numbered_by_size(sizes, is_family)[component]
