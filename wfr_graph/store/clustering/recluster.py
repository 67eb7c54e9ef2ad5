"""Reclustering: computed on a snapshot, and published in one short turn as a writer.

The result is as if the writes that came meanwhile had followed it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wfr_graph.db.tables import catalog, corrections, history, leaves, points, timeline
from wfr_graph.db.tables.catalog import State
from wfr_graph.db.tables.points import Labels
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.store.clustering.computing import (
    Hierarchy,
    Reclustered,
    Request,
    compute,
    moves_of,
    settings_after,
    unsettled,
)
from wfr_graph.store.clustering.concurrent_writes import ConcurrentWrites
from wfr_graph.store.clustering.due import due
from wfr_graph.store.core import cuts, record_times
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.open_index import catch_up
from wfr_graph.store.corrections import lapse, obey
from wfr_graph.store.publish import ledger, overrides
from wfr_graph.store.publish.all_families import Publication
from wfr_graph.store.publish.hierarchy import reattach
from wfr_graph.store.publish.ledger import Moves
from wfr_graph.store.topics import labelling, lost_names
from wfr_graph.values.arrays import locate
from wfr_graph.values.progress import stage
from wfr_graph.values.results import Clustering

_ATTEMPTS = 2
"""After so many results that another clustering has overtaken, the turn is held throughout."""
_ORDINARY = {"insert", "delete", "expire", "sync", "refresh", "name"}
_NOTICEABLE = 0.03
"""After a slight change, a typicality is rewritten only if it is further off than this."""


def recluster(
    handle: Handle, request: Request, *, dry_run: bool = False, if_due: bool = False
) -> Clustering:
    def draw(tx: Transaction, old: State, numbering: Numbering) -> Reclustered | State:
        if if_due and not due(old):
            raise _NotDueError
        state = settings_after(handle, old, request)
        return compute(tx, old, state, numbering, request) if len(numbering.numbers) else state

    try:
        if crew := request.crew:
            crew.require_room(state.records if (state := handle.peek()) else 0)
            return crew.despite_losses(lambda: published_from(handle, draw, dry_run))
        return published_from(handle, draw, dry_run)
    except _NotDueError:
        return cuts.families(handle, None)


class _NotDueError(Exception):
    """Perhaps because another process has just done the work."""


def published_from(
    handle: Handle,
    draw: Callable[[Transaction, State, Numbering], Reclustered | State],
    dry_run: bool,
) -> Clustering:
    """`draw` works on a snapshot. For an empty collection it returns just the new state."""
    for attempt in range(_ATTEMPTS + 1):
        in_turn = not dry_run and (attempt == _ATTEMPTS or _is_empty(handle))
        with handle.open(write=in_turn) as (tx, old):
            drawn = draw(tx, old, Numbering.read(tx))
            if isinstance(drawn, State):
                if in_turn:
                    _record_empty(tx, drawn)
                elif not dry_run:
                    continue
                return replace(cuts.NOTHING, tau=drawn.tau)
            reclustered = drawn
            if dry_run:
                result = reclustered.publication.clustering
                return replace(result, events=lost_names.with_names(tx, result.events))
            reclustered.prepare(tx)
            if in_turn:
                result, state = _publish(tx, replace(old), reclustered)
                break
        with handle.open(write=True) as (tx, now):
            if _follows(tx, old, now):
                result, state = _publish(tx, now, reclustered)
                break
    if reclustered.hierarchy is Hierarchy.replaced:
        handle.database.tidy()
    if state.indexed_at == state.revision:
        handle.open_index.adopt(reclustered.index, state)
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
        and (now.settings, now.corrected_at) == (old.settings, old.corrected_at)
        and history.actions_since(tx, old.revision) <= _ORDINARY
    )


def _publish(tx: Transaction, now: State, reclustered: Reclustered) -> tuple[Clustering, State]:
    old, planned, publication = reclustered.old, reclustered.state, reclustered.publication
    if reclustered.swap:
        reclustered.swap(tx, now)
    state = replace(now, requested=planned.requested, settings=planned.settings)
    state.levels, state.unreviewed = planned.levels, planned.unreviewed
    state.outgrown_at = planned.outgrown_at
    state.advance()
    _retime(tx, state, now)
    if planned.indexed_at == planned.revision:
        state.indexed_at = state.revision
    concurrent = ConcurrentWrites.since(tx, old, now, publication.numbering)
    if concurrent.numbering is not publication.numbering:
        publication = Publication.of(publication.computed, concurrent.numbering, state)
    publication.update(state)
    hierarchy = reclustered.hierarchy
    if hierarchy is Hierarchy.kept and now.refreshed_at != old.refreshed_at:
        hierarchy = Hierarchy.replaced

    stage("Storing labels")
    single = state.settings.linkage == "single"
    rescored = (old.low, old.high, old.settings.linkage) != (state.low, state.high, "single")
    rescored |= overrides.in_use(state)
    relisted = reclustered.remade or (single and rescored and now.revision != old.revision)
    rewritten = relisted or (hierarchy is Hierarchy.replaced and (rescored or not single))
    if rewritten:
        publication.write_edges(tx, state)
    if relisted:
        concurrent.relist(tx, state, publication, reclustered.index)
    elif reclustered.index is not None:
        catch_up(tx, state, reclustered.index, old.revision)
    if rewritten:
        concurrent.tie_copies(tx)
    if hierarchy is Hierarchy.replaced:
        row = reclustered.leaves or publication.computed.leaves()
        leaves.replace_all(tx, *publication.leaf_rows(row))
    moves = _relabel(tx, reclustered, publication, slightly=hierarchy is Hierarchy.mended)

    placed = old.placed_below if hierarchy is Hierarchy.mended else old.next_point
    moving = (publication.numbering.roster.point >= placed) | reclustered.displaced[
        publication.vertex
    ]
    moving = unsettled(publication, placed) if hierarchy is Hierarchy.mended else moving
    late = concurrent.labelled(tx, state, publication)
    plan, ties = moves_of(publication, moving, state)
    reattach(tx, state, plan.beside(late.moving), Edges.joined([ties, late.ties]), placed)
    publication.write_families(tx, state, late.family)
    if overrides.in_use(state):
        overrides.guard(tx, state, old.next_point, [history.traces_since(tx, now.revision)])
    if rewritten and not state.n_corrections:
        state.corrected_at = 0

    if hierarchy is Hierarchy.mended:
        state.grafted = old.grafted + old.inserted + old.deleted
    elif hierarchy is Hierarchy.replaced:
        state.grafted = 0
        state.reviewed_vertices = state.reviewed_vertices if state.unreviewed else old.n_vertices
    state.catch_up_to(old, state.revision if now.revision == old.revision else old.revision)
    if reclustered.remade:
        state.records = len(publication.vertex) + len(late.family)
        corrections.remove_pins(tx, strays := corrections.stray_pins(tx))
        lapse.end_if_empty(tx, strays, {})
        catalog.recount(tx, state)
    result = publication.clustering
    done = ledger.record(
        tx,
        state,
        "reembed" if reclustered.swap else "recluster",
        result.events,
        [moves, late.moves],
    )
    obey.follow_labels(tx, state)
    if state.findings.grain != old.findings.grain:
        labelling.tend(tx, state, None, anyway=True)
    stage("Committing")
    return concurrent.completed(
        tx, replace(result, events=done.events, moved=done.moved), late.family
    ), state


def _retime(tx: Transaction, state: State, before: State) -> None:
    """Reads every record's time again, if the settings now say to read it otherwise."""
    old, new = (
        (each.time_field, each.date_order, each.time_format)
        for each in (before.settings, state.settings)
    )
    if new[0] and new != old:
        ids, (point,) = points.ids_with(tx, "point")
        texts = points.metadata_text(tx, point)
        if ids:
            times = record_times.on_arrival(
                state, [texts[number] for number in point.tolist()], ids, required=True
            )
            timeline.set_times(tx, point, times)


def _relabel(
    tx: Transaction, reclustered: Reclustered, publication: Publication, slightly: bool
) -> Moves:
    """Writes only the rows that change."""
    roster, new, stored = publication.numbering.roster, publication.labels, reclustered.stored
    assert stored is not None
    at = locate(reclustered.publication.numbering.roster.point, roster.point)
    old: Labels = stored[at]
    moved = new.family != roster.family
    off = ~(np.abs(new.typicality - old.typicality) <= _NOTICEABLE * slightly)
    off |= ~(np.abs(new.confidence - old.confidence) <= _NOTICEABLE * slightly)
    off |= new.rival != old.rival
    changed = moved | off | (at < 0) | (new.nearest != old.nearest) | (new.score != old.score)
    points.relabel(tx, roster.point[changed], new[changed], moved[changed])
    return Moves.of(roster[moved].ids, roster.family[moved], new.family[moved])
