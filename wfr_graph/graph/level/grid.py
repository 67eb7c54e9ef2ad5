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


def cuts(weights: Weights, source: Ints, target: Ints, score: Floats) -> Iterator[tuple[Cut, int]]:
    """Yields each distinct cut, and for how many steps of the grid it lasts."""
    cut, lasts = Cut(np.arange(weights.shape[0], dtype=np.int32), weights), 0
    step = np.searchsorted(-GRID, -score).astype(np.int16)
    order = np.argsort(step, kind="stable")
    for edges in np.split(order, np.searchsorted(step[order], np.arange(1, len(GRID) + 1)))[:-1]:
        left, right = cut.labels[source[edges]], cut.labels[target[edges]]
        if (joins := left != right).any():
            yield cut, lasts
            merged = components(cut.ties.shape[0], left[joins], right[joins])
            cut, lasts = Cut(merged[cut.labels], contract(cut.ties, merged)), 0
        lasts += 1
    yield cut, lasts
