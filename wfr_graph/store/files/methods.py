"""The public face of a collection's files and columns."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from wfr_graph.db.tables import files, points, schema
from wfr_graph.inputs.preview import Preview, read_upload
from wfr_graph.inputs.table import Reading
from wfr_graph.store.admin.info import drop
from wfr_graph.store.clustering.fit import Addition
from wfr_graph.store.clustering.recluster import back_to_before
from wfr_graph.store.core import tenancy
from wfr_graph.store.family_store import FamilyStore, handle_of
from wfr_graph.store.files.comparing import compare, doubts
from wfr_graph.store.files.news import what_is_new
from wfr_graph.store.records import delete
from wfr_graph.store.records.intake import Intake, split_options
from wfr_graph.store.tenants import Tenants, parent
from wfr_graph.values.errors import InputError, Message, NoStoreError, NotFoundError, some
from wfr_graph.values.progress import STORING_TENANTS, UPKEEP, stage
from wfr_graph.values.provenance import NONE
from wfr_graph.values.records import Records, SourceFile, Upload, check_name
from wfr_graph.values.settings import AUTO, Settings

_TENANTS = 20
"""So many tenants are asked for the names of their fields."""


class Files:
    """The uploads of a collection, with or without tenants, and the columns that they are read by.

    Args:
        store: The collection's open store.
        start: The model and the settings with which the collection begins, if it is empty.
    """

    def __init__(self, store: FamilyStore, **start: Any) -> None:
        self._store, self._start, self._tenants = store, start, Tenants.of(store)
        self._handle = self._tenants._handle if self._tenants else handle_of(store)

    def _stores(self) -> dict[str, FamilyStore]:
        """Returns the collection, or else its tenants, as far as they have records."""
        return {
            name: self._store.sibling(name) if self._tenants else self._store
            for name, each in tenancy.tallies(self._handle).items()
            if each.records
        }

    def preview(self, upload: Upload, **choices: Any) -> Preview:
        """Tells how a file would be read and what it would change, and stores nothing.

        The `choices` are `sheet`, `encoding`, `header`, `text`, `id`, `time_field` and
        `date_order`. What is left out is the collection's own, or else is proposed.
        """
        seen = Preview(first=not self._stores())
        try:
            self._read(seen, upload, **choices)
        except InputError as error:
            if not (seen.top or len(seen.sheets) > 1):
                raise
            seen.problem = {"error": error.message.said, "field": error.option}
        return seen

    def _read(
        self,
        seen: Preview,
        upload: Upload,
        time_field: str | None = None,
        date_order: str = AUTO,
        **reading: Any,
    ) -> tuple[Records, Settings]:
        """Returns the rows under the collection's own names, and how their dates were read."""
        intake = Intake(
            self._handle, {} if seen.first else {"time_field": time_field}, fresh=seen.first
        )
        settings = (
            intake.state.settings
            if intake.state
            else Settings().changed(split_options(self._start)[1])
        )
        if date_order != AUTO and (seen.first or settings.date_order == AUTO):
            settings = settings.changed({"date_order": date_order})
        given = Reading(**reading, usual=intake.usual)
        records = intake.bind(read_upload(seen, upload, given, time_field, settings))
        if intake.state and intake.state.settings.date_order != AUTO:
            seen.dates = [each | {"ambiguous": False} for each in seen.dates]
        shares = (
            parent.rows_by_tenant(self._store.collection, self._tenants.field, records)
            if self._tenants
            else {self._store.collection: list(range(len(records)))}
        )
        compare(seen, self._handle, records, shares)
        if not (seen.first or self._tenants):
            seen.warnings = doubts(seen, self._handle, records, self._store.fields())
        return records, settings

    def add(
        self, upload: Upload, *, unlike: bool = False, lenient: bool = False, **choices: Any
    ) -> dict[str, Any]:
        """Stores a file as `preview` shows it, brings the families up to date, and tells what is
        new.

        It takes `unlike` to give stored ids quite different texts, and `lenient` to go on despite
        rows whose id or date has a flaw.
        """
        seen, store = Preview(first=not self._stores()), self._store
        records, settings = self._read(seen, upload, **choices)
        _require_consent(seen, settings, unlike, lenient)
        file = SourceFile(
            store.collection, time.time_ns() // 1000, check_name("A file's name", upload.name)
        )
        records = replace(records, file=file)
        times = {"time_field": seen.time or NONE, "date_order": settings.date_order}
        start = self._start | times if seen.first else {}
        named, plain = self._names(), not self._tenants
        before = (store.membership(), store.names()) if plain and not seen.first else None
        if self._tenants:
            found = self._tenants.add(records, replace=True, **start)
        else:
            reading, changes = split_options(start)
            found = Addition.of(
                Intake(self._handle, reading, seen.first), records, True, changes
            ).commit()
        self._bring_up_to_date()
        now = store.membership() if plain else None
        return {
            "first": seen.first and plain,
            "rows": len(found),
            "added": found.n_new,
            "unchanged": found.n_unchanged,
            "replaced": found.n_replaced,
            "skipped": seen.count - len(records),
            "file": file.number if found.n_new or found.n_replaced else None,
            "revision": store.info().revision if plain else None,
            "lost": sorted(name for _, name in named - self._names()),
            "note": Message(now.note).said if now and now.note and seen.first else None,
        } | (what_is_new(before[0], now, before[1]) if before and now else {})

    def _names(self) -> set[tuple[str, str]]:
        return {(n, name) for n, each in self._stores().items() for name in each.names().values()}

    def _bring_up_to_date(self) -> None:
        """Leaves nothing for the upkeep in the background to change a moment later."""
        stage(UPKEEP)
        with (self._tenants or self._store).upkeep().in_background() as keep_current:
            keep_current()

    def stored(self) -> list[dict[str, Any]]:
        """Returns the files that were added, the newest first, with how much of each remains."""
        with suppress(NoStoreError), self._handle.open() as (tx, state):
            return files.listed(tx, state)
        return []

    def remove(self, file: int) -> int:
        """Deletes the records that a file has added, and returns how many were still there.

        If it was the latest addition, the others get the families that they had before it.
        A collection that is left empty forgets its columns, as if it were new.
        """
        if file not in [each["file"] for each in self.stored()]:
            raise NotFoundError("This collection has no such file. It may have been removed.")
        removed = 0
        for name in self._stores():
            with (handle := self._handle.tenant(name)).changing() as (tx, state):
                gone = files.points_of(tx, file)
                delete.refuse_what_sync_reverses(tx, state, gone, mirrored=True)
                removed += delete.delete_points(
                    handle, tx, state, points.where(tx, "point", gone), "delete"
                )
            if gone:
                back_to_before(handle, min(gone))
            drop(handle, only_if_unused=True)
        with suppress(NoStoreError), self._handle.open(write=True) as (tx, state):
            tx.clear(schema.files, schema.files.c.file == file)
        if self._tenants and not (len(self._tenants) or state.chosen.followed.table):
            self._tenants.clear(**self._start)
        self._bring_up_to_date()
        return removed

    def columns(self) -> dict[str, Any]:
        """Returns the fields that give the texts, ids and times, and the names of all fields."""
        with self._handle.open() as (_, state):
            own, settings = state.chosen.columns, state.settings
        fields = (
            str(each["name"])
            for store in [*self._stores().values()][:_TENANTS]
            for each in store.fields()
        )
        return {
            "text": list(own.text),
            "id": own.id,
            "time": settings.timed_by,
            "date_order": settings.date_order,
            "fields": list(dict.fromkeys([*own.text, *fields])),
        }

    def change_columns(
        self, text: Sequence[str] = (), time_field: str | None = None, date_order: str | None = None
    ) -> int:
        """Reads the stored records by other fields, and returns how many have changed family.

        Names and corrections are kept. A `time_field` of "none" does without one.
        """
        now, stores = self.columns(), self._stores()
        if unknown := sorted({*text, time_field or NONE} - {*now["fields"], NONE}):
            raise InputError(
                f"The records have no field {some(unknown)}, only {some(now['fields'], 8)}."
            )
        asked = {
            "time_field": (time_field, now["time"] or NONE),
            "date_order": (date_order, now["date_order"]),
        }
        changes: dict[str, Any] = {
            n: new for n, (new, old) in asked.items() if new not in (None, old)
        }
        if not (text := () if list(text) == now["text"] else tuple(text)) and not changes:
            return 0

        def change(name: str) -> int:
            found = (
                stores[name].reembed(model=_own_model(stores[name]), text=text, **changes)
                if text
                else stores[name].recluster(**changes)
            )
            return found.moved or 0

        if not self._tenants:
            return sum(map(change, stores))
        moved = sum(tenancy.in_turn(stores, STORING_TENANTS, change).values())
        with tenancy.amending(self._handle) as (_, state):
            state.change_settings(requested := state.chosen.requested.changed(changes), requested)
            state.chosen = state.chosen.but(
                columns=replace(state.chosen.columns, text=text or state.text_fields)
            )
        return moved


