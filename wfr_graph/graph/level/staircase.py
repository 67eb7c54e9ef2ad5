"""Finding a person's level where each merge has a chance, and only those near τ are in doubt.

The questions walk along the merges from τ: down after "the same", and up after "different". Steps
grow while the answers agree, and shrink when they turn.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from wfr_graph.graph.level.pairs import tau_after
from wfr_graph.graph.linkage.edges import Edges


@dataclass
class Staircase:
    """It is used as a `Calibration` is, with one merge for a band."""

    merges: Edges
    """The best first."""
    start: float
    place: int
    step: int = 0
    answers: dict[int, bool | None] = field(default_factory=dict)

    @classmethod
    def of(cls, edges: Edges, tau: float) -> Self:
        merges = edges.best_first()
        return cls(merges, tau, int((merges.score >= tau).sum()))

    def next_band(self) -> int | None:
        open_ = np.setdiff1d(np.arange(len(self.merges)), list(self.answers))
        return int(open_[np.abs(open_ - self.place).argmin()]) if len(open_) else None

    def pair_from(self, band: int, rng: np.random.Generator) -> tuple[int, int]:
        self.answers[band] = None
        return int(self.merges.source[band]), int(self.merges.target[band])

    def learn(self, band: int, same: bool) -> None:
        way, size = 1 if same else -1, abs(self.step)
        self.step = way * max(1, 2 * size if way * self.step > 0 else size // 2)
        self.answers[band], self.place = same, band + self.step

    @property
    def tau(self) -> float:
        """Of the cuts that contradict the fewest answers, it takes the nearest to the old one."""
        score, gain = self.merges.score, np.zeros(len(self.merges) + 1)
        for band, same in self.answers.items():
            gain[band + 1] = 0 if same is None else 2 * same - 1
        agreement, old = gain.cumsum(), (score >= self.start).sum()
        best = np.flatnonzero(agreement == agreement.max())
        made = best[np.abs(best - old).argmin()]
        return self.start if made == old else tau_after(score, made)
