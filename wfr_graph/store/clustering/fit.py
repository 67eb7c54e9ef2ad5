"""The first clustering of a collection. All is computed before the database is touched."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

from wfr_graph.db.tables import points
from wfr_graph.db.tables.state import Chosen, State
from wfr_graph.graph.clustering import prepare
from wfr_graph.graph.matching.distinct import keys_of
from wfr_graph.index.search import index_in_background
from wfr_graph.inputs.columns.roles import likely_time
from wfr_graph.store.clustering.first_rows import (
    OccupiedError,
    Searched,
    clustered,
    first_state,
    store_fit,
)
from wfr_graph.store.core import record_times, tenancy
from wfr_graph.store.core.distinct import require_field
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.records import insert, models
from wfr_graph.store.records.intake import Intake, notes
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import InputError, Message
from wfr_graph.values.provenance import field_in
from wfr_graph.values.records import (
    Records,
    check_vectors,
    is_centred,
    precision_for,
    refuse_repeats,
)
from wfr_graph.values.results import Clustering, Insertion
from wfr_graph.values.settings import Settings
from wfr_graph.values.times import look_like_dates

_SAMPLE = 50


def settings_to_start(state: State | None, changes: Mapping[str, Any], fixed: bool) -> Settings:
    """For jobs that fit on their first run. Once they are `fixed`, a rerun may only repeat them."""
    requested = (state.chosen.requested if state else Settings()).changed(changes)
    if state and fixed:
        wanted, given = requested.to_dict(), state.chosen.requested.to_dict()
        if other := [n for n in changes if wanted[n] not in (given[n], state.shown_settings[n])]:
            raise InputError(
                f"The collection has another {other[0]}.", "Change it with `recluster()`."
            )
    return requested


def first_records(
    intake: Intake, records: Records, requested: Settings, needs_times: bool = True
) -> Records:
    """Takes a fit's records in, and refuses what it can before their texts are embedded."""
    if not len(records):
        raise InputError("There is nothing to fit. Give at least one vector.")
    records = intake.check(intake.bind(records))
    refuse_repeats(records.ids or (), records.origins)
    if records.texts:
        times_of(records, requested, needs_times)
    return intake.embed(records, requested)


def times_of(records: Records, requested: Settings, required: bool) -> tuple[Floats, Settings]:
    """Returns the times, and the settings with the field and the order of dates that they have.

    Unless the user has named a field, one whose name says when a record arose gives the times.
    """
    if requested.time_field:
        times, requested = record_times.of_records(requested, records)
        if required and requested.timed_by:
            record_times.require_some(requested, times, records.metadata or ())
        return times, requested
    rows = (records.metadata or ())[:_SAMPLE]
    if field := likely_time({str(name): None for row in rows for name in row or ()}):
        with suppress(InputError):
            if look_like_dates([field_in(row, field) for row in rows]):
                return times_of(records, requested.changed({"time_field": field}), True)
    return record_times.of_records(requested, records)


def fit(
    handle: Handle, records: Records, asked: Settings, overwrite: bool, needs_times: bool = True
) -> Clustering:
    times, requested = times_of(records, asked, needs_times)
    if requested.time_field != asked.time_field:
        notes.info(
            Message(
                f"The records' times are those in {requested.time_field!r}.",
                "Name another field with `time_field=`, or pass `time_field='none'`.",
            )
        )
    if requested.distinct:
        require_field(requested.distinct, records.metadata or ())
    suited = models.suited(requested, records.model if records.embedder else None)
    ready = prepare(records.vectors, handle.with_function(suited), records.ids, records.origins)
    if field := ready.settings.distinct:
        keys = keys_of(records.metadata or (), field, ready.distinct.vertex, len(ready.graph))
        ready = replace(ready, graph=replace(ready.graph, keys=keys))
    state = first_state(Chosen(requested, records.model, records.columns), ready)
    ids = records.ids or range(len(records))
    found = Searched(
        state, ready, ids, records.encoded, times, records.embedder, records.way_in, records.file
    )
    computed, lists = clustered(handle, found), ready.graph.lists
    with index_in_background(ready.vectors, ready.settings, lists.radii, lists.neighbors) as index:
        result = store_fit(handle, found, computed, overwrite)
        with handle.using_index():
            handle.open_index.adopt(index(), state)
    records.finish()
    return result


@dataclass(frozen=True)
class Addition:
    """Records that are ready for a collection, which is fitted on them if it is empty."""

    handle: Handle
    records: Records
    overwrite: bool
    state: State | None
    """None if it is empty."""
    requested: Settings

    @classmethod
    def of(
        cls, intake: Intake, given: Records, overwrite: bool, changes: Mapping[str, Any]
    ) -> Self:
        """A new tenant starts with the settings and the model that the operator has set."""
        state = intake.state if intake.state and intake.state.counts.records else None
        before = state or intake.parent or intake.state
        requested = settings_to_start(before, changes, fixed=bool(state))
        records = intake.check(intake.bind(given))
        if records.texts and not state:
            times_of(records, requested, required=not intake.parent)
        records = intake.embed(records, requested)
        if before and not state:
            records = replace(
                records, model=models.model_for(before, records.model, intake.handle.collection)
            )
        return cls(intake.handle, records, overwrite, state, requested)

    def rehearse(self) -> None:
        """Raises what `commit` would, and changes nothing."""
        records = self.records
        if self.state:
            record_times.of_records(self.state.settings, records)
            with self.handle.open() as (tx, state):
                insert.planned(tx, state, records, self.overwrite)
            return
        times_of(self._once_each(), self.requested, required=False)
        settings = self.requested.resolved(records.vectors.shape[1], is_centred(records.vectors))
        check_vectors(
            records.vectors,
            precision_for(records.vectors, settings),
            settings,
            records.ids,
            0,
            records.origins,
        )

    def _once_each(self) -> Records:
        rows = insert.once_each(self.records, self.overwrite, True)
        return self.records.rows(sorted(rows.values())) if rows else self.records

    def commit(self) -> Insertion:
        if not self.state and len(self.records):
            with suppress(OccupiedError):  # Another process may have fitted it meanwhile.
                return self._fitted()
        return insert.insert(self.handle, self.records, self.overwrite)

    def _fitted(self) -> Insertion:
        parent = tenancy.parent_of(self.handle)
        records = self.records
        if records.ids is None or None in records.ids:
            follows = bool(parent and parent.chosen.followed.table)
            ids = [insert.generated(number, follows) for number in range(len(records))]
            first = records = replace(records, ids=ids)
        else:
            first = self._once_each()
        fit(self.handle, first, self.requested, overwrite=False, needs_times=not parent)
        with self.handle.open() as (tx, _):
            found = insert.answers(tx, ids := list(records.ids or ()), points.require_ids(tx, ids))
        return insert.counted(found, records, len(first), 0)
