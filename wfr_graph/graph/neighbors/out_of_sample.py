"""The out-of-sample rule: a new point joins the family of its best-resembling neighbour."""

from dataclasses import dataclass

import numpy as np

from wfr_graph.graph.neighbors.background import remoteness
from wfr_graph.graph.neighbors.lists import Lists
from wfr_graph.graph.neighbors.resemblance import Scale, resemblances_to
from wfr_graph.index.distance import distances_to, keep_nearest
from wfr_graph.values.arrays import Bools, Floats, Ints, Matrix
from wfr_graph.values.settings import Settings

_MARGIN, _BELOW = 0.004, 0.99
"""An admitted point's edge scores at most _MARGIN of the way from τ to 1, so that finer cuts leave
it alone. A refused point's scores at most _BELOW times τ."""


@dataclass(frozen=True)
class Rule:
    """What a clustering leaves behind for labelling new points."""

    scale: Scale
    tau: float
    min_resemblance: float | None
    """The bar under weighted linkage, where τ is a merge level and says nothing of one edge."""
    noise: float = np.inf

    def admits(self, lists: Lists) -> Bools:
        resemblances = lists.best()[1]
        if self.min_resemblance is not None:
            is_noise = self.noise < np.inf and remoteness(lists.distances) > self.noise
            return np.asarray((resemblances >= self.min_resemblance) & np.logical_not(is_noise))
        return np.isfinite(resemblances) & (self.scale.score(resemblances) >= self.tau)

    def hanging_score(self, resemblances: Floats, admitted: Bools) -> Floats:
        """Scores the one edge that a new point hangs on under weighted linkage.

        It reaches τ exactly when the point is admitted, so the edge table agrees with the label.
        """
        score = self.scale.score(resemblances)
        return np.where(
            admitted, self.tau + _MARGIN * (1 - self.tau) * score, _BELOW * self.tau * score
        )


def lists_among(candidates: Ints, queries: Matrix, stored: Matrix, settings: Settings) -> Lists:
    """Returns each query's k nearest among its candidates, which are rows of `stored`."""
    measured = distances_to(queries, stored, candidates, settings)
    neighbors, distances = keep_nearest(candidates, measured, settings.k)
    resemblances = resemblances_to(queries, stored, neighbors, distances, settings)
    return Lists(neighbors, distances, resemblances)
