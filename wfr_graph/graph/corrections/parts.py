"""Where a family comes apart: between given vertices, along its hierarchy, or around a few."""

import numpy as np

from wfr_graph.graph.corrections.subgraph import (
    Subgraph,
    blurred,
    diffused,
    nearest_label,
    strongest,
)
from wfr_graph.graph.level.pairs import MergeOrder
from wfr_graph.graph.linkage.agglomerate import agglomerate
from wfr_graph.graph.linkage.hierarchy import NEVER, Leaves
from wfr_graph.graph.linkage.weights import (
    ROUNDING,
    Weights,
    contract,
    inside,
    membership,
    without_diagonal,
)
from wfr_graph.values.arrays import Bools, Ints, best_of_each, inverse_of, positive

_CLEARLY_WEAKER = 0.5
"""The hierarchy's border is taken if its normalised cut is less than this share of that of the
border found by diffusion, which is usually the truer one."""
_SMALLEST_PART = 0.02
"""A branch with less of a family is no part of its own, if the family has larger ones."""
_LOOSE = 0.05
"""A clump follows a moved record if no more than this share of its weight leads outside it."""


def _normalised_cut(ties: Weights, labels: Ints) -> float:
    """Sums, over the groups, the share of the weight that leaves each."""
    between = contract(ties, labels)
    total = positive(between.sum(axis=1))
    return float((1 - between.diagonal() / total)[np.bincount(labels) > 0].sum())


def _leaves(ties: Weights, sizes: Ints) -> Leaves:
    merges = agglomerate(ties, sizes)
    return Leaves.of(len(sizes), merges.left, merges.right, merges.score + ROUNDING)


def _rest_to_largest(labels: Ints) -> Ints:
    """Gives the commonest label to the vertices that have none."""
    return np.where(labels >= 0, labels, np.bincount(labels[labels >= 0]).argmax())


def between_seeds(ties: Weights, seeds: Ints, label: Ints) -> Ints:
    """Parts one family at its weakest place between the labels. Each vertex gets one of them."""
    by_diffusion = _rest_to_largest(nearest_label(ties, seeds, label))
    leaves = _leaves(ties, np.ones(len(by_diffusion), dtype=int))
    order = np.argsort(place := leaves.position[seeds])
    meeting = np.minimum.reduceat(leaves.link[: place.max() + 1], place[order][:-1] + 1)
    # The hierarchy is cut just above the highest score at which two different labels meet.
    starts = leaves.link <= meeting[np.diff(label[order]) != 0].max()
    group = (np.cumsum(starts) - 1)[leaves.position]
    owner = np.full(group.max() + 1, -1)
    owner[group[seeds]] = label
    grown = np.flatnonzero(owner[group] >= 0)
    by_hierarchy = _rest_to_largest(nearest_label(ties, grown, owner[group[grown]]))
    to_beat = _CLEARLY_WEAKER * _normalised_cut(ties, by_diffusion)
    return by_hierarchy if _normalised_cut(ties, by_hierarchy) < to_beat else by_diffusion


def along_hierarchy(ties: Weights, block: Ints, count: int) -> Ints:
    """Splits a family into `count` parts. Vertices with the same `block` stay together.

    There must be at least `count` blocks.
    """
    sizes, joined = np.bincount(block), without_diagonal(contract(ties, block))
    cores = _cores(_leaves(joined, sizes), sizes, count)
    seeds = np.flatnonzero(cores >= 0)
    part = _rest_to_largest(nearest_label(joined, seeds, cores[seeds]))
    # Greedy merging leaves a ragged border.
    smooth = strongest(blurred(joined, membership(part, joined, count)), seeds[:0], seeds[:0])
    return np.asarray((smooth if len(np.unique(smooth)) == count else part)[block])


def _cores(leaves: Leaves, sizes: Ints, count: int) -> Ints:
    """Labels `count` large branches of the hierarchy. The vertices outside them get -1.

    The branches are those left by undoing the weakest merges whose two sides are both large.
    """
    # In the reversed row, the first of equally weak links is the last merge, and is undone first.
    order, merges = leaves.order[::-1], MergeOrder.of(np.append(NEVER, leaves.link[:0:-1]))
    smaller_side = merges.sides(sizes[order]).min(axis=0)
    least = max(2, _SMALLEST_PART * sizes.sum())
    while len(large := np.flatnonzero(smaller_side >= least)) < count - 1:
        least /= 2
    undone, cores = large[::-1][: count - 1], np.zeros(len(sizes), dtype=int)
    for new, merge in enumerate(undone, 1):
        start, middle, stop = merges.start[merge], merges.middle[merge], merges.stop[merge]
        # Its two sides replace the core that held it, without that core's small branches.
        old = cores[order[middle]]
        cores[cores == old] = -1
        cores[order[middle:stop]], cores[order[start:middle]] = old, new
    return cores


def drawn_along(subgraph: Subgraph, moved: Bools, free: Bools, awaited: Bools) -> Bools:
    """Marks the `free` vertices that plainly belong with the `moved` ones of their family.

    `awaited` marks the lists' entries that are in the family where those are going.
    """
    going, weights = moved | (free & _clump(subgraph.ties(), moved)), subgraph.weights
    while True:
        ahead = np.append(going, False)[subgraph.neighbors]
        behind = (subgraph.neighbors >= 0) & ~ahead
        outweighed = (weights * (ahead | awaited)).sum(1) > (weights * behind).sum(1)
        more = (
            free & ~going & ((ahead.any(axis=1) & outweighed) | (ahead & subgraph.repeats).any(1))
        )
        # What would draw most of the family along does not set anything apart from it.
        if not more.any() or 2 * (going | more).sum() > len(subgraph) + moved.sum():
            return np.asarray(going & ~moved)
        going |= more


def _clump(ties: Weights, moved: Bools) -> Bools:
    """Marks the smaller part of the family around the moved vertices, if it is barely tied on.

    This is a sweep cut: vertices are added in the order that diffusion reaches them, and the set of
    least conductance is taken.
    """
    seeds = np.flatnonzero(moved)
    heat = diffused(ties, seeds, np.zeros(len(seeds), dtype=int)).toarray()[:, 0]
    rank = inverse_of(order := np.lexsort((-heat, ~moved)))
    entries = ties.tocoo()
    sign = np.where(rank[entries.row] < rank[entries.col], 1, -1)
    cut = np.cumsum(np.bincount(rank[entries.row], sign * entries.data, len(rank)))
    volume, size = np.cumsum(ties.sum(axis=1)[order]), np.arange(1, len(rank) + 1)
    possible = (size >= len(seeds)) & (2 * size <= len(rank) + 1) & (heat[order] > 0)
    share = np.where(possible, cut / positive(volume), np.inf)
    return np.asarray(rank <= share.argmin()) if share.min() <= _LOOSE else moved


def most_central(ties: Weights, labels: Ints) -> Ints:
    """Returns for each label the vertex that is tied most to the others with that label."""
    return best_of_each(labels, inside(ties, labels) @ np.ones(len(labels)))
