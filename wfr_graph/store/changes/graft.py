"""Giving some records a new place in the edge table and the hierarchy, and touching no others.

The records are taken out, which leaves every cut of the rest as it was, and come back as shoots.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from wfr_graph.arrays import Ints, locate, through
from wfr_graph.db import edges, leaves, points
from wfr_graph.db.catalog import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.hierarchy import NEVER
from wfr_graph.graph.upkeep.shoots import Moving, Shoots, bridges_over
from wfr_graph.store.snapshot import measured

_NO_GROUP = np.iinfo(np.int64).min


@dataclass(frozen=True)
class Graft:
    moving: Moving
    old: Edges
    """The edges that touch the moving records, but for those between copies."""
    shoots: Shoots

    @classmethod
    def of(cls, tx: Transaction, state: State, moving: Moving, ties: Edges, placed: int) -> Self:
        """The points below `placed` that are not moving must be in the hierarchy, as labelled."""
        old = moving.without_twin_edges(Edges(*edges.read(tx, touching=moving.point)))
        source, target = moving.rows(old.source), moving.rows(old.target)
        if state.settings.linkage == "single":
            turned = Edges(old.target, old.source, old.score, old.resemblance)
            kept, ties = old[:0], Edges.joined([old[source >= 0], turned[source < 0]])
        else:
            together = moving.group[source] == moving.group[target]
            together &= np.minimum(source, target) >= 0
            kept = old[
                together & (old.score >= state.tau) & (np.maximum(old.source, old.target) < placed)
            ]
        ties = ties[(ties.target < placed) | (moving.rows(ties.target) >= 0)]
        hosts_of = partial(points.first_members, tx, below=placed, but=moving.point)
        groups = _groups(tx, moving, ties.target)
        return cls(moving, old, Shoots.grown(moving, kept, ties, groups, state.tau, hosts_of))

    def tree_edges(self, stems: Edges) -> Edges:
        """What takes the place of the old edges, under weighted linkage."""
        grown = Edges.joined([self.shoots.branches, stems[stems.target >= 0]])
        twin = self.moving.lead[self.moving.rows(grown.source)] != grown.source
        return Edges.joined([grown[~twin], bridges_over(self.old, self.moving.point)])

    def write(self, tx: Transaction, state: State) -> None:
        shoots, stems = self.shoots, self.shoots.stems
        leaves.remove(tx, self.moving.point)
        # A copy goes right beside its lead, and a whole family just beyond its host's.
        bars = np.where(stems.score >= 1, np.inf, np.maximum(stems.score, state.tau))
        gap, next_link = leaves.gaps_after(tx, stems.target, bars)
        stems = replace(stems, score=np.maximum(stems.score, next_link))
        link = np.where(shoots.link == NEVER, stems.score[shoots.tree], shoots.link)
        order = np.lexsort((-stems.score[shoots.tree], gap[shoots.tree]))
        leaves.insert(tx, gap[shoots.tree][order], shoots.point[order], link[order])
        if state.settings.linkage == "weighted":
            new = self.tree_edges(stems)
            edges.remove(tx, self.old.without(new, by_score=True).arrays)
            edges.add(tx, measured(tx, state, new.without(self.old, by_score=True)).arrays)


def _groups(tx: Transaction, moving: Moving, point: Ints) -> Ints:
    row = moving.rows(point)
    still = np.unique(point[row < 0])
    family = through(points.families_of(tx, still), locate(still, point))
    return np.where(row >= 0, moving.group[row], np.where(family >= 0, family, _NO_GROUP))


def graft(tx: Transaction, state: State, moving: Moving, ties: Edges, placed: int) -> None:
    if len(moving.point):
        Graft.of(tx, state, moving, ties, placed).write(tx, state)
