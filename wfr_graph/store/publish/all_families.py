"""Turning a clustering into rows: labels with stable ids, family rows, edges and the hierarchy."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from wfr_graph.db.tables import edges, families, points
from wfr_graph.db.tables.families import FamilyRows
from wfr_graph.db.tables.points import Placements
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.clustering import Outcome, confidence_in
from wfr_graph.graph.corrections.rules import Rules
from wfr_graph.graph.linkage.components import least_size_among, number_families
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.hierarchy import Leaves
from wfr_graph.graph.linkage.weights import NEAR_COPY_SCORE
from wfr_graph.graph.neighbors.lists import Graph, Lists
from wfr_graph.graph.neighbors.resemblance import Scale
from wfr_graph.graph.upkeep.matching import match_families
from wfr_graph.graph.upkeep.subtrees import bridges_over
from wfr_graph.index.threads import by_rows
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import measured
from wfr_graph.store.publish import overrides
from wfr_graph.values.arrays import Bools, Floats, Ints, locate, row_blocks, run_starts, through
from wfr_graph.values.progress import stage
from wfr_graph.values.results import Clustering
from wfr_graph.values.rowwise import Own
from wfr_graph.values.settings import Settings


class Computed:
    """A clustering of vertices, with all that can be worked out before the writer's turn."""

    def __init__(
        self,
        numbers: Ints,
        graph: Graph,
        outcome: Outcome,
        settings: Settings,
        rules: Rules | None = None,
        former: Ints | None = None,
    ) -> None:
        """`numbers` has each vertex's number in the database, and `rules` are the corrections.

        `former` has the id that each vertex's family is to have again, or -1.
        """
        self.numbers, self.graph, self.outcome, self.former = numbers, graph, outcome, former
        self.pinned = rules.marks(len(graph)) if rules else np.zeros(len(graph), dtype=bool)
        component, scored = outcome.component, outcome.linked.edges
        self.best, self.score, self.typicality = by_rows(
            graph.blocks, _best_and_typicality, Own(component), component, outcome.rule.scale
        )
        # A rival is a neighbour in the family that the vertex would join otherwise, or -1.
        self.confidence, self.rival = confidence_in(graph, outcome, settings, self.pinned)
        if rules:
            self.confidence[rules.vouched(len(graph))] = 1
        self.mass = np.ones(len(graph), dtype=bool)
        """Whether a vertex adds to its family's mass. A near-copy does not."""
        if settings.linkage == "weighted":
            self.mass[scored.source[scored.score == NEAR_COPY_SCORE]] = False

    def leaves(self) -> Leaves:
        return Leaves.of(len(self.numbers), *self.outcome.linked.edges.arrays[:3])


def _best_and_typicality(
    lists: Lists, own: Ints, component: Ints, scale: Scale
) -> tuple[Ints, Floats, Floats]:
    """Returns each vertex's best neighbour, that one's score, and the vertex's typicality."""
    typicality, (best, resemblance) = np.empty(len(lists)), lists.best()
    for part in row_blocks(lists.neighbors, 1 << 17):
        kin = component[lists.neighbors[part]] == own[part, None]
        typicality[part] = lists[part].typicality(scale, kin)
    return best, scale.score(resemblance), typicality


