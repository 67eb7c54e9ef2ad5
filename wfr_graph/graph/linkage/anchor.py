"""The refined cut that a weighted hierarchy is grown around."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from wfr_graph.graph.linkage.agglomerate import Merges, agglomerate
from wfr_graph.graph.linkage.components import joined_by, thinned, to_first
from wfr_graph.graph.linkage.weights import CLEARANCE, Weights, contract, inside, row_of_entries
from wfr_graph.values.arrays import Ints
from wfr_graph.values.rowwise import FIRST, each


@dataclass(frozen=True)
class Anchor:
    """The families at one τ, and the hierarchy above them."""

    labels: Ints
    tau: float
    ties: Weights
    above: Merges

    @classmethod
    def of(cls, weights: Weights, labels: Ints, tau: float, reluctance: float = 0) -> Self:
        """Splits families that moves left in pieces, then merges those tied more than τ asks."""
        labels = joined_by(len(labels), each(inside(weights, labels), _links, FIRST))
        ties = contract(weights, labels)
        merged = agglomerate(ties, np.bincount(labels)).cut(ties.shape[0], tau + reluctance)
        labels, ties = merged[labels], contract(ties, merged)
        return cls.below(labels, tau, ties, agglomerate(ties, np.bincount(labels)))

    @classmethod
    def below(cls, labels: Ints, tau: float, ties: Weights, above: Merges) -> Self:
        """Scores on the wrong side of τ are squeezed into the step beside it, in their order."""
        score = np.minimum(above.score, tau - CLEARANCE * (2 - above.score))
        return cls(labels, tau, ties, Merges(above.left, above.right, score))


def _links(block: Weights, first: int) -> tuple[Ints, Ints]:
    if block.shape[0] < block.shape[1]:
        return thinned(block.shape[1], row_of_entries(block) + first, block.indices)
    # All the weights are symmetric, and asking for strong components spares SciPy a transpose.
    return to_first(connected_components(block, connection="strong")[1])
