"""Deleting records, and closing the holes that they leave in lists, edges and the hierarchy."""

import numpy as np

from wfr_graph.db.tables import across, edges, history, leaves, points, vertices
from wfr_graph.db.tables.history import ABSENT, GraphChange
from wfr_graph.db.tables.points import Point
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.db.user_table import place_of
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.neighbors.lists import Lists
from wfr_graph.graph.upkeep.subtrees import bridges_over
from wfr_graph.index.base import Index
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.tenancy import followed_by
from wfr_graph.store.core.whole_graph import measured
from wfr_graph.store.corrections.lapse import DepartingPins
from wfr_graph.store.publish import ledger, overrides
from wfr_graph.store.publish.ledger import Moves
from wfr_graph.store.records.attach import rewrite_lists
from wfr_graph.store.records.predict import CHUNK, Fetched
from wfr_graph.values.arrays import Ints, blocks, locate, through
from wfr_graph.values.errors import MirrorError
from wfr_graph.values.progress import stage
from wfr_graph.values.records import Id
from wfr_graph.values.results import Event

_LISTS_FOR_A_SEARCH = 500
"""So many lists are read in the time that one search for those which name a vertex takes."""


def delete(handle: Handle, ids: list[Id], missing_ok: bool) -> int:
    with handle.changing() as (tx, state):
        found = points.by_id(tx, ids).values() if missing_ok else points.require_ids(tx, ids)
        gone = list(dict.fromkeys(found))
        refuse_what_sync_reverses(tx, state, [record.point for record in gone], mirrored=True)
        return delete_points(handle, tx, state, gone, "delete")


def refuse_what_sync_reverses(
    tx: Transaction, state: State, numbers: list[int] | None, mirrored: bool
) -> None:
    """Refuses to change records, or else any, that the next sync of their table would put back.

    With `mirrored`, that counts only where the sync deletes too. Elsewhere the row may be gone.
    """
    if (
        numbers != []
        and (followed := followed_by(tx, state)).table
        and (followed.mirrored or not mirrored)
        and across.any_from_the_table(tx, numbers)
        and place_of(tx.connection, followed.table)
    ):
        raise MirrorError(
            f"This collection {'mirrors' if followed.mirrored else 'follows'} the table "
            f"{followed.table!r}, so the next sync would reverse this. Change the table instead.",
            "A `sync()` that does not delete ends the mirroring." if mirrored else "",
        )


def delete_points(
    handle: Handle, tx: Transaction, state: State, gone: list[Point], action: str
) -> int:
    if gone:
        index = handle.open_index.changing(tx, state)
        departing = DepartingPins.of(tx, state, gone)
        events, moves, traces = remove_points(tx, state, index, gone)
        history.record_trace(tx, state, traces)
        overrides.cut_new_crossings(tx, state, state.counts.next_point, traces)
        ledger.record(tx, state, action, events + departing.settle(tx, state)[0], moves)
    return len(gone)


