"""Keeping a single-linkage edge table true to the corrections.

`graph/corrections/overrides.py` says what *cut* and *joining* edges are.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfr_graph.db.tables import edges, families, points, vertices
from wfr_graph.db.tables.history import GraphChange
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.corrections.overrides import (
    chains,
    cut_score,
    joining_score,
    natural,
    overruled,
)
from wfr_graph.graph.corrections.rules import Rules
from wfr_graph.graph.linkage.components import components
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import measured, rule_of
from wfr_graph.store.publish.hierarchy import replace_edges
from wfr_graph.values.arrays import Ints, locate


def in_use(state: State) -> bool:
    """Tells whether the edge table may hold cut or joining edges."""
    return state.settings.linkage == "single" and state.history.corrected_at > 0


def _cut(state: State, between: Edges) -> Edges:
    return replace(between, score=np.full(len(between), cut_score(state.found.tau)))


def as_stored(tx: Transaction, state: State, listed: Edges) -> Edges:
    """Takes edges made from neighbour lists, and gives those that are cut their stored score."""
    if not (in_use(state) and len(listed)):
        return listed
    around = Edges(*edges.read(tx, np.unique(listed.source)))
    whole = listed.without(around[around.score == cut_score(state.found.tau)])
    return Edges.joined([whole, _cut(state, listed.without(whole))])


def enforce(tx: Transaction, state: State, members: Numbering, group: Ints, rules: Rules) -> None:
    """Cuts and joins the edges of some vertices, so that their components at τ are these groups."""
    first_points = members.first_points
    stored = Edges(*edges.read(tx, first_points))
    stored = stored[~np.isin(stored.target, np.setdiff1d(members.roster.point, first_points))]
    # The edges' other ends are numbered after the members, and each has a group of its own.
    beyond = np.setdiff1d(np.append(stored.source, stored.target), first_points)
    point = np.append(first_points, beyond)
    group = np.append(group, len(group) + np.arange(len(beyond)))
    order = np.argsort(point)
    source, target = order[locate(point[order], np.array([stored.source, stored.target]))]
    listed = natural(
        replace(stored, source=source, target=target), state.found.tau, rule_of(state).scale
    )
    replace_edges(
        tx, state, stored, overruled(listed, group, rules, state.found.tau).renumbered(point)
    )


def cut_new_crossings(
    tx: Transaction, state: State, first: int, traces: Sequence[GraphChange]
) -> None:
    """Cuts the new edges that would join a corrected family to another.

    New edges are at the points from `first` on, and at the vertices whose lists were mended.
    """
    if not in_use(state):
        return
    mended = np.concatenate([GraphChange().mended, *(trace.mended for trace in traces)])
    changed = np.append(
        points.since(tx, first).point,
        np.array([row[1] for row in vertices.first_points_and_families(tx, mended)], int),
    )
    around = Edges(*edges.read(tx, changed))
    around = around[around.score >= state.found.tau]
    ends = np.union1d(around.source, around.target)
    family = points.families_of(tx, ends)[locate(ends, np.array(around.arrays[:2]))]
    rows = families.read(tx, np.unique(family))
    curated = np.isin(family, rows.family[rows.curated > 0]).any(axis=0)
    crossing = around[curated & (family[0] != family[1])]
    edges.remove(tx, crossing.arrays)
    edges.add(tx, _cut(state, crossing).arrays)


def join(tx: Transaction, state: State, group: Ints, point: Ints) -> None:
    """Adds joining edges between each group's points, which must be first points."""
    if len(new := chains(group, point, state.found.tau)):
        new = new.without(Edges(*edges.read(tx, np.unique(new.source))), by_score=True)
        edges.add(tx, measured(tx, state, new).arrays)


def bridge(tx: Transaction, state: State, broken: Edges, gone: Ints) -> None:
    """Joins again the points that joining edges held together through the deleted points `gone`."""
    broken = broken[broken.score == joining_score(state.found.tau)]
    point, ends = np.unique(np.array(broken.arrays[:2]), return_inverse=True)
    group, alive = components(len(point), *ends.reshape(2, -1)), ~np.isin(point, gone)
    join(tx, state, group[alive], point[alive])
