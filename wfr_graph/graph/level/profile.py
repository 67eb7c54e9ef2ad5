"""A hierarchy's cuts, from the finest to the coarsest, each with what a grain is chosen by."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from wfr_graph.graph.level.grid import by_level
from wfr_graph.graph.linkage.components import components
from wfr_graph.graph.linkage.weights import Weights, degrees, lengths, row_of_entries
from wfr_graph.graph.neighbors.background import Background
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.index.threads import in_parallel
from wfr_graph.values.arrays import Bools, Floats, Ints, blocks, spread
from wfr_graph.values.rowwise import FIRST, Own, gathered, picked

LEVELS = np.arange(199, 0, -1) / 200

_TIES = 200_000
"""The modularity is estimated from this many ties, which is right to about 0.002."""
_FEWEST_PAIRS = 0.05
"""For each vertex. Finer cuts count as this, as their logarithm would run off without end."""
_LISTED = 20
"""So many of a list's neighbours count in the silhouette, however long it is."""
_STRIDE = 0.3
"""Cuts are measured about this far apart, in the logarithm of their pairs. Less takes longer."""
_CELLS_WAITING, _FEW = 1 << 21, 500
"""So many labels wait to be measured in threads, unless the vertices are few."""
_NEARLY_NONE, _FAR_LESS = np.float32(1e-12), np.float32(1e-24)


class Modularity:
    """The share of the weight that lies inside families, beyond what chance would put there."""

    def __init__(self, weights: Weights) -> None:
        before = np.append(0, np.cumsum(lengths(weights)))
        sample = spread(int(before[-1]), _TIES)
        source, target, weight = gathered(weights, _sampled, FIRST, Own(before[:-1]), sample)
        self._ends, self._shares = (source, target), _shares(weight)
        self._degrees = _shares(degrees(weights))

    def __call__(self, labels: Ints) -> float:
        kept = self._shares[labels[self._ends[0]] == labels[self._ends[1]]].sum()
        return float(kept - np.square(np.bincount(labels, self._degrees)).sum())


def _sampled(block: Weights, first: int, before: Ints, sample: Ints) -> tuple[Ints, Ints, Floats]:
    """`sample` counts the entries of all the blocks, of which so many come `before` each row."""
    own = sample[(sample >= before[0]) & (sample < before[0] + block.nnz)] - before[0]
    return row_of_entries(block)[own] + first, block.indices[own], block.data[own]


def _shares(weights: Floats) -> Floats:
    return np.asarray(weights, dtype=np.float64) / (weights.sum(dtype=np.float64) or 1)


class Silhouettes:
    """How much nearer each sampled vertex is to its own family than to the next, in squares.

    Its mean distance to a family is exact for the members in its list. The sampled members stand
    for the others or, if there are none, the end of the list does.
    """

    def __init__(self, graph: Graph, background: Background) -> None:
        self._vertices = vertices = background.vertices
        own = picked(graph.blocks, vertices)[:, :_LISTED]
        self._neighbors, self._present = own.neighbors, own.neighbors >= 0
        self._squares = np.where(self._present, np.square(own.distances), 0)
        self._reach = self._squares.max(axis=1, keepdims=True)
        self._row_starts = np.arange(len(vertices))[:, None] * own.neighbors.shape[1]
        place = np.full(len(graph) + 1, -1, dtype=np.int32)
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
        totals = member @ self._table
        # With no distance to go by, this gives a huge number.
        far = (totals[:, : len(own)] + _NEARLY_NONE) / (totals[:, len(own) :] + _FAR_LESS)

        def mean_to(family: Ints, vertex: Ints) -> Floats:
            value = far[family, vertex]
            return np.where(value < 1e6, value.astype(np.float64) * self._unit, np.inf)

        family = labels[self._neighbors]
        at = np.searchsorted(sampled, family).clip(max=len(sampled) - 1)
        beyond = np.where(sampled[at] == family, mean_to(at, each[:, None]), np.inf)
        beyond = np.where(np.isinf(beyond), self._reach, beyond)
        # The entries of one list that lead to one family share a key.
        key = (family[:, :, None] == family[:, None, :]).argmax(axis=2) + self._row_starts
        listed = np.bincount(key.ravel(), self._present.ravel())[key]
        squares = np.bincount(key.ravel(), self._squares.ravel())[key]
        kin = family == own[:, None]
        size = (sizes[family] - kin).clip(min=1)
        mean = (squares + (size - listed) * beyond) / size

        def least(among: Bools) -> Floats:
            return np.asarray(mean.min(axis=1, where=among & self._present, initial=np.inf))

        inside = np.where(np.isinf(near := least(kin)), mean_to(place, each), near)
        inside = np.where(np.isinf(inside), self._reach[:, 0], inside)
        far[place, each] = np.inf
        nearest = far.min(axis=0)
        outside = np.minimum(least(~kin), np.where(nearest < 1e6, nearest * self._unit, np.inf))
        outside = np.where(np.isinf(outside), inside, outside)
        values = (outside - inside) / np.maximum(inside, outside).clip(min=1e-300)
        return np.where(sizes[own] > 1, values, np.nan)


