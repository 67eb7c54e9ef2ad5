"""How far apart unrelated vertices lie, which neighbour lists alone cannot tell, and what is
noise."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wfr_graph.graph.linkage.weighting import closeness
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.index.distance import in_metric
from wfr_graph.values.arrays import Floats, Ints, Matrix
from wfr_graph.values.results import Reaches

_FOR_DIRECTIONS, _VARIANCE = 300, 0.99
"""The principal directions that hold the share _VARIANCE are counted on so many sampled vertices.
The cost grows with their cube."""
_PLAIN = 75
"""The percentile of the best neighbours that stands for a plain match."""
_SHARES_OF_PLAIN = np.array([1 / 3, 1 / 2])
"""Luck never explains a neighbour with the first share of a plain match's closeness, nor a nearest
neighbour with the second."""
_FLAT = 16
"""In fewer dimensions, as UMAP's output has, a family may have any shape."""
_SAMPLE = 1_000
"""More steadies the silhouette, at a cost that grows with the square."""
_NEAREST = 5
"""So many neighbours tell how remote a vertex is."""
_ORDINARY = 75
"""The percentile that stands for an ordinary member. Up to half of the records may be noise."""
_SHARE = 0.5
"""Noise has less than this share of that member's closeness. More also flags rare members."""
_SPARSER = 3
"""In few dimensions all neighbours are close. There, noise is so many times as far from them."""


@dataclass(frozen=True)
class Background:
    """The squared distances among a sample of vertices that their content alone chooses."""

    vertices: Ints
    squares: Floats
    dimension: int

    @classmethod
    def of(cls, graph: Graph, vectors: Matrix, metric: str) -> Self:
        vertices = np.lexsort((graph.digests, graph.sample_keys))[:_SAMPLE].copy()
        points = in_metric(vectors[vertices], metric)
        points = points - points.mean(axis=0)
        lengths = np.vecdot(points, points)
        squares = (lengths[:, None] + lengths - 2 * points @ points.T).clip(min=0)
        return cls(vertices, squares, vectors.shape[1])

    @property
    def typical(self) -> float:
        """The median distance between two vertices."""
        between = self.squares[np.triu_indices(len(self.squares), 1)]
        return float(np.sqrt(np.median(between))) if len(between) else 0.0

    @property
    def directions(self) -> int:
        """How many principal directions hold 99% of the variance."""
        rows = self.squares - self.squares.mean(axis=0)
        variances = np.linalg.eigvalsh(
            (rows.mean(axis=1, keepdims=True) - rows)[:_FOR_DIRECTIONS, :_FOR_DIRECTIONS]
        )[::-1]
        return int((np.cumsum(variances) < _VARIANCE * variances.sum()).sum()) + 1

    def reaches(self, nearest: Floats, copy: float) -> Reaches:
        """Finds the distances beyond which luck explains a neighbour, and a nearest neighbour.

        Such a one is no nearer than the luckiest of so many random directions, and far less near
        than most vertices' best. `nearest` has each vertex's distance to its best, and `copy` is
        how far a near-copy may lie.
        """
        if not (typical := self.typical):
            return Reaches(copy)
        by_luck = (np.sqrt(2 * np.log(len(nearest))) + 1) / np.sqrt(self.dimension)
        plain = np.percentile(closeness(nearest, typical).clip(min=-1), _PLAIN)
        any_one, stranger = typical * np.sqrt(1 - np.minimum(by_luck, plain * _SHARES_OF_PLAIN))
        flat = self.dimension < _FLAT
        return Reaches(copy, float(any_one), float(stranger), typical, float(plain), flat=flat)


def remoteness(distances: Floats) -> Floats:
    """The root mean square of the distances to each list's nearest few; 0 for an empty list."""
    nearest = distances[:, :_NEAREST]
    present = np.isfinite(nearest)
    squares = np.square(nearest).sum(axis=1, where=present)
    return np.asarray(np.sqrt(squares / present.sum(axis=1).clip(min=1)))


def noise_bar(remote: Floats, typical: float) -> float:
    """Returns the remoteness beyond which a vertex is noise."""
    close, sparse = np.percentile(remote, [100 - _ORDINARY, _ORDINARY])
    bar = np.sqrt(max(close**2, (1 - _SHARE) * typical**2 + _SHARE * close**2))
    return float(min(bar, _SPARSER * sparse)) if sparse else np.inf
