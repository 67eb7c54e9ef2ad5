"""Looking at an uploaded file, and storing its rows. It is never written to a disk."""

import ctypes
from collections import Counter
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import TYPE_CHECKING, Any, Literal

from wfr_graph.inputs.files.source import Upload
from wfr_graph.service.config import Config
from wfr_graph.service.workers import jobs
from wfr_graph.store.family_store import handle_of
from wfr_graph.store.tenants.methods import parent_of, tenants_of
from wfr_graph.values.errors import InputError, Message
from wfr_graph.values.progress import stage, watch
from wfr_graph.values.provenance import NO_ID, field_in
from wfr_graph.values.records import Records

if TYPE_CHECKING:
    from wfr_graph.db.tables.state import State
    from wfr_graph.store import FamilyStore
    from wfr_graph.store.core.handle import Handle
    from wfr_graph.store.tenants.methods import Tenants

_LISTED = 8
"""So many families of each kind are reported: new, grown and joined."""


class Progress(ctypes.Structure):
    """Memory that the service shares with a worker. A share of -1 is unknown."""

    _fields_ = (
        ("stage", ctypes.c_char * 100),
        ("share", ctypes.c_double),
        ("cancel", ctypes.c_bool),
    )


class CancelledError(Exception):
    """Nothing was changed."""


@dataclass(frozen=True)
class Choices:
    """What the person has said about the file. The last three count only for a first one."""

    sheet: str | None
    encoding: str | None
    text: list[str]
    id: str | None
    time: str | None
    date_order: Literal["auto", "dmy", "mdy"]
    find: Literal["topics", "duplicates", "spellings"]


_progress: Progress


def begin(progress: Progress) -> None:
    global _progress
    _progress = progress


def _report(name: str, share: float | None) -> None:
    _progress.stage, _progress.share = name.encode()[:99], -1 if share is None else share


def _unless_cancelled(name: str, share: float | None) -> None:
    if _progress.cancel:
        raise CancelledError
    _report(name, share)


def _target(collection: str) -> tuple["FamilyStore", "Tenants | None", "Handle", "State | None"]:
    """Returns the store, its tenants, what says how files are read, and its state if it is fed."""
    store = jobs.changeable(collection)
    tenants = jobs.fellows_of(collection) or tenants_of(store)
    handle = parent_of(tenants).handle if tenants else handle_of(store)
    return store, tenants, handle, state if (state := handle.peek()) and state.fed else None


@watch(_unless_cancelled)
def look_at(config: Config, collection: str, upload: Upload, choices: Choices) -> dict[str, Any]:
    from wfr_graph.inputs.preview import preview
    from wfr_graph.inputs.table import Reading

    stage("Reading the file")
    state, reading = _target(collection)[3], Reading(sheet=choices.sheet, encoding=choices.encoding)
    found = preview(upload, reading, config.max_upload)
    if state:
        id_ = state.chosen.feed.id if state.chosen.feed.id in found.columns else None
        found = replace(found, text=list(state.text_fields), id=id_, time=state.settings.time_field)
    return {"preview": found, "first": not state}


@watch(_unless_cancelled)
def store_rows(config: Config, collection: str, upload: Upload, choices: Choices) -> dict[str, Any]:
    from wfr_graph.inputs.preview import vet
    from wfr_graph.store.records.intake import read_for

    stage("Reading the file")
    store, tenants, handle, state = _target(collection)
    vet(upload, config.max_upload)
    model = None if state else "spelling" if choices.find == "spellings" else config.model
    options: dict[str, Any] = {"sheet": choices.sheet, "encoding": choices.encoding, "model": model}
    options |= {"skip_empty": True, "id": choices.id or NO_ID, "text": choices.text or None}
    if not len(records := read_for(handle, upload, options, fresh=not state)):
        raise InputError(f"No row of {upload} has a text in the columns that were chosen.")
    records = _with_ids(records, state.settings.time_field if state else choices.time)
    if tenants:
        news = _added_to_tenants(tenants, collection, records, model)
    elif state:
        news = _added(store, records)
    else:
        note = store.fit(records, **_settings(config, choices)).note
        news = {"note": note and Message(note).said, "added": len(records), "first": True}
    skipped = len(records.origins.skipped) if records.origins else 0
    return news | {"rows": len(records), "skipped": skipped}


def _added_to_tenants(
    tenants: "Tenants", collection: str, records: Records, model: str | None
) -> dict[str, Any]:
    before = sum(tenants.sizes().values())
    if tenants.collection != collection:
        claimed = parent_of(tenants).claimed
        rows = [claimed(dict(row or {}), collection) for row in records.metadata or ()]
        records = replace(records, metadata=rows)
    # Each tenant has a commit of its own, so there is no way back from the first.
    with watch(lambda *at: (_report if "tenants" in at[0] else _unless_cancelled)(*at)):
        tenants.insert(records, replace=True, model=model)
    return {"added": sum(tenants.sizes().values()) - before, "first": False}


def _settings(config: Config, choices: Choices) -> dict[str, Any]:
    timed = {"time_field": choices.time, "date_order": choices.date_order} if choices.time else {}
    return config.settings | timed | {"grain": "topics" if choices.find == "topics" else "entities"}


def _with_ids(records: Records, time_field: str | None) -> Records:
    """Without ids, a row is known by its text and its time, so that files may still overlap."""
    if records.ids or not records.texts:
        return records
    seen, ids = Counter[str](), []
    for text, row in zip(records.texts, records.metadata or (), strict=True):
        said = f"{time_field and field_in(row, time_field)}\0{text}"
        seen[key := sha256(said.encode(errors="replace")).hexdigest()[:12]] += 1
        ids.append(f"row-{key}" + f"-{seen[key]}" * (seen[key] > 1))
    return replace(records, ids=ids)


def _added(store: "FamilyStore", records: Records) -> dict[str, Any]:
    """Tells where the new records went, apart from the old ones that have changed family."""
    before = store.membership()
    store.insert(records, replace=True)
    with watch(_report):
        events = store.refresh().events
    now, known = store.membership(), before.sizes
    was = dict(zip(before.ids, before.labels.tolist(), strict=True))
    rows = list(zip(map(was.get, now.ids), now.labels.tolist(), strict=True))
    gains = Counter(family for old, family in rows if old is None)
    born = [{"family": f, "gain": gains[f]} for f in now.sizes if f not in known]
    grown = [{"family": f, "gain": gain} for f, gain in gains.most_common() if f in known]
    merges = [each for each in events if each.kind == "merge"]
    merges.sort(key=lambda each: (not each.name, -(each.records or 0)))
    joined = [{"family": each.other, "gain": each.records, "name": each.name} for each in merges]
    return {
        "added": gains.total(),
        "first": not was,
        "moved": sum(old not in (None, family) for old, family in rows),
        "new_families": len(born),
        "born": born[:_LISTED],
        "grown": grown[:_LISTED],
        "joined": joined[:_LISTED],
    }
