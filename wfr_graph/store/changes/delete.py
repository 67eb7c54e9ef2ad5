"""Deleting records, and closing the holes that they leave in lists, edges and the hierarchy."""

from collections import Counter

import numpy as np

from wfr_graph.arrays import Ints, blocks, locate
from wfr_graph.db import catalog, edges, points, vertices
from wfr_graph.db.catalog import State
from wfr_graph.db.points import Point
from wfr_graph.db.transaction import Transaction
from wfr_graph.db.vertices import StoredVectors
from wfr_graph.graph.edges import Edges
from wfr_graph.graph.growth import bridge
from wfr_graph.graph.lists import Lists
from wfr_graph.graph.resemblance import paired_resemblances
from wfr_graph.neighbors.index import Index
from wfr_graph.progress import stage
from wfr_graph.records import Id
from wfr_graph.results import Event
from wfr_graph.store.changes.attach import rewrite_lists
from wfr_graph.store.handle import Handle
from wfr_graph.store.questions.predict import CHUNK, Fetched


def delete(handle: Handle, ids: list[Id], missing_ok: bool) -> int:
    with handle.changing() as (tx, state):
        found = points.by_id(tx, ids).values() if missing_ok else points.require_ids(tx, ids)
        if gone := list(dict.fromkeys(found)):
            events = remove_points(tx, state, handle.serving.changing(tx, state), gone)
            catalog.save_state(tx, state, "delete", events)
    return len(gone)


def drop(handle: Handle) -> None:
    with handle.open(write=True) as (tx, state):
        catalog.drop(tx)
    handle.serving.adopt(None, state)
    handle.database.tidy()


def remove_points(tx: Transaction, state: State, index: Index, gone: list[Point]) -> list[Event]:
    """Returns the ends of the families that are left empty."""
    stage("Deleting")
    numbers = np.array([point.point for point in gone])
    touched = np.unique([point.vertex for point in gone])
    old_leads = dict(zip(touched.tolist(), vertices.leads(tx, touched).tolist(), strict=True))
    points.remove(tx, numbers)
    heirs: dict[int, int] = {}
    for survivor in points.where(tx, "vertex", touched):
        heirs[survivor.vertex] = min(survivor.point, heirs.get(survivor.vertex, survivor.point))
    dead = np.setdiff1d(touched, list(heirs))
    vertices.set_leads(tx, list(heirs), list(heirs.values()))
    vertices.remove(tx, dead)

    # Each deleted point hands its edges to its vertex's lead, which may have died with it.
    leads = old_leads | heirs
    stand_in = {point.point: leads[point.vertex] for point in gone}
    _mend_edges(tx, state, numbers, stand_in, {old_leads[vertex] for vertex in dead.tolist()})
    edges.remove_leaves(tx, numbers)
    if len(dead):
        index.remove(dead)
        _mend_lists(tx, state, index, dead)
        state.removed_at = state.revision
    state.records -= len(gone)
    state.deleted += len(gone)

    lost = Counter(point.family for point in gone if point.family >= 0)
    alive = points.family_sizes(tx, list(lost))
    return [
        Event("end", family, None, size) for family, size in lost.items() if family not in alive
    ]


def _mend_edges(
    tx: Transaction, state: State, gone: Ints, stand_in: dict[int, int], dead: set[int]
) -> None:
    old = Edges(*edges.read(tx, touching=gone))
    edges.remove(tx, old.arrays)
    source, target = (
        np.array([stand_in.get(point, point) for point in end.tolist()], dtype=np.int64)
        for end in (old.source, old.target)
    )
    moved = Edges(source, target, old.score, old.resemblance)[source != target]
    broken = np.isin(moved.source, list(dead)) | np.isin(moved.target, list(dead))
    edges.add(tx, moved[~broken].arrays)
    if state.settings.linkage == "weighted" and (bridges := bridge(moved[broken], dead)):
        source, target, score = map(np.array, zip(*bridges, strict=True))
        ends = points.by_point(tx, np.union1d(source, target))
        left, right = (
            StoredVectors(tx, state, np.array([ends[point].vertex for point in end.tolist()]))[:]
            for end in (source, target)
        )
        edges.add(tx, (source, target, score, paired_resemblances(left, right, state.settings)))


def _mend_lists(tx: Transaction, state: State, index: Index, dead: Ints) -> None:
    """Lists are packed, so all of them are read to find those that name a dead vertex."""
    k = state.settings.k
    pages = [
        owners[np.isin(neighbors, dead).any(axis=1)]
        for owners, neighbors in vertices.scan_neighbors(tx, state)
    ]
    short = np.sort(np.concatenate([dead[:0], *pages]))
    for part in blocks(len(short), cells=CHUNK):
        stage("Mending neighbour lists", part.start / len(short))
        owners = short[part]
        before = Lists(*vertices.read_lists(tx, owners, k))
        before = before.without(locate(dead, before.neighbors) >= 0)
        queries = vertices.read_vectors(tx, state, owners)
        candidates = index.nearest(queries, k + 1)
        known = np.column_stack([owners, before.neighbors])
        row = np.arange(len(owners))[:, None] << 32
        candidates = np.where(np.isin(row + candidates, row + known), -1, candidates)
        found = Fetched.of(tx, state, index, candidates).lists(candidates, queries, state)
        offered = found.neighbors >= 0
        after = before.admitting(np.nonzero(offered)[0], *found[offered].arrays)
        index.set_radii(owners, after.radii)
        rewrite_lists(tx, state, owners, before, after)
