"""The refined cut that a weighted hierarchy is grown around."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from wfr_graph.graph.linkage.agglomerate import Merges, agglomerate
from wfr_graph.graph.linkage.weights import CLEARANCE, Weights, contract, inside
from wfr_graph.values.arrays import Ints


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
        # The weights are symmetric, and asking for strong components spares SciPy a transpose.
        labels = connected_components(inside(weights, labels), connection="strong")[1]
        ties = contract(weights, labels)
        merged = agglomerate(ties, np.bincount(labels)).cut(ties.shape[0], tau + reluctance)
        labels, ties = merged[labels], contract(ties, merged)
        return cls.below(labels, tau, ties, agglomerate(ties, np.bincount(labels)))

    @classmethod
    def below(cls, labels: Ints, tau: float, ties: Weights, above: Merges) -> Self:
        """Scores on the wrong side of τ are squeezed into the step beside it, in their order."""
        score = np.minimum(above.score, tau - CLEARANCE * (2 - above.score))
        return cls(labels, tau, ties, Merges(above.left, above.right, score))
