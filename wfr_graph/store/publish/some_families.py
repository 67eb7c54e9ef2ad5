"""Publishing new families for some of the records, as a refresh or a correction does.

The cost follows the records that are concerned, and not the size of the collection.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from wfr_graph.db.tables import families, points
from wfr_graph.db.tables.families import FamilyRows
from wfr_graph.db.tables.points import Roster
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.corrections.rules import Rules
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.weighting import pair_scores
from wfr_graph.graph.neighbors.confidence import confidence_of
from wfr_graph.graph.upkeep.matching import Matching, match_families
from wfr_graph.graph.upkeep.subtrees import Moving, ties_from
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import rule_of
from wfr_graph.store.publish.groups import as_groups
from wfr_graph.store.publish.hierarchy import reattach
from wfr_graph.store.publish.ledger import Moves
from wfr_graph.values.arrays import Bools, Floats, Ints, locate, through


class Regrouping:
    """New components for some records, the *members*, and for the families that they touch.

    The members include all their copies, and an outlier includes all of its group. The other
    records of a family stay together and need not be read, so they count as one *entry*. Each
    member is an entry too, and the members come first.
    """

    def __init__(
        self,
        members: Numbering,
        mass: Floats,
        component: Ints,
        rules: Rules,
        rows: FamilyRows,
        rest_component: Ints,
        reviewed: Sequence[int] = (),
    ) -> None:
        """`mass` and `component` have a value for each member, and `rules` are their corrections.

        `rows` are the families as they are stored, and `rest_component` is where the rest of each
        goes. The families `reviewed` have just been tested for a split.
        """
        self.members, self.rules, self.rows, self.reviewed = members, rules, rows, reviewed
        row = locate(rows.family, members.roster.family)
        rest_size = rows.size - np.bincount(row[row >= 0], minlength=len(rows))
        rest_mass = rows.mass - np.bincount(row[row >= 0], mass[row >= 0], len(rows))
        self.rest = replace(rows, size=rest_size, mass=np.maximum(rest_mass, 1))[rest_size > 0]

        self.component = np.append(component, rest_component[rest_size > 0])
        self.old_family = np.append(members.roster.family, self.rest.family)
        self.records = np.append(np.ones(len(row), dtype=np.int64), self.rest.size)
        self.mass = np.append(mass, self.rest.mass)
        self.pinned = np.append(
            rules.marks(len(members.numbers))[members.vertex], self.rest.curated > 0
        )


def regroup(
    tx: Transaction,
    state: State,
    found: Regrouping,
    nearby: LocalGraph,
    number: Ints,
    placed: int,
    ids: Mapping[int, int | None] | None = None,
) -> tuple[Matching, Moves]:
    """Gives the new families ids, and writes their rows, their members and the hierarchy.

    `number` is each entry's new family, counted from 0, or -1 for an outlier. `ids` dictates the
    ids of some of those, where None asks for a new one. The points below `placed` are in the
    hierarchy already.
    """
    members, rest = found.members.roster, found.rest
    is_placed = np.append(members.point < placed, np.ones(len(rest), dtype=bool))
    matching = match_families(
        found.old_family, number, is_placed, state.counts.next_family, found.records, ids
    )
    state.counts = state.counts.but(next_family=matching.next_family)
    _write_rows(tx, state, found, matching.labels)

    # The rest of a family is read only if its id changes.
    others = points.roster_of(
        tx, "family", rest.family[matching.labels[len(members) :] != rest.family]
    )
    others = others[~np.isin(others.point, members.point)]
    entry = np.append(np.arange(len(members)), len(members) + locate(rest.family, others.family))
    touched, family = members.beside(others), matching.labels[entry]
    group = as_groups(family, found.component[entry])
    moves = _relocate(tx, state, touched, group, entry < len(members), nearby, placed)
    _write_confidence(tx, state, found, replace(touched, family=family), nearby)
    return matching, moves


def place_newcomers(tx: Transaction, state: State, nearby: LocalGraph) -> None:
    """Gives the records that were inserted since the last refresh a place in the hierarchy.

    Until then each is only attached to a neighbour, and that neighbour cannot be moved.
    """
    placed = max(state.backlog.placed_below, state.backlog.leaves_below)
    new = points.since(tx, placed)
    everyone = np.ones(len(new), dtype=bool)
    _relocate(tx, state, new, as_groups(new.family, new.vertex), everyone, nearby, placed)
    state.backlog = state.backlog.but(leaves_below=state.counts.next_point)


def _write_rows(tx: Transaction, state: State, found: Regrouping, new: Ints) -> None:
    """Stores the families' rows and the count of outliers. `new` is each entry's family."""
    family, row = np.unique(new[new >= 0], return_inverse=True)
    old = found.rows.of(family)
    # A new family is not due for a review either.
    reviewed = np.isin(family, found.reviewed) | (old.size == 0)
    rows = FamilyRows(
        family,
        size=np.bincount(row, found.records[new >= 0]).astype(np.int64),
        mass=np.bincount(row, found.mass[new >= 0]).astype(float).round(3),
        changes=np.where(reviewed, 0, old.changes),
        reviewed_below=np.where(reviewed, state.counts.next_point, old.reviewed_below),
        curated=(np.bincount(row, found.pinned[new >= 0]) > 0).astype(np.int64),
    )
    families.write(tx, found.rows, rows)
    more = found.records[new < 0].sum() - found.records[found.old_family < 0].sum()
    state.counts = state.counts.plus(n_outliers=int(more))


def _relocate(
    tx: Transaction,
    state: State,
    records: Roster,
    group: Ints,
    examined: Bools,
    nearby: LocalGraph,
    placed: int,
) -> Moves:
    """Stores the records' new groups, and moves them in the hierarchy where that is needed.

    Only those that are `examined` have their neighbour lists read. The lists give them a new
    typicality, and the edges by which they are attached.
    """
    family = group.clip(min=-1)
    moves = (family != records.family) | (family < 0) | (records.point >= placed)
    order = np.flatnonzero(moves)[np.argsort(records.point[moves])]
    moved = Numbering.of(records[order])
    roster = moved.roster
    moving = Moving(roster.point, nearby.first_points(roster.vertex), group[order])

    first = moved.first[examined[order][moved.first]]
    ties, typicality = _ties_and_typicality(state, moving, first, roster.vertex[first], nearby)
    reattach(tx, state, moving, ties, placed)
    typicality = np.append(typicality, np.nan)[locate(roster.vertex[first], roster.vertex)]
    points.place(tx, roster.point, roster.family, family[order], typicality)
    return Moves.of(roster.ids, roster.family, family[order])


def _ties_and_typicality(
    state: State, moving: Moving, rows: Ints, vertices: Ints, nearby: LocalGraph
) -> tuple[Edges, Floats]:
    """Returns the edges by which some of the moving records may be attached, and their typicality.

    `rows` says which records, and `vertices` are theirs.
    """
    lists, own = nearby.lists(vertices), moving.group[rows]
    target = nearby.first_points(lists.neighbors)
    row = moving.rows(target)
    theirs = np.where(row >= 0, through(moving.group, row), nearby.families(lists.neighbors))
    kin = theirs == own[:, None]
    typicality = np.where(own >= 0, lists.typicality(rule_of(state).scale, kin), 0)
    score = pair_scores(lists, state.found.findings.reaches, state.settings)
    # A copy is attached to its vector's first record, and to no neighbour.
    target[moving.first_point[rows] != moving.point[rows]] = -1
    return ties_from(moving.point[rows], lists, score, target, kin, row >= 0), typicality


def _write_confidence(
    tx: Transaction, state: State, found: Regrouping, regrouped: Roster, nearby: LocalGraph
) -> None:
    """Stores the members' confidence and runner-up.

    `regrouped` has the members, and then all other records that have moved, in their new families.
    """
    members, lists = found.members, nearby.lists(found.members.numbers)
    known, first = np.unique(regrouped.vertex, return_index=True)
    at = locate(known, lists.neighbors)
    # `nearby` still has the families from before the change.
    theirs = np.where(
        at >= 0, through(regrouped.family[first], at), nearby.families(lists.neighbors)
    )
    confidence, rival = confidence_of(
        lists, regrouped.family[members.first], theirs, state.found.findings
    )
    confidence[found.rules.vouched(len(lists))] = 1
    points.set_confidence(
        tx,
        members.roster.point,
        confidence[members.vertex],
        nearby.first_points(rival)[members.vertex],
    )
