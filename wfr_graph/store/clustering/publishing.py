"""The writer's turn of a recluster: storing its result, and repeating the writes since on that."""

import json
import logging
from dataclasses import replace
from typing import Any

import numpy as np

from wfr_graph.db.tables import catalog, corrections, families, history, leaves, points, timeline
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.store.clustering.concurrent_writes import ConcurrentWrites
from wfr_graph.store.clustering.reclustered import Reclustered, Way, moves_of, unsettled
from wfr_graph.store.core import cuts, record_times, seen
from wfr_graph.store.core.open_index import catch_up
from wfr_graph.store.core.whole_graph import rule_of
from wfr_graph.store.corrections import categories, lapse, obey
from wfr_graph.store.publish import ledger, overrides
from wfr_graph.store.publish.all_families import Publication
from wfr_graph.store.publish.hierarchy import reattach
from wfr_graph.store.publish.ledger import Moves
from wfr_graph.store.topics import labelling
from wfr_graph.values.arrays import Bools, locate
from wfr_graph.values.progress import COMMITTING, stage
from wfr_graph.values.provenance import field_in
from wfr_graph.values.records import Records
from wfr_graph.values.results import Clustering
from wfr_graph.values.results.changes import ENDINGS
from wfr_graph.values.settings import Settings
from wfr_graph.values.times import time_if_readable

LEVEL = ("tau", "n_families", "grain", "criterion", "n_themes")
"""The settings whose change can be undone."""
_NOTICEABLE = 0.03
"""After a slight change, a typicality is rewritten only if it is further off than this."""


def publish(tx: Transaction, now: State, reclustered: Reclustered) -> tuple[Clustering, State]:
    """`now` is the collection's present state, which may be ahead of the recluster's snapshot."""
    old, publication = reclustered.old, reclustered.publication
    state = _next_state(tx, now, reclustered)
    concurrent = ConcurrentWrites(tx, old, now, publication.numbering)
    if concurrent.numbering is not publication.numbering:
        publication = Publication(publication.computed, concurrent.numbering, state)
    seen.require(tx, named={e.family for e in publication.clustering.events if e.kind in ENDINGS})
    publication.update(state)
    way = _way_now(reclustered, now, state)

    stage("Storing labels")
    if way >= Way.regrow:
        publication.write_edges(tx, state)
    if way is Way.relist:
        concurrent.relist(tx, state, publication, reclustered.index)
    elif reclustered.index is not None:
        catch_up(tx, state, reclustered.index, old.revision)
    if way >= Way.regrow:
        concurrent.tie_copies(tx)
    if way >= Way.reorder:
        leaves.replace_all(
            tx, *publication.leaf_rows(reclustered.leaves or publication.computed.leaves())
        )
    moves = _relabel(tx, reclustered, publication, slightly=way is Way.mend)

    late, late_plan, late_ties = concurrent.labelled(tx, state, publication)
    moving, placed = _misplaced(reclustered, publication)
    plan, ties = moves_of(publication, moving, state)
    reattach(tx, state, plan.beside(late_plan), Edges.joined([ties, late_ties]), placed)
    publication.write_families(tx, state, late.new)
    overrides.cut_new_crossings(
        tx, state, old.counts.next_point, [history.traces_since(tx, now.revision)]
    )
    if reclustered.way is Way.relist:
        _recount(tx, state, len(publication.vertex) + len(late.new))
    _note_progress(state, old, now, way)

    result, action = publication.clustering, "reembed" if reclustered.swap else "recluster"
    done = ledger.record(
        tx, state, action, result.events, [moves, late], other_themes=reclustered.other_themes
    )
    obey.follow_taught_names(tx, state)
    if state.found.findings.grain != old.found.findings.grain:
        labelling.update_labels(tx, state, None, families.sizes(tx))
    result = concurrent.completed(tx, replace(result, events=done.events), late.new)
    if more := categories.follow(tx, state, done.events):
        result = replace(cuts.published(tx, state), events=done.events + more.events)
    stage(COMMITTING)
    return replace(result, moved=done.moved, revision=state.revision), state


def _next_state(tx: Transaction, now: State, reclustered: Reclustered) -> State:
    """Takes the settings and the level from the recluster, and all else from the present."""
    planned = reclustered.state
    if reclustered.swap:
        reclustered.swap(tx, now)
    state = replace(
        now,
        chosen=now.chosen.but(requested=planned.chosen.requested),
        found=planned.found,
        backlog=now.backlog.but(
            unreviewed=planned.backlog.unreviewed, outgrown_at=planned.backlog.outgrown_at
        ),
    )
    state.advance()
    old, new = ({n: getattr(each.chosen.requested, n) for n in LEVEL} for each in (now, state))
    before = json.dumps([state.revision, old, now.found.tau, now.found.findings.grain])
    state.found = state.found.but(before=before if old != new else None)
    _retime(tx, state, now)
    if reclustered.new_index:
        state.outdate_indexes()
    return state


