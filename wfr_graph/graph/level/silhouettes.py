"""How crisp a cut is: how much nearer each vertex is to its own family than to any other."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from wfr_graph.graph.neighbors.near_copies import Deduplicated
from wfr_graph.values.arrays import Bools, Floats, Ints, locate, positive
from wfr_graph.values.rowwise import picked

_LISTED = 20
"""So many of a list's neighbours count, however long it is."""


@dataclass(frozen=True)
class CutDistances:
    """Squared distances, with a row for each cut and a column for each sampled vertex."""

    inside: Floats
    """The mean to the rest of its family. NaN if it is alone."""
    outside: Floats
    """The mean to the nearest other family."""
    outsider: Floats
    """To the nearest single vertex of another family."""
    same_family: Bools
    """Marks, along a third axis, the neighbours that are in its family."""
    size: Ints
    """The size of its family."""

    def against(self, other: Floats) -> Floats:
        """From -1 to 1, how much nearer its own family is. Against `outside`, the silhouette."""
        return np.asarray((other - self.inside) / positive(np.maximum(self.inside, other)))


class Silhouettes:
    """Estimates `CutDistances` from the background's sample of vertices, and their lists."""

    def __init__(self, deduplicated: Deduplicated) -> None:
        graph, background = deduplicated.graph, deduplicated.background
        self.vertices, self._between = background.vertices, background.squares
        self.near_copies = np.bincount(deduplicated.group)[self.vertices]
        """How many vertices each sampled representative stands for."""
        self.records = graph.counts[self.vertices]
        """How many records it stands for."""
        lists = picked(graph.blocks, self.vertices)[:, :_LISTED]
        self._neighbors, self.present = lists.neighbors, lists.neighbors >= 0
        self.squares = np.where(self.present, np.square(lists.distances), 0)
        self.nearest, self.reach = self.squares[:, 0], self.squares.max(axis=1)
        # In d dimensions, twice the neighbours lie within 2^(1/d) times the distance.
        halfway = self.squares[np.arange(len(lists)), (self.present.sum(axis=1) - 1) // 2]
        growth = np.median(self.reach / positive(halfway))
        self.dimension = float(2 / np.log2(max(growth, 1.001)))
        """The number of directions in which the vertices spread locally."""

    def distances(self, labels: Ints) -> CutDistances:
        """Measures one cut.

        A family's members in a vertex's list count exactly. Its sampled members stand for the rest.
        """
        own, each, sizes = labels[self.vertices], np.arange(len(self.vertices)), np.bincount(labels)
        sampled, place = np.unique(own, return_inverse=True)
        member, counts = csr_array((np.ones(len(own)), (place, each))), np.bincount(place)
        # Row f has the distance to family f's members that are beyond the list.
        far = (member / counts[:, None]) @ self._between
        far[place, each] *= counts[place] / (counts[place] - 1).clip(min=1)
        np.maximum(far, self.reach, out=far)

        family = labels[self._neighbors]
        same_family, at = family == own[:, None], locate(sampled, family)
        beyond = np.where(at >= 0, far[at, each[:, None]], self.reach[:, None])
        alike = (family[:, :, None] == family[:, None, :]) & self.present[:, None, :]
        size = (sizes[family] - same_family).clip(min=1)
        listed = np.einsum("ijk,ik->ij", alike, self.squares)
        mean = (listed + (size - alike.sum(axis=2)) * beyond) / size

        def least(values: Floats, among: Bools) -> Floats:
            return np.asarray(values.min(axis=1, where=among & self.present, initial=np.inf))

        inside = np.minimum(least(mean, same_family), far[place, each])
        far[place, each] = np.inf
        unlisted = far.min(axis=0) if len(sampled) > 1 else inside
        outside, outsider = (
            np.minimum(least(to, ~same_family), unlisted) for to in (mean, self.squares)
        )
        inside[sizes[own] == 1] = np.nan
        return CutDistances(
            inside[None], outside[None], outsider[None], same_family[None], sizes[own][None]
        )
