"""The cuts of a hierarchy, from the finest to the coarsest, and how well each parts the graph."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from wfr_graph.graph.level.pairs import adjusted_rand
from wfr_graph.graph.level.silhouettes import Silhouettes
from wfr_graph.graph.linkage.agglomerate import Merges
from wfr_graph.graph.linkage.components import components
from wfr_graph.graph.linkage.weights import Weights, degrees, lengths, row_of_entries
from wfr_graph.graph.neighbors.near_copies import Deduplicated
from wfr_graph.values.arrays import Floats, Ints, spread
from wfr_graph.values.rowwise import FIRST, Own, gathered

LEVELS = np.arange(249, 0, -1) / 250
"""The values of τ that are tried. A position among them is a *step*."""

_TIES = 200_000
"""The modularity is estimated from this many ties, which is right to about 0.002."""
_SAME = 0.9
"""Cuts that agree this well are much the same."""
_INTO_A_PLATEAU = 5
"""Where many steps give one cut, τ lies so many steps in, so that a small change moves nothing."""


class Measures:
    """What any cut of a graph is measured with. It is far smaller than the weights."""

    def __init__(self, deduplicated: Deduplicated, weights: Weights) -> None:
        self.group = deduplicated.group
        """Each vertex's representative."""
        self.sample = Silhouettes(deduplicated)
        self.degree = degrees(weights)
        before = np.append(0, np.cumsum(lengths(weights)))
        # These are the ends and weights of an even sample of the ties.
        self.source, self.target, self.weight = gathered(
            weights, _sampled, FIRST, Own(before[:-1]), spread(int(before[-1]), _TIES)
        )


def _sampled(block: Weights, first: int, before: Ints, sample: Ints) -> tuple[Ints, Ints, Floats]:
    """`sample` counts the entries of all the blocks, of which so many come `before` each row."""
    own = sample[(sample >= before[0]) & (sample < before[0] + block.nnz)] - before[0]
    return row_of_entries(block)[own] + first, block.indices[own], block.data[own]


def _shares(weights: Floats) -> Floats:
    return np.asarray(weights, dtype=np.float64) / (weights.sum(dtype=np.float64) or 1)


@dataclass(frozen=True)
class Profile:
    """Each array has one entry for each of LEVELS."""

    together: Floats
    """The share of all pairs of vertices that are in one family."""
    entropy: Floats
    """Of the families' sizes. It is the logarithm of their effective number."""
    chance: Floats
    """The share of the weight that random families of these sizes would keep inside."""
    kept: Floats
    """The share of the weight that is inside families."""

    @classmethod
    def of(cls, ties: Measures, merges: Merges) -> Self:
        count = len(ties.degree)
        sizes: Any = np.ones(count)
        degree: Any = _shares(ties.degree)
        shares = _shares(ties.weight)
        # Each step renumbers the families, and drops the ties and merges that lie inside one.
        ends, pending = np.array([ties.source, ties.target]), np.array([merges.left, merges.right])
        score, rows = merges.score, list[tuple[float, ...]]()
        for tau in LEVELS:
            if rows and not (score >= tau).any():
                rows.append(rows[-1])
                continue
            family = components(len(sizes), *pending[:, score >= tau])
            sizes, degree = np.bincount(family, sizes), np.bincount(family, degree)
            pending, score = family.take(pending.compress(score < tau, axis=1)), score[score < tau]
            ends = family.take(ends)
            apart = np.flatnonzero(ends[0] != ends[1])
            ends, shares = ends.take(apart, axis=1), shares[apart]
            together = sizes @ (sizes - 1) / max(1, count * (count - 1))
            entropy = sizes @ np.log(count / sizes) / count
            rows.append((together, entropy, degree @ degree, 1 - shares.sum()))
        return cls(*np.array(rows).T)

    @property
    def modularity(self) -> Floats:
        """The share of the weight that lies inside families, beyond what chance would put there."""
        return np.asarray(self.kept - self.chance).clip(min=0)

    def change(self, steps: int) -> Floats:
        """The mean change in entropy over so many steps up in τ, or down if they are negative."""
        offsets = np.sign(steps) * np.arange(1, abs(steps) + 1)
        nearby = self.entropy.take(np.arange(len(LEVELS))[:, None] - offsets, mode="clip")
        return np.asarray(nearby.mean(axis=1) - self.entropy)

    @cached_property
    def agreement(self) -> Floats:
        """The adjusted Rand index of every two cuts. They are nested, so pair counts give it."""
        a, b = self.together[:, None], self.together[None, :]
        return adjusted_rand(np.minimum(a, b), a, b, 1)

    def settled(self, step: int) -> int:
        """Moves a step a little way into the run of steps that give much the same cut."""
        plateau = np.flatnonzero(self.agreement[step] >= _SAME)
        return max(step, int(plateau[min(len(plateau) // 2, _INTO_A_PLATEAU)]))
