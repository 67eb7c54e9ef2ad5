"""The merit of each cut of a sweep, by which τ is chosen. Higher is better."""

from dataclasses import dataclass

import numpy as np

from wfr_graph.graph.level.grid import Cut
from wfr_graph.graph.linkage.components import large_enough
from wfr_graph.graph.linkage.weights import Weights, symmetric
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.graph.neighbors.resemblance import EPSILON
from wfr_graph.index.distance import all_distances, in_metric
from wfr_graph.values.arrays import Floats, Ints, Matrix
from wfr_graph.values.settings import Settings

_SAMPLE = 1_500
"""More steadies the merits, at a cost that grows with the square."""


def inverse_distances(graph: Graph) -> Weights:
    """The paper's weights in s1: one over each neighbour's distance."""
    return symmetric(graph.lists.neighbors, 1 / (graph.lists.distances + EPSILON))


def paper_merit(cut: Cut, counts: Ints, settings: Settings) -> float:
    """Separation plus size, s1 + s2, with outliers left out of both."""
    sizes = np.bincount(cut.labels, counts)
    family = large_enough(sizes, settings)
    if not family.any():
        return 0.0
    total = family @ (cut.ties @ family.astype(np.float64))
    # One family has nothing to be separate from; scoring it 1 would make it win.
    separation = cut.ties.diagonal()[family].sum() / total if family.sum() > 1 and total else 0
    shares = sizes[family] / sizes[family].sum()
    enough = np.minimum(shares / max(settings.min_fraction, 1e-300), 1).mean()
    return float(separation + enough * np.exp(-settings.imbalance_penalty * shares.var()))


@dataclass(frozen=True)
class Sample:
    """A bounded sample of vertices, for the criteria that compare all pairs.

    Outliers and points alone in their family earn nothing. Left out instead, a cut that keeps
    two tight specks and discards the rest would win.
    """

    vertices: Ints
    vectors: Floats
    distances: Floats
    counts: Ints
    settings: Settings

    @classmethod
    def of(cls, graph: Graph, vectors: Matrix, settings: Settings) -> "Sample":
        shuffled = np.random.default_rng(settings.random_state).permutation(len(graph))
        vertices = np.argsort(graph.digests)[shuffled[:_SAMPLE]]
        points = in_metric(vectors[vertices], settings.metric)
        distances = all_distances(points, points, settings.metric)
        np.fill_diagonal(distances, 0)
        return cls(vertices, points, distances, graph.counts, settings)

    def merit(self, cut: Cut) -> float:
        from sklearn.metrics import davies_bouldin_score, silhouette_score

        family = large_enough(np.bincount(cut.labels, self.counts), self.settings)
        labels = cut.labels[self.vertices]
        rows = np.flatnonzero(family[labels] & (np.bincount(labels)[labels] > 1))
        if len(np.unique(labels := labels[rows])) < 2:
            return -1.0
        if self.settings.criterion == "silhouette":
            distances = self.distances[np.ix_(rows, rows)]
            merit = silhouette_score(distances, labels, metric="precomputed")
        else:
            merit = 1 / (1 + davies_bouldin_score(self.vectors[rows], labels))
        return float(merit * len(rows) / len(self.vertices))
