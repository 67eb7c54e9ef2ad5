"""What the families' centres add to the neighbour lists, which see only what is near.

A centre averages many records, so it tells much even where single neighbours are mostly chance.
"""

import faiss
import numpy as np
from scipy.sparse import csr_array

from wfr_graph.graph.linkage.weighted_graph import WeightedGraph
from wfr_graph.graph.linkage.weights import (
    Weights,
    contract,
    membership,
    only,
    row_maxima,
    row_of_entries,
    row_shares,
    with_values,
)
from wfr_graph.index.coordinates import Coordinates
from wfr_graph.index.threads import by_rows
from wfr_graph.values.arrays import Bools, Floats, Ints, blocks, positive, rank_in_run, spread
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


class Centres:
    def __init__(self, ties: WeightedGraph, labels: Ints) -> None:
        """Averages a sample of each family. Each label from 0 up must have a member."""
        self._vectors, self._rows = ties.vectors, ties.deduplicated.representatives
        self._coordinates = Coordinates.around(ties.vectors, ties.settings.metric)
        self._sample_keys = ties.deduplicated.graph.sample_keys
        order = np.lexsort((self._sample_keys, labels))
        sample = order[(rank_in_run(labels[order]) < _MEMBERS) & (labels[order] >= 0)]
        sums = np.zeros((labels.max() + 1, ties.vectors.shape[1]))
        for part in self._parts(sample):
            entries = np.ones(len(part), np.float32), (labels[sample[part]], np.arange(len(part)))
            sums += csr_array(entries, shape=(len(sums), len(part))) @ self._points(sample[part])
        self.means = sums / np.bincount(labels[sample])[:, None]
        centres = self.means * self._coordinates.scale + self._coordinates.offset
        # Members that cancel out leave a centre with no direction.
        centres[~centres.any(axis=1), 0] = ties.settings.metric == "cosine"
        self._targets = self._coordinates.project(centres)
        """The centres in float32, and on the unit sphere if the vectors are."""

    def _points(self, vertices: Ints) -> Floats:
        return self._coordinates.project(self._vectors[self._rows[vertices]])

    def _parts(self, vertices: Ints) -> list[Ints]:
        """Returns positions in `vertices`, in blocks that follow the order of the stored rows."""
        order = np.argsort(self._rows[vertices])
        return [order[part] for part in blocks(len(order), self._vectors.shape[1])]

    def nearest(self, vertices: Ints) -> Ints:
        """Returns the label of the centre that is nearest to each vertex."""
        found = np.empty(len(vertices), dtype=np.int64)
        for part in self._parts(vertices):
            found[part] = faiss.knn(self._points(vertices[part]), self._targets, 1)[1][:, 0]
        return found

    def nearness(self, vertices: Ints, candidates: Weights) -> Floats:
        """Returns how near each vertex is to the centres in its row, in standard deviations.

        `candidates` has a row for every vertex, which is empty unless it is among these.
        """
        # Nearness is minus half the squared distance, without the part that all centres share.
        halves = np.vecdot(self._targets, self._targets) / 2
        found = np.empty(candidates.nnz, dtype=np.float32)
        entries = with_values(candidates, np.arange(candidates.nnz, dtype=candidates.indptr.dtype))
        sample = self._points(np.argsort(self._sample_keys)[:_MEMBERS])
        some = spread(len(self._targets), _MEMBERS)
        deviation = np.sqrt((sample @ self._targets[some].T - halves[some]).var(axis=1).mean())
        for part in self._parts(vertices):
            points, own = self._points(vertices[part]), entries[vertices[part]]
            row, centre = row_of_entries(own), own.indices
            for few in blocks(own.nnz, points.shape[1], _CELLS_IN_CACHE):
                products = np.vecdot(points[row[few]], self._targets[centre[few]])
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

        order, stale = np.empty((2, count - 1), dtype=np.int64), list(range(count))
        for turn in range(count - 1):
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
            order[:, turn] = b, a
        return order[0], order[1]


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
    shares, row = row_shares(block), row_of_entries(block)
    at_home = np.bincount(row, shares.data * (own[row] == labels[shares.indices]), len(own))
    asked = (at_home < _INTERIOR) & (own >= 0)
    listed = only(shares, asked[row]) @ membership(labels, block, count)
    return listed + membership(np.where(asked, own, -1), block, count)


def _best_families(block: Weights, nearness: Weights, labels: Ints, count: int) -> Ints:
    """Returns the best candidate of each vertex that has any."""
    if not len(asked := np.flatnonzero(np.diff(nearness.indptr))):
        return asked
    nearness, shares = nearness[asked], row_shares(block[asked]) @ membership(labels, block, count)
    share = shares[row_of_entries(nearness), nearness.indices]
    return row_maxima(nearness, np.log(share + _FLOOR) + nearness.data)[0]
