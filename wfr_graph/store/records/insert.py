"""Inserting records: which are new, which are redelivered, and which replace others."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress, count
from typing import Any

import numpy as np

from wfr_graph.db.tables import (
    across,
    catalog,
    files,
    history,
    labels,
    points,
    themes,
    timeline,
    vertices,
)
from wfr_graph.db.tables.points import Point
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.matching.distinct import repeating
from wfr_graph.index.search import with_index
from wfr_graph.store.core import record_times
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.tenancy import followed_by
from wfr_graph.store.corrections.lapse import DepartingPins
from wfr_graph.store.corrections.scope import Scope
from wfr_graph.store.publish import ledger, overrides
from wfr_graph.store.records.attach import attach, rehang
from wfr_graph.store.records.delete import refuse_what_sync_reverses, remove_points
from wfr_graph.store.records.intake import vectors_for
from wfr_graph.store.records.predict import CHUNK
from wfr_graph.store.topics import labelling
from wfr_graph.values.arrays import Bools, Floats, blocks, row_blocks
from wfr_graph.values.errors import InputError, some
from wfr_graph.values.progress import stage
from wfr_graph.values.records import TABLE, Id, Records, is_whole_number
from wfr_graph.values.results import Assignment, Insertion
from wfr_graph.values.settings import AUTO, EMBEDDING_DIMENSIONS
from wfr_graph.values.slices import values_in

GENERATED = "wfr-"
_BLUR = 0.01
"""Embeddings that differ by this share of their length differ by a model's or a format's noise."""
_SLIGHT = 0.25
"""Of the distance to its last neighbour, the most that rounding may have moved a vector."""


@dataclass
class Plan:
    """What some records change."""

    records: Records
    """With their ids, and their vectors in the collection's precision."""
    rows: list[int]
    """The rows to add."""
    displaced: list[Point]
    """The stored records that go."""
    new_metadata: dict[int, int]
    """For each point whose vector stays, and whose metadata changes, the row that has the new."""


def insert(handle: Handle, records: Records, replace: bool) -> Insertion:
    with handle.changing() as (tx, state):
        plan, first = planned(tx, state, records, replace), state.counts.next_point
        apply(handle, tx, state, plan, "insert")
        ids = list(plan.records.ids or ())
        all_new = len(plan.rows) == len(ids)
        found = answers(
            tx, ids, points.latest(tx, state, first) if all_new else points.require_ids(tx, ids)
        )
    records.finish()
    new = len(plan.rows) - len(plan.displaced)
    return counted(found, records, new, len(plan.displaced) + len(plan.new_metadata))


def counted(found: Assignment, records: Records, new: int, replaced: int) -> Insertion:
    skipped = len(records.origins.skipped) if records.origins else 0
    return Insertion(**vars(found), n_new=new, n_replaced=replaced, n_skipped=skipped)


def planned(tx: Transaction, state: State, given: Records, overwrite: bool) -> Plan:
    """Decides which records are new, which are redelivered, and which replace others."""
    records = replace(
        given,
        vectors=vectors_for(given, state, tx.collection),
        ids=_with_generated(tx, state, given.ids or [None] * len(given)),
    )
    indexed = given.ids and given.columns.row_labels
    plan = _compared(tx, state, records, overwrite or bool(indexed))
    if indexed and plan.displaced:
        # These ids are only the row numbers that pandas kept when a frame was filtered.
        if overwrite and state.chosen.columns.row_labels:
            raise InputError(
                "These rows have no ids but their index, in which stored ids come again. To "
                "overwrite those records, call the index 'id'.",
                "If the rows are new, pass `id='none'`.",
            )
        return planned(tx, state, replace(given, ids=None), overwrite)
    plan.new_metadata = plan.new_metadata if overwrite else {}
    if given.way_in != TABLE:
        changed = [*(each.point for each in plan.displaced), *plan.new_metadata]
        refuse_what_sync_reverses(tx, state, changed, mirrored=False)
    return plan


def _with_generated(tx: Transaction, state: State, ids: Sequence[Any]) -> list[Id]:
    if None not in ids:
        return list(ids)
    numbers = count(next_id_after([id_ for id_ in ids if id_ is not None], state.counts.next_id))
    follows = bool(followed_by(tx, state).table)
    return [id_ if id_ is not None else generated(next(numbers), follows) for id_ in ids]


def generated(number: int, follows: bool) -> Id:
    """Beside a followed table an id of ours is a text, so that it can be none of the table's
    keys."""
    return f"{GENERATED}{number}" if follows else number


def next_id_after(ids: Sequence[Id], next_id: int) -> int:
    """Generated ids continue above every whole number that has been an id."""
    texts = (str(id_).removeprefix(GENERATED) for id_ in ids)
    return max(next_id, max((int(text) + 1 for text in texts if is_whole_number(text)), default=0))


