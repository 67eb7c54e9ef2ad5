"""Turning a clustering into rows: labels with stable ids, edges and the hierarchy."""

from dataclasses import dataclass

import numpy as np

from wfr_graph.arrays import Floats, Ints, row_blocks, through
from wfr_graph.db import edges
from wfr_graph.db.catalog import State
from wfr_graph.db.points import Labels
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.clustering import Outcome
from wfr_graph.graph.components import number_families
from wfr_graph.graph.edges import Edges
from wfr_graph.graph.hierarchy import Leaves
from wfr_graph.graph.lists import Graph
from wfr_graph.graph.matching import Matching, match_families
from wfr_graph.progress import stage
from wfr_graph.results import Clustering
from wfr_graph.store.layout import Layout


@dataclass(frozen=True)
class Publication:
    layout: Layout
    graph: Graph
    outcome: Outcome
    matching: Matching

    @classmethod
    def of(cls, layout: Layout, graph: Graph, outcome: Outcome, state: State) -> "Publication":
        roster = layout.roster
        found = number_families(outcome.component[layout.vertex], state.settings)
        settled = roster.point < state.clustered_below
        matching = match_families(roster.family, found, settled, state.next_family)
        return cls(layout, graph, outcome, matching)

    @property
    def clustering(self) -> Clustering:
        roster, labels = self.layout.roster, self.matching.labels
        moved = int((labels != roster.family).sum())
        events, found = tuple(self.matching.events), self.outcome.findings
        return Clustering(
            roster.ids, labels, self.outcome.rule.tau, events, moved, found.grain, found.doubt
        )

    @property
    def labels(self) -> Labels:
        layout, family = self.layout, self.matching.labels
        best, resemblance = self.graph.lists.best()
        twin = layout.first[layout.vertex] != np.arange(len(family))
        score = np.where(twin, 1, self.outcome.rule.scale.score(resemblance)[layout.vertex])
        nearest = through(layout.leads, np.where(twin, layout.vertex, best[layout.vertex]))
        return Labels(family, score, nearest, self._typicality(family[layout.first])[layout.vertex])

    def _typicality(self, family: Ints) -> Floats:
        """The mean score of a vertex's neighbours, where one in another family counts as 0."""
        typicality = np.empty(len(family))
        for part in row_blocks(self.graph.lists.neighbors):
            lists = self.graph.lists[part]
            present = lists.neighbors >= 0
            kin = present & (family[lists.neighbors] == family[part, None])
            total = (self.outcome.rule.scale.score(lists.resemblances) * kin).sum(axis=1)
            typicality[part] = total / present.sum(axis=1).clip(min=1)
        return np.where(family >= 0, typicality.round(3), 0)

    def write_edges(self, tx: Transaction) -> None:
        stage("Storing edges")
        layout, point = self.layout, self.layout.roster.point
        lead = layout.first[layout.vertex]
        twins = np.flatnonzero(lead != np.arange(len(lead)))
        own = self.graph.own[layout.vertex[twins]]
        rows = Edges.joined(
            [
                twin_edges(lead[twins], twins, own),
                self.outcome.linked.edges.renumbered(layout.first),
            ]
        )
        leaves = Leaves.of(len(point), rows.source, rows.target, rows.score)
        edges.replace_all(tx, rows.renumbered(point).arrays, point[leaves.order], leaves.link)

    def update(self, state: State) -> None:
        rule = self.outcome.rule
        state.tau, state.min_resemblance = rule.tau, rule.min_resemblance
        state.low, state.high = rule.scale.low, rule.scale.high
        state.anchor, state.findings = self.outcome.linked.anchor, self.outcome.linked.findings
        state.records = len(self.layout.vertex)
        state.next_family = self.matching.next_family
        state.clustered_below = state.next_point
        if not state.unreviewed:
            state.reviewed_vertices = len(self.graph)
        state.deleted = state.refused = 0


def twin_edges(lead: Ints, twin: Ints, own: Floats) -> Edges:
    """Ties each copy of a vector to its lead with a score that every τ accepts."""
    return Edges(lead, twin, np.ones(len(twin)), own)
