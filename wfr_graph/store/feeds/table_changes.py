"""Writing what a followed table changes in one collection, in one transaction."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from statistics import mode

import numpy as np

from wfr_graph.db.tables import across, catalog, points
from wfr_graph.db.tables.state import State
from wfr_graph.inputs.columns.vectors import as_numbers
from wfr_graph.store.clustering import fit
from wfr_graph.store.core import record_times
from wfr_graph.store.feeds.table_rows import Changes, TableRows, vector_of
from wfr_graph.store.records import insert, reloading
from wfr_graph.store.records.intake import Intake, vectors_for
from wfr_graph.values.errors import InputError
from wfr_graph.values.failing_alone import in_parts
from wfr_graph.values.provenance import Origins, text_in
from wfr_graph.values.records import TABLE, Records, check_vectors, encode_metadata, is_centred
from wfr_graph.values.results import Synced
from wfr_graph.values.settings import AUTO, Settings
from wfr_graph.values.times import order_shown


@dataclass
class ChangeWriter:
    intake: Intake
    rows: TableRows
    changes: Changes
    requested: Settings
    """For a collection that is empty."""

    @property
    def _state(self) -> State | None:
        """None if the rows are to be fitted, as those of another width are in an emptied mirror."""
        state, parts = self.changes.state, self.changes.parts
        if not (state and state.begun):
            return None
        other_width = (
            parts and not parts[0].texts and parts[0].vectors.shape[1] != state.found.dimension
        )
        return None if other_width and not state.counts.records else state

    def usable(self, new_texts: bool = True) -> Records | None:
        """Returns the rows that the collection can take, embedded, and notes the others.

        Without `new_texts`, it leaves out the rows that would need the model.
        """
        if not (parts := self.changes.parts):
            return None
        if self._state and not parts[0].texts:
            parts = [kept for part in parts if (kept := self._passing(part, self._with_vectors))]
        else:
            width = mode(part.vectors.shape[1] for part in parts for _ in range(len(part)))
            for part in (part for part in parts if part.vectors.shape[1] != width):
                for id_ in part.ids or ():
                    self.rows.refuse(
                        id_,
                        part.columns.vector[0],
                        f"{part.vectors.shape[1]} dimensions, where most rows have {width}.",
                    )
            parts = [part for part in parts if part.vectors.shape[1] == width]
        records = self._with_times(Records.joined(parts)) if parts else None
        records = records and self._passing(records, self.intake.check)
        if records and not new_texts:
            records = records.rows(list(self.intake.stored_vectors(records))) or None
        if records and records.texts:
            # What is wrong with the model is raised here, lest the rows be blamed.
            self.intake.embedder(records.texts, self.requested).prepare(records.texts)
            records = self._passing(records, self.intake.embed)
        return records if self._state or not records else self._usable_in_a_fit(records)

    def _passing(self, records: Records, step: Callable[[Records], object]) -> Records | None:
        """Refuses the rows for which a step raises. It may return records to take their place."""
        passed = []
        for some, outcome in in_parts(range(len(records)), lambda rows: step(records.rows(rows))):
            if not isinstance(outcome, InputError):
                passed.append(outcome if isinstance(outcome, Records) else records.rows(some))
                continue
            id_ = (records.ids or ())[some[0]]
            self.rows.refused[id_] = outcome.message
            if str(id_) in self.changes.stored:
                self.changes.unusable[str(id_)] = dict((records.metadata or ())[some[0]] or {})
        return Records.joined(passed) if passed else None

    def _with_vectors(self, records: Records) -> Records:
        assert self._state
        return replace(
            records, vectors=vectors_for(records, self._state, self.intake.handle.collection)
        )

    def _with_times(self, records: Records) -> Records | None:
        settings = self._state.settings if self._state else self.requested
        if not (field := settings.timed_by):
            return records
        if settings.date_order == AUTO:
            # Any row may give away the order of day and month.
            settings = settings.changed(
                {"date_order": order_shown(records.values_of(field)) or AUTO}
            )
        return self._passing(records, partial(record_times.of_records, settings))

    def _usable_in_a_fit(self, records: Records) -> Records | None:
        """Only all the rows together tell whether they are bits, and whether zeros will do."""
        kind, source = self.rows.followed.vector_type, f"Table {self.rows.table.name!r}"
        vectors = records.vectors if records.embedder else as_numbers(source, records.vectors, kind)
        settings = self.requested.resolved(vectors.shape[1], is_centred(vectors))
        return self._passing(
            replace(records, vectors=vectors),
            lambda some: check_vectors(
                some.vectors, vectors.dtype.name, settings, origins=some.origins
            ),
        )

    def write(self, records: Records | None) -> Synced:
        handle, changes = self.intake.handle, self.changes
        parent = self.intake.parent
        model = self.intake.reading.model or (parent.chosen.model if parent else None)
        records = records and (records if records.embedder else replace(records, model=model))
        if not self._state:
            if records:
                fit.fit(
                    handle,
                    records,
                    self.requested,
                    overwrite=False,
                    needs_times=not parent,
                )
            return Synced(bool(records), len(records or ()), 0, 0, 0)
        parts = [part for part in (records, self._scrubbed(self._state)) if part]
        if not (parts or replace(changes, parts=[], unusable={})):
            return Synced(False, 0, 0, 0, 0)
        given = Records.joined(parts) if parts else Records(np.empty((0, 0)), way_in=TABLE)
        with handle.changing() as (tx, state):
            across.mark_by_hand(tx, changes.adopted, False)
            across.mark_by_hand(tx, changes.by_hand, True)
            plan = insert.planned(tx, state, given, overwrite=True)
            moved, deleted = len(plan.displaced), list(points.by_id(tx, changes.gone).values())
            plan.displaced += deleted
            if changes.forgets:
                reloading.forget(tx, time.time() - reloading.REMEMBERED_SECONDS)
            reloading.apply(handle, tx, state, plan, bool(self.rows.text))
            if away := list(points.by_id(tx, changes.vanished).values()):
                reloading.vanish(handle, tx, state, away, bool(self.rows.text))
            catalog.save_state(tx, state)
        given.finish()
        return Synced(
            False,
            len(plan.rows) - moved,
            moved + len(plan.new_metadata),
            len(deleted) + len(away),
            0,
        )

    def _scrubbed(self, state: State) -> Records | None:
        """A row that cannot be used still changes its record's metadata, so that blanking erases.

        The record keeps its vector, its time and its tenant. One whose text has changed goes.
        """
        stored, parent = self.changes.stored, self.intake.parent
        if self.rows.text:
            self.changes.gone += [
                key
                for key, row in self.changes.unusable.items()
                if text_in(row, self.rows.text) != text_in(stored[key].fields, state.text_fields)
            ]
            return None
        fixed = state.settings.time_field, parent.chosen.tenant_field if parent else None
        changed = {}
        for key, row in self.changes.unusable.items():
            old = stored[key].fields
            new = {name: old.get(name) if name in fixed else row[name] for name in row} or None
            try:
                checked = self.intake.check(Records(np.empty((1, 0)), [key], [new], way_in=TABLE))
                differs = checked.encoded[0] != stored[key].metadata
            except InputError:
                new = {name: old[name] for name in fixed if name in old} or None
                differs = new != (old or None)
            if differs:
                changed[key] = new
        if not changed:
            return None
        return Records(
            np.array([vector_of(stored[key], state) for key in changed]),
            list(changed),
            list(changed.values()),
            origins=Origins.of(f"Table {self.rows.table.name!r}", list(changed)),
            encoded=encode_metadata(changed.values(), len(changed)),
            way_in=TABLE,
        )
