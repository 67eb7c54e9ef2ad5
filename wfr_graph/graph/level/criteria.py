"""The merit of the cuts at τ = 1.00, 0.99, … 0.00, by the criteria that need no hierarchy.

These are the paper's s1 + s2, the silhouette, and Davies-Bouldin. A higher merit is better.
"""

import numpy as np

from wfr_graph.graph.linkage.components import components, large_enough
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.weights import Weights, contract, symmetric
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.graph.neighbors.resemblance import EPSILON
from wfr_graph.index.distance import all_distances, in_metric
from wfr_graph.values.arrays import Ints, Matrix
from wfr_graph.values.results import Level
from wfr_graph.values.settings import Settings

GRID = np.arange(100, -1, -1) / 100
_SAMPLE = 1_500
"""More steadies the merits, at a cost that grows with the square."""


def levels_on_grid(graph: Graph, edges: Edges, vectors: Matrix, settings: Settings) -> list[Level]:
    """Judges the cut at each τ of the grid. Each is built from the one before."""
    sample = None if settings.criterion == "paper" else _Sample(graph, vectors, settings)
    # These are the paper's weights in s1. They are summed between the components as those merge.
    weights = symmetric(graph.lists.neighbors, 1 / (graph.lists.distances + EPSILON))
    labels, levels = np.arange(len(graph), dtype=np.int32), list[Level]()
    step = np.searchsorted(-GRID, -edges.score).astype(np.int16)
    for at, tau in enumerate(GRID.tolist()):
        new = np.flatnonzero(step == at)
        left, right = labels[edges.source[new]], labels[edges.target[new]]
        if (joins := left != right).any():
            merged = components(weights.shape[0], left[joins], right[joins])
            labels, weights = merged[labels], contract(weights, merged)
        if joins.any() or not levels:
            sizes = np.bincount(labels, graph.counts)
            merit = (
                sample.merit(labels, sizes) if sample else _paper_merit(weights, sizes, settings)
            )
            description = describe(sizes, settings)
        levels.append(Level(tau, *description, merit))
    return levels


def describe(sizes: Ints, settings: Settings) -> tuple[int, int, float]:
    """Returns the number of families, of outliers, and the largest family's share."""
    family = large_enough(sizes, settings)
    largest = sizes[family].max(initial=0) / max(1, sizes.sum())
    return int(family.sum()), int(sizes[~family].sum()), float(largest)


def _paper_merit(weights: Weights, sizes: Ints, settings: Settings) -> float:
    """Separation plus size, s1 + s2, with outliers left out of both."""
    family = large_enough(sizes, settings)
    if not family.any():
        return 0.0
    total = family @ (weights @ family.astype(np.float64))
    # One family has nothing to be separate from; scoring it 1 would make it win.
    separation = weights.diagonal()[family].sum() / total if family.sum() > 1 and total else 0
    shares = sizes[family] / sizes[family].sum()
    enough = np.minimum(shares / max(settings.min_fraction, 1e-300), 1).mean()
    return float(separation + enough * np.exp(-settings.imbalance_penalty * shares.var()))


class _Sample:
    """A bounded sample of vertices, for the criteria that compare all pairs.

    Outliers and points alone in their family earn nothing. Left out instead, a cut that keeps
    two tiny, tight groups and discards the rest would win.
    """

    def __init__(self, graph: Graph, vectors: Matrix, settings: Settings) -> None:
        self.settings = settings
        shuffled = np.random.default_rng(settings.random_state).permutation(len(graph))
        self.vertices = np.argsort(graph.digests)[shuffled[:_SAMPLE]]
        self.vectors = in_metric(vectors[self.vertices], settings.metric)
        self.distances = all_distances(self.vectors, self.vectors, settings.metric)
        np.fill_diagonal(self.distances, 0)

    def merit(self, labels: Ints, sizes: Ints) -> float:
        from sklearn.metrics import davies_bouldin_score, silhouette_score

        family = large_enough(sizes, self.settings)
        labels = labels[self.vertices]
        rows = np.flatnonzero(family[labels] & (np.bincount(labels)[labels] > 1))
        if len(np.unique(labels := labels[rows])) < 2:
            return -1.0
        if self.settings.criterion == "silhouette":
            distances = self.distances[np.ix_(rows, rows)]
            merit = silhouette_score(distances, labels, metric="precomputed")
        else:
            merit = 1 / (1 + davies_bouldin_score(self.vectors[rows], labels))
        return float(merit * len(rows) / len(self.vertices))