def _way_now(reclustered: Reclustered, now: State, state: State) -> Way:
    """What has been written since the snapshot can call for more than was planned."""
    old, way = reclustered.old, reclustered.way
    if way is Way.recut and now.backlog.refreshed_at != old.backlog.refreshed_at:
        return Way.regrow
    if way is Way.relist or state.settings.linkage != "single":
        return way
    # Under single linkage the edges are the lists' entries, which change only with their scale.
    same_scale = old.settings.linkage == "single" and rule_of(old).scale == rule_of(state).scale
    if same_scale and not overrides.in_use(state):
        return Way.reorder
    return Way.regrow if now.revision == old.revision else Way.relist


def _misplaced(reclustered: Reclustered, publication: Publication) -> tuple[Bools, int]:
    """Marks the records that have no place in the hierarchy, or one that does not suit their label.

    Also returns the point below which all are in the hierarchy.
    """
    old, point = reclustered.old, publication.numbering.roster.point
    if reclustered.way is Way.mend:
        return unsettled(publication, old.backlog.placed_below), old.backlog.placed_below
    displaced = reclustered.displaced[publication.vertex]
    return displaced | (point >= old.counts.next_point), old.counts.next_point


def _recount(tx: Transaction, state: State, records: int) -> None:
    """A rebuild also repairs damage, so it trusts no count and no correction's records."""
    state.counts = state.counts.but(records=records)
    corrections.remove_pins(tx, strays := corrections.stray_pins(tx))
    lapse.end_if_empty(tx, strays, {})
    catalog.recount(tx, state)


def _note_progress(state: State, old: State, now: State, way: Way) -> None:
    """Takes what the recluster has dealt with off the backlog."""
    backlog = state.backlog
    if way >= Way.regrow and not state.counts.n_corrections:
        state.history = state.history.but(corrected_at=0)
    if way is Way.mend:
        state.backlog = backlog.but(
            grafted=old.backlog.grafted + old.inserted + old.backlog.deleted
        )
    elif way is not Way.recut:
        reviewed = backlog.reviewed_vertices if backlog.unreviewed else old.counts.n_vertices
        state.backlog = backlog.but(grafted=0, reviewed_vertices=reviewed)
    state.catch_up_to(old, state.revision if now.revision == old.revision else old.revision)


def _retime(tx: Transaction, state: State, before: State) -> None:
    """Reads every record's time again, if the settings now say to read it otherwise."""
    old, new = (
        (each.time_field, each.date_order, each.time_format)
        for each in (before.settings, state.settings)
    )
    if (new[0] or old[0]) and new != old:
        ids, (point,) = points.ids_with(tx, "point")
        if ids:
            rows = _without_stray_cells(points.metadata_of(tx, point.tolist()), state.settings)
            times = record_times.on_arrival(state, Records(np.empty((len(ids), 0)), ids, rows))
            record_times.require_some(state.settings, times, rows)
            timeline.set_times(tx, point, times)


def _without_stray_cells(rows: list[dict[str, Any]], settings: Settings) -> list[dict[str, Any]]:
    """A few cells that are no date in either order, such as "tbd", give their records no time."""
    field, form = settings.time_field, settings.time_format
    stray = [
        field
        and all(time_if_readable(field_in(row, field), o, form) is None for o in ("dmy", "mdy"))
        for row in rows
    ]
    if not 0 < (count := sum(map(bool, stray))) < len(rows) / 2:
        return rows
    logging.getLogger("wfr_graph").warning("Records whose %r is no time: %d.", field, count)
    return [{} if is_stray else row for row, is_stray in zip(rows, stray, strict=True)]


def _relabel(
    tx: Transaction, reclustered: Reclustered, publication: Publication, slightly: bool
) -> Moves:
    """Writes only the rows that change."""
    roster, new = publication.numbering.roster, publication.labels
    at = locate(reclustered.publication.numbering.roster.point, roster.point)
    old, moved = reclustered.stored[at], new.family != roster.family
    tolerance = _NOTICEABLE if slightly else 0
    changed = (
        moved
        | (at < 0)
        | (new.nearest != old.nearest)
        | (new.score != old.score)
        | (new.rival != old.rival)
        | ~np.isclose(new.typicality, old.typicality, rtol=0, atol=tolerance)
        | ~np.isclose(new.confidence, old.confidence, rtol=0, atol=tolerance)
    )
    points.relabel(tx, roster.point[changed], new[changed], moved[changed])
    return Moves.of(roster[moved].ids, roster.family[moved], new.family[moved])
