"""Weighted linkage: all the resemblance between two families decides whether they merge.

A draft hierarchy shows where to cut; the borders of that cut are refined; and the final
hierarchy is grown around the refined families, so that they are one of its cuts.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from wfr_graph.arrays import Bools, Ints, best_of_each, through
from wfr_graph.graph.agglomerate import Merges, agglomerate, only, row_of_entries
from wfr_graph.graph.components import components
from wfr_graph.graph.criteria import best_step, each_cut, lasting_merits, shape_of
from wfr_graph.graph.hierarchy import Leaves, strongest_across
from wfr_graph.graph.model import Edges, Graph, Lists
from wfr_graph.graph.refine import move, refine
from wfr_graph.graph.resemblance import Scale
from wfr_graph.graph.sweep import GRID, Cut, Weights, contract, cuts, symmetric
from wfr_graph.progress import stage

_LOYALTY = 0.1
_RELUCTANCE = 0.02
_LEANING = 0.1
_DRIFT = 0.05


@dataclass(frozen=True)
class Published:
    """The families that readers see, for a new hierarchy to lean towards."""

    labels: Ints
    settled: Bools
    """Marks the vertices that the last clustering placed, unlike those inserted since."""
    tau: float
    binding: bool
    """Whether the user has fixed the level, so that a better one elsewhere is no argument."""


@dataclass(frozen=True)
class _Anchor:
    """Connected families at one τ, and the hierarchy above them."""

    labels: Ints
    tau: float
    ties: Weights
    above: Merges


def affinities(lists: Lists) -> Weights:
    """Weighs a neighbour exp(-gap / mean gap), where gap is how far it trails the best one.

    Each vertex is judged on its own scale, so dense and sparse regions count alike.
    """
    present = lists.neighbors >= 0
    best = lists.resemblances.max(axis=1, keepdims=True)
    gaps = np.subtract(best, lists.resemblances, where=present, out=np.zeros(present.shape))
    mean = gaps.sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True).clip(min=1)
    np.divide(gaps, mean, where=mean > 0, out=gaps)
    return symmetric(lists.neighbors, np.exp(-gaps.clip(max=20), dtype=np.float32))


def weighted_edges(
    graph: Graph, scale: Scale, criterion: str, seed: int, published: Published | None = None
) -> tuple[Edges, float]:
    """Returns one neighbour edge for each merge, scored by its level, and the τ to cut at."""
    count = len(graph)
    order = _working_order(graph)
    lists = graph.lists[order].renumbered(np.argsort(order))
    weights = affinities(lists)
    rng = np.random.default_rng(seed)

    stage("Drafting the hierarchy")
    draft = agglomerate(weights, np.ones(count, dtype=int))
    shapes = each_cut(cuts(weights, draft.left, draft.right, draft.score), shape_of)
    tau = float(GRID[best_step(lasting_merits(shapes, criterion), criterion)].clip(0.01, 0.99))
    stage("Refining the families")
    anchor = _anchor(weights, refine(weights, draft, tau, rng), tau, 0)
    # Families that were drawn on fewer than half of today's vertices are not worth keeping.
    if published is not None and published.settled.mean() >= 0.5:
        level = published.tau
        if not published.binding:
            step = _DRIFT * (1 - published.settled.mean())
            level = round(level + float(np.clip(tau - level, -step, step)), 3)
        leaning = _lean(weights, draft, published, float(np.clip(level, 0.01, 0.99)), order, rng)
        worth = _merit(leaning, shapes, criterion) * (1 + _LEANING)
        if published.binding or worth >= _merit(anchor, shapes, criterion):
            anchor = leaning

    stage("Linking the families")
    edges = _real_edges(_grow_around(weights, lists, anchor), lists, scale)
    return edges.renumbered(order), anchor.tau


def _working_order(graph: Graph) -> Ints:
    """Returns an order that content alone decides, so that row order breaks no tie.

    It also keeps neighbours close, so a large graph's sparse products stay in the cache.
    """
    by_digest = np.argsort(graph.digests)
    closest = through(np.argsort(by_digest), graph.lists.neighbors[by_digest, :5]).astype(np.int32)
    ties = symmetric(closest, np.ones(closest.shape, dtype=np.float32))
    order: Ints = by_digest[reverse_cuthill_mckee(ties, symmetric_mode=True)]
    return order


def _inside(weights: Weights, labels: Ints) -> Weights:
    return only(weights, labels[row_of_entries(weights)] == labels[weights.indices])


def _anchor(weights: Weights, labels: Ints, tau: float, reluctance: float) -> _Anchor:
    """Splits families that moves left in pieces, then merges those tied more strongly than τ."""
    inside = _inside(weights, labels)
    labels = components(len(labels), row_of_entries(inside), inside.indices)
    ties = contract(weights, labels)
    merged = agglomerate(ties, np.bincount(labels)).cut(ties.shape[0], tau + reluctance)
    labels, ties = merged[labels], contract(ties, merged)
    above = agglomerate(ties, np.bincount(labels))
    # Scores on the wrong side of τ are squeezed into the step beside it, keeping their order.
    score = np.minimum(above.score, tau - 0.004 * (2 - above.score))
    return _Anchor(labels, tau, ties, Merges(above.left, above.right, score))


def _lean(
    weights: Weights,
    draft: Merges,
    published: Published,
    tau: float,
    order: Ints,
    rng: np.random.Generator,
) -> _Anchor:
    """Refines the published families instead of the draft's."""
    ones = np.ones(len(order), dtype=int)
    labels = published.labels[order]
    settled = published.settled[order] & (labels >= 0)
    drafted = draft.cut(len(order), tau)
    # A new vertex starts with the settled majority of its draft family. A draft family with
    # far fewer settled vertices than its share is a new topic, and starts as a family.
    keys, votes = np.unique(labels[settled] * len(order) + drafted[settled], return_counts=True)
    family, group = np.divmod(keys, len(order))
    start = labels.max(initial=0) + 1 + np.arange(drafted.max() + 1)
    winners = best_of_each(group, votes)
    start[group[winners]] = family[winners]
    new = np.bincount(drafted, settled) < np.bincount(drafted) * settled.mean() / 2
    start[new] = labels.max(initial=0) + 1 + np.flatnonzero(new)
    labels = np.unique(np.where(settled, labels, start[drafted]), return_inverse=True)[1]
    # A family splits, as below it merges, only when the level is passed by a clear margin.
    labels = agglomerate(_inside(weights, labels), ones).cut(len(ones), tau - _RELUCTANCE)
    labels = move(weights, ones, labels, tau, rng, _LOYALTY * settled * weights.sum(axis=1))
    return _anchor(weights, labels, tau, _RELUCTANCE)


