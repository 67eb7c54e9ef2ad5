"""Giving some records a new place in the edge table and the hierarchy, and touching no others.

The records are taken out, which leaves every cut of the rest as it was, and come back as subtrees.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from wfr_graph.db.tables import edges, leaves, points
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.hierarchy import NEVER
from wfr_graph.graph.upkeep.subtrees import Moving, Subtrees, bridges_over
from wfr_graph.store.core.whole_graph import measured
from wfr_graph.values.arrays import Ints, locate, through

_NO_GROUP = np.iinfo(np.int64).min


class Reattachment:
    """The planned move of some records to their new places."""

    def __init__(
        self, tx: Transaction, state: State, moving: Moving, ties: Edges, placed: int
    ) -> None:
        """`ties` are the edges by which the records may be attached.

        The points below `placed` that do not move must be in the hierarchy, in their published
        families.
        """
        self.moving = moving
        self.old = old = moving.without_copy_edges(Edges(*edges.read(tx, touching=moving.point)))
        source, target = moving.rows(old.source), moving.rows(old.target)
        if state.settings.linkage == "single":
            turned = Edges(old.target, old.source, old.score, old.resemblance)
            kept, ties = old[:0], Edges.joined([old[source >= 0], turned[source < 0]])
        else:
            together = (
                (moving.group[source] == moving.group[target]) & (source >= 0) & (target >= 0)
            )
            kept = old[
                together
                & (old.score >= state.found.tau)
                & (np.maximum(old.source, old.target) < placed)
            ]
        ties = ties[(ties.target < placed) | (moving.rows(ties.target) >= 0)]
        hosts_of = partial(points.first_members, tx, below=placed, but=moving.point)
        self.subtrees = Subtrees.grown(
            moving, kept, ties, _groups(tx, moving, ties.target), state.found.tau, hosts_of
        )

    def tree_edges(self, attachments: Edges) -> Edges:
        """Returns the edges that replace the old ones, under weighted linkage."""
        grown = Edges.joined([self.subtrees.branches, attachments[attachments.target >= 0]])
        is_copy = self.moving.first_point[self.moving.rows(grown.source)] != grown.source
        return Edges.joined([grown[~is_copy], bridges_over(self.old, self.moving.point)])

    def write(self, tx: Transaction, state: State) -> None:
        subtrees, attachments = self.subtrees, self.subtrees.attachments
        leaves.remove(tx, self.moving.point)
        # A copy goes right beside its first point. A whole family goes just after the family
        # that it is attached to.
        bars = np.where(
            attachments.score >= 1, np.inf, np.maximum(attachments.score, state.found.tau)
        )
        gap, next_link = leaves.gaps_after(tx, attachments.target, bars)
        attachments = replace(attachments, score=np.maximum(attachments.score, next_link))
        link = np.where(subtrees.link == NEVER, attachments.score[subtrees.tree], subtrees.link)
        order = np.lexsort((-attachments.score[subtrees.tree], gap[subtrees.tree]))
        leaves.insert(tx, gap[subtrees.tree][order], subtrees.point[order], link[order])
        if state.settings.linkage == "weighted":
            replace_edges(tx, state, self.old, self.tree_edges(attachments))


def _groups(tx: Transaction, moving: Moving, point: Ints) -> Ints:
    """Returns the group that each of these points will be in after the move."""
    row = moving.rows(point)
    still = np.unique(point[row < 0])
    family = through(points.families_of(tx, still), locate(still, point))
    return np.where(row >= 0, moving.group[row], np.where(family >= 0, family, _NO_GROUP))


def reattach(tx: Transaction, state: State, moving: Moving, ties: Edges, placed: int) -> None:
    if len(moving.point):
        Reattachment(tx, state, moving, ties, placed).write(tx, state)


def replace_edges(tx: Transaction, state: State, old: Edges, new: Edges) -> None:
    """Turns the stored edges `old` into `new`, and writes only those that differ."""
    edges.remove(tx, old.without(new, by_score=True).arrays)
    edges.add(tx, measured(tx, state, new.without(old, by_score=True)).arrays)
