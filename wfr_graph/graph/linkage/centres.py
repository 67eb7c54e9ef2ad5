"""What the families' centres add to the neighbour lists, which see only what is near.

A centre averages many records, so it tells much even where single neighbours are mostly chance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import faiss
import numpy as np
from scipy.sparse import csr_array

from wfr_graph.graph.linkage.weights import (
    Weights,
    contract,
    membership,
    row_maxima,
    row_of_entries,
    row_shares,
)
from wfr_graph.index.coordinates import Coordinates
from wfr_graph.index.threads import by_rows
from wfr_graph.values.arrays import (
    Bools,
    Floats,
    Ints,
    Matrix,
    blocks,
    positive,
    rank_in_run,
    spread,
)
from wfr_graph.values.rowwise import Own, whole

SMALLEST_TOPIC = 3
"""Fewer records than this are no topic."""
_MEMBERS = 300
"""So many members give a centre. More steadies it, and reads more vectors."""
_CENTRE_WEIGHT = 2
"""How much a standard deviation of nearness to a centre counts, against the logarithm of the
family's share of the neighbours."""
_FLOOR = 0.02
"""Added to a family's share of the neighbours, so that a small share does not rule it out."""
_INTERIOR = 0.95
"""A vertex with this share of its weight in its own family is on no border, and stays."""
_CELLS_IN_CACHE = 1 << 16
_FAINT = 1e-4
"""The weight that stands in between two families which no list joins."""


@dataclass(frozen=True)
class VertexVectors:
    """The vectors of the vertices that are linked."""

    vectors: Matrix
    rows: Ints
    sample_keys: Floats
    """The members with the lowest keys are the sample of a large family."""
    metric: str

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates.around(self.vectors, self.metric)

    def read(self, vertices: Ints) -> Floats:
        return self.coordinates.project(self.vectors[self.rows[vertices]])

    def parts(self, vertices: Ints) -> list[Ints]:
        """Returns positions in `vertices`, in blocks that follow the order of the stored rows."""
        order = np.argsort(self.rows[vertices])
        return [order[part] for part in blocks(len(order), self.vectors.shape[1])]


@dataclass(frozen=True)
class Centres:
    space: VertexVectors
    means: Floats

    @classmethod
    def of(cls, space: VertexVectors, labels: Ints) -> Self:
        """Averages a sample of each family. Each label from 0 up must have a member."""
        order = np.lexsort((space.sample_keys, labels))
        sample = order[(rank_in_run(labels[order]) < _MEMBERS) & (labels[order] >= 0)]
        sums = np.zeros((labels.max() + 1, space.vectors.shape[1]))
        for part in space.parts(sample):
            entries = np.ones(len(part), np.float32), (labels[sample[part]], np.arange(len(part)))
            sums += csr_array(entries, shape=(len(sums), len(part))) @ space.read(sample[part])
        return cls(space, sums / np.bincount(labels[sample])[:, None])

    def _targets(self) -> Floats:
        """Returns the centres in float32, and on the unit sphere if the vectors are."""
        coordinates = self.space.coordinates
        targets = self.means * coordinates.scale + coordinates.offset
        # Members that cancel out leave a centre with no direction.
        targets[~targets.any(axis=1), 0] = coordinates.metric == "cosine"
        return coordinates.project(targets)

    def nearest(self, vertices: Ints) -> Ints:
        """Returns the label of the centre that is nearest to each vertex."""
        found, targets = np.empty(len(vertices), dtype=np.int64), self._targets()
        for part in self.space.parts(vertices):
            found[part] = faiss.knn(self.space.read(vertices[part]), targets, 1)[1][:, 0]
        return found

    def nearness(self, vertices: Ints, candidates: Weights) -> Floats:
        """Returns how near each vertex is to the centres in its row, in standard deviations.

        `candidates` has a row for every vertex, which is empty unless it is among these.
        """
        targets = self._targets()
        # Nearness is minus half the squared distance, without the part that all centres share.
        halves = np.vecdot(targets, targets) / 2
        found = np.empty(candidates.nnz, dtype=np.float32)
        numbers = np.arange(candidates.nnz, dtype=candidates.indptr.dtype)
        entries = csr_array((numbers, candidates.indices, candidates.indptr))
        sample = self.space.read(np.argsort(self.space.sample_keys)[:_MEMBERS])
        some = spread(len(targets), _MEMBERS)
        deviation = np.sqrt((sample @ targets[some].T - halves[some]).var(axis=1).mean())
        for part in self.space.parts(vertices):
            points, own = self.space.read(vertices[part]), entries[vertices[part]]
            row, centre = row_of_entries(own), own.indices
            for few in blocks(own.nnz, points.shape[1], _CELLS_IN_CACHE):
                products = np.vecdot(points[row[few]], targets[centre[few]])
                found[own.data[few]] = products - halves[centre[few]]
        return found / float(deviation or 1)

    def merge_order(self, weights: Weights, labels: Ints) -> tuple[Ints, Ints]:
        """Merges the families down to one, and returns which family joins which, in turn.

        A pair's priority is the weight between them, for their sizes, over what merging would add
        to the scatter, as in Ward's method. So small families merge before large ones do.
        """
        count, means = len(self.means), self.means - self.means.mean(axis=0)
        ties = whole(contract(weights, labels)).toarray()
        sizes, squares = np.bincount(labels[labels >= 0]).astype(float), np.vecdot(means, means)
        apart = (squares[:, None] + squares - 2 * means @ means.T).clip(min=0)
        best, partner, alive = np.zeros(count), np.zeros(count, dtype=int), np.ones(count, bool)

        def priorities(a: int) -> Floats:
            pairs = sizes[a] * sizes
            scatter = pairs / (sizes[a] + sizes) * positive(apart[a])
            found: Floats = np.where(alive, (ties[a] + _FAINT) / pairs / scatter, -1)
            found[a] = -1
            return found

        movers, targets, stale = [], [], list(range(count))
        for _ in range(count - 1):
            for a in stale:
                row = priorities(a)
                best[a], partner[a] = row.max(), row.argmax()
            b = int(best.argmax())
            a, share = int(partner[b]), sizes[b] / (sizes[b] + sizes[partner[b]])
            merged = (1 - share) * apart[a] + share * apart[b] - share * (1 - share) * apart[a, b]
            apart[a] = apart[:, a] = merged
            ties[a] = ties[:, a] = ties[a] + ties[b]
            sizes[a], alive[b], best[b] = sizes[a] + sizes[b], False, -2
            stale = [a, *np.flatnonzero(alive & ((partner == a) | (partner == b))).tolist()]
            movers.append(b)
            targets.append(a)
        return np.array(movers, dtype=np.int64), np.array(targets, dtype=np.int64)


