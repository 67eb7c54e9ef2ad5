"""Reclustering: computed on a snapshot, and published in one short turn as a writer.

The result is as if the writes that came meanwhile had followed it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from wfr_graph.arrays import locate
from wfr_graph.db import catalog, history, points
from wfr_graph.db.catalog import State
from wfr_graph.db.points import Labels
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.edges import Edges
from wfr_graph.progress import stage
from wfr_graph.results import Clustering
from wfr_graph.store.changes import ledger
from wfr_graph.store.changes.graft import graft
from wfr_graph.store.changes.ledger import Moves
from wfr_graph.store.changes.meanwhile import Meanwhile
from wfr_graph.store.changes.publish import Publication
from wfr_graph.store.changes.redraw import (
    Hierarchy,
    Redrawn,
    Request,
    moves_of,
    redraw,
    settings_after,
    unsettled,
)
from wfr_graph.store.handle import Handle
from wfr_graph.store.layout import Layout
from wfr_graph.store.serving import catch_up

_ATTEMPTS = 2
"""After so many results that another clustering has overtaken, the turn is held throughout."""
_ORDINARY = {"insert", "delete", "sync", "refresh", "name"}
_NOTICEABLE = 0.03
"""After a slight change, a typicality is rewritten only if it is further off than this."""


def recluster(
    handle: Handle,
    changes: Mapping[str, Any],
    *,
    dry_run: bool,
    lean: bool,
    rebuild: bool,
    grain: str | None = None,
) -> Clustering:
    request = Request(changes, lean, rebuild, grain)
    for attempt in range(_ATTEMPTS + 1):
        # An empty collection has nothing to compute.
        in_turn = not dry_run and (attempt == _ATTEMPTS or _is_empty(handle))
        with handle.open(write=in_turn) as (tx, old):
            layout, state = Layout.read(tx), settings_after(handle, old, request)
            if not len(layout.numbers):
                if in_turn:
                    _record_empty(tx, state)
                elif not dry_run:
                    continue
                return Clustering([], layout.roster.family, state.tau)
            redrawn = redraw(tx, old, state, layout, request)
            if dry_run:
                return redrawn.publication.clustering
            redrawn.prepare(tx)
            if in_turn:
                result, state = _publish(tx, old, redrawn)
                break
        with handle.open(write=True) as (tx, now):
            if _follows(tx, old, now):
                result, state = _publish(tx, now, redrawn)
                break
    if redrawn.hierarchy is Hierarchy.replaced:
        handle.database.tidy()
    if state.indexed_at == state.revision:
        handle.serving.adopt(redrawn.index, state)
    return result


def _is_empty(handle: Handle) -> bool:
    return bool((state := handle.peek()) and not state.records)


def _record_empty(tx: Transaction, state: State) -> None:
    state.levels = None
    state.catch_up_to(state, state.revision)
    ledger.record(tx, state, "recluster")


def _follows(tx: Transaction, old: State, now: State) -> bool:
    """Tells whether only ordinary writes have come since the snapshot."""
    return (
        old.revision >= now.logged_after
        and history.happened(tx, old.revision, old.stamp)
        and now.settings == old.settings
        and history.actions_since(tx, old.revision) <= _ORDINARY
    )


def _publish(tx: Transaction, now: State, redrawn: Redrawn) -> tuple[Clustering, State]:
    old, planned, publication = redrawn.old, redrawn.state, redrawn.publication
    state = replace(now, requested=planned.requested, settings=planned.settings)
    state.levels, state.unreviewed = planned.levels, planned.unreviewed
    state.advance()
    if planned.indexed_at == planned.revision:
        state.indexed_at = state.revision
    meanwhile = Meanwhile.since(tx, old, now, publication.layout)
    if meanwhile.layout is not publication.layout:
        publication = Publication.of(publication.drawing, meanwhile.layout, state)
    publication.update(state)
    hierarchy = redrawn.hierarchy
    if hierarchy is Hierarchy.kept and now.refreshed_at != old.refreshed_at:
        hierarchy = Hierarchy.replaced

    stage("Storing labels")
    single = state.settings.linkage == "single"
    rescored = (old.low, old.high, old.settings.linkage) != (state.low, state.high, "single")
    relisted = redrawn.remade or (single and rescored and now.revision != old.revision)
    rewritten = relisted or (hierarchy is Hierarchy.replaced and (rescored or not single))
    if rewritten:
        publication.write_edges(tx, state)
    if relisted:
        meanwhile.relist(tx, state, publication, redrawn.index)
    elif redrawn.index is not None:
        catch_up(tx, state, redrawn.index, old.revision)
    if rewritten:
        meanwhile.tie_twins(tx)
    if hierarchy is Hierarchy.replaced:
        publication.write_leaves(tx, redrawn.leaves or publication.drawing.leaves())
    moves = _relabel(tx, redrawn, publication, slightly=hierarchy is Hierarchy.mended)

    placed = old.placed_below if hierarchy is Hierarchy.mended else old.next_point
    moving = publication.layout.roster.point >= placed
    moving = unsettled(publication, placed) if hierarchy is Hierarchy.mended else moving
    late = meanwhile.labelled(tx, state, publication)
    plan, ties = moves_of(publication, moving, state)
    graft(tx, state, plan.beside(late.moving), Edges.joined([ties, late.ties]), placed)
    publication.write_families(tx, state, late.family)

    if hierarchy is Hierarchy.mended:
        state.grafted = old.grafted + old.inserted + old.deleted
    elif hierarchy is Hierarchy.replaced:
        state.grafted = 0
        state.reviewed_vertices = state.reviewed_vertices if state.unreviewed else old.n_vertices
    state.catch_up_to(old, state.revision if now.revision == old.revision else old.revision)
    if redrawn.remade:
        state.records = len(publication.vertex) + len(late.family)
        catalog.recount(tx, state)
    result = publication.clustering
    moved = ledger.record(tx, state, "recluster", result.events, [moves, late.moves])
    stage("Committing")
    return meanwhile.completed(replace(result, moved=moved), late.family), state


def _relabel(tx: Transaction, redrawn: Redrawn, publication: Publication, slightly: bool) -> Moves:
    """Writes only the rows that change."""
    roster, new, stored = publication.layout.roster, publication.labels, redrawn.stored
    assert stored is not None
    at = locate(redrawn.publication.layout.roster.point, roster.point)
    old: Labels = stored[at]
    moved = new.family != roster.family
    off = ~(np.abs(new.typicality - old.typicality) <= _NOTICEABLE * slightly)
    changed = moved | off | (at < 0) | (new.nearest != old.nearest) | (new.score != old.score)
    points.relabel(tx, roster.point[changed], new[changed], moved[changed])
    return Moves.of(roster[moved].ids, roster.family[moved], new.family[moved])
