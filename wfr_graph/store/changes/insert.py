"""Inserting records: which are new, which are redelivered, and which replace others."""

from dataclasses import dataclass

import numpy as np

from wfr_graph.arrays import Bools, Floats, blocks, row_blocks
from wfr_graph.db import history, labels, points, timeline
from wfr_graph.db.catalog import State
from wfr_graph.db.points import Point
from wfr_graph.db.transaction import Transaction
from wfr_graph.db.vertices import StoredVectors
from wfr_graph.errors import InputError, some
from wfr_graph.feeds import Origins
from wfr_graph.neighbors.search import with_index
from wfr_graph.progress import stage
from wfr_graph.records import Id
from wfr_graph.results import Assignment
from wfr_graph.settings import AUTO
from wfr_graph.store import timing
from wfr_graph.store.changes import labelling, ledger
from wfr_graph.store.changes.attach import attach
from wfr_graph.store.changes.corrections import overrides
from wfr_graph.store.changes.corrections.lapse import Lifted
from wfr_graph.store.changes.delete import remove_points
from wfr_graph.store.handle import Handle
from wfr_graph.store.intake import Batch, next_id_after
from wfr_graph.store.questions.predict import CHUNK


@dataclass
class Plan:
    """What a batch changes."""

    rows: list[int]
    """The rows to add."""
    displaced: list[Point]
    metadata: dict[int, str | None]
    """New metadata for points whose vector stays."""


def insert(handle: Handle, batch: Batch, replace: bool) -> Assignment:
    with handle.changing() as (tx, state):
        vectors = batch.vectors_for(state, handle.collection)
        ids = _ids_for(tx, state, batch, vectors, replace)
        plan = plan_insert(tx, state, ids, vectors, batch.metadata, replace, batch.origins)
        first = state.next_point
        apply(handle, tx, state, plan, ids, vectors, batch.metadata, "insert")
        all_new = len(plan.rows) == len(ids)
        return _answers(
            tx, ids, points.latest(tx, first) if all_new else points.require_ids(tx, ids)
        )


def _ids_for(
    tx: Transaction, state: State, batch: Batch, vectors: Floats, replace: bool
) -> list[Id]:
    """An unnamed index that collides with other records is what filtering a new frame leaves."""
    generated: list[Id] = list(range(state.next_id, state.next_id + len(batch)))
    if not (batch.ids and batch.feed.row_labels):
        return batch.ids or generated
    if not plan_insert(tx, state, batch.ids, vectors, list(batch.metadata), True).displaced:
        return batch.ids
    if replace and state.feed.row_labels:
        raise InputError(
            "These rows have no ids but their index, in which stored ids come again. To overwrite "
            "those records, call the index 'id'. If the rows are new, pass --id none."
        )
    return generated


def plan_insert(
    tx: Transaction,
    state: State,
    ids: list[Id],
    vectors: Floats,
    metadata: list[str | None],
    replace: bool,
    origins: Origins | None = None,
) -> Plan:
    """Within a batch, as between batches, an id comes with one vector or the last one wins."""
    first: dict[str, int] = {}
    clashes: list[Id] = []
    for row, id_ in enumerate(ids):
        earlier = first.setdefault(str(id_), row)
        if earlier != row and not _same(vectors[[earlier]], vectors[[row]], state)[0]:
            clashes.append(id_)
        if earlier != row and replace:
            first[str(id_)] = row
    known = points.by_id(tx, list(first))
    met, rows = list(known.values()), np.array([first[key] for key in known], dtype=np.int64)
    stored = StoredVectors(tx, state, np.array([point.vertex for point in met], dtype=np.int64))
    same = np.ones(len(met), dtype=bool)
    for part in row_blocks(stored):
        same[part] = _same(stored[part], vectors[rows[part]], state)
    displaced = [point for point, kept in zip(met, same, strict=True) if not kept]
    clashes += [point.id for point in displaced]
    if clashes and not replace:
        last = {str(id_): row for row, id_ in enumerate(ids)}[str(clashes[0])]
        place = f"{origins.place(last)}: " if origins else ""
        raise InputError(
            f"{place}The id {some(clashes)} already stands for another vector. Use a new id, or "
            "pass replace=True (--replace) to overwrite the record."
        )
    changed: dict[int, str | None] = {}
    if replace and met:
        old = points.metadata_text(tx, [point.point for point in met])
        for point, row, kept in zip(met, rows.tolist(), same, strict=True):
            if metadata[row] is None:
                metadata[row] = old[point.point]
            elif kept and metadata[row] != old[point.point]:
                changed[point.point] = metadata[row]
    return Plan(sorted(set(first.values()) - set(rows[same].tolist())), displaced, changed)


