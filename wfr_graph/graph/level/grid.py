"""The cuts at τ = 1.00, 0.99, … 0.00, each built from the one before."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wfr_graph.graph.linkage.components import components
from wfr_graph.graph.linkage.weights import Weights, contract
from wfr_graph.values.arrays import Floats, Ints

GRID = np.arange(100, -1, -1) / 100


@dataclass(frozen=True)
class Cut:
    """The components at one τ."""

    labels: Ints
    ties: Weights
    """Weights between components, with each one's inner weight on the diagonal."""


def by_level(score: Floats, levels: Floats) -> list[Ints]:
    """Returns, for each of some falling levels, the edges that first reach it."""
    step = np.searchsorted(-levels, -score).astype(np.int16)
    order = np.argsort(step, kind="stable")
    return np.split(order, np.searchsorted(step[order], np.arange(1, len(levels) + 1)))[:-1]


def cuts(weights: Weights, source: Ints, target: Ints, score: Floats) -> Iterator[Cut]:
    """Yields the cut at each τ of the grid: the same object again while nothing changes."""
    cut = Cut(np.arange(weights.shape[0], dtype=np.int32), weights)
    for edges in by_level(score, GRID):
        left, right = cut.labels[source[edges]], cut.labels[target[edges]]
        if (joins := left != right).any():
            merged = components(cut.ties.shape[0], left[joins], right[joins])
            cut = Cut(merged[cut.labels], contract(cut.ties, merged))
        yield cut
