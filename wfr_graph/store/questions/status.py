"""The state of a collection, and whether it is time to recluster."""

from wfr_graph.db.catalog import State
from wfr_graph.results import Info
from wfr_graph.store.handle import Handle

_DUE_AFTER_CHANGE = 0.1
"""Without refreshes. Less keeps the families fresher, and reclusters oftener."""
_DUE_DESPITE_REFRESHES = 0.5
"""A refresh keeps the level that it is given, and the finer and coarser cuts grow stale."""
_DUE_AFTER_OUTLIERS = 0.02
"""This share of new outliers is the sign of a new topic."""
_DUE_AFTER_AT_LEAST = 20
"""Or else a tiny collection would be due after every record."""


def due(state: State) -> str | None:
    """Returns the reason why the families have probably fallen behind the records."""
    changes = state.inserted + state.deleted
    clustered = state.records - state.inserted + state.deleted
    unattended = state.unrefreshed >= max(_DUE_AFTER_AT_LEAST, _DUE_AFTER_CHANGE * clustered)
    if unattended or changes >= max(_DUE_AFTER_AT_LEAST, _DUE_DESPITE_REFRESHES * clustered):
        return f"{changes:,} records were inserted or deleted since {clustered:,} were clustered"
    if state.refused >= max(_DUE_AFTER_AT_LEAST, _DUE_AFTER_OUTLIERS * state.records):
        return f"{state.refused:,} new records fit no family"
    return None


def info(handle: Handle) -> Info:
    with handle.open() as (_, state):
        return Info(
            collection=handle.collection,
            revision=state.revision,
            n_records=state.records,
            n_distinct=state.n_vertices,
            n_outliers=state.n_outliers,
            n_families=state.n_families,
            n_edges=state.n_edges,
            dimension=state.dimension,
            model=state.model,
            tau=state.tau,
            min_resemblance=state.min_resemblance,
            settings=state.shown_settings,
            inserted_since_recluster=state.inserted,
            deleted_since_recluster=state.deleted,
            recluster_due=due(state),
            grain=state.findings.grain,
            note=state.doubt,
            text_fields=state.text_fields,
            changed_since_refresh=state.unrefreshed,
            n_corrections=state.n_corrections,
            stamp=state.stamp,
            follows=state.followed.table,
            mirrors=state.followed.mirrored,
        )
