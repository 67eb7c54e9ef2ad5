"""What a person should look at next: where the families are most likely wrong, and it matters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from wfr_graph.graph.corrections.parts import along_hierarchy, most_central
from wfr_graph.graph.linkage.weights import (
    Weights,
    contract,
    membership,
    row_maxima,
    row_of_entries,
)
from wfr_graph.values.arrays import Bools, Floats, Ints, positive

_STAKES = 0.75
"""The power of the pairs of records at stake. More puts large families first, however unlikely."""
_MERGE_ODDS = (-0.8, 0.37, 0.36)
"""The log odds of a yes: a constant, then slopes on the logarithm of the border's share of the
two families' weight, and of their weight to others. Fitted on the benchmark's labelled sets."""
_SPLIT_ODDS = (-3.2, -0.7)
"""The same for a split, with one slope. The constant is lowered, as a true split mends fewer of its
pairs than a true merge."""
_NO_BORDER = 1e-3
"""A smaller share of the weight tells no more than this one."""
_SMALLEST = 4
"""A smaller family is not suggested for a split."""


@dataclass(frozen=True)
class Question:
    """A question for a person, about two vertices.

    For a merge or a split, there is one from each side. For a move, `first` is the vertex that may
    be misplaced, and `second` its neighbour in the other family.
    """

    kind: str
    first: int
    second: int
    records: int
    priority: float


def _log_share(border: Floats, first: Floats, second: Floats) -> Floats:
    return np.asarray(np.log((border / positive(np.sqrt(first * second))).clip(_NO_BORDER, 1)))


@dataclass(frozen=True)
class Questions:
    ties: Weights
    family: Ints
    """Each vertex's, numbered without gaps."""
    counts: Ints
    """Each vertex's records."""
    seen: Bools
    """Marks the vertices whose lists are in the ties. If they are only a sample, their weights are
    scaled up to stand for their whole families."""
    inside: Callable[[Ints], tuple[Ints, Weights]]
    """Given a family's vertices, returns some or all of them, and the ties among those."""

    def merges(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Returns all pairs of touching families as columns of `Question`, the larger first."""
        between, sizes = contract(self.ties, self.family), np.bincount(self.family, self.counts)
        volume, left, right = between.sum(axis=1), row_of_entries(between), between.indices
        once = (sizes[left] > sizes[right]) | ((sizes[left] == sizes[right]) & (left < right))
        known = np.bincount(self.family, self.seen) > 0
        once &= known[left] & known[right]
        left, right, border = left[once], right[once], between.data[once]
        outward = (volume - between.diagonal()).clip(min=0)
        shares = [_log_share(border, of[left], of[right]) for of in (volume, outward)]
        chance = expit(_MERGE_ODDS[0] + np.dot(_MERGE_ODDS[1:], shares))
        priority = chance * (sizes[left] * sizes[right]) ** _STAKES
        order, central = np.argsort(-priority, kind="stable"), most_central(self.ties, self.family)
        left, right = left[order], right[order]
        return central[left], central[right], sizes[right].astype(np.int64), priority[order]

    def splits(self, open_: Bools, most: int) -> list[Question]:
        """Tries the `most` largest of the families that are `open_` to a split."""
        members, found = np.bincount(self.family), []
        largest = np.argsort(-members * open_, kind="stable")[:most]
        for family in largest[open_[largest] & (members[largest] >= _SMALLEST)].tolist():
            rows, ties = self.inside(np.flatnonzero(self.family == family))
            part = along_hierarchy(ties, np.arange(len(rows)), 2)
            between, sizes = contract(ties, part).toarray(), np.bincount(part, self.counts[rows])
            sizes *= members[family] / len(rows)
            chance = expit(
                _SPLIT_ODDS[0] + _SPLIT_ODDS[1] * _log_share(between[0, 1], *between.sum(1))
            )
            first, second = rows[most_central(ties, part)][np.argsort(-sizes)].tolist()
            priority = float(chance * sizes.prod() ** _STAKES)
            found.append(Question("split", first, second, round(sizes.min()), priority))
        return found

    def moves(self, free: Bools, most: int) -> list[Question]:
        """Returns the `free` vertices that another family pulls on most, against their own."""
        pulls = self.ties @ membership(self.family, self.ties)
        rows = row_of_entries(pulls)
        own = pulls.indices == self.family[rows]
        rival, pull = row_maxima(pulls, pulls.data * ~own)
        home = np.bincount(rows, pulls.data * own, len(rival))
        chance = pull / positive(self.ties.sum(axis=1)) * pull / positive(pull + home)
        sizes = np.bincount(self.family, self.counts)
        chance *= free & self.seen & (sizes[self.family] > self.counts)
        found = []
        for vertex in np.argsort(-chance, kind="stable")[: min(most, (chance > 0).sum())].tolist():
            row = self.ties[[vertex]]
            of_rival = self.family[row.indices] == rival[vertex]
            nearest = int(row.indices[(row.data * of_rival).argmax()])
            stakes = self.counts[vertex] * (sizes[self.family[vertex]] + sizes[rival[vertex]])
            priority = float(chance[vertex] * stakes**_STAKES)
            found.append(Question("move", vertex, nearest, int(self.counts[vertex]), priority))
        return found
