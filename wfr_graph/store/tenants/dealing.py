"""Dealing a batch out to its tenants. Each has a commit of its own, after all has been checked."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from wfr_graph.db.tables.state import State
from wfr_graph.store.admin.drop import drop
from wfr_graph.store.clustering import fit as fitting
from wfr_graph.store.clustering.first_rows import OccupiedError
from wfr_graph.store.records import insert as inserting
from wfr_graph.store.records.intake import Batch
from wfr_graph.store.records.predict import predict as predict_one
from wfr_graph.store.tenants.parent import Parent
from wfr_graph.text.embedding.spelling import SPELLING
from wfr_graph.values.errors import InputError, NoStoreError
from wfr_graph.values.progress import stage, watch
from wfr_graph.values.records import check_vectors, is_centred, precision_for, refuse_repeats
from wfr_graph.values.results import Assignment, Clustering
from wfr_graph.values.settings import Settings

MANY = 20
"""After so many new tenants, the database's planner is told of them."""


def shares(batch: Batch, rows: Mapping[str, list[int]]) -> Iterable[tuple[str, Batch]]:
    """The embedder's work ends with the whole batch, and not with a share of it."""
    embedder, done = batch.embedder and batch.embedder.lent(), 0
    for name, own in rows.items():
        stage("Storing the tenants", done / max(1, len(batch)))
        yield name, replace(batch.rows(own), embedder=embedder)
        done += len(own)


def vet(parent: Parent, requested: Settings, batch: Batch) -> dict[str, list[int]]:
    """Refuses what a tenant would, as far as that can be told before texts are embedded."""
    rows = parent.rows_by_tenant(batch)
    fitting.vet(requested, replace(batch, ids=None))
    return rows


def _usable(batch: Batch, requested: Settings) -> None:
    if batch.model == SPELLING and not batch.embedder:
        raise InputError(f"These tenants are embedded by {SPELLING}. Give texts, not vectors.")
    settings = requested.resolved(batch.vectors.shape[1], is_centred(batch.vectors))
    precision = precision_for(batch.vectors, settings)
    check_vectors(batch.vectors, precision, settings, batch.ids, 0, batch.origins)


def _settled(parent: Parent, state: State, batch: Batch) -> Batch:
    vectors = batch.vectors_for(state, parent.handle.collection)
    ids = batch.ids or list(parent.new_ids(len(batch)))
    return replace(batch, vectors=vectors, ids=list(ids), columns=tuple(state.chosen.columns))


def start(parent: Parent, name: str, share: Batch, state: State, anew: bool = False) -> Clustering:
    """Fits a tenant. Its first records may lack times, which other tenants' have."""
    with watch(lambda *_: None):
        requested = parent.handle.with_function(state.chosen.requested)
        return fitting.fit(parent.tenant(name), share, requested, anew, needs_times=False)


def fit(parent: Parent, batch: Batch, requested: Settings) -> dict[str, Clustering]:
    """Each tenant keeps its old records until its new ones are committed. The rest go last."""
    if not len(batch):
        raise InputError("There is nothing to fit. Give at least one vector.")
    rows = vet(parent, requested, batch)
    _usable(batch, requested)
    for own in rows.values() if batch.ids else ():
        refuse_repeats(
            [(batch.ids or [])[r] for r in own], batch.origins and batch.origins.rows(own)
        )
    parent.begun({})
    state = parent.fed_by(batch, requested, anew=True)
    batch = _settled(parent, state, batch)
    found = {name: start(parent, name, share, state, True) for name, share in shares(batch, rows)}
    for name in parent.tallies().keys() - found.keys():
        drop(parent.tenant(name))
    parent.handle.database.tidy()
    batch.finish()
    return found


def insert(parent: Parent, batch: Batch, changes: Mapping[str, Any], overwrite: bool) -> Assignment:
    rows = parent.rows_by_tenant(batch)
    if not rows:
        return _gathered(batch, [])
    if not ((state := parent.handle.peek()) and state.fed):
        requested = fitting.settings_to_start(parent.handle, state, changes)
        vet(parent, requested, batch)
        _usable(batch, requested)
    state = parent.fed_by(batch, parent.begun(changes).chosen.requested)
    inserting.vet(parent.handle, batch)
    given, batch = batch.ids, _settled(parent, state, batch)
    stored = {
        name: held for name in rows if (held := parent.held(name, state)) and held.counts.records
    }
    for name, share in shares(batch, rows) if given else ():
        _rehearse(parent, name, share, stored.get(name, state), overwrite)
    answers, new = [], 0
    for name, share in shares(batch, rows):
        if name not in stored:
            new += 1
            with suppress(OccupiedError):
                start(parent, name, share.without_repeats(), state)
        with watch(lambda *_: None):
            answers.append((rows[name], inserting.insert(parent.tenant(name), share, overwrite)))
    if new >= MANY:
        parent.handle.database.tidy()
    batch.finish()
    return _gathered(batch, answers)


def _rehearse(parent: Parent, name: str, share: Batch, state: State, overwrite: bool) -> None:
    """Raises what the tenant would, so that no other has been changed by then."""
    vectors = share.vectors_for(state, name)
    if not (overwrite or share.feed.row_labels):
        with parent.handle.database.transaction(name) as tx:
            metadata, ids = list(share.metadata), share.ids or []
            inserting.plan_insert(tx, state, ids, vectors, metadata, False, share.origins)


def predict(parent: Parent, batch: Batch) -> Assignment:
    """For a tenant that has no records yet, all are outliers."""
    answers = []
    for name, share in shares(batch, rows := parent.rows_by_tenant(batch)):
        with suppress(NoStoreError):
            answers.append((rows[name], predict_one(parent.tenant(name), share)))
    batch.finish()
    return _gathered(replace(batch, ids=batch.ids or list(range(len(batch)))), answers, batch.ids)


def _gathered(
    batch: Batch, answers: list[tuple[list[int], Assignment]], own_ids: object = True
) -> Assignment:
    count = len(batch)
    ids, nearest = np.array(batch.ids or [], dtype=object), np.full(count, None)
    labels, runner_up = np.full(count, -1), np.full(count, -1)
    scores, confidence = np.zeros(count), np.zeros(count)
    for rows, found in answers:
        ids[rows] = found.ids if own_ids else rows
        labels[rows], scores[rows], nearest[rows] = found.labels, found.scores, found.nearest
        confidence[rows], runner_up[rows] = found.confidence, found.runner_up
    return Assignment(ids.tolist(), labels, scores, nearest.tolist(), confidence, runner_up)
