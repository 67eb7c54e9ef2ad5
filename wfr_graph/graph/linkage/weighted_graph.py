"""From neighbour lists to the weights that linkage works on."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from wfr_graph.graph.level.profile import Measures
from wfr_graph.graph.linkage.weighting import extent_of, weigh
from wfr_graph.graph.linkage.weights import Weights, both_ways, inside, one_way, with_values
from wfr_graph.graph.neighbors.background import noise_bar, remoteness
from wfr_graph.graph.neighbors.lists import Graph, Lists
from wfr_graph.graph.neighbors.near_copies import Deduplicated
from wfr_graph.values.arrays import Bools, Floats, Ints, Matrix, Picked, inverse_of
from wfr_graph.values.progress import stage
from wfr_graph.values.results import Reaches
from wfr_graph.values.rowwise import gathered, mapped
from wfr_graph.values.settings import NOISE, Settings
from wfr_graph.values.worth import Worth


@dataclass(frozen=True)
class WeightedGraph:
    """The weights that linkage works on, between the representatives of near-copies."""

    deduplicated: Deduplicated
    vectors: Matrix
    """Those of the whole graph."""
    settings: Settings
    reaches: Reaches
    weights: Weights
    measures: Measures
    noise: Bools
    """Marks the representatives that belong nowhere: the blank one, and noise if it is asked
    for."""

    @classmethod
    def of(cls, graph: Graph, vectors: Matrix, settings: Settings) -> Self:
        stage("Weighing the neighbours")
        deduplicated = Deduplicated.of(graph, vectors, settings)
        order = _working_order(deduplicated.graph)
        deduplicated = deduplicated.renumbered(order, inverse_of(order))
        graph = deduplicated.graph
        nearest, remote = gathered(graph.blocks, _nearest_and_remoteness)
        reaches = deduplicated.background.reaches(nearest, deduplicated.reach)
        if isinstance(settings.resemblance, Worth):
            reaches = reaches._replace(chances=True)
        elif settings.outliers == NOISE:
            reaches = reaches._replace(noise=noise_bar(remote, reaches.typical))
        weights = _weights(graph, reaches, settings)
        measures = Measures(deduplicated, weights)
        noise = (remote > reaches.noise) | (graph.counts == 0)
        return cls(deduplicated, vectors, settings, reaches, weights, measures, noise)

    def demanding(self, match: float, unmatched: float) -> Self:
        """Weakens, by the factor `unmatched`, all ties of a vertex with no neighbour that near.

        Such a vertex is an entity of its own, so there is no other noise.
        """
        reaches = self.reaches._replace(match=match, unmatched=unmatched, noise=np.inf)
        weights = _weights(self.deduplicated.graph, reaches, self.settings)
        return replace(
            self, reaches=reaches, weights=weights, noise=self.deduplicated.graph.counts == 0
        )

    def within(self, labels: Ints) -> Weights:
        """Returns the weights inside families. An edge that only one end lists counts a quarter.

        As τ rises, loosely attached groups then part before the core is cut in two.
        """
        mutual = both_ways(mapped(self.deduplicated.graph.blocks, _listed, len(labels)))
        return mapped(inside(self.weights, labels), _times_square_of, mutual)


def _nearest_and_remoteness(lists: Lists) -> tuple[Floats, Floats]:
    return lists.distances[:, 0].copy(), remoteness(lists.distances)


def _weights(graph: Graph, reaches: Reaches, settings: Settings) -> Weights:
    extent = gathered(graph.blocks, extent_of)
    return both_ways(mapped(graph.blocks, _weighed, extent, reaches, settings))


def _weighed(lists: Lists, extent: Floats, reaches: Reaches, settings: Settings) -> Weights:
    weights = weigh(lists, Picked(extent, lists.neighbors), reaches, settings)
    return one_way(lists.neighbors, weights / 2, len(extent))


def _listed(lists: Lists, count: int) -> Weights:
    """Gives each entry half a weight, so that a pair which both ends list adds up to 1."""
    return one_way(lists.neighbors, np.full(lists.neighbors.shape, np.float32(0.5)), count)


def _times_square_of(block: Weights, factors: Weights) -> Weights:
    return block.multiply(with_values(factors, factors.data**2))


def _working_order(graph: Graph) -> Ints:
    """Returns an order that content alone decides, so that the order of the rows changes nothing.

    It also keeps neighbours close, so that a large graph's sparse products stay in the cache, and
    most merges in their block.
    """
    by_digest = np.argsort(graph.digests).astype(np.int32)
    closest = gathered(graph.blocks, Lists.neighbors_as, inverse_of(by_digest), 5)[by_digest]
    ties = one_way(closest, np.ones(closest.shape, dtype=bool), len(graph))
    del closest
    return np.asarray(by_digest[reverse_cuthill_mckee(ties + ties.T, symmetric_mode=True)])
