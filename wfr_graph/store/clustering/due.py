"""Whether it is time to recluster."""

from wfr_graph.db.tables.state import State

_DUE_AFTER_CHANGE = 0.1
"""A recluster is due once this share has changed without a refresh. Less keeps the families
fresher, and reclusters oftener."""

_DUE_DESPITE_REFRESHES = 0.5
"""A refresh keeps the level that it is given, and the finer and coarser cuts grow stale."""

_DUE_AFTER_OUTLIERS = 0.02
"""This share of new outliers is the sign of a new topic."""

_RELOADING = 0.02
"""While more than this share of a mirror's records may yet return, its deletes do not count."""
_DUE_AFTER_AT_LEAST = 20
"""Or else a tiny collection would be due after every record."""


def due(state: State) -> str | None:
    """Returns the reason why the families have probably fallen behind the records."""
    if state.outgrown and state.counts.n_vertices >= _DUE_AFTER_AT_LEAST:
        return "the collection has outgrown the level that was chosen for it"
    reloading = state.counts.n_vanished > _RELOADING * state.counts.records
    changes = state.inserted + (0 if reloading else state.backlog.deleted)
    clustered = state.counts.records - state.inserted + state.backlog.deleted
    unattended = min(changes, state.backlog.unrefreshed) >= max(
        _DUE_AFTER_AT_LEAST, _DUE_AFTER_CHANGE * clustered
    )
    if unattended or changes >= max(_DUE_AFTER_AT_LEAST, _DUE_DESPITE_REFRESHES * clustered):
        return f"{changes:,} records were inserted or deleted since {clustered:,} were clustered"
    if state.backlog.refused >= max(
        _DUE_AFTER_AT_LEAST, _DUE_AFTER_OUTLIERS * state.counts.records
    ):
        return f"{state.backlog.refused:,} new records fit no family"
    return None
