"""A hierarchy seen as the pairs that each merge joins, and scored against known labels."""

import math
from array import array
from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np

from wfr_graph.graph.linkage.hierarchy import NEVER, Leaves
from wfr_graph.values.arrays import Floats, Ints, in_turn


def tau_after(scores: Floats, merges: int) -> float:
    """Returns a short decimal at which just so many merges are made. Their `scores` fall."""
    upper, lower = np.concatenate([[1], scores, [NEVER]])[merges : merges + 2].tolist()
    for digits in range(2, 16):
        tau = math.floor(upper * 10**digits) / 10**digits
        if lower < tau <= upper:
            return float(tau)
    return float(upper)


@dataclass(frozen=True)
class MergeOrder:
    """Merges, strongest first. Each joins the leaves [start, middle) with [middle, stop).

    Parts that never merge are joined last, with the score NEVER.
    """

    start: Ints
    middle: Ints
    stop: Ints
    score: Floats

    @classmethod
    def of(cls, link: Floats) -> Self:
        """Takes the score at which each leaf joins the one before it."""
        middle = 1 + np.argsort(-link[1:], kind="stable")
        # For the first and last leaf of every stretch so far, the other one.
        far_end, spans = array("i", range(len(link))), array("i")
        for (at,) in in_turn(middle):
            first, last = far_end[at - 1], far_end[at]
            far_end[first], far_end[last] = last, first
            spans.extend((first, last + 1))
        start, stop = np.array(spans, dtype=np.int64).reshape(-1, 2).T
        return cls(start, middle, stop, link[middle])

    @property
    def pairs(self) -> Floats:
        """How many pairs each merge joins."""
        return np.asarray((self.middle - self.start) * (self.stop - self.middle), dtype=np.float64)

    @property
    def cuts(self) -> Ints:
        """The numbers of merges after which a τ can stop."""
        upper, lower = np.append(1, self.score), np.append(self.score, NEVER)
        return np.flatnonzero((upper > lower) & (upper >= 0))

    def sides(self, sizes: Ints) -> Ints:
        """Takes each leaf's size. Returns, as two rows, the sizes of each merge's two sides."""
        before = np.append(0, np.cumsum(sizes))
        return np.diff(before[[self.start, self.middle, self.stop]], axis=0)

    def true_pairs(self, labels: Ints) -> Floats:
        """Counts the pairs of one label that each merge joins."""
        tallies = {at: Counter([label]) for at, label in enumerate(labels.tolist())}
        found = []
        for start, middle in zip(self.start.tolist(), self.middle.tolist(), strict=True):
            # Adding the smaller tally to the larger keeps the whole loop near n log n.
            few, many = sorted((tallies[start], tallies.pop(middle)), key=len)
            found.append(sum(count * many[label] for label, count in few.items()))
            many.update(few)
            tallies[start] = many
        return np.array(found, dtype=np.float64)


def closest_cut(leaves: Leaves, labels: Ints) -> tuple[float, float]:
    """Returns the τ whose cut agrees best with the labels, and its adjusted Rand index.

    A vertex with the label -1 is left out.
    """
    place = np.flatnonzero(labels[leaves.order] >= 0)
    # Two labelled leaves in a row are joined by the weakest link between them.
    link = np.minimum.reduceat(leaves.link[: place.max(initial=0) + 1], place[:-1] + 1)
    merges, known = MergeOrder.of(np.append(NEVER, link)), labels[leaves.order[place]]
    right, joined = (
        np.append(0, np.cumsum(n))[merges.cuts] for n in (merges.true_pairs(known), merges.pairs)
    )
    scores = adjusted_rand(right, joined, pairs_within(known), max(1, math.comb(len(known), 2)))
    return tau_after(merges.score, int(merges.cuts[scores.argmax()])), float(scores.max())


def adjusted_rand(right: Floats, joined: Floats, true: Floats | float, total: float) -> Floats:
    """Returns the adjusted Rand index from counts of pairs.

    They are those rightly joined, those joined, those that belong together, and all.
    """
    chance = joined * true / total
    spare = (joined + true) / 2 - chance
    return np.asarray(np.divide(right - chance, spare, out=np.ones_like(spare), where=spare > 0))


def pairs_within(labels: Ints) -> float:
    sizes = np.unique(labels, return_counts=True)[1]
    return float(sizes @ (sizes - 1) / 2)
