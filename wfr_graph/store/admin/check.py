"""Verifying a collection against its invariants, from one snapshot and without writing."""

from collections.abc import Iterator

import numpy as np

from wfr_graph.db.tables import catalog, corrections, edges, families, leaves, points, vertices
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.corrections.overrides import natural
from wfr_graph.graph.linkage.components import components, large_enough
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.graph.neighbors.resemblance import paired_resemblances, resemblances_to
from wfr_graph.index.distance import all_distances, distances_to
from wfr_graph.index.distinct import fingerprints
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import read_graph, read_record_edges, rule_of
from wfr_graph.store.corrections.pins import all_rules, groups_of
from wfr_graph.store.publish import overrides
from wfr_graph.values.arrays import Ints, blocks, locate, row_blocks, spread, through
from wfr_graph.values.errors import Message, StoreError, some
from wfr_graph.values.progress import stage
from wfr_graph.values.results import Problem
from wfr_graph.values.settings import APPROXIMATE, CALLABLE

_REBUILD = Message(
    "The vectors are sound.", "Run `recluster(rebuild=True)`, which derives the rest from them."
)
_RESTORE = Message("Restore a backup.", "Or start over with `fit(replace=True)`.")
_SAMPLE = 200


def check(handle: Handle) -> list[Problem]:
    with handle.open() as (tx, state):
        if corrupt := tx.backend.corruption(tx.connection):
            return [Problem(f"The database file is corrupt: {corrupt[0]}.", _RESTORE)]
        numbering = Numbering.read(tx)
        if lost := list(_lost_vectors(tx, state, numbering)):
            return [Problem(what, _RESTORE) for what in lost]
        found = list(_bookkeeping(tx, state, numbering))
        try:
            graph = read_graph(tx, state, numbering)
            if len(graph):
                found += _lists(tx, state, numbering, graph)
            found += _edges(tx, state, numbering, graph)
        except StoreError as error:
            found.append(error.message.said)
        found += _labels(tx, state, numbering)
        found += _corrections(tx, state, numbering)
    return [Problem(what, _REBUILD) for what in found]


def _ids(numbering: Numbering, rows: Ints) -> str:
    return some([numbering.roster.ids[row] for row in rows.tolist()])


def _lost_vectors(tx: Transaction, state: State, numbering: Numbering) -> Iterator[str]:
    missing = locate(vertices.with_vectors(tx), numbering.numbers) < 0
    if missing.any():
        yield f"The vectors of {_ids(numbering, numbering.first[missing])} are gone."
        return
    numbers, digests = vertices.read_all(tx, "digest")
    at = locate(numbers, numbering.numbers)
    stored = StoredVectors(tx, state, numbering.numbers)
    altered = np.zeros(len(stored), dtype=bool)
    try:
        for part in row_blocks(stored):
            stage("Checking vectors", part.start / len(stored))
            altered[part] = fingerprints(stored[part])[:, 0] != through(digests, at[part])
    except StoreError:
        yield "A stored vector has the wrong length."
    if (altered := altered & (at >= 0)).any():
        yield f"The vectors of {_ids(numbering, numbering.first[altered])} fail their checksums."


def _bookkeeping(tx: Transaction, state: State, numbering: Numbering) -> Iterator[str]:
    if state.counts.records != len(numbering.vertex):
        yield (
            f"{state.counts.records:,} records were committed, but {len(numbering.vertex):,} are "
            "there."
        )
    if strays := len(vertices.with_vectors(tx)) - len(numbering.numbers):
        yield f"{strays:,} vectors belong to no record."
    live, sizes = np.unique(numbering.roster.family, return_counts=True)
    counted = dict(zip(live.tolist(), sizes.tolist(), strict=True))
    if (counted.pop(-1, 0), counted) != (state.counts.n_outliers, families.sizes(tx)):
        yield "The families' recorded sizes are not those of their members."
    if any(getattr(state.counts, name) != count for name, count in catalog.true_counts(tx).items()):
        yield "A table has more or fewer rows than were committed."
    numbers, first_points = vertices.read_all(tx, "point")
    if (
        np.array_equal(numbers, numbering.numbers)
        and (first_points != numbering.first_points).any()
    ):
        yield "Some vectors name the wrong record as their first."


