"""Some vertices with the weights of their lists, and how labels flow along those."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from wfr_graph.graph.linkage.weighting import affinities, fading, reach_of
from wfr_graph.graph.linkage.weights import (
    REPEAT_SHARE,
    Weights,
    only,
    row_maxima,
    row_of_entries,
    row_shares,
    symmetric,
)
from wfr_graph.graph.neighbors.lists import Graph, Lists
from wfr_graph.values.arrays import Bools, Columnar, Floats, Ints, inverse_of, locate, through
from wfr_graph.values.rowwise import Blocks, gathered, mapped, picked

Shares = Any
"""A SciPy CSR array with a row for each vertex and a column for each label."""

_ROUNDS = 30
"""Steps of diffusion. More reaches further, and takes longer."""
_KEPT_EACH_STEP = 0.97
"""Nearer to 1, a label flows further: borders follow the gaps more and the seeds' luck less."""
_FAINT = 0.02
"""A label with less than this share of a vertex's strongest is dropped there, to save time."""
_BLUR_STEPS = 4
"""More gives smoother borders, and wears away small groups."""


@dataclass(frozen=True)
class Subgraph(Columnar):
    neighbors: Ints
    """Positions in the subgraph; -1 for a neighbour beyond it."""
    weights: Floats
    repeats: Bools
    """Marks the neighbours that are so near that they merely repeat the record."""

    @classmethod
    def of(cls, lists: Lists, numbers: Ints) -> Self:
        """The lists belong to the ascending vertices `numbers`, and may name others."""
        return cls._weighed(lists, locate(numbers, lists.neighbors), reach_of(lists))

    @classmethod
    def spanning(cls, graph: Graph) -> "Subgraph | Blocks[Subgraph]":
        """Returns all the vertices, in the blocks that the graph has."""
        reach = gathered(graph.blocks, reach_of)
        return mapped(graph.blocks, lambda lists, r: cls._weighed(lists, lists.neighbors, r), reach)

    @classmethod
    def _weighed(cls, lists: Lists, neighbors: Ints, reach: Floats) -> Self:
        weights = affinities(lists.resemblances) * fading(lists, np.append(reach, 0)[neighbors])
        weights[lists.neighbors < 0] = 0
        repeats = lists.distances < REPEAT_SHARE * reach_of(lists)[:, None]
        return cls(neighbors.astype(np.int32), weights, repeats)

    def ties(self) -> Weights:
        # SciPy does not check, and would write beyond its arrays.
        assert self.neighbors.max(initial=-1) < len(self), "picked rows must be numbered anew"
        return symmetric(self.neighbors, self.weights)


def among(subgraph: Subgraph | Blocks[Subgraph], rows: Ints) -> Subgraph:
    """Returns the subgraph of some rows, numbered in that order."""
    found = picked(subgraph, rows)
    return replace(found, neighbors=through(inverse_of(rows, len(subgraph)), found.neighbors))


def _pruned(shares: Shares) -> Shares:
    """Drops the shares that are faint beside the greatest of their row."""
    greatest = row_maxima(shares, shares.data)[1]
    return only(shares, shares.data >= _FAINT * greatest[row_of_entries(shares)])


def diffused(ties: Weights, seeds: Ints, label: Ints) -> Shares:
    """Returns how much of each label reaches each vertex: a personalised PageRank by degree."""
    degree = ties.sum(axis=1).clip(min=1e-6)
    heat = 1 / (np.bincount(label)[label] * degree[seeds])
    source = csr_array((heat.astype(np.float32), (seeds, label)), (len(degree), label.max() + 1))
    walk, shares = _KEPT_EACH_STEP * row_shares(ties), source
    for _ in range(_ROUNDS):
        shares = _pruned(source + walk @ shares)
    return shares


def blurred(ties: Weights, shares: Shares, steps: int = _BLUR_STEPS) -> Shares:
    """Mixes each vertex's shares with its neighbours'."""
    walk = row_shares(ties)
    for _ in range(steps):
        shares = _pruned((shares + walk @ shares) / 2)
    return shares


def strongest(shares: Shares, seeds: Ints, label: Ints) -> Ints:
    """Returns each vertex's label, or -1 where none has arrived. A seed keeps its own."""
    best, share = row_maxima(shares, shares.data)
    labels = np.where(share > 0, best, -1)
    labels[seeds] = label
    return labels


def filled(ties: Weights, labels: Ints) -> Ints:
    """Gives each unlabelled vertex the label that is the fewest steps away, if there is any."""
    if (labels >= 0).all():
        return labels
    known = np.flatnonzero(labels >= 0)
    found = dijkstra(ties, indices=known, return_predecessors=True, unweighted=True, min_only=True)
    return through(labels, found[2].clip(min=-1))


def nearest_label(ties: Weights, seeds: Ints, label: Ints) -> Ints:
    """Shares the vertices out among the seeds' labels. One that no tie leads to gets -1."""
    return filled(ties, strongest(diffused(ties, seeds, label), seeds, label))