def remove_points(
    tx: Transaction, state: State, index: Index, gone: list[Point]
) -> tuple[list[Event], list[Moves], list[GraphChange]]:
    """Returns the ends of the families that are left empty, and what is to be logged."""
    if not gone:
        return [], [], []
    stage("Deleting")
    numbers, vertex, family = np.array([(p.point, p.vertex, p.family) for p in gone]).T
    first_point = vertices.first_points(tx, vertex)
    points.remove(tx, numbers)
    survivors = points.roster_of(tx, "vertex", vertex[first_point == numbers])
    inherited, first = np.unique(survivors.vertex, return_index=True)
    vertices.set_first_points(tx, inherited, survivors.point[first])
    heir = through(survivors.point[first], locate(inherited, vertex))
    dies = np.isin(first_point, numbers) & (heir < 0)
    dead = np.unique(vertex[dies])

    # Each deleted point hands its edges to its vertex's first point, which may have died with it.
    broken = _hand_on_edges(tx, numbers, np.where(heir >= 0, heir, first_point), first_point[dies])
    leaves.remove(tx, numbers)
    traces = []
    if len(dead):
        if state.settings.linkage == "single":
            known = points.roster_of(tx, "point", np.union1d(broken.source, broken.target))
            point, of_point = np.append(known.point, numbers), np.append(known.vertex, vertex)
            order = np.argsort(point)
            short, target = of_point[order][locate(point[order], np.array(broken.arrays[:2]))]
            traces.append(GraphChange.of_lost(short, target, broken.score))
        else:
            short = _listing(tx, state, index, dead)
        vertices.remove(tx, dead)
        index.remove(dead)
        traces += [
            GraphChange(removed=dead),
            mend_lists(tx, state, index, np.unique(short[index.holds(short)])),
        ]
        if state.settings.linkage == "weighted":
            edges.add(tx, measured(tx, state, bridges_over(broken, first_point[dies])).arrays)
        elif overrides.in_use(state):
            overrides.bridge(tx, state, broken, first_point[dies])
        state.history = state.history.but(removed_at=state.revision)
    state.counts = state.counts.plus(records=-len(gone))
    state.backlog = state.backlog.plus(deleted=len(gone), unrefreshed=len(gone))
    moves = Moves.of([point.id for point in gone], family, ABSENT)
    return ledger.count_departures(tx, state, family), [moves], traces


def _hand_on_edges(tx: Transaction, gone: Ints, stand_in: Ints, dead: Ints) -> Edges:
    """Returns the edges that now end at a `dead` point, which are no longer stored."""
    old, order = Edges(*edges.read(tx, touching=gone)), np.argsort(gone)
    edges.remove(tx, old.arrays)
    ends = np.array([old.source, old.target])
    at = locate(gone[order], ends)
    source, target = np.where(at >= 0, stand_in[order][at], ends)
    moved = Edges(source, target, old.score, old.resemblance)[source != target]
    broken = np.isin(moved.source, dead) | np.isin(moved.target, dead)
    edges.add(tx, moved[~broken].arrays)
    return moved[broken]


def _listing(tx: Transaction, state: State, index: Index, dead: Ints) -> Ints:
    """Returns vertices whose lists may name a dead one. An approximate index can miss a few."""
    if state.counts.n_vertices <= _LISTS_FOR_A_SEARCH * len(dead):
        pages = vertices.scan_neighbors(tx, state)
        return np.concatenate(
            [owners[np.isin(listed, dead).any(axis=1)] for owners, listed in pages]
        )
    parts = [
        index.reaching(vertices.read_vectors(tx, state, dead[part]), state.settings.k)
        for part in blocks(len(dead), cells=CHUNK)
    ]
    return np.concatenate([*parts, vertices.read_lists(tx, dead, state.settings.k)[0].ravel()])


def mend_lists(tx: Transaction, state: State, index: Index, suspects: Ints) -> GraphChange:
    """Refills those of these lists that name a vertex which the index no longer holds."""
    k, mended = state.settings.k, [suspects[:0]]
    for part in blocks(len(suspects), cells=CHUNK):
        stage("Mending neighbour lists", part.start / len(suspects))
        before = Lists(*vertices.read_lists(tx, suspects[part], k))
        gone = (before.neighbors >= 0) & ~index.holds(before.neighbors)
        owners, before = suspects[part][gone.any(axis=1)], before.without(gone)[gone.any(axis=1)]
        if not len(owners):
            continue
        queries = Fetched.of(tx, state, index, owners).vectors
        candidates = index.nearest(queries, k + 1)
        known = np.column_stack([owners, before.neighbors])
        row = np.arange(len(owners))[:, None] << 32
        candidates = np.where(np.isin(row + candidates, row + known), -1, candidates)
        found = Fetched.of(tx, state, index, candidates).lists(candidates, queries, state.settings)
        after = before.beside(found).nearest(k)
        index.set_radii(owners, after.radii)
        rewrite_lists(tx, state, owners, before, after)
        mended.append(owners)
    return GraphChange(mended=np.concatenate(mended))