def _lists(tx: Transaction, state: State, numbering: Numbering, graph: Graph) -> Iterator[str]:
    stage("Checking neighbour lists")
    lists, settings = graph.lists, state.settings
    ordered = np.sort(lists.neighbors, axis=1)
    bad = (lists.neighbors == np.arange(len(graph))[:, None]).any(axis=1)
    bad |= ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)).any(axis=1)
    bad |= (lists.distances[:, 1:] < lists.distances[:, :-1]).any(axis=1)
    # A list that named a deleted vertex was read without it, and so has no radius to compare.
    shortened = np.isinf(lists.radii) & (settings.index in APPROXIMATE)
    bad |= (vertices.read_all(tx, "radius")[1] != lists.radii) & ~shortened

    # Measuring every list would cost as much as a fit, so a sample stands for them.
    sample, stored = spread(len(graph), _SAMPLE), StoredVectors(tx, state, numbering.numbers)
    queries, listed = stored[sample], lists[sample]
    needed = np.unique(listed.neighbors[listed.neighbors >= 0])
    near, partners = stored[needed], locate(needed, listed.neighbors)
    distances = distances_to(queries, near, partners, settings)
    rounding = 1e-5 if settings.metric == "cosine" else 0
    wrong = ~np.isclose(distances**2, listed.distances**2, atol=rounding)
    if settings.resemblance != CALLABLE:
        values = resemblances_to(queries, near, partners, distances, settings)
        wrong |= ~np.isclose(values, listed.resemblances, atol=1e-5)
    bad[sample] |= wrong.any(axis=1)
    if settings.index not in APPROXIMATE:
        # No vector outside a list may be within its radius. The query itself does not count.
        bar = listed.radii[:, None] * (1 - 1e-6) - 1e-7
        nearer = -(bar[:, 0] > 0).astype(np.int64)
        for part in blocks(len(stored), max(_SAMPLE, state.found.dimension)):
            nearer += (all_distances(queries, stored[part], settings.metric) < bar).sum(axis=1)
        bad[sample] |= nearer > (listed.distances < listed.radii[:, None]).sum(axis=1)
    if bad.any():
        yield f"The neighbour lists of {_ids(numbering, numbering.first[bad])} are wrong."


def _edges(tx: Transaction, state: State, numbering: Numbering, graph: Graph) -> Iterator[str]:
    stage("Checking edges")
    rows = read_record_edges(tx, numbering)
    if overrides.in_use(state):
        rows = natural(rows, state.found.tau, rule_of(state).scale)
    if ((rows.score < 0) | (rows.score > 1)).any():
        yield "Some edges have a score outside 0 to 1."
    between = rows.renumbered(numbering.vertex)
    is_copy = between.source == between.target
    if is_copy.sum() != len(numbering.vertex) - len(graph) or (rows.score[is_copy] != 1).any():
        yield "Identical vectors are not all tied by edges of score 1."
    between = between[~is_copy]
    if state.settings.linkage == "single":
        expected = graph.lists.edges(rule_of(state).scale)
        a, b = (e[np.lexsort((e.target, e.source))].arrays for e in (between, expected))
        if not all(map(np.array_equal, a, b)):
            yield "The edge table does not hold exactly the neighbour lists' edges."
        return
    trees = len(np.unique(components(len(graph), between.source, between.target)))
    if len(between) != len(graph) - trees:
        yield "The edge table has a cycle, so it is no hierarchy."
    if not _spans_the_records(tx, state, numbering, rows):
        yield "The edge table does not join the records as the hierarchy and the inserts did."
    if state.settings.resemblance != CALLABLE and len(between):
        sample = between[spread(len(between), _SAMPLE)]
        stored = StoredVectors(tx, state, numbering.numbers)
        left, right = stored[sample.source], stored[sample.target]
        measured = paired_resemblances(left, right, state.settings)
        if not np.allclose(measured, sample.resemblance, atol=1e-5):
            yield "Some edges have the wrong resemblance."


