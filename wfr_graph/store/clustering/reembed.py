"""Moving a collection to other vectors: a recluster whose one commit also swaps the vectors."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wfr_graph.db.tables import corrections, history, points, vertices
from wfr_graph.db.tables.points import Roster
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.clustering import cut, prepare
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.graph.upkeep.leaning import Published
from wfr_graph.index.distinct import find_distinct, fingerprints
from wfr_graph.store.clustering.computing import corrected, linked_anew, published_in
from wfr_graph.store.clustering.new_vectors import NewVectors
from wfr_graph.store.clustering.recluster import published_from
from wfr_graph.store.clustering.reclustered import Reclustered, Way
from wfr_graph.store.clustering.regraphing import with_keys
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.corrections import categories
from wfr_graph.store.corrections.pins import all_rules
from wfr_graph.store.records import models
from wfr_graph.values.arrays import Floats, Ints, Matrix, locate, spread
from wfr_graph.values.errors import ContradictionError, InputError
from wfr_graph.values.records import check_vectors
from wfr_graph.values.results import Clustering
from wfr_graph.values.settings import AUTO

_RELEASED = "The fixed τ of %s means nothing for other vectors, so the level is chosen afresh."
_SAMPLE = 1000
"""So many lists are compared, old against new. More is surer, and reads more."""
_ANOTHER_VIEW = 0.2
"""Once this share of the neighbours differs, the old borders say too little to lean on."""


def reembed(
    handle: Handle, source: NewVectors, changes: Mapping[str, Any], dry_run: bool
) -> Clustering:
    return published_from(handle, partial(_redraw, handle, source, changes), dry_run)


def _redraw(
    handle: Handle,
    source: NewVectors,
    changes: Mapping[str, Any],
    tx: Transaction,
    old: State,
    before: Numbering,
) -> Reclustered:
    if not len(before.roster):
        raise InputError("The collection is empty, so there is nothing to embed. Fit it instead.")
    given = source.of(tx, old, before.roster, late=False)
    released = old.settings.linkage == "weighted" and old.settings.tau != AUTO
    requested = old.chosen.requested.changed({"tau": AUTO} if released else {}).changed(changes)
    suited = models.suited(requested, source.embedder.model if source.embedder else None)
    ready = prepare(given, handle.with_function(suited), before.roster.ids)
    settings, vectors, graph = ready.settings, ready.vectors, ready.graph
    numbering = Numbering.of(replace(before.roster, vertex=ready.distinct.vertex))
    rules = all_rules(tx, old, numbering)
    if chain := rules.contradiction():
        listed = corrections.listed(tx, np.unique(rules.correction[chain]))
        raise ContradictionError(
            "Some records have identical new vectors, and so would share a family, against "
            + " and ".join(f"correction {each.id} ({each.summary})" for each in listed)
            + ". Undo that first.",
            [each.id for each in listed if each.id],
        )

    # The old collection, as if it had always had the new vectors.
    seen = replace(
        old,
        found=old.found.but(dimension=given.shape[1], precision=ready.precision),
        counts=old.counts.but(next_vertex=len(graph), n_vertices=len(graph)),
    )
    state = replace(seen)
    state.change_settings(requested, settings)
    graph = with_keys(tx, state, numbering, graph)
    published = (
        None if changes or released else _to_lean_on(tx, old, state, before, numbering, graph)
    )
    outcome = cut(graph, linked_anew(old, state, graph, vectors, published), vectors, settings)
    state.backlog = state.backlog.level_chosen(len(graph))
    if released and not {"tau", "n_families"} & changes.keys():
        logging.getLogger("wfr_graph").warning(_RELEASED, old.settings.tau)
    publication, displaced = corrected(
        tx, state, numbering, graph, vectors, outcome, published is not None, not changes
    )
    swap = partial(_swap, source, state, numbering.roster, vectors, graph.digests)
    return Reclustered(seen, state, publication, Way.relist, True, vectors, displaced, swap)


def _to_lean_on(
    tx: Transaction, old: State, state: State, before: Numbering, numbering: Numbering, graph: Graph
) -> Published | None:
    """Vectors that find the same neighbours, as rotated or shortened ones do, keep the borders."""
    if not old.settings.linkage == state.settings.linkage == "weighted":
        return None
    sample = spread(len(before.numbers), _SAMPLE)
    listed = locate(
        before.numbers, vertices.read_lists(tx, before.numbers[sample], old.settings.k)[0]
    )
    renumbered = numbering.vertex[before.first]
    now = graph.lists.neighbors[renumbered[sample]]
    kept = (renumbered[listed][:, :, None] == now[:, None, :]).any(axis=2)[listed >= 0]
    if not len(kept) or 1 - kept.mean() > _ANOTHER_VIEW:
        return None
    return published_in(tx, old, numbering, doubt=1 - float(kept.mean()))


def _swap(
    source: NewVectors,
    planned: State,
    roster: Roster,
    vectors: Matrix,
    digests: Ints,
    tx: Transaction,
    now: State,
) -> None:
    """Replaces the stored vectors. The records that came meanwhile get theirs now."""
    late = points.since(tx, planned.counts.next_point)
    rows = source.of(tx, now, late, late=True) if len(late) else vectors[:0]
    if rows.shape[1] != planned.found.dimension:
        raise InputError("The new vectors do not all have the same number of dimensions.")
    rows = check_vectors(rows, planned.found.precision, planned.settings, late.ids)
    vertex, fresh = _late_vertices(vectors, digests, rows)
    vertices.clear(tx)
    vertices.add_vectors(tx, vectors, 0)
    vertices.add_vectors(tx, fresh, len(vectors))
    alive = locate(points.families_by_point(tx)[0], roster.point) >= 0
    points.set_vertices(
        tx, np.append(roster.point[alive], late.point), np.append(roster.vertex[alive], vertex)
    )
    history.forget_traces(tx)
    now.found = now.found.but(dimension=planned.found.dimension, precision=planned.found.precision)
    now.counts = now.counts.but(next_vertex=len(vectors) + len(fresh))
    now.chosen = source.described(now.chosen)
    models.record(tx, now, source.embedder)
    categories.embed_anew(tx, now, source.embedder)


def _late_vertices(vectors: Matrix, digests: Ints, rows: Floats) -> tuple[Ints, Floats]:
    """Returns the vertex of each of the `rows`, and those that are not among the `vectors`."""
    distinct, order = find_distinct(fingerprints(rows)), np.argsort(digests)
    vertex = np.append(order, -1)[locate(digests[order], distinct.digests)]
    fresh = (vertex < 0) | (vectors[vertex] != rows[distinct.first]).any(axis=1)
    vertex[fresh] = len(vectors) + np.arange(fresh.sum())
    return vertex[distinct.vertex], rows[distinct.first[fresh]]
