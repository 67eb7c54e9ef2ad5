"""Scored edges, as columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wfr_graph.values.arrays import Floats, Ints, run_starts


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

    def without(self, others: "Edges", by_score: bool = False) -> "Edges":
        """Returns the edges whose two ends, and with `by_score` their score, no other edge has."""
        keys = [np.append(*pair) for pair in zip(self.arrays, others.arrays, strict=True)]
        keys = keys[: 2 + by_score]
        order = np.lexsort(keys)
        kind = np.empty(len(order), dtype=np.int64)
        kind[order] = np.cumsum(np.any([run_starts(key[order]) for key in keys], axis=0))
        return self[~np.isin(kind[: len(self)], kind[len(self) :])]

    def renumbered(self, numbers: Ints) -> "Edges":
        return Edges(numbers[self.source], numbers[self.target], self.score, self.resemblance)

    @classmethod
    def joined(cls, parts: Sequence["Edges"]) -> Self:
        columns = zip(*(part.arrays for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))
