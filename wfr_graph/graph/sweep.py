"""The cuts at τ = 1.00, 0.99, … 0.00, each built from the one before."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from wfr_graph.arrays import Floats, Ints
from wfr_graph.graph.components import components

GRID = np.arange(100, -1, -1) / 100

Weights = Any
"""A symmetric SciPy CSR array: how strongly each two vertices, or groups, are tied."""


@dataclass(frozen=True)
class Cut:
    """The components at one τ."""

    labels: Ints
    ties: Weights
    """Weights between components, with each one's inner weight on the diagonal."""


def symmetric(neighbors: Ints, weights: Floats) -> Weights:
    """Ties each vertex to its neighbours by the mean of the two directions' weights."""
    count, present = len(neighbors), neighbors >= 0
    starts = np.append(0, np.cumsum(present.sum(axis=1)))
    starts = starts.astype(np.int32 if starts[-1] < 2**30 else np.int64)
    directed = csr_array((weights[present] / 2, neighbors[present], starts), shape=(count, count))
    return directed + directed.T


def membership(labels: Ints, like: Weights) -> Weights:
    """Returns the (vertices, groups) matrix with a 1 for each vertex's group."""
    count, index = len(labels), like.indices.dtype
    entries = np.ones(count, like.dtype), labels.astype(index), np.arange(count + 1, dtype=index)
    return csr_array(entries, shape=(count, int(labels.max(initial=-1)) + 1))


def contract(weights: Weights, labels: Ints) -> Weights:
    """Sums the weights between groups; those inside a group go on the diagonal."""
    member = membership(labels, weights)
    return member.T.tocsr() @ (weights @ member)


def cuts(weights: Weights, source: Ints, target: Ints, score: Floats) -> Iterator[Cut]:
    """Yields the cut at each τ of the grid: the same object again while nothing changes."""
    step = np.searchsorted(-GRID, -score).astype(np.int8)
    order = np.argsort(step, kind="stable")
    bounds = np.searchsorted(step[order], np.arange(len(GRID) + 1))
    cut = Cut(np.arange(weights.shape[0], dtype=np.int32), weights)
    for at in range(len(GRID)):
        edges = order[bounds[at] : bounds[at + 1]]
        left, right = cut.labels[source[edges]], cut.labels[target[edges]]
        if (joins := left != right).any():
            merged = components(cut.ties.shape[0], left[joins], right[joins])
            cut = Cut(merged[cut.labels], contract(cut.ties, merged))
        yield cut