def once_each(records: Records, overwrite: bool, embeddings: bool) -> dict[str, int]:
    """Returns each id's row. An id that comes again has the same vector, or else the last wins."""
    rows: dict[str, int] = {}
    for row, id_ in enumerate(records.ids or ()):
        if (key := str(id_)) not in rows or overwrite:
            rows[key] = row
        elif not _same(records.vectors[[rows[key]]], records.vectors[[row]], embeddings)[0]:
            raise _taken(records, [id_], row)
    return rows


def _taken(records: Records, ids: list[Id], row: int) -> InputError:
    error = InputError(
        f"The id {some(ids)} already stands for another vector. Use a new id.",
        "Or pass `replace=True` to overwrite the record.",
    )
    return error.at(records.place(row)) if records.origins else error


def _compared(tx: Transaction, state: State, records: Records, overwrite: bool) -> Plan:
    embeddings = bool(state.chosen.model or state.settings.metric == "cosine")
    first, vectors = once_each(records, overwrite, embeddings), records.vectors
    known = points.by_id(tx, list(first))
    met, rows = list(known.values()), np.array([first[key] for key in known], dtype=np.int64)
    vertex = np.array([each.vertex for each in met], dtype=np.int64)
    stored, same = StoredVectors(tx, state, vertex), np.ones(len(met), dtype=bool)
    for part in row_blocks(stored):
        same[part] = _same(stored[part], vectors[rows[part]], embeddings)
        if len(other := part.start + np.flatnonzero(~same[part])):
            radii = vertices.column(tx, vertex[other], "radius")
            same[other] = _rounded(stored[other], vectors[rows[other]], radii, state)
    if met and not (overwrite or same.all()):
        raise _taken(records, [each.id for each in compress(met, ~same)], int(rows[~same][0]))
    new_metadata = {}
    if overwrite and met:
        old = points.metadata_text(tx, [each.point for each in met])
        metadata, encoded = list(records.metadata or [None] * len(records)), list(records.encoded)
        for at, (record, row) in enumerate(zip(met, rows.tolist(), strict=True)):
            was, now = old[record.point], metadata[row]
            if encoded[row] is None and records.way_in != TABLE:
                # A record that comes without metadata keeps what it has.
                encoded[row], metadata[row] = was, json.loads(was or "{}")
            elif (
                (field := state.settings.distinct)
                and now
                and values_in(now, field) != values_in(json.loads(was or "{}"), field)
            ):
                # Under another value the record may belong elsewhere, so it is placed as new.
                same[at] = False
            elif same[at] and encoded[row] != was:
                new_metadata[record.point] = row
        records = replace(records, metadata=metadata, encoded=encoded)
    added = sorted(set(first.values()) - set(rows[same].tolist()))
    return Plan(records, added, list(compress(met, ~same)), new_metadata)


def _same(stored: Floats, given: Floats, embeddings: bool) -> Bools:
    """A vector is still the same after a trip through float32, a model's second run, or a
    server that printed it rounded."""
    same = (
        (stored == given).all(axis=1)
        | (stored == given.astype(np.float32)).all(axis=1)
        | (stored.astype(np.float32) == given).all(axis=1)
    )
    if embeddings:
        same |= np.abs(stored - given).max(axis=1) <= 1e-5 * np.abs(stored).max(axis=1)
    return np.asarray(same)


def _rounded(stored: Floats, given: Floats, radii: Floats, state: State) -> Bools:
    """Marks the vectors that differ only by a lower precision, and keep their neighbours."""
    stored, given = stored.astype(np.float64), given.astype(np.float64)
    length, shift = (np.linalg.norm(each, axis=1) for each in (stored, stored - given))
    cosine = state.settings.metric == "cosine"
    blurred = _is_rounding_of(stored, given) | _is_rounding_of(given, stored)
    if state.found.dimension >= EMBEDDING_DIMENSIONS and (cosine or state.chosen.model):
        blurred |= shift <= _BLUR * length
    near = np.isfinite(radii) & (shift <= _SLIGHT * radii * (length if cosine else 1))
    return np.asarray(blurred & (near | (shift <= _BLUR / 10 * length) & np.isinf(radii)))


def _is_rounding_of(fine: Floats, coarse: Floats) -> Bools:
    """To float16, to bfloat16, or to two decimals or more."""
    with np.errstate(over="ignore"):
        found = (fine.astype(np.float16) == coarse).all(axis=1)
        short = coarse.astype(np.float32).view(np.uint32) & 0xFFFF == 0
        found |= (short & (np.abs(fine - coarse) <= np.abs(fine) / 128)).all(axis=1)
        for step in 10.0 ** -np.arange(2, 7):
            on_grid = np.isclose(coarse / step, np.round(coarse / step), rtol=1e-6, atol=1e-6)
            found |= (on_grid & (np.abs(fine - coarse) <= 0.501 * step)).all(axis=1)
    return np.asarray(found)


