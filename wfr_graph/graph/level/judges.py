"""What picks the level of a draft, and weighs a refined cut against another."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wfr_graph.graph.level.criteria import best_step, each_cut, lasting_merits, shape_of
from wfr_graph.graph.level.grain import Grains
from wfr_graph.graph.level.grid import GRID, Cut, cuts
from wfr_graph.graph.level.profile import LEVELS
from wfr_graph.graph.linkage.agglomerate import Merges
from wfr_graph.graph.linkage.anchor import Anchor
from wfr_graph.graph.linkage.weights import Weighting, Weights, within_scale


class Judge(Protocol):
    @property
    def tau(self) -> float: ...

    def worth(self, anchor: Anchor) -> float: ...


class LastingJudge:
    """The criteria `detail` and `stability`."""

    def __init__(self, weights: Weights, draft: Merges, criterion: str) -> None:
        self._criterion = criterion
        self._shapes = each_cut(cuts(weights, draft.left, draft.right, draft.score), shape_of)
        step = best_step(lasting_merits(self._shapes, criterion), criterion)
        self.tau = within_scale(GRID[step])

    def worth(self, anchor: Anchor) -> float:
        """Scores the anchor's cut, borrowing the draft's shapes for the cuts finer than it."""
        above, step = anchor.above, int(np.abs(GRID - anchor.tau).argmin())
        coarser = each_cut(
            cuts(anchor.ties, above.left, above.right, above.score + GRID[step] - anchor.tau),
            lambda cut: shape_of(Cut(cut.labels[anchor.labels], cut.ties)),
        )
        return float(lasting_merits(self._shapes[:step] + coarser[step:], self._criterion)[step])


@dataclass(frozen=True)
class GrainJudge:
    """The criterion `consensus`. It speaks of levels as the linkage scores them."""

    grains: Grains
    grain: str
    weighting: Weighting

    @property
    def tau(self) -> float:
        return float(self.weighting.inner(LEVELS[self.grains.level(self.grain)]))

    def worth(self, anchor: Anchor) -> float:
        """The support for its level, and how its borders compare with the draft's there."""
        step = int(np.abs(LEVELS - self.weighting.outer(anchor.tau)).argmin())
        drafted = self.grains.profile.modularity[step]
        borders = self.grains.gauges.modularity(anchor.labels) / drafted if drafted > 0 else 1
        return float(self.grains.support(self.grain)[step] * borders)
