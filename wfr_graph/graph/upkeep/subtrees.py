"""Small trees of records, each to be attached to a hierarchy by one edge.

One such edge joins no two records that are there already, so all their cuts stay as they are.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.hierarchy import CLEARANCE, NEVER, Leaves, spanning_forest
from wfr_graph.graph.neighbors.lists import Lists
from wfr_graph.values.arrays import Bools, Columnar, Floats, Ints, best_of_each, in_turn, locate


@dataclass(frozen=True)
class Moving(Columnar):
    """Records that get a new place. With a record come all its copies."""

    point: Ints
    """Ascending."""
    first_point: Ints
    group: Ints
    """The family, or a negative number for each group of outliers."""

    def beside(self, other: "Moving") -> "Moving":
        both = Moving.joined([self, other])
        return both[np.argsort(both.point)]

    def rows(self, points: Ints) -> Ints:
        return locate(self.point, points)

    def without_copy_edges(self, edges: Edges) -> Edges:
        return edges[~np.isin(edges.target, self.point[self.first_point != self.point])]


def ties_from(
    owner: Ints, lists: Lists, score: Floats, target: Ints, kin: Bools, moving: Bools
) -> Edges:
    """Picks the entries of some lists that a subtree may grow along. `target` has their points.

    `kin` marks the entries in the owner's family. All of those that are moving are picked, and also
    the best entry that stays, which is in that family if any is.
    """
    present = target >= 0
    merit = np.where(present & ~moving, score + 2 * kin, -np.inf)
    picked = present & kin & moving
    best = np.arange(len(owner)), merit.argmax(axis=1)
    picked[best] |= np.isfinite(merit[best])
    source = np.repeat(owner, picked.sum(axis=1))
    return Edges(source, target[picked], score[picked], lists.resemblances[picked])


@dataclass(frozen=True)
class Subtrees:
    """Ends are points. A resemblance of NaN is still to be measured."""

    branches: Edges
    attachments: Edges
    """One for each tree, from one of its points. A target of -1 means that it never joins."""
    point: Ints
    """The leaves, tree after tree."""
    tree: Ints
    link: Floats
    """NEVER for each tree's first leaf."""

    @classmethod
    def grown(
        cls,
        moving: Moving,
        kept: Edges,
        ties: Edges,
        tie_group: Ints,
        tau: float,
        hosts_of: Callable[[Ints], dict[int, int]],
    ) -> Self:
        """Joins each group at τ: by the edges `kept`, then by `ties`, then by any means.

        `tie_group` is the group of each tie's target. `hosts_of` names, for some families, a
        member that is not moving.
        """
        kin = tie_group == moving.group[moving.rows(ties.source)]
        forest = _forest(moving, kept, ties[kin], tau)
        forest, unrooted = _with_targets(moving, forest, hosts_of)
        inner = moving.rows(forest.target) >= 0
        branches, attachments = forest[inner], forest[~inner]
        leaves = Leaves.of(
            len(moving.point),
            moving.rows(branches.source),
            moving.rows(branches.target),
            branches.score,
        )
        starts = leaves.link == NEVER
        tree = np.cumsum(starts) - 1
        tree_of = tree[leaves.position]
        outside = ties[~kin & (moving.rows(ties.target) < 0)]
        attachments = Edges.joined(
            [attachments, _attachments_above(moving, unrooted, outside, tau)]
        )
        attachments = attachments[np.argsort(tree_of[moving.rows(attachments.source)])]
        # A tree joins as a whole, so that its leaves can stay side by side.
        weakest = np.minimum.reduceat(np.where(starts, 1, leaves.link), np.flatnonzero(starts))
        attachments = replace(attachments, score=np.minimum(attachments.score, weakest))
        return cls(branches, attachments, moving.point[leaves.order], tree, leaves.link)


def _forest(moving: Moving, kept: Edges, ties: Edges, tau: float) -> Edges:
    """Spans each group, preferring edges to copies, then those `kept`, and then the `ties`.

    All of a group's members that stay count as one node. A point that nothing else joins to its
    group gets an edge to -1.
    """
    is_copy, count = moving.first_point != moving.point, len(moving.point)
    first_points = moving.point[~is_copy]
    ranked = [
        Edges.unmeasured(first_points, np.full(len(first_points), -1), tau),
        ties,
        kept,
        Edges.unmeasured(moving.point[is_copy], moving.first_point[is_copy], 1.0),
    ]
    edges = Edges.joined(ranked)
    priority = edges.score + np.repeat(2 * np.arange(4), [len(part) for part in ranked])
    groups, group = np.unique(moving.group, return_inverse=True)
    source, target = moving.rows(edges.source), moving.rows(edges.target)
    target = np.where(target >= 0, target, count + group[source])
    nodes = count + len(groups)
    once = best_of_each(np.minimum(source, target) * nodes + np.maximum(source, target), priority)
    edges = edges[once[spanning_forest(nodes, source[once], target[once], priority[once])]]
    return replace(edges, score=edges.score.clip(min=tau))


def _with_targets(
    moving: Moving, forest: Edges, hosts_of: Callable[[Ints], dict[int, int]]
) -> tuple[Edges, Ints]:
    """Leads each edge to -1 to a member of its group that stays, or else to one moving member.

    Also returns that moving member, for each group of which none stays.
    """
    loose = np.flatnonzero(forest.target < 0)
    group = moving.group[moving.rows(forest.source[loose])]
    groups, first, member = np.unique(group, return_index=True, return_inverse=True)
    found = hosts_of(groups[groups >= 0]) if (groups >= 0).any() else {}
    heads = forest.source[loose[first]]
    hosts = np.array([found.get(each, -1) for each in groups.tolist()], dtype=np.int64)
    forest.target[loose] = np.where(hosts >= 0, hosts, heads)[member]
    return forest[forest.source != forest.target], heads[hosts < 0]


def _attachments_above(moving: Moving, heads: Ints, ties: Edges, tau: float) -> Edges:
    """Hangs each whole group on its strongest tie to another, below τ."""
    attachments = Edges.unmeasured(heads.copy(), np.full(len(heads), -1), NEVER)
    at = locate(moving.group[moving.rows(heads)], moving.group[moving.rows(ties.source)])
    ties, at = ties[at >= 0], at[at >= 0]
    if (ceiling := tau - CLEARANCE) >= 0:
        best = best_of_each(at, ties.score)
        attachments[at[best]] = replace(ties[best], score=ties.score[best].clip(max=ceiling))
    return attachments


def bridges_over(edges: Edges, gone: Ints) -> Edges:
    """Replaces a forest's edges that touch the points `gone`, keeping the others' cuts."""
    root: dict[int, int] = {}

    def find(point: int) -> int:
        while (parent := root.get(point, point)) != point:
            root[point] = point = root.get(parent, parent)
        return point

    # Best edge first, each departed point is absorbed by the first survivor that it touches.
    edges = edges[np.lexsort((edges.target, edges.source, -edges.score))]
    departed, bridges = set(gone.tolist()), []
    for source, target, score in in_turn(edges.source, edges.target, edges.score):
        a, b = find(source), find(target)
        if a in departed:
            root[a] = b
        elif b in departed:
            root[b] = a
        else:
            bridges.append((a, b, score))
    found = np.array(bridges).reshape(-1, 3)
    return Edges.unmeasured(found[:, 0].astype(np.int64), found[:, 1].astype(np.int64), found[:, 2])
