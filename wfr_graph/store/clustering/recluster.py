"""Reclustering: computed on a snapshot, and published in one short turn as a writer.

The result is as if the writes that came meanwhile had followed it.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from wfr_graph.db.tables import history
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.upkeep.leaning import Published
from wfr_graph.store.clustering.computing import compute
from wfr_graph.store.clustering.due import due
from wfr_graph.store.clustering.options import Options, settings_after
from wfr_graph.store.clustering.publishing import publish
from wfr_graph.store.clustering.reclustered import Reclustered, Way
from wfr_graph.store.core import cuts, seen
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.publish import ledger
from wfr_graph.store.topics import lost_names
from wfr_graph.values.errors import InputError
from wfr_graph.values.results import Clustering

_ATTEMPTS = 2
"""After so many results that another clustering has overtaken, the turn is held throughout."""
_ORDINARY = {"insert", "delete", "expire", "sync", history.VANISH, "refresh", "name", "relabel"}


def recluster(
    handle: Handle, options: Options, *, dry_run: bool = False, if_due: bool = False
) -> Clustering:
    def draw(tx: Transaction, old: State, numbering: Numbering) -> Reclustered | State:
        if if_due and not due(old):
            raise _NotDueError
        state = settings_after(handle, old, options.changes)
        return compute(tx, old, state, numbering, options) if len(numbering.numbers) else state

    try:
        if workers := options.workers:
            workers.require_room(state.counts.records if (state := handle.peek()) else 0)
            return workers.despite_losses(lambda: published_from(handle, draw, dry_run))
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
            seen.require(tx, level=True)
            drawn = draw(tx, old, Numbering.read(tx))
            if isinstance(drawn, State):
                if in_turn:
                    _record_empty(tx, drawn)
                elif not dry_run:
                    continue
                return replace(cuts.NOTHING, tau=drawn.found.tau, revision=drawn.revision)
            reclustered = drawn
            if dry_run:
                result = reclustered.publication.clustering
                return replace(
                    result, events=lost_names.with_names(tx, result.events), revision=old.revision
                )
            reclustered.prepare(tx)
            if in_turn:
                result, state = publish(tx, replace(old), reclustered)
                break
        with handle.open(write=True) as (tx, now):
            if _follows(tx, old, now, reclustered.state.settings.distinct):
                result, state = publish(tx, now, reclustered)
                break
    if reclustered.way > Way.mend:
        handle.database.tidy()
    if reclustered.new_index:
        handle.open_index.adopt(reclustered.index, state)
    return result


def _is_empty(handle: Handle) -> bool:
    return bool((state := handle.peek()) and not state.counts.records)


def _record_empty(tx: Transaction, state: State) -> None:
    state.advance()
    state.outdate_indexes()
    state.found = state.found.but(levels=None)
    state.catch_up_to(state, state.revision)
    ledger.record(tx, state, "recluster")


def _follows(tx: Transaction, old: State, now: State, distinct: str | None) -> bool:
    """Tells whether only ordinary writes have come since the snapshot."""
    return (
        old.revision >= now.history.logged_after
        and history.happened(tx, old.revision, old.history.stamp)
        and (now.settings, now.history.corrected_at) == (old.settings, old.history.corrected_at)
        # Records that came meanwhile would be labelled without regard to `distinct`.
        and not (distinct and now.counts.next_point != old.counts.next_point)
        and history.actions_since(tx, old.revision) <= _ORDINARY
    )


def undo_the_level(handle: Handle, dry_run: bool) -> Clustering:
    def draw(tx: Transaction, old: State, numbering: Numbering) -> Reclustered:
        if not (old.can_undo_level and old.counts.records):
            raise InputError(
                "There is no change of the level to undo. It can be undone only until the next "
                "correction or recluster."
            )
        return _as_before(handle, tx, old, numbering, *json.loads(old.found.before or ""))

    return published_from(handle, draw, dry_run)


def back_to_before(handle: Handle, point: int) -> None:
    """Once the records from `point` on have all gone, gives the others their earlier families.

    It does nothing if a person has corrected the families or chosen their level since.
    """

    def draw(tx: Transaction, old: State, numbering: Numbering) -> Reclustered:
        revision, changed = history.revision_that_stored(tx, point), old.found.before or "[0]"
        if (
            not len(numbering.roster)
            or numbering.roster.point[-1] >= point
            or not old.can_go_back_before(revision)
            or json.loads(changed)[0] > revision
            or not history.moves_since(tx, revision - 1, None, 1)
        ):
            raise _NotDueError
        return _as_before(
            handle, tx, old, numbering, revision, {}, old.found.tau, old.found.findings.grain
        )

    with suppress(_NotDueError):
        published_from(handle, draw, False)


def _as_before(
    handle: Handle,
    tx: Transaction,
    old: State,
    numbering: Numbering,
    revision: int,
    settings: dict[str, Any],
    tau: float,
    grain: str | None,
) -> Reclustered:
    """The log of moves tells which family each record had."""
    moves = reversed(history.moves_since(tx, revision - 1, None, None))
    was, first = {move.id: move.old_family for move in moves}, numbering.roster[numbering.first]
    family = [was.get(id_, now) for id_, now in zip(first.ids, first.family.tolist(), strict=True)]
    labels = np.array([history.ABSENT if each is None else each for each in family])
    former = Published(
        labels.clip(min=-1),
        settled=labels != history.ABSENT,
        tau=tau,
        binding=True,
        curated=True,
        unreviewed=0,
        findings=replace(old.found.findings, grain=grain),
        renewed=False,
    )
    state = settings_after(handle, old, settings)
    return compute(tx, old, state, numbering, Options(settings, former=former))