def redraw_borders(weights: Weights, labels: Ints, centres: Centres, loyal: Bools | None) -> Ints:
    """Gives each vertex on a border the family that its neighbours and the centres favour.

    Only a family in its lists is a candidate. A `loyal` one needs a clear case to leave.
    """
    count, home, labels = len(centres.means), labels, labels.astype(np.int32)
    nearness = by_rows(weights, _candidates, Own(labels), labels, count)
    if not len(asked := np.flatnonzero(np.diff(nearness.indptr))):
        return home
    nearness.data = _CENTRE_WEIGHT * centres.nearness(asked, nearness)
    if loyal is not None:
        row = row_of_entries(nearness)
        nearness.data += _CENTRE_WEIGHT / 2 * (loyal[row] & (nearness.indices == labels[row]))
    for _ in range(2):
        labels[asked] = by_rows(weights, _best_families, Own(nearness), labels, count)
    # A family that would be left too small for a topic keeps all its members.
    too_small = np.bincount(labels + 1, minlength=count + 1)[home + 1] < SMALLEST_TOPIC
    return np.where(too_small, home, labels)


def _candidates(block: Weights, own: Ints, labels: Ints, count: int) -> Weights:
    """Gives each vertex on a border an entry for its own family, and for its neighbours'."""
    shares = row_shares(block)
    same_family = np.repeat(own, np.diff(shares.indptr)) == labels[shares.indices]
    at_home = np.bincount(row_of_entries(shares), shares.data * same_family, len(own))
    asked = np.flatnonzero((at_home < _INTERIOR) & (own >= 0))
    found = shares[asked] @ membership(labels, block, count) + membership(own[asked], block, count)
    starts = np.zeros(len(own) + 1, dtype=found.indptr.dtype)
    starts[asked + 1] = np.diff(found.indptr)
    return csr_array(
        (found.data, found.indices, starts.cumsum(dtype=starts.dtype)), (len(own), count)
    )


def _best_families(block: Weights, nearness: Weights, labels: Ints, count: int) -> Ints:
    """Returns the best candidate of each vertex that has any."""
    if not len(asked := np.flatnonzero(np.diff(nearness.indptr))):
        return asked
    nearness, shares = nearness[asked], row_shares(block[asked]) @ membership(labels, block, count)
    share = shares[row_of_entries(nearness), nearness.indices]
    return row_maxima(nearness, np.log(share + _FLOOR) + nearness.data)[0]