def _spans_the_records(tx: Transaction, state: State, numbering: Numbering, rows: Edges) -> bool:
    """Tells whether the edges cut the records as the stored hierarchy does.

    Inserts only attach leaves to it and deletes bridge their gaps, so its cuts still hold.
    """
    point, count = numbering.roster.point, len(numbering.vertex)
    listed, link = leaves.read(tx)
    listed = locate(point, listed)
    for tau in (state.found.tau, 0):
        kept = rows[rows.score >= tau]
        component = components(count, kept.source, kept.target)
        together = component[listed[1:]] == component[listed[:-1]]
        if not np.array_equal(together, link[1:] >= tau):
            return False
    parent = locate(point, points.read_placements(tx).nearest)
    hung = np.setdiff1d(np.flatnonzero(parent >= 0), listed)
    old = np.sort(rows.score[np.isin(rows.source, listed) & np.isin(rows.target, listed)])
    exact = bool(len(listed) < count and state.backlog.deleted) or np.array_equal(
        old, np.sort(link[link >= 0])
    )
    return exact and np.array_equal(component[hung], component[parent[hung]])


def _labels(tx: Transaction, state: State, numbering: Numbering) -> Iterator[str]:
    roster = numbering.roster
    family = roster.family
    bad = (family < -1) | (family >= state.counts.next_family)
    bad |= family != family[numbering.first[numbering.vertex]]
    parent = locate(roster.point, points.read_placements(tx).nearest)
    listed, link = leaves.read(tx)
    inserted = ~np.isin(roster.point, listed)
    bad |= inserted & (parent >= 0) & (family >= 0) & (family != family[parent])
    if bad.any():
        yield f"The records {_ids(numbering, np.flatnonzero(bad))} have the wrong family."

    unlisted = (roster.point[inserted] < state.backlog.placed_below).any()
    if unlisted or not np.array_equal(np.sort(listed), roster.point[~inserted]):
        yield "The hierarchy does not list exactly the clustered records."
        return
    # Each stretch of leaves at τ must have one family, and each family one stretch.
    stretch, rows = np.cumsum(link < state.found.tau), locate(roster.point, listed)
    stretches, of_stretch = np.unique([stretch, family[rows]], axis=1)
    named = of_stretch[of_stretch >= 0]
    agree = len(stretches) == len(np.unique(stretch)) and len(named) == len(np.unique(named))
    if agree and not (state.backlog.deleted or state.inserted or state.history.corrected_at):
        counted = ~np.isin(roster.vertex[rows], vertices.blank(tx, state))
        sizes = np.bincount(stretch, counted)[stretches]
        agree = np.array_equal(of_stretch >= 0, large_enough(sizes, state.settings))
    if not agree:
        yield f"The published families are not the hierarchy's cut at τ = {state.found.tau:g}."


def _corrections(tx: Transaction, state: State, numbering: Numbering) -> Iterator[str]:
    if len(strays := corrections.stray_pins(tx)):
        yield f"Correction {strays.correction[0]} names a record that does not exist."
    if not len(rules := all_rules(tx, state, numbering)):
        return
    ends = locate(numbering.roster.point, np.array(edges.at_least(tx, state.found.tau)))
    joined = components(len(numbering.numbers), *numbering.vertex[ends[:, (ends >= 0).all(axis=0)]])
    for what, group in (("published families", groups_of(numbering)), ("edges", joined)):
        if broken := rules.broken_by(group):
            yield f"The {what} do not obey correction {rules.correction[broken[0]]}."
    rows = families.read(tx)
    if not np.isin(groups_of(numbering)[rules.vertex], rows.family[rows.curated > 0]).all():
        yield "A record that a correction has pinned is not in a family that is marked for it."