class Publication:
    """A clustering, applied to the records that its vertices have now, which may be none."""

    def __init__(self, computed: Computed, numbering: Numbering, state: State) -> None:
        self.computed, self.numbering = computed, numbering
        roster, place = numbering.roster, locate(computed.numbers, numbering.numbers)
        self.first_points = np.full(len(computed.numbers), -1)
        """The first point of each of the computed vertices, or -1."""
        self.first_points[place] = numbering.first_points
        self.vertex = vertex = place[numbering.vertex]
        """Each record's vertex in the computed clustering."""
        self.is_copy = self.first_points[vertex] != roster.point
        found = number_families(
            computed.outcome.component[vertex],
            state.settings,
            computed.graph.counts[vertex] > 0,
            computed.pinned[vertex],
        )
        settled = roster.point < state.backlog.placed_below
        ids = None
        if computed.former is not None:
            again = match_families(
                computed.former[vertex], found, settled, state.counts.next_family
            ).labels
            known = (again >= 0) & (again < state.counts.next_family)
            ids = dict(zip(found[known].tolist(), again[known].tolist(), strict=True))
        self.matching = match_families(
            roster.family, found, settled, state.counts.next_family, None, ids
        )

    @property
    def clustering(self) -> Clustering:
        roster, labels, outcome = self.numbering.roster, self.labels, self.computed.outcome
        return Clustering(
            ids=list(roster.ids),
            labels=labels.family,
            tau=outcome.rule.tau,
            events=tuple(self.matching.events),
            moved=int((labels.family != roster.family).sum()),
            grain=outcome.linked.findings.grain,
            doubt=outcome.doubt,
            confidence=labels.confidence,
            runner_up=points.runner_up(labels.family, locate(roster.point, labels.rival)),
        )

    @cached_property
    def labels(self) -> Placements:
        computed, vertex, family = self.computed, self.vertex, self.matching.labels
        return Placements(
            family=family,
            score=np.where(self.is_copy, 1, computed.score[vertex]),
            nearest=through(
                self.first_points, np.where(self.is_copy, vertex, computed.best[vertex])
            ),
            typicality=np.where(family >= 0, computed.typicality[vertex], 0),
            confidence=np.where(family >= 0, computed.confidence[vertex], 0),
            rival=through(self.first_points, computed.rival[vertex]),
        )

    def write_families(self, tx: Transaction, state: State, late: Ints) -> None:
        """Stores each family's row. `late` has the families of records that have come since."""
        family = np.append(self.matching.labels, late)
        counted = np.append(self.computed.mass[self.vertex] & ~self.is_copy, late >= 0)
        live, member, size = np.unique(family[family >= 0], return_inverse=True, return_counts=True)
        mass = np.bincount(member, counted[family >= 0]).clip(min=1)
        old = families.read(tx)
        # A family that nothing has happened to keeps its row as it is.
        was = old.of(live)
        quiet = (was.size == size) & (was.changes == 0)
        new = FamilyRows.fresh(
            live, size, mass, np.where(quiet, was.reviewed_below, state.counts.next_point)
        )
        new.curated[np.isin(live, self.matching.labels[self.computed.pinned[self.vertex]])] = 1
        families.write(tx, old, new)
        state.counts = state.counts.but(n_outliers=int((family < 0).sum()))

    @property
    def _broken(self) -> Bools:
        """Marks the edges of the vertices that have no records any more."""
        rows, gone = self.computed.outcome.linked.edges, self.first_points < 0
        return np.asarray(gone[rows.source] | gone[rows.target])

    def edge_rows(self, state: State) -> Edges:
        computed, is_copy, rows = self.computed, self.is_copy, self.computed.outcome.linked.edges
        broken = self._broken
        vertex, point = self.vertex[is_copy], self.numbering.roster.point[is_copy]
        parts = [
            copy_edges(self.first_points[vertex], point, computed.graph.own[vertex]),
            (rows[~broken] if broken.any() else rows).renumbered(self.first_points),
        ]
        if state.settings.linkage == "weighted":
            bridges = bridges_over(rows[broken], np.flatnonzero(self.first_points < 0))
            parts.append(bridges.renumbered(self.first_points))
        return Edges.joined(parts)

    def write_edges(self, tx: Transaction, state: State) -> None:
        stage("Storing edges")
        edges.replace_all(tx, measured(tx, state, self.edge_rows(state)).arrays)
        if overrides.in_use(state):
            # Vertices without records have no first point, so they go by numbers that no point has.
            number = np.where(
                self.first_points >= 0, self.first_points, -1 - np.arange(len(self.first_points))
            )
            broken = self.computed.outcome.linked.edges[self._broken]
            overrides.bridge(tx, state, broken.renumbered(number), number[number < 0])

    def leaf_rows(self, row: Leaves) -> tuple[Ints, Floats]:
        """Returns the points in the hierarchy's order, and each one's link to the one before.

        Copies lie together. Where vertices have been deleted, the next leaf takes the weakest of
        their links.
        """
        position = row.position[self.vertex]
        order = np.argsort(position, kind="stable")
        first = run_starts(position[order])
        link, kept = np.ones(len(order)), position[order][first]
        if len(kept):
            link[first] = np.minimum.reduceat(row.link[: kept[-1] + 1], np.append(0, kept[:-1] + 1))
        return self.numbering.roster.point[order], link

    def update(self, state: State) -> None:
        """Puts what the clustering has found into the collection's state."""
        outcome = self.computed.outcome
        sizes = np.bincount(outcome.component, self.computed.graph.counts)
        state.found = state.found.but(
            tau=outcome.rule.tau,
            min_resemblance=outcome.rule.min_resemblance,
            low=outcome.rule.scale.low,
            high=outcome.rule.scale.high,
            anchor=outcome.linked.anchor,
            findings=replace(
                outcome.linked.findings,
                least_size=least_size_among(sizes[sizes > 0], state.settings),
            ),
        )
        state.counts = state.counts.but(next_family=self.matching.next_family)


def copy_edges(first_point: Ints, copy: Ints, own: Floats) -> Edges:
    """Ties each copy of a vector to its first point with a score that every τ accepts."""
    return Edges(first_point, copy, np.ones(len(copy)), own)
