"""Scored edges, as columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wfr_graph.arrays import Floats, Ints


@dataclass(frozen=True)
class Edges:
    source: Ints
    target: Ints
    score: Floats
    resemblance: Floats

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, which: Any) -> "Edges":
        return Edges(
            self.source[which], self.target[which], self.score[which], self.resemblance[which]
        )

    @property
    def arrays(self) -> tuple[Ints, Ints, Floats, Floats]:
        return self.source, self.target, self.score, self.resemblance

    def without(self, others: "Edges") -> "Edges":
        """Returns the edges whose two ends no other edge has."""
        ends = np.concatenate([self.source, self.target, others.source, others.target])
        numbers, width = np.unique(ends, return_inverse=True)[1], len(ends)
        halves = np.split(numbers, [2 * len(self)])
        own, theirs = (half.reshape(2, -1).T @ [width, 1] for half in halves)
        return self[~np.isin(own, theirs)]

    def renumbered(self, numbers: Ints) -> "Edges":
        return Edges(numbers[self.source], numbers[self.target], self.score, self.resemblance)

    @classmethod
    def joined(cls, parts: Sequence["Edges"]) -> Self:
        columns = zip(*(part.arrays for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))
