"""What picks the level of a draft, and weighs a refined cut against another."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wfr_graph.graph.level.grain import Grains
from wfr_graph.graph.level.profile import LEVELS
from wfr_graph.graph.linkage.anchor import Anchor
from wfr_graph.graph.linkage.weighting import Weighting


class Judge(Protocol):
    @property
    def tau(self) -> float: ...

    def worth(self, anchor: Anchor) -> float: ...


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
        borders = self.grains.measures.modularity(anchor.labels) / drafted if drafted > 0 else 1
        return float(self.grains.support(self.grain)[step] * borders)