def _merit(anchor: _Anchor, finer: list[tuple[float, float, float]], criterion: str) -> float:
    """Scores the anchor's cut, borrowing the draft's shapes for the cuts finer than it."""
    above, step = anchor.above, int(np.abs(GRID - anchor.tau).argmin())
    coarser = each_cut(
        cuts(anchor.ties, above.left, above.right, above.score + GRID[step] - anchor.tau),
        lambda cut: shape_of(Cut(cut.labels[anchor.labels], cut.ties)),
    )
    return float(lasting_merits(finer[:step] + coarser[step:], criterion)[step])


def _grow_around(weights: Weights, lists: Lists, anchor: _Anchor) -> Merges:
    # Inside a family, an edge that only one end lists counts a quarter. As τ rises, loosely
    # attached groups then part before the core is cut in two.
    mutual = symmetric(lists.neighbors, np.ones(lists.neighbors.shape, dtype=np.float32))
    inside = _inside(weights, anchor.labels).multiply(mutual.power(2))
    below = agglomerate(inside, np.ones_like(anchor.labels))
    lifted = np.maximum(below.score, anchor.tau + 0.004 * (1 + below.score))
    member = np.unique(anchor.labels, return_index=True)[1]
    return Merges(
        np.append(below.left, member[anchor.above.left]),
        np.append(below.right, member[anchor.above.right]),
        np.append(lifted, anchor.above.score),
    )


def _real_edges(merges: Merges, lists: Lists, scale: Scale) -> Edges:
    """Stands the best-resembling neighbour edge between its two sides in for each merge."""
    order = np.argsort(-merges.score, kind="stable")
    score = merges.score[order]
    leaves = Leaves.of(len(lists), merges.left[order], merges.right[order], score)
    pool = lists.edges(scale)
    chosen = pool[
        strongest_across(leaves, np.arange(len(score)), pool.source, pool.target, pool.resemblance)
    ]
    return Edges(chosen.source, chosen.target, score, chosen.resemblance)
