"""Publishing new families for some records, at a cost that follows those that move."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wfr_graph.db.tables import families, points
from wfr_graph.db.tables.families import FamilyRows
from wfr_graph.db.tables.points import Roster
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.linkage.components import least_size
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.weighting import pair_scores
from wfr_graph.graph.neighbors.confidence import confidence_of
from wfr_graph.graph.upkeep.matching import match_families
from wfr_graph.graph.upkeep.subtrees import Moving, ties_from
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.core.whole_graph import rule_of
from wfr_graph.store.publish.hierarchy import reattach
from wfr_graph.store.publish.ledger import Moves
from wfr_graph.values.arrays import Bools, Floats, Ints, best_of_each, locate, through
from wfr_graph.values.results import Event
from wfr_graph.values.settings import NOISE


@dataclass(frozen=True)
class Regrouping:
    """The components of some records, and of the rest of each family that is concerned.

    With a record come all its copies, and with an outlier all of its group.
    """

    members: Roster
    mass: Floats
    """Each member's share of its family's mass."""
    component: Ints
    rows: FamilyRows
    """The families as they are stored."""
    rest_component: Ints
    pinned: Bools
    """Marks the members that a correction has pinned."""


def regroup(
    tx: Transaction, state: State, found: Regrouping, nearby: LocalGraph, vouched: Ints
) -> tuple[list[Event], Moves]:
    """Gives the components ids, and writes the labels, the family rows and the hierarchy.

    The points that a person has `vouched` for are sure of their family.
    """
    members, rows = found.members, found.rows
    at = locate(rows.family, members.family)
    rest_size = rows.size - np.bincount(at[at >= 0], minlength=len(rows))
    rest_mass = rows.mass - np.bincount(at[at >= 0], found.mass[at >= 0], len(rows))
    rest = replace(rows, size=rest_size, mass=np.maximum(rest_mass, 1))[rest_size > 0]
    component = np.append(found.component, found.rest_component[rest_size > 0])
    records = np.append(np.ones(len(at), dtype=np.int64), rest.size)
    old = np.append(members.family, rest.family)
    settled = np.append(members.point < state.backlog.placed_below, np.ones(len(rest), dtype=bool))
    pinned = np.append(found.pinned, rest.curated > 0)
    numbered = _numbered(tx, state, component, records, pinned)
    matching = match_families(old, numbered, settled, state.counts.next_family, records)
    new = matching.labels
    state.counts = state.counts.but(next_family=matching.next_family)
    write_rows(tx, rows, new, records, np.append(found.mass, rest.mass), pinned)
    state.counts = state.counts.plus(n_outliers=int(records @ (new < 0) - records @ (old < 0)))

    # The rest of a family is read only if its id changes.
    group = np.where(new >= 0, new, -2 - component)
    leaving = np.flatnonzero(new[len(at) :] != rest.family)
    others = points.roster_of(tx, "family", rest.family[leaving])
    others = others[~np.isin(others.point, members.point)]
    entry = np.append(np.arange(len(at)), len(at) + locate(rest.family, others.family))
    touched = members.beside(others)
    moves = relocate(
        tx, state, touched, group[entry], entry < len(at), nearby, state.backlog.placed_below
    )
    sure = np.isin(touched.point, vouched)
    rate(tx, state, replace(touched, family=new[entry]), entry < len(at), sure, nearby)
    return matching.events, moves


def _numbered(tx: Transaction, state: State, component: Ints, records: Ints, pinned: Bools) -> Ints:
    """Numbers the components from the largest down, and makes outliers of the small ones."""
    _, component = np.unique(component, return_inverse=True)
    sizes, settings = np.bincount(component, records), state.settings
    least = state.found.findings.least_size
    if settings.outliers != "statistical":
        largest = families.largest(tx) if settings.outliers in ("ratio", NOISE) else 0
        least = least_size(1, 0, 0, max(largest, sizes.max(initial=0)), settings)
    family = (sizes >= least) | (np.bincount(component, pinned) > 0)
    return np.where(family, np.argsort(np.argsort(-sizes * family, kind="stable")), -1)[component]


def write_rows(
    tx: Transaction, old: FamilyRows, new: Ints, records: Ints, mass: Floats, pinned: Bools
) -> None:
    family, entry = np.unique(new[new >= 0], return_inverse=True)
    size = np.bincount(entry, records[new >= 0]).astype(np.int64)
    rows = old.of(family)
    total: Any = np.bincount(entry, mass[new >= 0]).round(3)
    curated = np.minimum(np.bincount(entry, pinned[new >= 0]), 1).astype(np.int64)
    families.write(tx, old, replace(rows, size=size, mass=total, curated=curated))


def relocate(
    tx: Transaction,
    state: State,
    members: Roster,
    group: Ints,
    examined: Bools,
    nearby: LocalGraph,
    placed: int,
) -> Moves:
    """Puts the members into their groups: a family, or a negative number for some outliers.

    Those that are `examined` also have their lists read, to be typified and hung by them.
    The points below `placed` are in the hierarchy, as they are labelled.
    """
    family = group.clip(min=-1)
    moving = (family != members.family) | (family < 0) | (members.point >= placed)
    order = np.flatnonzero(moving)[np.argsort(members.point[moving])]
    members, group, family, examined = members[order], group[order], family[order], examined[order]
    vertices, vertex = np.unique(members.vertex, return_inverse=True)
    plan = Moving(members.point, nearby.first_points(vertices)[vertex], group)

    first = best_of_each(vertex, -members.point)
    first = first[examined[first]]
    ties, typicality = _surroundings(state, plan, first, members.vertex[first], nearby)
    reattach(tx, state, plan, ties, placed)
    typical = locate(members.vertex[first], members.vertex)
    points.place(tx, members.point, members.family, family, np.append(typicality, np.nan)[typical])
    return Moves.of(members.ids, members.family, family)


def rate(
    tx: Transaction,
    state: State,
    members: Roster,
    examined: Bools,
    sure: Bools,
    nearby: LocalGraph,
) -> None:
    """Stores the confidence of those `examined`. The members have their new families."""
    known, first = np.unique(members.vertex, return_index=True)
    rows = np.flatnonzero(examined)[np.argsort(members.point[examined])]
    asked, vertex = np.unique(members.vertex[rows], return_inverse=True)
    lists, family = nearby.lists(asked), members.family[first]
    at = locate(known, lists.neighbors)
    theirs = np.where(at >= 0, through(family, at), nearby.families(lists.neighbors))
    confidence, rival = confidence_of(
        lists, family[locate(known, asked)], theirs, state.found.findings
    )
    confidence[vertex[sure[rows]]] = 1
    points.set_confidence(
        tx, members.point[rows], confidence[vertex], nearby.first_points(rival)[vertex]
    )


def _surroundings(
    state: State, plan: Moving, rows: Ints, vertices: Ints, nearby: LocalGraph
) -> tuple[Edges, Floats]:
    """Returns the ties that these vertices may hang on, and how typical they are."""
    lists = nearby.lists(vertices)
    target, own = nearby.first_points(lists.neighbors), plan.group[rows]
    row = plan.rows(target)
    kin = (
        np.where(row >= 0, through(plan.group, row), nearby.families(lists.neighbors))
        == own[:, None]
    )
    typicality = np.where(own >= 0, lists.typicality(rule_of(state).scale, kin), 0)
    score = pair_scores(lists, state.found.findings.reaches, state.settings)
    target[plan.first_point[rows] != plan.point[rows]] = -1
    return ties_from(plan.point[rows], lists, score, target, kin, row >= 0), typicality
