"""Reclustering from the published families, so that no more records move than must."""

from dataclasses import dataclass

import numpy as np

from wfr_graph.graph.level.pairs import closest_cut
from wfr_graph.graph.level.profile import LEVELS
from wfr_graph.graph.linkage.agglomerate import agglomerate
from wfr_graph.graph.linkage.draft import Draft, topics_wanted
from wfr_graph.graph.linkage.hierarchy import Leaves
from wfr_graph.graph.linkage.refine import Anchor, move
from wfr_graph.graph.linkage.weights import (
    Weights,
    contract,
    degrees,
    inside,
    strongest_pulls,
    within_scale,
)
from wfr_graph.values.arrays import Bools, Ints, best_of_each, inverse_of
from wfr_graph.values.results import Findings
from wfr_graph.values.settings import ENTITIES, TOPICS

_WORTH_A_REVIEW = 0.02
"""After this share of changes a draft is made. Less follows sooner, and takes longer."""
LOYALTY = 0.1
"""A placed vertex moves only if another family pulls on it more than its own does, by this share of
its whole weight."""
RELUCTANCE = 1 / 60
"""By how much a published family must pass the level to split or merge. More keeps more ids."""
_STILL_FITS = 0.5
"""A level with less than this share of the best one's support has been outgrown."""
_YOUNG = 2_000
"""A collection with fewer vertices is still finding its topics. Once it has grown by much, it is
clustered afresh."""
_DRIFT = 1 / 24
"""How far τ may move towards a fresh fit's, if all has changed. More moves more records."""


@dataclass(frozen=True)
class Published:
    """The families that readers see."""

    labels: Ints
    settled: Bools
    """Marks the vertices that a clustering or a refresh placed, unlike those inserted since."""
    tau: float | None
    """None if it was on another scale, so that only the families tell the level."""
    binding: bool
    """Whether the user has fixed the level, so that a better one elsewhere is no argument."""
    curated: bool
    """Whether a person has named or corrected a family."""
    unreviewed: float
    """The share of records that came or went since the families were compared with a draft."""
    findings: Findings
    renewed: bool
    """Whether the collection has grown by much since its level was chosen, or has turned over."""

    @property
    def placed(self) -> Bools:
        """Marks the settled vertices that are in a family."""
        return self.settled & (self.labels >= 0)

    @property
    def chosen(self) -> bool:
        """Whether a person has had a say in these families."""
        return self.binding or self.curated

    @property
    def due_for_review(self) -> bool:
        return self.unreviewed >= _WORTH_A_REVIEW or self.tau is None


def extend(weights: Weights, published: Published) -> Anchor:
    """Fits a few new vertices into the published families, without a draft.

    The new ones are grouped among themselves. Each group starts in the family that pulls on it
    most, or else as a family of its own if it holds together more than that.
    """
    assert published.tau is not None
    tau, labels = within_scale(published.tau), published.labels.copy()
    if len(loose := np.flatnonzero(~published.placed)):
        place = inverse_of(loose, len(labels))
        groups = agglomerate(contract(weights, place)).cut(len(loose), tau)
        labels[loose], place[loose] = labels.max() + 1 + groups, groups
        strongest, pull = strongest_pulls(contract(weights, labels, place))
        joins = (pull[groups] > 0) & (published.findings.grain != ENTITIES)
        labels[loose] = np.where(joins, strongest[groups], labels[loose])
    # The centres have helped to draw the borders of topics, so the weights alone may not undo them.
    hold = published.findings.grain == TOPICS
    return _refined(weights, published, np.unique(labels, return_inverse=True)[1], tau, hold)


def has_outgrown(published: Published, draft: Draft) -> bool:
    """Tells whether the draft's grain or level suits today's records far better."""
    if published.tau is None:
        return False
    if published.binding:
        return published.renewed and topics_wanted(draft.ties) is not None
    support = draft.evaluator.support(draft.findings.grain)
    fits = support[np.abs(LEVELS - published.tau) <= RELUCTANCE].max(initial=0)
    young = published.renewed and len(published.labels) < _YOUNG and not published.curated
    other_grain = draft.findings.grain != published.findings.grain
    return bool(young or other_grain or fits < _STILL_FITS * support.max())


def review(published: Published, draft: Draft) -> Anchor:
    """Refines the published families. Their level drifts a little towards the draft's."""
    weights, merges, count = draft.ties.weights, draft.merges, len(published.labels)
    if (tau := published.tau) is None:
        leaves = Leaves.of(count, *merges.arrays)
        tau = closest_cut(leaves, np.where(published.placed, published.labels, -1))[0]
    elif not published.binding:
        step = _DRIFT * published.unreviewed
        tau += float(np.clip(draft.tau - tau, -step, step))
    tau = within_scale(tau)
    labels = _first_labels(published, merges.cut(count, tau))
    # A family splits, as it merges, only when the level is passed by a clear margin.
    parts = agglomerate(inside(weights, labels)).cut(count, tau - RELUCTANCE)
    return _refined(weights, published, parts, tau)


def _first_labels(published: Published, drafted: Ints) -> Ints:
    """Starts a new vertex in the family of most of the settled vertices in its draft family.

    A draft family with far fewer settled vertices than its share is a new topic, and starts as a
    family of its own.
    """
    labels, placed = published.labels, published.placed
    new = np.bincount(drafted, placed) < np.bincount(drafted) * placed.mean() / 2
    voters = placed & ~new[drafted]
    keys, votes = np.unique(labels[voters] * len(new) + drafted[voters], return_counts=True)
    family, group = np.divmod(keys[best_of_each(keys % len(new), votes)], len(new))
    start = labels.max(initial=0) + 1 + np.arange(len(new))
    start[group] = family
    return np.unique(np.where(placed, labels, start[drafted]), return_inverse=True)[1]


def _refined(
    weights: Weights, published: Published, labels: Ints, tau: float, hold: bool = False
) -> Anchor:
    """Moves single vertices across borders. With `hold`, only those that are not yet placed."""
    placed = published.placed
    loyalty = LOYALTY * placed * degrees(weights)
    labels = move(weights, np.ones(len(labels), dtype=int), labels, tau, loyalty, placed & hold)
    return Anchor.of(weights, labels, tau, RELUCTANCE)
