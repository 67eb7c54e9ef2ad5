"""Looking at an uploaded file, and storing its rows. It is never written to a disk."""

import ctypes
from collections import Counter
from dataclasses import dataclass
from typing import Any, Literal

from wfr_graph import FamilyStore, Tenants
from wfr_graph.service.workers import jobs
from wfr_graph.values.errors import Message
from wfr_graph.values.progress import EMBEDDING, STORING_TENANTS, stage, watch
from wfr_graph.values.provenance import NONE
from wfr_graph.values.records import Upload
from wfr_graph.values.results import Clustering

_LISTED = 8
"""So many families of each kind are reported: new, grown and joined."""


class Progress(ctypes.Structure):
    """Memory that the service shares with a worker. A share of -1 is unknown."""

    _fields_ = (
        ("stage", ctypes.c_char * 100),
        ("share", ctypes.c_double),
        ("cancel", ctypes.c_bool),
        ("committed", ctypes.c_bool),
    )


class CancelledError(Exception):
    """Nothing was changed."""


@dataclass(frozen=True)
class Choices:
    """What the person has said about the file. The last two count only for a first one."""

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
    said = "Reading the meaning of each text. Long ones take a few minutes for each thousand."
    _progress.stage = (said if name == EMBEDDING else name).encode()[:99]
    _progress.share = -1 if share is None else share


def _unless_cancelled(name: str, share: float | None) -> None:
    # Each tenant has a commit of its own, so there is no way back from the first.
    _progress.committed |= name == STORING_TENANTS
    if _progress.cancel and not _progress.committed:
        raise CancelledError
    _report(name, share)


@watch(_unless_cancelled)
def look_at(collection: str, upload: Upload, choices: Choices) -> dict[str, Any]:
    stage("Reading the file")
    found = jobs.store_of(collection).preview(
        upload, sheet=choices.sheet, encoding=choices.encoding
    )
    return {"preview": found, "first": found.first}


@watch(_unless_cancelled)
def store_rows(collection: str, upload: Upload, choices: Choices) -> dict[str, Any]:
    stage("Reading the file")
    tenants = Tenants.of(store := jobs.store_of(collection))
    first = not (tenants.totals()["records"] if tenants else len(store))
    options = (jobs.to_start(store) | _first_choices(choices)) if first else {}
    options |= {"sheet": choices.sheet, "encoding": choices.encoding, "skip_empty": True}
    said = {"id": choices.id, "text": choices.text, "time_field": choices.time}
    options |= {name: value for name, value in said.items() if value}
    before = None if first or tenants else store.membership()
    found = (tenants or store).add(upload, replace=True, **options)
    news = {
        "first": first and not tenants,
        "rows": len(found),
        "added": found.n_new,
        "skipped": found.n_skipped,
    }
    if before:
        return news | _what_is_new(store, before)
    note = None if tenants else store.membership().note
    return news | {"note": note and Message(note).said}


def _first_choices(choices: Choices) -> dict[str, Any]:
    """What the person has left empty in a first file, they have declined."""
    grain = "topics" if choices.find == "topics" else "entities"
    model = {"model": "spelling"} if choices.find == "spellings" else {}
    return {
        "id": NONE,
        "time_field": NONE,
        "date_order": choices.date_order,
        "grain": grain,
    } | model


def _what_is_new(store: FamilyStore, before: Clustering) -> dict[str, Any]:
    """Tells where the new records went, apart from the old ones that have changed family."""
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
        "moved": sum(old not in (None, family) for old, family in rows),
        "new_families": len(born),
        "born": born[:_LISTED],
        "grown": grown[:_LISTED],
        "joined": joined[:_LISTED],
    }
