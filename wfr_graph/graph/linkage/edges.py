"""Scored edges, as columns."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wfr_graph.values.arrays import Columnar, Floats, Ints, run_starts


@dataclass(frozen=True)
class Edges(Columnar):
    source: Ints
    target: Ints
    score: Floats
    resemblance: Floats

    @classmethod
    def unmeasured(cls, source: Ints, target: Ints, score: Floats | float) -> Self:
        """Returns edges whose resemblances are NaN, for the caller to measure."""
        return cls(source, target, np.full(len(source), score), np.full(len(source), np.nan))

    def without(self, others: "Edges", by_score: bool = False) -> "Edges":
        """Returns the edges whose two ends, and with `by_score` their score, no other edge has."""
        keys = Edges.joined([self, others]).arrays[: 3 if by_score else 2]
        order = np.lexsort(keys)
        kind = np.empty(len(order), dtype=np.int64)
        kind[order] = np.cumsum(np.any([run_starts(key[order]) for key in keys], axis=0))
        return self[~np.isin(kind[: len(self)], kind[len(self) :])]

    def best_first(self) -> "Edges":
        """Sorts the edges by falling score, and leaves out those between copies, which score 1."""
        return self[np.argsort(-self.score, kind="stable")[(self.score >= 1).sum() :]]

    def renumbered(self, numbers: Ints) -> "Edges":
        return Edges(numbers[self.source], numbers[self.target], self.score, self.resemblance)
