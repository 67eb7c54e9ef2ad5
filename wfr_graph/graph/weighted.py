"""Weighted linkage: all the resemblance between two families decides whether they merge.

A draft hierarchy shows where to cut; the borders of that cut are refined; and the final
hierarchy is grown around the refined families, so that they are one of its cuts.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from wfr_graph.arrays import Ints, inverse_of, through
from wfr_graph.graph import leaning
from wfr_graph.graph.agglomerate import Merges, agglomerate
from wfr_graph.graph.anchor import Anchor
from wfr_graph.graph.criteria import best_step, each_cut, lasting_merits, shape_of
from wfr_graph.graph.edges import Edges
from wfr_graph.graph.hierarchy import Leaves, strongest_across
from wfr_graph.graph.leaning import Published
from wfr_graph.graph.lists import Graph, Lists
from wfr_graph.graph.refine import refine
from wfr_graph.graph.sweep import GRID, cuts
from wfr_graph.graph.weights import Weights, affinities, inside, symmetric
from wfr_graph.progress import stage


def weighted_edges(
    graph: Graph, criterion: str, seed: int, published: Published | None = None
) -> tuple[Edges, float]:
    """Returns one neighbour edge for each merge, scored by its level, and the τ to cut at."""
    stage("Weighing the neighbours")
    order = _working_order(graph)
    neighbors = through(inverse_of(order), graph.lists.neighbors[order])
    weights = symmetric(neighbors, affinities(graph.lists.resemblances)[order])
    published = published and published.reordered(order)
    anchor = _anchor(weights, criterion, published, np.random.default_rng(seed))

    stage("Linking the families")
    # Inside a family, an edge that only one end lists counts a quarter. As τ rises, loosely
    # attached groups then part before the core is cut in two.
    mutual = symmetric(neighbors, np.ones(neighbors.shape, dtype=np.float32))
    mutual.data **= 2
    weights = inside(weights, anchor.labels).multiply(mutual)
    del mutual, neighbors
    return _real_edges(_grow_around(anchor, weights), order, graph.lists), anchor.tau


def _working_order(graph: Graph) -> Ints:
    """Returns an order that content alone decides, so that row order breaks no tie.

    It also keeps neighbours close, so a large graph's sparse products stay in the cache.
    """
    by_digest = np.argsort(graph.digests)
    closest = through(inverse_of(by_digest), graph.lists.neighbors[by_digest, :5])
    ties = symmetric(closest, np.ones(closest.shape, dtype=np.float32))
    order: Ints = by_digest[reverse_cuthill_mckee(ties, symmetric_mode=True)]
    return order


def _anchor(
    weights: Weights, criterion: str, published: Published | None, rng: np.random.Generator
) -> Anchor:
    if published and not published.due_for_review:
        stage("Refining the families")
        return leaning.extend(weights, published, rng)
    stage("Drafting the hierarchy")
    draft = agglomerate(weights, np.ones(weights.shape[0], dtype=int))
    shapes = each_cut(cuts(weights, draft.left, draft.right, draft.score), shape_of)
    tau = float(GRID[best_step(lasting_merits(shapes, criterion), criterion)].clip(0.01, 0.99))
    stage("Refining the families")
    fresh = Anchor.of(weights, refine(weights, draft, tau, rng), tau)
    if published is None:
        return fresh
    return leaning.review(weights, published, draft, shapes, fresh, criterion, rng)


def _grow_around(anchor: Anchor, inner: Weights) -> Merges:
    below = agglomerate(inner, np.ones(len(anchor.labels), dtype=int))
    lifted = np.maximum(below.score, anchor.tau + 0.004 * (1 + below.score))
    member = np.unique(anchor.labels, return_index=True)[1]
    return Merges(
        np.append(below.left, member[anchor.above.left]),
        np.append(below.right, member[anchor.above.right]),
        np.append(lifted, anchor.above.score),
    )


def _real_edges(merges: Merges, order: Ints, lists: Lists) -> Edges:
    """Stands the best-resembling neighbour edge between its two sides in for each merge."""
    by_score = np.argsort(-merges.score, kind="stable")
    score = merges.score[by_score]
    leaves = Leaves.of(len(lists), merges.left[by_score], merges.right[by_score], score)
    leaves = replace(leaves, order=order[leaves.order])
    source, column = strongest_across(leaves, lists.neighbors, lists.resemblances)
    return Edges(source, lists.neighbors[source, column], score, lists.resemblances[source, column])