def apply(handle: Handle, tx: Transaction, state: State, plan: Plan, action: str) -> None:
    """Carries out a plan as one revision; one that changes nothing makes none.

    The new records come before the displaced ones go, so that they can carry on their families.
    """
    columns = state.chosen.columns.learning_from(plan.records.columns)
    if columns != state.chosen.columns:
        state.chosen = state.chosen.but(columns=columns)
        catalog.save_state(tx, state)
    if not (plan.rows or plan.displaced or plan.new_metadata):
        return
    new = plan.records.rows(
        range(len(plan.rows)) if len(plan.rows) == len(plan.records) else plan.rows
    )
    ids, times = list(new.ids or ()), record_times.on_arrival(state, new)
    _outgrow_exact_index(state, len(new))
    index = handle.open_index.changing(tx, state)
    quoting = _set_metadata(tx, state, plan)
    coming, first = set(map(str, ids)), state.counts.next_point
    replaced = [record.point for record in plan.displaced if str(record.id) in coming]
    # The old records give up their ids first, since an id is unique.
    points.set_ids(tx, {point: f"{state.history.stamp} {point}" for point in replaced})
    moves, traces = [], []
    for part in blocks(len(new), cells=CHUNK):
        stage("Inserting", part.start / len(new))
        arrivals, trace = attach(
            tx, state, index, new.vectors[part], ids[part], list(new.encoded[part]), times[part]
        )
        moves.append(arrivals)
        traces.append(trace)
    if new.way_in != TABLE and followed_by(tx, state).table:
        across.mark_by_hand(tx, ids, True)
    before = {str(record.id): record.point for record in plan.displaced}
    if replaced:
        heirs = points.by_id(tx, list(before))
        files.hand_on(tx, {before[key]: heir.point for key, heir in heirs.items() if key in coming})
    if new.file:
        added = [id_ for id_ in ids if str(id_) not in before]
        files.note(tx, new.file, added, len(replaced) + len(plan.new_metadata))
    departing = DepartingPins.of(tx, state, plan.displaced, replaced)
    events, departures, lost = remove_points(tx, state, index, plan.displaced)
    if plan.displaced:
        rehang(tx, state, first)
    state.counts = state.counts.but(next_id=next_id_after(ids, state.counts.next_id))
    history.record_trace(tx, state, traces + lost)
    overrides.cut_new_crossings(tx, state, first, traces + lost)
    kept_events, kept_moves = departing.settle(tx, state)
    if state.settings.distinct:
        # A copy shares its vertex's family whatever its value, and so may have to leave with it.
        scope = Scope(tx, state, [record.family for record in points.latest(tx, state, first)])
        if repeating(scope.group, scope.keys, scope.group < 0).any():
            parted = scope.publish(scope.group, scope.rules(scope.pins), {})
            kept_events, kept_moves = kept_events + parted[0], [*kept_moves, parted[1]]
    ledger.record(tx, state, action, events + kept_events, departures + moves + kept_moves)
    if quoting:
        labelling.update_labels(tx, state, np.array(quoting), {*quoting, *themes.sizes(tx)})


def _set_metadata(tx: Transaction, state: State, plan: Plan) -> list[int]:
    """Returns the families whose labels quote one of these records, and may read otherwise now."""
    if not (changed := list(plan.new_metadata)):
        return []
    records = plan.records.rows(list(plan.new_metadata.values()))
    points.set_metadata(tx, dict(zip(changed, records.encoded, strict=True)))
    if state.settings.time_field:
        timeline.set_times(tx, np.array(changed), record_times.on_arrival(state, records))
    families = np.unique([record.family for record in points.by_point(tx, changed).values()])
    above = {f: themes.key_of(theme) for f, theme in themes.of(tx, families).items()}
    rows = labels.read(tx, [*families.tolist(), *above.values()])
    quoting = {key for key, row in rows.items() if row.quoted & plan.new_metadata.keys()}
    return [f for f in families.tolist() if quoting & {f, above.get(f)}]


def _outgrow_exact_index(state: State, coming: int) -> None:
    if state.chosen.requested.index == AUTO and state.settings.index == "flat":
        settings = with_index(
            state.settings.changed({"index": AUTO}),
            state.counts.n_vertices + coming,
            state.found.dimension,
        )
        if settings.index != "flat":
            state.found = state.found.but(settings=settings)
            state.history = state.history.but(indexed_at=state.revision + 1)


def answers(tx: Transaction, ids: list[Id], stored: list[Point]) -> Assignment:
    """The answers are read back, so that a redelivered record gets what is stored for it."""
    nearest = points.ids_of(tx, {point.nearest for point in stored if point.nearest is not None})
    return Assignment(
        ids,
        np.array([point.family for point in stored], dtype=np.int64),
        np.array([point.score for point in stored], dtype=np.float64),
        [None if point.nearest is None else nearest.get(point.nearest) for point in stored],
        *points.confidences(tx, stored),
    )
