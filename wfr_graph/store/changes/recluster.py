"""Publishing new families from the stored graph, redoing only what the settings invalidate."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from wfr_graph.db import catalog, points, vertices
from wfr_graph.db.catalog import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.db.vertices import StoredVectors
from wfr_graph.graph.clustering import cut, link
from wfr_graph.graph.leaning import Published
from wfr_graph.graph.lists import Graph
from wfr_graph.graph.weighted import Linked
from wfr_graph.graph.weights import Weighting
from wfr_graph.neighbors.distinct import fingerprints
from wfr_graph.neighbors.index import Index
from wfr_graph.neighbors.search import build_index, with_index
from wfr_graph.progress import stage
from wfr_graph.records import check_vectors
from wfr_graph.results import Clustering
from wfr_graph.settings import APPROXIMATE, AUTO, ENTITIES, Settings
from wfr_graph.store.changes.publish import Publication
from wfr_graph.store.handle import Handle
from wfr_graph.store.layout import Layout
from wfr_graph.store.snapshot import read_edges, read_graph

_SCORING = ("resemblance", "gamma", "degree", "coef0")
_INDEXING = ("index", "metric", "n_neighbors")
_CUTTING = ("tau", "n_families", "criterion")


def recluster(
    handle: Handle,
    changes: Mapping[str, Any],
    *,
    dry_run: bool,
    lean: bool,
    rebuild: bool,
    grain: str | None = None,
) -> Clustering:
    """`grain` says what a fixed τ stands for, and so how new records are admitted."""
    with handle.open(write=not dry_run) as (tx, old):
        layout = Layout.read(tx)
        requested = old.requested.changed(changes)
        settings = handle.with_function(requested.continuing(old.settings, old.dimension, changes))
        settings = with_index(settings, len(layout.numbers), old.dimension)
        state = replace(old, requested=requested, settings=settings)
        state.advance()
        if rebuild or not _same(old.settings, settings, *_INDEXING) or not old.records:
            state.indexed_at = state.revision
        new_function = callable(changes.get("resemblance"))
        graph, remade = _graph(tx, old, settings, layout, rebuild, new_function)
        if not len(graph):
            if not dry_run:
                catalog.save_state(tx, state, "recluster")
            return Clustering([], layout.roster.family, state.tau)

        linked, state.unreviewed = _link(tx, old, settings, layout, graph, lean and not remade)
        if grain and settings.grain == AUTO:
            linked = replace(linked, findings=replace(linked.findings, grain=grain))
        outcome = cut(graph, linked, StoredVectors(tx, state, layout.numbers), settings)
        publication = Publication.of(layout, graph, outcome, state)
        if dry_run:
            return publication.clustering
        index = _write(tx, state, publication, remade)
    handle.database.tidy()
    if state.indexed_at == state.revision:
        handle.serving.adopt(index, state)
    return publication.clustering


def _link(
    tx: Transaction, old: State, new: Settings, layout: Layout, graph: Graph, lean: bool
) -> tuple[Linked, int]:
    """Returns the scored edges, and how many changes still await a review after them."""
    alike = (
        lean
        and new.linkage == "weighted"
        and _same(old.settings, new, "linkage", "weighting", "grain", "random_state")
    )
    steady = _same(old.settings, new, *_CUTTING)
    # The stored hierarchy may have leant on a level that the user has now given up.
    chosen_anew = not steady and new.tau == AUTO and new.n_families is None
    if alike and not (old.inserted or old.deleted or chosen_anew):
        return Linked(read_edges(tx, layout), old.anchor, old.findings), old.unreviewed
    published = _published(old, layout) if alike and steady else None
    in_full = published is None or published.due_for_review
    vectors = StoredVectors(tx, old, layout.numbers)
    return link(graph, vectors, new, published), 0 if in_full else old.changes_since_review


def _write(tx: Transaction, state: State, publication: Publication, remade: bool) -> Index | None:
    """Returns a new index, if the state calls for one that is worth caching."""
    layout, graph, index = publication.layout, publication.graph, None
    if remade:
        vertices.clear_lists(tx, layout.numbers)
        lists = graph.lists.renumbered(layout.numbers).arrays
        vertices.add(tx, layout.numbers, layout.leads, graph.digests, graph.own, lists)
    if state.indexed_at == state.revision and state.settings.index in APPROXIMATE:
        vectors, known = StoredVectors(tx, state, layout.numbers), graph.lists
        index = build_index(vectors, state.settings, layout.numbers, known.radii, known.neighbors)
    stage("Storing labels")
    points.relabel(tx, layout.roster.point, publication.labels)
    publication.write_edges(tx)
    publication.update(state)
    catalog.save_state(tx, state, "recluster", publication.matching.events)
    stage("Committing")
    return index


def _same(old: Settings, new: Settings, *names: str) -> bool:
    return all(getattr(old, name) == getattr(new, name) for name in names)


def _graph(
    tx: Transaction, old: State, new: Settings, layout: Layout, rebuild: bool, new_function: bool
) -> tuple[Graph, bool]:
    """Returns the graph that the new settings call for, and whether it is not the stored one."""
    was = old.settings
    now_exact = was.index in APPROXIMATE and new.index not in APPROXIMATE
    search = rebuild or now_exact or new.metric != was.metric or new.k > was.k
    rescore = new_function or not _same(was, new, *_SCORING)
    if not len(layout.numbers) or not (search or rescore):
        graph = read_graph(tx, old, layout)
        return replace(graph, lists=graph.lists[:, : new.k]), new.k < was.k
    stage("Reading the vectors")
    ids = [layout.roster.ids[row] for row in layout.first.tolist()]
    vectors = check_vectors(vertices.read_vectors(tx, old, layout.numbers), old.precision, new, ids)
    if search:
        return Graph.of(vectors, layout.counts, fingerprints(vectors)[:, 0], new), True
    graph = read_graph(tx, old, layout)
    neighbors, distances, _ = graph.lists[:, : new.k].arrays
    return Graph.scored(vectors, neighbors, distances, graph.counts, graph.digests, new), True


def _published(old: State, layout: Layout) -> Published:
    fixed = old.settings.tau != AUTO
    published = Published(
        labels=layout.roster.family[layout.first],
        settled=layout.leads < old.clustered_below,
        tau=old.tau,
        binding=fixed or old.settings.n_families is not None,
        unreviewed=min(1, old.changes_since_review / old.records),
        findings=old.findings,
    )
    if fixed or not published.due_for_review or old.findings.grain == ENTITIES:
        return published
    # In a larger graph the same topics are tied more thinly, so the level moves with it.
    growth = len(layout.numbers) / old.reviewed_vertices
    weighting = Weighting.of(old.settings)
    tau = weighting.outer(weighting.inner(old.tau) - math.log10(growth) / 10)
    return replace(published, tau=tau)
