"""Inserting records: which are new, which are redelivered, and which replace others."""

from dataclasses import dataclass

import numpy as np

from wfr_graph.db.tables import history, labels, points, timeline, vertices
from wfr_graph.db.tables.points import Point
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.db.transaction import Transaction
from wfr_graph.index.search import with_index
from wfr_graph.store.core import record_times
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.corrections.lapse import DepartingPins
from wfr_graph.store.publish import ledger, overrides
from wfr_graph.store.records.attach import attach, rehang
from wfr_graph.store.records.delete import remove_points
from wfr_graph.store.records.intake import Batch, next_id_after
from wfr_graph.store.records.predict import CHUNK
from wfr_graph.store.topics import labelling
from wfr_graph.text.embedding.files import fingerprint
from wfr_graph.values.arrays import Bools, Floats, blocks, row_blocks
from wfr_graph.values.errors import InputError, some
from wfr_graph.values.progress import stage
from wfr_graph.values.provenance import LOCAL, Origins
from wfr_graph.values.records import Id
from wfr_graph.values.results import Assignment
from wfr_graph.values.settings import AUTO, EMBEDDING_DIMENSIONS

_BLUR = 0.01
"""Embeddings that differ by this share of their length differ by a model's or a format's noise."""
_SLIGHT = 0.25
"""Of the distance to its last neighbour, the most that rounding may have moved a vector."""


@dataclass
class Plan:
    """What a batch changes."""

    rows: list[int]
    """The rows to add."""
    displaced: list[Point]
    metadata: dict[int, str | None]
    """New metadata for points whose vector stays."""


def vet(handle: Handle, batch: Batch) -> None:
    if state := handle.peek():
        record_times.from_metadata(state.settings, batch.metadata, batch.ids or range(len(batch)))


def insert(handle: Handle, batch: Batch, replace: bool) -> Assignment:
    with handle.changing() as (tx, state):
        vectors = batch.vectors_for(state, handle.collection)
        ids = _ids_for(tx, state, batch, vectors, replace)
        plan = plan_insert(tx, state, ids, vectors, batch.metadata, replace, batch.origins)
        first = state.counts.next_point
        apply(handle, tx, state, plan, ids, vectors, batch.metadata, "insert")
        all_new = len(plan.rows) == len(ids)
        answers = _answers(
            tx, ids, points.latest(tx, first) if all_new else points.require_ids(tx, ids)
        )
    batch.finish()
    return answers


