"""Making topics of a refined cut: none too small, with fair borders, and as many as wanted."""

import numpy as np

from wfr_graph.graph.linkage.agglomerate import Merges, agglomerate
from wfr_graph.graph.linkage.centres import SMALLEST_TOPIC, Centres, redraw_borders
from wfr_graph.graph.linkage.components import components
from wfr_graph.graph.linkage.refine import Anchor
from wfr_graph.graph.linkage.weighted_graph import WeightedGraph
from wfr_graph.graph.linkage.weights import Weights, contract, strongest_pulls, without_diagonal
from wfr_graph.values.arrays import Bools, Floats, Ints, through
from wfr_graph.values.rowwise import FIRST, gathered

_LEAST_SHARE = 0.1
"""Where a number of families is asked for, each has at least this share of the average size."""
_FAR_LARGER = 3
"""A splinter joins only a group that has so many times its records."""
_SPARE = 1.2
"""To reach a number of families, the draft is cut into so many times as many, which then merge."""
_MOST_ORDERED = 3_000
"""Ordering the merges by the centres costs the square of the number of families."""


def absorb_small(weights: Weights, labels: Ints, small: Bools) -> Ints:
    """Each group that is `small` joins the other group that pulls on it most, if any does."""
    for _ in range(SMALLEST_TOPIC):
        if not (asked := small[labels]).any():
            break
        pulls = contract(weights, np.where(asked, -1, labels), np.where(asked, labels, -1))
        host = strongest_pulls(pulls)[0]
        labels = np.append(host, np.arange(len(host), len(small)))[labels]
    return labels


def _splinters(ties: Weights, sizes: Ints) -> Bools:
    """Marks the groups that are tied more to one far larger group than within themselves."""
    host, pull = strongest_pulls(without_diagonal(ties))
    # The diagonal counts each tie from both its ends.
    within = gathered(ties, lambda block, first: block.diagonal(first), FIRST) / 2
    return np.asarray((pull > within) & (_FAR_LARGER * sizes < sizes[host]))


def _numbered(labels: Ints) -> Ints:
    """Renumbers the labels without gaps, and leaves -1 as it is."""
    return np.unique(np.append(labels, -1), return_inverse=True)[1][:-1] - 1


def level_for(ties: WeightedGraph, draft: Merges, wanted: int) -> float:
    """Returns the broadest level with some families to spare, or else that with the most."""
    most, level = 0, 0.5
    for tau in np.arange(1, 120) / 120:
        sizes = _sizes(ties, draft.cut(len(ties.noise), tau))
        if (count := int((sizes >= _least(ties, wanted)).sum())) > most:
            most, level = count, float(tau)
        if count >= _SPARE * wanted:
            break
    return level


def _sizes(ties: WeightedGraph, labels: Ints) -> Ints:
    """Counts each group's records, without the noise."""
    return np.bincount(labels, ties.deduplicated.graph.counts * ~ties.noise)


def _least(ties: WeightedGraph, wanted: int | None) -> float:
    """Returns the fewest records that a topic may have."""
    records: int = ties.deduplicated.graph.counts.sum()
    return max(SMALLEST_TOPIC, _LEAST_SHARE * records / wanted) if wanted else SMALLEST_TOPIC


def as_topics(
    ties: WeightedGraph, anchor: Anchor, wanted: int | None, loyal: Bools | None, tidy: bool
) -> Anchor:
    """Absorbs small groups, merges down to the number `wanted`, and redraws the borders.

    With `tidy`, splinters of a family join it. A `loyal` vertex needs a clear case to move.
    Noise gets no merge, and so no family.
    """
    labels = _without_small(ties, anchor.labels, wanted, tidy)
    if labels.max() < 1:
        return _anchored(ties.weights, labels, anchor.tau)
    centres = Centres(ties, labels)
    if wanted and (excess := len(centres.means) - wanted) > 0:
        guests, hosts = centres.merge_order(ties.weights, labels)
        labels = through(components(len(centres.means), guests[:excess], hosts[:excess]), labels)
        centres = Centres(ties, labels)
    # In few dimensions a family may have any shape, and its centre says little.
    if not ties.reaches.flat:
        labels = redraw_borders(ties.weights, labels, centres, loyal)
    return _anchored(ties.weights, labels, anchor.tau, centres)


def without_noise(ties: WeightedGraph, anchor: Anchor) -> Anchor:
    return _anchored(ties.weights, _numbered(np.where(ties.noise, -1, anchor.labels)), anchor.tau)


def _without_small(ties: WeightedGraph, labels: Ints, wanted: int | None, tidy: bool) -> Ints:
    sizes = _sizes(ties, labels)
    # The least size is lowered so that the wanted number of groups have it, or else so that the
    # median vertex's group does: a person who fixes a very high τ wants tiny groups.
    usual = np.sort(sizes)[-min(wanted, len(sizes))] if wanted else np.median(sizes[labels])
    small: Bools = sizes < min(_least(ties, wanted), max(1, usual))
    if wanted:
        small[np.argsort(-sizes, kind="stable")[max(_MOST_ORDERED, int(_SPARE * wanted)) :]] = True
    elif tidy:
        small |= _splinters(contract(ties.weights, labels), sizes)
    labels = absorb_small(ties.weights, labels, small)
    unattached = np.flatnonzero(small[labels] & ~ties.noise)
    labels = _numbered(np.where(small[labels] | ties.noise, -1, labels))
    if len(unattached):
        labels[unattached] = Centres(ties, labels).nearest(unattached)
    return labels


def _anchored(weights: Weights, labels: Ints, tau: float, centres: Centres | None = None) -> Anchor:
    """Adds the merges above the families. A vertex with the label -1 stays alone.

    The centres decide the order of the merges, and average linkage gives their scores.
    """
    count = int(labels.max()) + 1
    above = agglomerate(contract(weights, labels), np.bincount(labels[labels >= 0]))
    if centres and count <= _MOST_ORDERED:
        # Families that no list joins get scores that fall evenly towards 0.
        score: Floats = np.sort(above.score)[::-1]
        rest = np.linspace(score.min(initial=tau), 0, count + 1 - len(score))[1:-1]
        above = Merges(*centres.merge_order(weights, labels), np.append(score, rest))
    alone = count - 1 + np.cumsum(labels < 0)
    return Anchor.below(np.where(labels < 0, alone, labels), tau, above)
