"""What the families' centres add to the neighbour lists, which see only what is near.

A centre averages many records, so it tells much even where single neighbours are mostly chance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from wfr_graph.graph.linkage.weights import (
    Weights,
    contract,
    membership,
    row_maxima,
    row_of_entries,
)
from wfr_graph.index.coordinates import Frame
from wfr_graph.values.arrays import Bools, Floats, Ints, Matrix, blocks, rank_in_run, spread

_MEMBERS = 300
"""So many members give a centre. More steadies it, and reads more vectors."""
_SAY = 2
"""The centres' say against the neighbours', for each standard deviation of their resemblance."""
_FLOOR = 0.02
"""Added to a family's share of the neighbours, so that a small share does not rule it out."""
_INLAND = 0.95
"""A vertex with this share of its weight in its own family is not asked about."""
_CELLS_IN_CACHE = 1 << 16
_FAINT = 1e-4
"""The weight that stands in between two families which no list joins."""


@dataclass(frozen=True)
class Space:
    """The vectors of the vertices that are linked."""

    vectors: Matrix
    rows: Ints
    metric: str

    @cached_property
    def frame(self) -> Frame:
        return Frame.around(self.vectors, self.metric)

    def read(self, vertices: Ints) -> Floats:
        return self.frame.project(self.vectors[self.rows[vertices]])

    def parts(self, vertices: Ints) -> list[Ints]:
        """Returns positions in `vertices`, in blocks that follow the order of the stored rows."""
        order = np.argsort(self.rows[vertices])
        return [order[part] for part in blocks(len(order), self.vectors.shape[1])]


@dataclass(frozen=True)
class Centres:
    space: Space
    means: Floats

    @classmethod
    def of(cls, space: Space, labels: Ints) -> Self:
        """Every label from 0 up must have a member. -1 is in no family."""
        # A multiplicative hash spreads the sample over each family, whatever order it is in.
        order = np.lexsort((np.arange(len(labels)) * 2654435761 % 2**32, labels))
        sample = order[(rank_in_run(labels[order]) < _MEMBERS) & (labels[order] >= 0)]
        sums = np.zeros((labels.max() + 1, space.vectors.shape[1]))
        for part in space.parts(sample):
            entries = np.ones(len(part), np.float32), (labels[sample[part]], np.arange(len(part)))
            sums += csr_array(entries, shape=(len(sums), len(part))) @ space.read(sample[part])
        return cls(space, sums / np.bincount(labels[sample])[:, None])

    def _targets(self) -> tuple[Floats, Floats]:
        """Returns the centres, on the unit sphere if the vectors are, and half their squares."""
        frame = self.space.frame
        targets = self.means * frame.scale + frame.offset
        # Members that cancel out leave a centre with no direction.
        targets[~targets.any(axis=1), 0] = frame.metric == "cosine"
        targets = frame.project(targets)
        return targets, np.vecdot(targets, targets) / 2

    def nearest(self, vertices: Ints) -> Ints:
        targets, halves = self._targets()
        found = np.empty(len(vertices), dtype=np.int64)
        for part in self.space.parts(vertices):
            found[part] = (self.space.read(vertices[part]) @ targets.T - halves).argmax(axis=1)
        return found

    def fits(self, vertices: Ints, candidates: Weights) -> Floats:
        """Returns how near each vertex is to the centres in its row, in standard deviations."""
        targets, halves = self._targets()
        found = np.empty(candidates.nnz, dtype=np.float32)
        entries = csr_array((np.arange(candidates.nnz), candidates.indices, candidates.indptr))
        deviation = 0.0
        for part in self.space.parts(vertices):
            points, own = self.space.read(vertices[part]), entries[part]
            if not deviation:
                some = spread(len(targets), _MEMBERS)
                near = points[spread(len(points), _MEMBERS)] @ targets[some].T - halves[some]
                deviation = float(np.sqrt(near.var(axis=1).mean())) or 1.0
            row, centre = row_of_entries(own), own.indices
            for few in blocks(own.nnz, points.shape[1], _CELLS_IN_CACHE):
                products = np.vecdot(points[row[few]], targets[centre[few]])
                found[own.data[few]] = products - halves[centre[few]]
        return found / (deviation or 1)

    def merge_order(self, weights: Weights, labels: Ints) -> tuple[Ints, Ints]:
        """Merges the families down to one, and returns who joins whom, in turn.

        A pair's claim is the weight between them, for their sizes, over what merging would add to
        the scatter, as in Ward's method. So small families find a home before large ones unite.
        """
        count, means = len(self.means), self.means - self.means.mean(axis=0)
        ties = contract(weights, np.where(labels < 0, count, labels))[:count, :count].toarray()
        sizes, squares = np.bincount(labels[labels >= 0]).astype(float), np.vecdot(means, means)
        apart = (squares[:, None] + squares - 2 * means @ means.T).clip(min=0)
        best, partner, alive = np.zeros(count), np.zeros(count, dtype=int), np.ones(count, bool)

        def claims(a: int) -> Floats:
            pairs = sizes[a] * sizes
            scatter = pairs / (sizes[a] + sizes) * apart[a].clip(min=1e-30)
            found: Floats = np.where(alive, (ties[a] + _FAINT) / pairs / scatter, -1)
            found[a] = -1
            return found

        guests, hosts, stale = [], [], list(range(count))
        for _ in range(count - 1):
            for a in stale:
                row = claims(a)
                best[a], partner[a] = row.max(), row.argmax()
            b = int(best.argmax())
            a, share = int(partner[b]), sizes[b] / (sizes[b] + sizes[partner[b]])
            merged = (1 - share) * apart[a] + share * apart[b] - share * (1 - share) * apart[a, b]
            apart[a] = apart[:, a] = merged
            ties[a] = ties[:, a] = ties[a] + ties[b]
            sizes[a], alive[b], best[b] = sizes[a] + sizes[b], False, -2
            stale = [a, *np.flatnonzero(alive & ((partner == a) | (partner == b))).tolist()]
            guests.append(b)
            hosts.append(a)
        return np.array(guests, dtype=np.int64), np.array(hosts, dtype=np.int64)


def redraw_borders(
    weights: Weights, labels: Ints, centres: Centres, loyal: Bools | None = None
) -> Ints:
    """Gives each vertex on a border the family that its neighbours and the centres favour.

    Only a family in its lists is a candidate. A `loyal` one needs a clear case to leave.
    """
    shares = csr_array(weights / weights.sum(axis=1).clip(min=1e-30)[:, None])
    count, labels = len(centres.means), labels.copy()
    own = np.repeat(labels, np.diff(shares.indptr)) == labels[shares.indices]
    at_home = np.bincount(row_of_entries(shares), shares.data * own, len(labels))
    asked = np.flatnonzero((at_home < _INLAND) & (labels >= 0))
    if not len(asked):
        return labels

    def member() -> Weights:
        return membership(np.where(labels < 0, count, labels), weights, count + 1)[:, :count]

    shares, home = shares[asked], labels[asked]
    candidates = csr_array(shares @ member() + member()[asked])
    row, family = row_of_entries(candidates), candidates.indices
    appeal = _SAY * centres.fits(asked, candidates)
    if loyal is not None:
        appeal += _SAY / 2 * (loyal[asked][row] & (family == home[row]))
    for _ in range(2):
        share = (shares @ member())[row, family]
        labels[asked] = row_maxima(candidates, np.log(share + _FLOOR) + appeal)[0]
    emptied = ~np.isin(home, labels)
    labels[asked[emptied]] = home[emptied]
    return labels
