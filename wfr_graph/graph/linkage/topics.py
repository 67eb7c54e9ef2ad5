"""Making topics of a refined cut: no specks, fair borders, and as many as were asked for."""

from dataclasses import dataclass

import numpy as np

from wfr_graph.graph.linkage.agglomerate import Merges, agglomerate
from wfr_graph.graph.linkage.centres import SPECK, Centres, Space, redraw_borders
from wfr_graph.graph.linkage.components import components
from wfr_graph.graph.linkage.refine import Anchor
from wfr_graph.graph.linkage.weights import Weights, contract, hosts_of, without_diagonal
from wfr_graph.values.arrays import Bools, Floats, Ints
from wfr_graph.values.rowwise import FIRST, gathered

_SPECK_SHARE = 0.1
"""Nor, where a number of families is asked for, is less than this share of an average one."""
_FAR_LARGER = 3
"""A splinter joins only a group that has so many times its records."""
_SPARE = 1.2
"""A number of families is reached from so many times as many."""
_MOST_ORDERED = 3_000
"""Ordering the merges by the centres costs the square of the number of families."""


def joining(weights: Weights, labels: Ints, small: Bools) -> Ints:
    """Each group that is `small` joins the other group that pulls on it most, if any does."""
    for _ in range(SPECK):
        if not (asked := small[labels]).any():
            break
        pulls = contract(weights, np.where(asked, -1, labels), np.where(asked, labels, -1))
        host = hosts_of(pulls)[0]
        labels = np.append(host, np.arange(len(host), len(small)))[labels]
    return labels


def _splinters(ties: Weights, sizes: Ints) -> Bools:
    """Marks the groups that are tied more to one far larger group than within themselves."""
    host, pull = hosts_of(without_diagonal(ties))
    # The diagonal counts each tie from both its ends.
    within = gathered(ties, lambda block, first: block.diagonal(first), FIRST) / 2
    return np.asarray((pull > within) & (_FAR_LARGER * sizes < sizes[host]))


def _numbered(labels: Ints) -> Ints:
    """Closes the gaps, and leaves -1 as it is."""
    return np.unique(np.append(labels, -1), return_inverse=True)[1][:-1] - 1


@dataclass(frozen=True)
class Topics:
    weights: Weights
    space: Space
    counts: Ints
    """How many records each vertex stands for."""
    noise: Bools
    flat: bool
    """In few dimensions a family may have any shape, and its centre says little."""

    def level_for(self, draft: Merges, wanted: int) -> float:
        """Returns the broadest level with some families to spare, or else that with the most."""
        best = 0, 0.0
        for tau in np.arange(1, 120) / 120:
            sizes = np.bincount(draft.cut(len(self.counts), tau), self.counts * ~self.noise)
            if (count := int((sizes >= self._least(wanted)).sum())) > best[0]:
                best = count, float(tau)
            if count >= _SPARE * wanted:
                break
        return best[1] or 0.5

    def _least(self, wanted: int | None) -> float:
        return max(SPECK, _SPECK_SHARE * self.counts.sum() / wanted) if wanted else SPECK

    def shaped(self, anchor: Anchor, wanted: int | None, loyal: Bools | None, tidy: bool) -> Anchor:
        """With `tidy`, splinters of a family join it. Noise gets no merge, and so no family."""
        labels = self._without_specks(anchor.labels, wanted, tidy)
        if labels.max() < 1:
            return self._anchored(labels, anchor.tau, None)
        centres = Centres.of(self.space, labels)
        if wanted and (excess := len(centres.means) - wanted) > 0:
            guests, hosts = centres.merge_order(self.weights, labels)
            merged = components(len(centres.means), guests[:excess], hosts[:excess])
            centres = Centres.of(self.space, labels := np.append(merged, -1)[labels])
        if not self.flat:
            labels = redraw_borders(self.weights, labels, centres, loyal)
        return self._anchored(labels, anchor.tau, centres)

    def without_noise(self, anchor: Anchor) -> Anchor:
        return self._anchored(_numbered(np.where(self.noise, -1, anchor.labels)), anchor.tau, None)

    def _without_specks(self, labels: Ints, wanted: int | None, tidy: bool) -> Ints:
        sizes = np.bincount(labels, self.counts * ~self.noise)
        # The wanted number of groups is never too small. Nor, without one, is the usual group: at a
        # very high τ that a person has fixed, specks are what was asked for.
        usual = np.sort(sizes)[-min(wanted, len(sizes))] if wanted else np.median(sizes[labels])
        least = min(self._least(wanted), max(1, usual))
        small: Bools = sizes < least
        if wanted:
            most = max(_MOST_ORDERED, int(_SPARE * wanted))
            small[np.argsort(-sizes, kind="stable")[most:]] = True
        elif tidy:
            small |= _splinters(contract(self.weights, labels), sizes)
        labels = joining(self.weights, labels, small)
        astray = np.flatnonzero(small[labels] & ~self.noise)
        labels = _numbered(np.where(small[labels] | self.noise, -1, labels))
        if len(astray):
            labels[astray] = Centres.of(self.space, labels).nearest(astray)
        return labels

    def _anchored(self, labels: Ints, tau: float, centres: Centres | None) -> Anchor:
        """The merges above come in the centres' order, at the scores that average linkage has."""
        count, every = int(labels.max()) + 1, labels.copy()
        every[labels < 0] = count + np.arange((labels < 0).sum())
        ties = contract(self.weights, labels)
        above = agglomerate(ties, np.bincount(every)[:count])
        if centres and count <= _MOST_ORDERED:
            score: Floats = np.sort(above.score)[::-1]
            rest = np.linspace(score.min(initial=tau), 0, count + 1 - len(score))[1:-1]
            above = Merges(*centres.merge_order(self.weights, labels), np.append(score, rest))
        return Anchor.below(every, tau, ties, above)