def _same(stored: Floats, given: Floats, state: State) -> Bools:
    """A vector is still the same after a trip through float32, a model's second run, or a
    server that printed it rounded."""
    same = (stored == given.astype(np.float32)).all(axis=1) | (stored == given).all(axis=1)
    same |= (stored.astype(np.float32) == given).all(axis=1)
    if state.model or state.settings.metric == "cosine":
        same |= np.abs(stored - given).max(axis=1) <= 1e-5 * np.abs(stored).max(axis=1)
    return np.asarray(same)


def apply(
    handle: Handle,
    tx: Transaction,
    state: State,
    plan: Plan,
    ids: list[Id],
    vectors: Floats,
    metadata: list[str | None],
    action: str,
) -> None:
    """Carries out a plan as one revision; one that changes nothing makes none."""
    if not (plan.rows or plan.displaced or plan.metadata):
        return
    times = timing.on_arrival(state, [metadata[r] for r in plan.rows], [ids[r] for r in plan.rows])
    _outgrow_exact_index(handle, tx, state, len(plan.rows))
    index = handle.serving.changing(tx, state)
    retitled = _set_metadata(tx, state, plan.metadata)
    lifted, first = Lifted.off(tx, state, plan.displaced), state.next_point
    events, moves, traces = remove_points(tx, state, index, plan.displaced)
    for part in blocks(len(plan.rows), cells=CHUNK):
        stage("Inserting", part.start / len(plan.rows))
        rows = plan.rows[part]
        given = vectors[rows], [ids[r] for r in rows], [metadata[r] for r in rows]
        arrivals, trace = attach(tx, state, index, *given, times[part])
        moves.append(arrivals)
        traces.append(trace)
    state.next_id = next_id_after(ids, state.next_id)
    history.record_trace(tx, state, traces)
    overrides.guard(tx, state, first, traces)
    kept_events, kept_moves = lifted.settle(tx, state)
    ledger.record(tx, state, action, events + kept_events, moves + kept_moves)
    if retitled:
        labelling.tend(tx, state, np.array(retitled), anyway=True)


def _set_metadata(tx: Transaction, state: State, changed: dict[int, str | None]) -> list[int]:
    """Returns the families whose most typical member is among these, and may read otherwise now."""
    if not changed:
        return []
    points.set_metadata(tx, changed)
    found = points.by_point(tx, list(changed))
    times = timing.from_field(state, list(changed.values()), [found[n].id for n in changed])
    timeline.set_times(tx, np.array(list(changed))[~np.isnan(times)], times[~np.isnan(times)])
    rows = labels.read(tx, list({record.family for record in found.values()}))
    return [family for family, row in rows.items() if row.point in changed]


def _outgrow_exact_index(handle: Handle, tx: Transaction, state: State, coming: int) -> None:
    if state.requested.index == AUTO and state.settings.index == "flat":
        count = state.n_vertices + coming
        settings = with_index(state.settings.changed({"index": AUTO}), count, state.dimension)
        if settings.index != "flat":
            state.settings, state.indexed_at = settings, state.revision + 1
            handle.serving.forget()


def _answers(tx: Transaction, ids: list[Id], stored: list[Point]) -> Assignment:
    """The answers are read back, so that a redelivered record gets what is stored for it."""
    nearest = points.ids_of(tx, {point.nearest for point in stored if point.nearest is not None})
    return Assignment(
        ids,
        np.array([point.family for point in stored], dtype=np.int64),
        np.array([point.score for point in stored], dtype=np.float64),
        [None if point.nearest is None else nearest.get(point.nearest) for point in stored],
    )