def _cuts(
    count: int, merges: tuple[Ints, Ints, Floats]
) -> Iterator[tuple[Callable[[], Ints], Ints, bool]]:
    """Yields for each level a way to get its labels, its sizes, and whether it lasts a step."""
    source, target, score = merges
    steps = by_level(score, LEVELS)
    labels, since, sizes = np.arange(count), np.arange(count), np.ones(count, dtype=np.int64)

    def current() -> Ints:
        nonlocal labels, since
        labels, since = since[labels], np.arange(len(sizes))
        return labels

    for edges, following in zip(steps, [*steps[1:], steps[0][:0]], strict=True):
        if len(edges):
            merged = components(
                len(sizes), *(since[labels[end[edges]]] for end in (source, target))
            )
            since, sizes = merged[since], np.bincount(merged, sizes).astype(np.int64)
        yield current, sizes, not len(following)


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
        together, families, measured, rows = np.empty(len(LEVELS)), np.empty(len(LEVELS)), [], []
        last, waiting = -np.inf, list[tuple[Ints, Ints]]()

        def measure(one: slice) -> tuple[float, Floats]:
            cut, sizes = waiting[one.start]
            return modularity(cut), silhouettes(cut, sizes)

        for at, (labels, sizes, lasts) in enumerate(_cuts(count, merges)):
            shares = sizes / count
            together[at] = shares @ (sizes - 1) / max(1, count - 1)
            families[at] = np.exp(-shares @ np.log(shares))
            progress = np.log(together[at] + _FEWEST_PAIRS / count) - 2 * len(sizes) / count
            if progress > last + (_STRIDE / 5 if lasts else _STRIDE):
                waiting.append((labels().astype(np.int32), sizes))
                measured.append(at)
                last = progress
            if len(waiting) * count > _CELLS_WAITING or at == len(LEVELS) - 1:
                rows += in_parallel(measure, blocks(len(waiting), cells=1), count > _FEW)
                waiting.clear()
        # Every other cut takes the values of a measured one on either side, by how alike they are.
        breadth = np.log(together + _FEWEST_PAIRS / count)
        place = np.interp(breadth, breadth[measured], np.arange(len(measured)))
        quality, values = map(np.array, zip(*rows, strict=True))
        below, share = place.astype(int), (place % 1)[:, None]
        lower, upper = values[below], values[np.minimum(below + 1, len(values) - 1)]
        between = (1 - share) * np.nan_to_num(lower) + share * np.nan_to_num(upper)
        between[np.isnan(np.where(share < 0.5, lower, upper))] = np.nan
        return cls(count, together, families, np.interp(place, range(len(rows)), quality), between)

    @cached_property
    def agreement(self) -> Floats:
        """The adjusted Rand index of every two cuts. They are nested, so pair counts give it."""
        a, b = self.together[:, None], self.together[None, :]
        spare = (a + b) / 2 - a * b
        return np.divide(
            np.minimum(a, b) - a * b, spare, out=np.ones(spare.shape), where=spare > 1e-15
        )
