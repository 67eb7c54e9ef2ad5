"""Weighted linkage: all the resemblance between two families decides whether they merge.

A draft hierarchy shows where to cut; the borders of that cut are refined; and the final
hierarchy is grown around the refined families, so that they are one of its cuts.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from wfr_graph.graph.level.grain import Measures
from wfr_graph.graph.level.judges import GrainJudge, Judge
from wfr_graph.graph.level.lasting import LastingJudge
from wfr_graph.graph.linkage.agglomerate import Merges, agglomerate
from wfr_graph.graph.linkage.anchor import Anchor
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.hierarchy import Leaves, strongest_across
from wfr_graph.graph.linkage.refine import refine
from wfr_graph.graph.linkage.weighting import Weighting
from wfr_graph.graph.linkage.weights import CLEARANCE, Weights, inside, symmetric, within_scale
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.graph.neighbors.near_copies import Deduplicated
from wfr_graph.graph.upkeep import leaning
from wfr_graph.graph.upkeep.leaning import Published
from wfr_graph.values.arrays import Ints, Matrix, inverse_of, rank_in_run, through
from wfr_graph.values.progress import stage
from wfr_graph.values.results import Findings, Reaches
from wfr_graph.values.settings import AUTO, CONSENSUS, Settings


@dataclass(frozen=True)
class Linked:
    """Scored edges between vertices and, under weighted linkage, the τ they were built around."""

    edges: Edges
    anchor: float | None
    findings: Findings
    measures: Measures | None = None


@dataclass(frozen=True)
class Ties:
    """The weights that linkage works on, between representatives that are numbered for its sake."""

    deduplicated: Deduplicated
    weights: Weights
    weighting: Weighting
    reaches: Reaches
    measures: Measures

    @classmethod
    def of(cls, graph: Graph, vectors: Matrix, settings: Settings) -> "Ties":
        stage("Weighing the neighbours")
        weighting, deduplicated = Weighting.of(settings), Deduplicated.of(graph, vectors, settings)
        deduplicated = deduplicated.reordered(_working_order(deduplicated.graph))
        reaches = Reaches(
            deduplicated.reach, *deduplicated.background.by_chance(deduplicated.graph)
        )
        lists = deduplicated.graph.lists
        weights = symmetric(lists.neighbors, weighting.weigh(lists, reaches))
        return cls(deduplicated, weights, weighting, reaches, Measures.of(deduplicated, weights))


def weighted_edges(
    graph: Graph, vectors: Matrix, settings: Settings, published: Published | None = None
) -> Linked:
    """Returns one edge for each merge, scored by its level, and the τ to cut at."""
    ties = Ties.of(graph, vectors, settings)
    deduplicated, weighting = ties.deduplicated, ties.weighting
    measures, reaches = ties.measures, ties.reaches
    if published:
        published = published.reordered(deduplicated.members(published.settled * 1.0))
        published = replace(published, tau=weighting.inner(published.tau))
    criterion = settings.native_criterion(vectors.shape[1])
    anchor, findings = _anchor(ties, criterion, settings, published)

    stage("Linking the families")
    # Inside a family, an edge that only one end lists counts a quarter. As τ rises, loosely
    # attached groups then part before the core is cut in two.
    neighbors = deduplicated.graph.lists.neighbors
    mutual = symmetric(neighbors, np.ones(neighbors.shape, dtype=np.float32))
    mutual.data **= 2
    weights = inside(ties.weights, anchor.labels).multiply(mutual)
    del mutual, ties
    edges = _real_edges(_grow_around(anchor, weights), deduplicated)
    score = weighting.outer(edges.score) - weighting.tie_break * rank_in_run(edges.score)
    edges, tau = replace(edges, score=score), round(weighting.outer(anchor.tau), weighting.digits)
    edges = Edges.joined([deduplicated.followers(vectors, settings), edges])
    return Linked(edges, tau, replace(findings, reaches=reaches), measures)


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
    ties: Ties, criterion: str, settings: Settings, published: Published | None
) -> tuple[Anchor, Findings]:
    weights, rng = ties.weights, np.random.default_rng(settings.random_state)
    if published and not published.due_for_review:
        stage("Refining the families")
        return leaning.extend(weights, published, rng), published.findings
    stage("Drafting the hierarchy")
    draft = agglomerate(weights, np.ones(weights.shape[0], dtype=int))
    judge: Judge
    if criterion == CONSENSUS:
        grains = ties.measures.of_merges(draft.left, draft.right, ties.weighting.outer(draft.score))
        grain, before = settings.grain, published.findings.grain if published else None
        if grain == AUTO:
            # A level that the user has fixed keeps the grain that it was fixed under.
            grain = before if before and published and published.binding else grains.choose(before)
        judge = GrainJudge(grains, grain, ties.weighting)
        findings = Findings(grain, grains.doubt(grain, settings.grain == AUTO))
    else:
        judge, findings = LastingJudge(weights, draft, criterion), Findings()
    stage("Refining the families")
    tau = within_scale(judge.tau)
    fresh = Anchor.of(weights, refine(weights, draft, tau, rng), tau)
    if published is None or (published.findings.grain != findings.grain and not published.binding):
        return fresh, findings
    return leaning.review(weights, published, draft, judge, fresh, rng), findings


def _grow_around(anchor: Anchor, inner: Weights) -> Merges:
    below = agglomerate(inner, np.ones(len(anchor.labels), dtype=int))
    lifted = np.maximum(below.score, anchor.tau + CLEARANCE * (1 + below.score))
    member = np.unique(anchor.labels, return_index=True)[1]
    return Merges(
        np.append(below.left, member[anchor.above.left]),
        np.append(below.right, member[anchor.above.right]),
        np.append(lifted, anchor.above.score),
    )


def _real_edges(merges: Merges, deduplicated: Deduplicated) -> Edges:
    """Stands the best-resembling neighbour edge between its two sides in for each merge."""
    by_score, lists = np.argsort(-merges.score, kind="stable"), deduplicated.graph.lists
    score = merges.score[by_score]
    leaves = Leaves.of(len(lists), merges.left[by_score], merges.right[by_score], score)
    entries = strongest_across(leaves, lists.neighbors, lists.resemblances)
    return Edges(
        deduplicated.representatives[entries[0]],
        deduplicated.listed[entries],
        score,
        lists.resemblances[entries],
    )
