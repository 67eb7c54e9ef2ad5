"""A hierarchy's cuts, from the finest to the coarsest, each with what a grain is chosen by."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from wfr_graph.arrays import Bools, Floats, Ints, spread
from wfr_graph.graph.background import Background
from wfr_graph.graph.components import components
from wfr_graph.graph.lists import Lists
from wfr_graph.graph.weights import Weights, row_of_entries

LEVELS = np.arange(199, 0, -1) / 200

_TIES = 200_000
"""The modularity is estimated from this many ties, which is right to about 0.002."""
_LISTED = 20


class Modularity:
    """The share of the weight that lies inside families, beyond what chance would put there."""

    def __init__(self, weights: Weights) -> None:
        picked = spread(weights.nnz, _TIES)
        self._ends = row_of_entries(weights)[picked], weights.indices[picked]
        self._shares = _shares(weights.data[picked])
        self._degrees = _shares(weights.sum(axis=1))

    def __call__(self, labels: Ints) -> float:
        kept = self._shares[labels[self._ends[0]] == labels[self._ends[1]]].sum()
        return float(kept - np.square(np.bincount(labels, self._degrees)).sum())


def _shares(weights: Floats) -> Floats:
    return np.asarray(weights, dtype=np.float64) / (weights.sum(dtype=np.float64) or 1)


class Silhouettes:
    """How much nearer each sampled vertex is to its own family than to the next, in squares.

    Its mean distance to a family is exact for the members in its list. The sampled members stand
    for the others or, if there are none, the end of the list does.
    """

    def __init__(self, lists: Lists, background: Background) -> None:
        self._vertices = vertices = background.vertices
        own = lists[vertices][:, :_LISTED]
        self._neighbors, self._present = own.neighbors, own.neighbors >= 0
        self._squares = np.where(self._present, np.square(own.distances), 0)
        self._reach = self._squares.max(axis=1, keepdims=True)
        place = np.full(len(lists) + 1, -1)
        place[vertices] = np.arange(len(vertices))
        rows, columns = np.nonzero(place[own.neighbors] >= 0)
        unlisted = 1 - np.eye(len(vertices), dtype=np.float32)
        unlisted[place[own.neighbors[rows, columns]], rows] = 0
        self._unit = float(background.squares.max(initial=0)) or 1.0
        # Row j holds j's distances from every sampled vertex, then whether each of those counts.
        self._table = np.hstack(
            [unlisted * (background.squares / self._unit), unlisted], dtype=np.float32
        )

    def __call__(self, labels: Ints, sizes: Ints) -> Floats:
        """A vertex that is alone gets NaN."""
        own, each = labels[self._vertices], np.arange(len(self._vertices))
        sampled, place = np.unique(own, return_inverse=True)
        member = csr_array((np.ones(len(own), np.float32), (place, each)))
        sums, counts = np.hsplit(member @ self._table, 2)
        far = np.divide(sums, counts, out=np.full(sums.shape, np.inf, np.float32), where=counts > 0)

        family = labels[self._neighbors]
        at = np.searchsorted(sampled, family).clip(max=len(sampled) - 1)
        beyond = np.where(sampled[at] == family, far[at, each[:, None]] * self._unit, np.inf)
        beyond = np.where(np.isinf(beyond), self._reach, beyond)
        alike = (family[:, :, None] == family[:, None, :]) & self._present[:, None, :]
        kin = family == own[:, None]
        size = (sizes[family] - kin).clip(min=1)
        mean = (
            np.vecdot(alike, self._squares[:, None, :]) + (size - alike.sum(axis=2)) * beyond
        ) / size

        def least(among: Bools) -> Floats:
            return np.asarray(mean.min(axis=1, where=among & self._present, initial=np.inf))

        inside = np.where(np.isinf(near := least(kin)), far[place, each] * self._unit, near)
        inside = np.where(np.isinf(inside), self._reach[:, 0], inside)
        far[place, each] = np.inf
        outside = np.minimum(least(~kin), far.min(axis=0) * self._unit)
        outside = np.where(np.isinf(outside), inside, outside)
        values = (outside - inside) / np.maximum(inside, outside).clip(min=1e-300)
        return np.where(sizes[own] > 1, values, np.nan)


@dataclass(frozen=True)
class Profile:
    """One entry for each of LEVELS."""

    count: int
    together: Floats
    """The share of all pairs of vertices that are in one family."""
    families: Floats
    """The effective number of families: exp(entropy of their sizes)."""
    modularity: Floats
    silhouettes: Floats
    """(levels, sample)."""

    @classmethod
    def of(
        cls,
        modularity: Modularity,
        silhouettes: Silhouettes,
        count: int,
        merges: tuple[Ints, Ints, Floats],
    ) -> Self:
        source, target, score = merges
        step = np.searchsorted(-LEVELS, -score).astype(np.int16)
        order = np.argsort(step, kind="stable")
        bounds = np.searchsorted(step[order], np.arange(len(LEVELS) + 1))
        labels, rows = np.arange(count, dtype=np.int32), []  # type: ignore[var-annotated]
        for at in range(len(LEVELS)):
            edges = order[bounds[at] : bounds[at + 1]]
            if rows and not len(edges):
                rows.append(rows[-1])
                continue
            groups = int(labels.max()) + 1
            labels = components(groups, labels[source[edges]], labels[target[edges]])[labels]
            shares = (sizes := np.bincount(labels)) / count
            together = shares @ (sizes - 1) / max(1, count - 1)
            families = np.exp(-shares @ np.log(shares))
            rows.append((together, families, modularity(labels), silhouettes(labels, sizes)))
        return cls(count, *map(np.array, zip(*rows, strict=True)))

    @property
    def agreement(self) -> Floats:
        """The adjusted Rand index of every two cuts. They are nested, so pair counts give it."""
        a, b = self.together[:, None], self.together[None, :]
        spare = (a + b) / 2 - a * b
        return np.divide(
            np.minimum(a, b) - a * b, spare, out=np.ones(spare.shape), where=spare > 1e-15
        )