def _own_model(store: FamilyStore) -> str | None:
    """Returns the collection's model, if this process would run it in the same place."""
    state, model = handle_of(store).peek(), store.model()
    intake = Intake(handle_of(store), {"model": model}, fresh=True, anew=True)
    if not (state and state.chosen.embedder and intake.embedder().source == state.chosen.embedder):
        raise InputError(
            "This collection's vectors were made elsewhere, so its text cannot be changed here.",
            "Run `reembed(text=)` with its model and its endpoint.",
        )
    return model


def _require_consent(seen: Preview, settings: Settings, unlike: bool, lenient: bool) -> None:
    chosen = [c for c in seen.ids if c["name"] == seen.id] + [
        c for c in seen.dates if c["name"] == seen.time
    ]
    if settings.date_order == AUTO and any(each.get("ambiguous") for each in chosen):
        raise InputError(
            f"The dates in {seen.time!r} do not show whether the day or the month comes first.",
            "Set `date_order=` to dmy or mdy.",
        )
    if seen.counts and seen.unlike and not unlike:
        raise InputError(
            f"This would give {seen.counts['unlike']:,} of the stored records a quite different "
            "text. "
            f"Perhaps {seen.id!r} does not hold lasting ids.",
            "If you mean that, pass `unlike=True`.",
        )
    if (flaws := [each["flaw"] for each in chosen if each["flaw"]]) and not lenient:
        raise InputError(" ".join(flaws), "To store every row anyway, pass `lenient=True`.")