def _ids_for(
    tx: Transaction, state: State, batch: Batch, vectors: Floats, replace: bool
) -> list[Id]:
    """An unnamed index that collides with other records is what filtering a new frame leaves."""
    generated: list[Id] = list(range(state.counts.next_id, state.counts.next_id + len(batch)))
    if not (batch.ids and batch.feed.row_labels):
        return batch.ids or generated
    if not plan_insert(tx, state, batch.ids, vectors, list(batch.metadata), True).displaced:
        return batch.ids
    if replace and state.chosen.feed.row_labels:
        raise InputError(
            "These rows have no ids but their index, in which stored ids come again. To "
            "overwrite those records, call the index 'id'.",
            "If the rows are new, pass `id='none'`.",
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
            metadata[row] = metadata[row] or metadata[earlier]
            first[str(id_)] = row
    known = points.by_id(tx, list(first))
    met, rows = list(known.values()), np.array([first[key] for key in known], dtype=np.int64)
    stored = StoredVectors(tx, state, np.array([point.vertex for point in met], dtype=np.int64))
    same = np.ones(len(met), dtype=bool)
    for part in row_blocks(stored):
        same[part] = _same(stored[part], vectors[rows[part]], state)
        if len(other := part.start + np.flatnonzero(~same[part])):
            radii = vertices.column(
                tx, np.array([met[at].vertex for at in other.tolist()]), "radius"
            )
            same[other] = _rounded(stored[other], vectors[rows[other]], radii, state)
    displaced = [point for point, kept in zip(met, same, strict=True) if not kept]
    clashes += [point.id for point in displaced]
    if clashes and not replace:
        last = {str(id_): row for row, id_ in enumerate(ids)}[str(clashes[0])]
        place = f"{origins.place(last)}: " if origins else ""
        raise InputError(
            f"{place}The id {some(clashes)} already stands for another vector. Use a new id.",
            "Or pass `replace=True` to overwrite the record.",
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
    if state.chosen.model or state.settings.metric == "cosine":
        same |= np.abs(stored - given).max(axis=1) <= 1e-5 * np.abs(stored).max(axis=1)
    return np.asarray(same)


def _rounded(stored: Floats, given: Floats, radii: Floats, state: State) -> Bools:
    """So it is at a lower precision, as long as that leaves it among the same neighbours."""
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
    """Carries out a plan as one revision; one that changes nothing makes none.

    The new records come before the displaced ones go, so that they can carry on their families.
    """
    if not (plan.rows or plan.displaced or plan.metadata):
        return
    times = record_times.on_arrival(
        state, [metadata[r] for r in plan.rows], [ids[r] for r in plan.rows]
    )
    _outgrow_exact_index(handle, tx, state, len(plan.rows))
    index = handle.open_index.changing(tx, state)
    retitled = _set_metadata(tx, state, plan.metadata)
    coming, first = {str(ids[row]) for row in plan.rows}, state.counts.next_point
    replaced = [record.point for record in plan.displaced if str(record.id) in coming]
    points.set_ids(tx, {point: f"{state.history.stamp} {point}" for point in replaced})
    moves, traces = [], []
    for part in blocks(len(plan.rows), cells=CHUNK):
        stage("Inserting", part.start / len(plan.rows))
        rows = plan.rows[part]
        given = vectors[rows], [ids[r] for r in rows], [metadata[r] for r in rows]
        arrivals, trace = attach(tx, state, index, *given, times[part])
        moves.append(arrivals)
        traces.append(trace)
    departing = DepartingPins.of(tx, state, plan.displaced, replaced)
    events, departures, lost = remove_points(tx, state, index, plan.displaced)
    moves, traces = departures + moves, traces + lost
    if plan.displaced:
        rehang(tx, state, first)
    state.counts = state.counts.but(next_id=next_id_after(ids, state.counts.next_id))
    if (
        state.chosen.model
        and not state.chosen.fingerprint
        and state.chosen.embedder in (None, LOCAL)
    ):
        state.chosen = state.chosen.but(fingerprint=fingerprint(state.chosen.model))
    history.record_trace(tx, state, traces)
    overrides.guard(tx, state, first, traces)
    kept_events, kept_moves = departing.settle(tx, state)
    ledger.record(tx, state, action, events + kept_events, moves + kept_moves)
    if retitled:
        labelling.update_labels(tx, state, np.array(retitled), anyway=True)


def _set_metadata(tx: Transaction, state: State, changed: dict[int, str | None]) -> list[int]:
    """Returns the families whose labels quote one of these, and may read otherwise now."""
    if not changed:
        return []
    found = points.by_point(tx, list(changed))
    families = np.unique([record.family for record in found.values()])
    points.set_metadata(tx, changed)
    if state.settings.time_field:
        times = record_times.on_arrival(
            state, list(changed.values()), [found[n].id for n in changed]
        )
        timeline.set_times(tx, np.array(list(changed)), times)
    return [
        family for family, row in labels.read(tx, families).items() if row.quoted & changed.keys()
    ]


def _outgrow_exact_index(handle: Handle, tx: Transaction, state: State, coming: int) -> None:
    if state.chosen.requested.index == AUTO and state.settings.index == "flat":
        count = state.counts.n_vertices + coming
        settings = with_index(state.settings.changed({"index": AUTO}), count, state.found.dimension)
        if settings.index != "flat":
            state.found = state.found.but(settings=settings)
            state.history = state.history.but(indexed_at=state.revision + 1)
            handle.open_index.forget()


def _answers(tx: Transaction, ids: list[Id], stored: list[Point]) -> Assignment:
    """The answers are read back, so that a redelivered record gets what is stored for it."""
    nearest = points.ids_of(tx, {point.nearest for point in stored if point.nearest is not None})
    return Assignment(
        ids,
        np.array([point.family for point in stored], dtype=np.int64),
        np.array([point.score for point in stored], dtype=np.float64),
        [None if point.nearest is None else nearest.get(point.nearest) for point in stored],
        *points.confidences(tx, stored),
    )
