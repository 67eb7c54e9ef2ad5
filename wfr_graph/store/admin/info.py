"""A collection as a whole: describing it, and dropping it."""

import numpy as np

from wfr_graph.db.tables import catalog, families, points
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.clustering.due import due
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.tenancy import followed_by, parent_in
from wfr_graph.values.provenance import FUNCTION, LOCAL
from wfr_graph.values.results import Info
from wfr_graph.values.results.clusterings import dominance_note

_WITNESSES = 20


def _largest(tx: Transaction, state: State) -> int:
    """Only a family with most of the records is of interest, and a few records will show that."""
    found = points.roster_of(
        tx, "point", points.spread_below(tx, state.counts.next_point, _WITNESSES)
    )
    if 2 * len(found) < _WITNESSES:
        return families.largest(tx)
    return max(families.sizes(tx, np.unique(found.family)).values(), default=0)


def info(handle: Handle) -> Info:
    with handle.open() as (tx, state):
        followed = followed_by(tx, state)
        return Info(
            collection=handle.collection,
            revision=state.revision,
            n_records=state.counts.records,
            n_distinct=state.counts.n_vertices,
            n_outliers=state.counts.n_outliers,
            n_families=state.counts.n_families,
            n_edges=state.counts.n_edges,
            dimension=state.found.dimension,
            model=state.chosen.model,
            tau=state.found.tau,
            min_resemblance=state.found.min_resemblance,
            settings=state.shown_settings,
            inserted_since_recluster=state.inserted,
            deleted_since_recluster=state.backlog.deleted,
            recluster_due=due(state),
            grain=state.found.findings.grain,
            note=dominance_note(_largest(tx, state), state.counts.records) or state.doubt,
            text_fields=state.text_fields,
            changed_since_refresh=state.backlog.unrefreshed,
            n_corrections=state.counts.n_corrections,
            can_undo_level=state.can_undo_level,
            stamp=state.history.stamp,
            follows=followed.table,
            mirrors=followed.mirrored,
            endpoint=None if state.chosen.embedder in (LOCAL, FUNCTION) else state.chosen.embedder,
        )


def drop(handle: Handle, with_its_parent: bool = False, only_if_unused: bool = False) -> None:
    with handle.open(write=True) as (tx, state):
        if only_if_unused and (state.begun or followed_by(tx, state).table):
            return
        if parent_in(tx) and not with_its_parent:
            from wfr_graph.store.records.delete import refuse_what_sync_reverses

            refuse_what_sync_reverses(tx, state, None, mirrored=True)
        catalog.drop(tx)
    handle.open_index.adopt(None, state)
    handle.database.tidy()
