"""Leaning towards the published families, so that a recluster moves no more than it must."""

from dataclasses import dataclass, replace

import numpy as np

from wfr_graph.graph.level.judges import Judge
from wfr_graph.graph.linkage.agglomerate import Merges, agglomerate
from wfr_graph.graph.linkage.anchor import Anchor
from wfr_graph.graph.linkage.refine import move
from wfr_graph.graph.linkage.weights import (
    Weights,
    contract,
    degrees,
    hosts_of,
    inside,
    within_scale,
)
from wfr_graph.graph.upkeep.matching import match_families
from wfr_graph.values.arrays import Bools, Ints, best_of_each
from wfr_graph.values.results import Findings

_WORTH_A_REVIEW = 0.02
"""After this share of changes a draft is made. Less follows sooner, and takes longer."""
LOYALTY = 0.1
"""The share of its weight by which another family must outpull a placed vertex's own."""
RELUCTANCE = 0.02
"""By how much a published family must pass the level to split or merge. More keeps more ids."""
_LEANING = 0.1
"""Fresh families must be this much better to replace the published ones, and their ids."""
BETTER = (
    "Other families would now fit better, but most records would get another id. See `levels`, "
    "or take them with `recluster --no-lean`."
)
_SMALL_STORE = 20_000
YOUNG, YOUNG_GROWTH = 2_000, 1.25
"""A collection that has grown from a handful to fewer vertices than this is still finding its
topics. It is clustered afresh whenever it has grown by that factor."""
_DRIFT = 0.05
"""How far τ may move towards a fresh fit's, if all has changed. More moves more records."""


@dataclass(frozen=True)
class Published:
    """The families that readers see."""

    labels: Ints
    settled: Bools
    """Marks the vertices that a clustering or a refresh placed, unlike those inserted since."""
    tau: float
    binding: bool
    """Whether the user has fixed the level, so that a better one elsewhere is no argument."""
    unreviewed: float
    """The share of records that came or went since the families were compared with a draft."""
    findings: Findings
    renewed: bool
    """Whether most of today's vertices came after the last clustering, or the level's choice."""

    @property
    def placed(self) -> Bools:
        """Marks the settled vertices that are in a family."""
        return self.settled & (self.labels >= 0)

    @property
    def due_for_review(self) -> bool:
        return self.unreviewed >= _WORTH_A_REVIEW

    def reordered(self, order: Ints) -> "Published":
        return replace(self, labels=self.labels[order], settled=self.settled[order])


def extend(weights: Weights, published: Published, rng: np.random.Generator, hold: bool) -> Anchor:
    """Fits a few new vertices in. Each group starts with what pulls it most, maybe itself.

    With `hold`, the settled ones stay, since more than these weights has drawn their borders.
    """
    tau, labels = within_scale(published.tau), published.labels.copy()
    if len(loose := np.flatnonzero(~published.placed)):
        place = np.full(len(labels), -1)
        place[loose] = np.arange(len(loose))
        groups = agglomerate(contract(weights, place), np.ones_like(loose)).cut(len(loose), tau)
        labels[loose], place[loose] = labels.max() + 1 + groups, groups
        strongest, pull = hosts_of(contract(weights, labels, place))
        labels[loose] = np.where(pull[groups] > 0, strongest[groups], labels[loose])
    return _mended(weights, published, np.unique(labels, return_inverse=True)[1], tau, rng, hold)


def review(
    weights: Weights,
    published: Published,
    draft: Merges,
    judge: Judge,
    fresh: Anchor,
    rng: np.random.Generator,
) -> tuple[Anchor, bool]:
    """Refines the published families, and tells whether the fresh ones are clearly better."""
    tau = published.tau
    if not published.binding:
        step = _DRIFT * published.unreviewed
        tau += float(np.clip(fresh.tau - tau, -step, step))
    tau = within_scale(tau)
    count = len(published.labels)
    labels = _starts(published, draft.cut(count, tau))
    # A family splits, as it merges, only when the level is passed by a clear margin.
    merges = agglomerate(inside(weights, labels), np.ones(count, dtype=int))
    leaning = _mended(weights, published, merges.cut(count, tau - RELUCTANCE), tau, rng)
    kept = published.binding or judge.worth(leaning) * (1 + _LEANING) >= judge.worth(fresh)
    return leaning, not kept


def may_give_way(published: Published, fresh: Anchor) -> bool:
    """A small store may be renumbered unasked. In another, most records must keep their ids."""
    old, new = published.labels[published.settled], fresh.labels[published.settled]
    if len(old) < _SMALL_STORE:
        return True
    matching = match_families(old, new, np.ones(len(old), dtype=bool), int(old.max()) + 1)
    return bool((matching.labels == old).mean() > 0.5)


def _starts(published: Published, drafted: Ints) -> Ints:
    """Starts a new vertex with the settled majority of its draft family.

    A draft family with far fewer settled vertices than its share is a new topic, and starts as a
    family.
    """
    labels, count = published.labels, len(drafted)
    settled = published.placed
    keys, votes = np.unique(labels[settled] * count + drafted[settled], return_counts=True)
    family, group = np.divmod(keys, count)
    start = labels.max(initial=0) + 1 + np.arange(drafted.max() + 1)
    winners = best_of_each(group, votes)
    start[group[winners]] = family[winners]
    new = np.bincount(drafted, settled) < np.bincount(drafted) * settled.mean() / 2
    start[new] = labels.max(initial=0) + 1 + np.flatnonzero(new)
    return np.unique(np.where(settled, labels, start[drafted]), return_inverse=True)[1]


def _mended(
    weights: Weights,
    published: Published,
    labels: Ints,
    tau: float,
    rng: np.random.Generator,
    hold: bool = False,
) -> Anchor:
    placed = published.placed
    loyalty = LOYALTY * placed * degrees(weights)
    labels = move(
        weights, np.ones(len(labels), dtype=int), labels, tau, rng, loyalty, placed & hold
    )
    return Anchor.of(weights, labels, tau, RELUCTANCE)
