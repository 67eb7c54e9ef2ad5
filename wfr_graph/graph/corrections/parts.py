"""Where a family comes apart: between given vertices, along its hierarchy, or around a few."""

import numpy as np

from wfr_graph.graph.corrections.subgraph import (
    Subgraph,
    blurred,
    diffused,
    nearest_label,
    one_each,
    strongest,
)
from wfr_graph.graph.linkage.agglomerate import agglomerate
from wfr_graph.graph.linkage.hierarchy import Leaves
from wfr_graph.graph.linkage.weights import Weights, contract, without_diagonal
from wfr_graph.values.arrays import Bools, Ints, best_of_each, inverse_of

_CLEARLY_WEAKER = 0.5
"""The hierarchy's own border wins if it is this much weaker. Elsewhere diffusion is truer."""
_SMALLEST_PART = 0.02
"""A branch with less of a family is no part of its own, if the family has larger ones."""
_LOOSE = 0.05
"""A clump follows a moved record if no more than this share of its weight leads outside it."""
_BORDER_SCORE = 1e-9
"""Lifts the weakest merge above a link between pieces that nothing ties."""


def leakage(ties: Weights, labels: Ints) -> float:
    """The normalised cut: the sum, over the groups, of the share of weight that leaves each."""
    between = contract(ties, labels)
    total = between.sum(axis=1).clip(min=1e-12)
    return float((1 - between.diagonal() / total)[np.bincount(labels) > 0].sum())


def _leaves(ties: Weights, sizes: Ints) -> Leaves:
    merges = agglomerate(ties, sizes)
    return Leaves.of(len(sizes), merges.left, merges.right, merges.score + _BORDER_SCORE)


def _groups(leaves: Leaves, joined: Bools) -> Ints:
    return np.asarray((np.cumsum(~joined) - 1)[leaves.position])


def _whole(labels: Ints) -> Ints:
    return np.where(labels >= 0, labels, np.bincount(labels[labels >= 0]).argmax())


def between_seeds(ties: Weights, seeds: Ints, label: Ints) -> Ints:
    """Parts one family at its weakest place between the labels. Each vertex gets one of them."""
    flowed = _whole(nearest_label(ties, seeds, label))
    leaves = _leaves(ties, np.ones(len(flowed), dtype=int))
    order = np.argsort(place := leaves.position[seeds])
    meeting = np.minimum.reduceat(leaves.link[: place.max() + 1], place[order][:-1] + 1)
    group = _groups(leaves, leaves.link > meeting[np.diff(label[order]) != 0].max())
    owner = np.full(group.max() + 1, -1)
    owner[group[seeds]] = label
    grown = np.flatnonzero(owner[group] >= 0)
    branched = _whole(nearest_label(ties, grown, owner[group[grown]]))
    return branched if leakage(ties, branched) < _CLEARLY_WEAKER * leakage(ties, flowed) else flowed


def along_hierarchy(ties: Weights, block: Ints, count: int) -> Ints:
    """Parts a family into `count`, which must not exceed its blocks. No block is parted."""
    sizes, joined = np.bincount(block), without_diagonal(contract(ties, block))
    leaves = _leaves(joined, sizes)
    least = max(2, _SMALLEST_PART * len(block))
    while (cores := _cores(leaves, sizes, count, least)) is None:
        least /= 2
    seeds = np.flatnonzero(cores >= 0)
    part = _whole(nearest_label(joined, seeds, cores[seeds]))
    # Greedy merging leaves a ragged border.
    smooth = strongest(blurred(joined, one_each(part, joined, count)), seeds[:0], seeds[:0])
    return np.asarray((smooth if len(np.unique(smooth)) == count else part)[block])


def _cores(leaves: Leaves, sizes: Ints, count: int, least: float) -> Ints | None:
    """Undoes the weakest merges of two branches of at least `least`, till there are `count`."""
    before = np.append(0, np.cumsum(sizes[leaves.order]))
    open_, closed = [(0, len(sizes))], list[tuple[int, int]]()

    def fork(start: int, stop: int) -> tuple[float, int, int, int] | None:
        inner = start + 1 + np.argsort(leaves.link[start + 1 : stop], kind="stable")
        for at in inner.tolist():
            if start < at < stop:
                left, right = before[at] - before[start], before[stop] - before[at]
                if min(left, right) >= least:
                    return float(leaves.link[at]), start, at, stop
                start, stop = (at, stop) if left < right else (start, at)
        return None

    while len(open_) + len(closed) < count:
        forks = {span: fork(*span) for span in open_}
        closed += [span for span in open_ if forks[span] is None]
        if not (found := {span: each for span, each in forks.items() if each}):
            return None
        _, start, at, stop = found.pop(min(found, key=found.__getitem__))
        open_ = [*found, (start, at), (at, stop)]
    cores = np.full(len(sizes), -1)
    for number, (start, stop) in enumerate(open_ + closed):
        cores[leaves.order[start:stop]] = number
    return cores


def drawn_along(subgraph: Subgraph, moved: Bools, free: Bools, awaited: Bools) -> Bools:
    """Marks the `free` vertices that plainly belong with the `moved` ones of their family.

    `awaited` marks the lists' entries that are in the family where those are going.
    """
    going = moved | (free & _clump(subgraph.ties(), moved))
    while True:
        ahead = np.append(going, False)[subgraph.neighbors]
        behind = (subgraph.neighbors >= 0) & ~ahead
        outweighed = (subgraph.weights * (ahead | awaited)).sum(1) > (
            subgraph.weights * behind
        ).sum(1)
        more = free & ~going & ((ahead.any(axis=1) & outweighed) | (ahead & subgraph.retold).any(1))
        # What would draw most of the family along does not set anything apart from it.
        if not more.any() or 2 * (going | more).sum() > len(subgraph) + moved.sum():
            return np.asarray(going & ~moved)
        going |= more


def _clump(ties: Weights, moved: Bools) -> Bools:
    """Finds the smaller part of the family around these vertices, if it is barely tied on."""
    seeds = np.flatnonzero(moved)
    heat = diffused(ties, seeds, np.zeros(len(seeds), dtype=int)).toarray()[:, 0]
    rank = inverse_of(order := np.lexsort((-heat, ~moved)))
    entries = ties.tocoo()
    sign = np.where(rank[entries.row] < rank[entries.col], 1, -1)
    cut = np.cumsum(np.bincount(rank[entries.row], sign * entries.data, len(rank)))
    volume, size = np.cumsum(ties.sum(axis=1)[order]), np.arange(1, len(rank) + 1)
    possible = (size >= len(seeds)) & (2 * size <= len(rank) + 1) & (heat[order] > 0)
    share = np.where(possible, cut / volume.clip(min=1e-12), np.inf)
    return np.asarray(rank <= share.argmin()) if share.min() <= _LOOSE else moved


def most_central(ties: Weights, labels: Ints) -> Ints:
    """Returns for each label the vertex that is tied most to its fellows."""
    entries = ties.tocoo()
    kin = labels[entries.row] == labels[entries.col]
    return best_of_each(labels, np.bincount(entries.row, entries.data * kin, len(labels)))
