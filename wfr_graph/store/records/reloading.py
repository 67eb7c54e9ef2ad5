"""Remembering the records whose rows vanish from a followed table, in case it is being reloaded.

A row that returns with the same id and content gets its old point number back. So its family, its
corrections and all that `undo` has noted about it hold again, and upkeep does not take it for new.
"""

import os
import time
from collections.abc import Sequence
from dataclasses import replace
from hashlib import blake2b
from itertools import compress
from typing import Any

import numpy as np

from wfr_graph.db.tables import corrections, history, points, vanished, vertices
from wfr_graph.db.tables.history import RETURN, VANISH
from wfr_graph.db.tables.points import Point
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vanished import NO_FAMILY, Vanished
from wfr_graph.db.transaction import Transaction
from wfr_graph.index.distinct import fingerprints
from wfr_graph.store.core import record_times
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.corrections import lapse
from wfr_graph.store.corrections.pins import pins_on
from wfr_graph.store.corrections.scope import Scope
from wfr_graph.store.publish import ledger
from wfr_graph.store.publish.some_families import place_newcomers
from wfr_graph.store.records import insert
from wfr_graph.store.records.attach import attach
from wfr_graph.store.records.delete import delete_points
from wfr_graph.store.records.predict import CHUNK
from wfr_graph.values.arrays import Floats, blocks
from wfr_graph.values.provenance import text_in
from wfr_graph.values.records import Records

REMEMBERED_SECONDS = 7 * 86_400
_SALT_BYTES = 8


def _digest(content: bytes, salt: bytes) -> bytes:
    return salt + blake2b(content, digest_size=16, salt=salt).digest()


def _contents(state: State, vectors: Floats, metadata: Sequence[Any], by_text: bool) -> list[bytes]:
    """A model's second run may differ in the last digits, so an embedded row goes by its text."""
    if by_text:
        return [text_in(row or {}, state.text_fields).encode() for row in metadata]
    return [row.tobytes() for row in fingerprints(vectors)[:, 0]]


def vanish(handle: Handle, tx: Transaction, state: State, gone: list[Point], by_text: bool) -> None:
    """Deletes records, and remembers them."""
    now = time.time()
    for part in blocks(len(gone), cells=CHUNK):
        some = gone[part]
        vectors = vertices.StoredVectors(tx, state, np.array([each.vertex for each in some]))[:]
        metadata = points.metadata_of(tx, [each.point for each in some])
        contents = _contents(state, vectors, metadata, by_text)
        _forget(tx, list(vanished.by_id(tx, [str(each.id) for each in some]).values()))
        vanished.add(
            tx,
            [
                Vanished(
                    str(each.id),
                    _digest(content, os.urandom(_SALT_BYTES)),
                    each.point,
                    each.family,
                    now,
                )
                for each, content in zip(some, contents, strict=True)
            ],
        )
    corrections.set_aside(tx, pins_on(tx, state, np.array([each.point for each in gone])))
    delete_points(handle, tx, state, gone, VANISH)


def forget(tx: Transaction, before: float) -> None:
    """Forgets the records that vanished before a moment."""
    _forget(tx, vanished.before(tx, before))


def _forget(tx: Transaction, rows: Sequence[Vanished]) -> None:
    if rows:
        vanished.remove(tx, rows)
        lapse.give_up(tx, corrections.aside_on(tx, [row.point for row in rows]))


def apply(handle: Handle, tx: Transaction, state: State, plan: insert.Plan, by_text: bool) -> None:
    """Carries out a sync's plan. The rows that are remembered take up their old places first."""
    new = plan.records.rows(plan.rows) if state.counts.n_vanished and plan.rows else None
    back = _returning(tx, state, new, by_text) if new else {}
    if new and back:
        # A copy of a stored vector follows that one, as any inserted copy does.
        rows = [
            row
            for row in sorted(back, key=lambda row: back[row].point)
            if back[row].family != NO_FAMILY
        ]
        own = [
            row
            for part in blocks(len(rows), cells=CHUNK)
            for row in _not_stored(tx, state, new, rows[part])
        ]
        if own:
            _restore(handle, tx, state, new.rows(own), [back[row] for row in own])
        plan = replace(plan, rows=np.delete(plan.rows, own).tolist())
    insert.apply(handle, tx, state, plan, "sync")
    if back:
        now = points.by_id(tx, [old.id for old in back.values()])
        lapse.take_up(tx, state, {old.point: now[old.id].point for old in back.values()})


def _returning(tx: Transaction, state: State, new: Records, by_text: bool) -> dict[int, Vanished]:
    """Takes these ids out of the memory, and returns by row those whose content is as it was."""
    known, back = vanished.by_id(tx, keys := list(map(str, new.ids or ()))), {}
    contents = _contents(state, new.vectors, new.metadata or (), by_text)
    for row, key in enumerate(keys):
        old = known.get(key)
        if old and _digest(contents[row], bytes(old.digest[:_SALT_BYTES])) == old.digest:
            back[row] = known.pop(key)
    vanished.remove(tx, list(back.values()))
    _forget(tx, list(known.values()))
    return back


def _not_stored(tx: Transaction, state: State, new: Records, rows: list[int]) -> list[int]:
    vectors = new.vectors[rows]
    found = vertices.find_copies(tx, state, vectors, fingerprints(vectors)[:, 0])
    return list(compress(rows, found < 0))


def _restore(
    handle: Handle, tx: Transaction, state: State, records: Records, old: list[Vanished]
) -> None:
    """Stores records as outliers under their old point numbers, and then moves them home."""
    ids, times = list(records.ids or ()), record_times.on_arrival(state, records)
    point, family = np.array([(each.point, each.family) for each in old]).T
    index = handle.open_index.changing(tx, state)
    place_newcomers(tx, state, LocalGraph(tx, state))
    backlog, moves, traces = state.backlog, [], []
    for part in blocks(len(records), cells=CHUNK):
        given = records.vectors[part], ids[part], list(records.encoded[part]), times[part]
        arrivals, trace = attach(tx, state, index, *given, point[part])
        moves.append(arrivals)
        traces.append(trace)
    state.backlog = backlog.plus(unrefreshed=len(records))
    history.record_trace(tx, state, traces)
    scope = Scope(tx, state, family, points.where(tx, "point", point))
    group = scope.group.copy()
    group[scope.vertices_of(point[family >= 0])] = family[family >= 0]
    homes, first = np.unique(group, return_index=True)
    kept_ids = dict(zip(first[homes >= 0].tolist(), homes[homes >= 0].tolist(), strict=True))
    events, moved = scope.publish(group, scope.rules(scope.pins), kept_ids, outlier=group < 0)
    ledger.record(tx, state, RETURN, events, [*moves, moved])
