"""Weighted linkage: all the resemblance between two families decides whether they merge.

A draft hierarchy shows where to cut; the borders of that cut are refined; and the final
hierarchy is grown around the refined families, so that they are one of its cuts.
"""

from dataclasses import dataclass, replace

import numpy as np

from wfr_graph.graph.level.grain import SMALL, Measures
from wfr_graph.graph.level.judges import GrainJudge, Judge
from wfr_graph.graph.level.lasting import LastingJudge
from wfr_graph.graph.linkage.agglomerate import Merges, agglomerate
from wfr_graph.graph.linkage.anchor import Anchor
from wfr_graph.graph.linkage.centres import Space
from wfr_graph.graph.linkage.crossing import strongest_across
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.hierarchy import Leaves
from wfr_graph.graph.linkage.refine import refine
from wfr_graph.graph.linkage.ties import Ties
from wfr_graph.graph.linkage.topics import SPECK, Topics
from wfr_graph.graph.linkage.weights import CLEARANCE, Weights, within_scale
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.graph.neighbors.near_copies import Deduplicated
from wfr_graph.graph.neighbors.noise import noise_bar, remoteness
from wfr_graph.graph.neighbors.resemblance import paired_resemblances
from wfr_graph.graph.upkeep import leaning
from wfr_graph.graph.upkeep.leaning import Published
from wfr_graph.values.arrays import Bools, Matrix, blocks, rank_in_run
from wfr_graph.values.progress import stage
from wfr_graph.values.results import Findings
from wfr_graph.values.rowwise import gathered
from wfr_graph.values.settings import AUTO, CONSENSUS, ENTITIES, NOISE, TOPICS, Settings


@dataclass(frozen=True)
class Linked:
    """Scored edges between vertices and, under weighted linkage, the τ they were built around."""

    edges: Edges
    anchor: float | None
    findings: Findings
    measures: Measures | None = None


def weighted_edges(
    graph: Graph, vectors: Matrix, settings: Settings, published: Published | None = None
) -> Linked:
    """Returns one edge for each merge, scored by its level, and the τ to cut at."""
    ties = Ties.of(graph, vectors, settings)
    deduplicated, weighting = ties.deduplicated, ties.weighting
    measures = ties.measures
    if published:
        published = published.reordered(deduplicated.members(published.settled * 1.0))
        published = replace(published, tau=weighting.inner(published.tau))
    anchor, findings = _anchor(ties, vectors, settings, published)
    stage("Linking the families")
    weights = ties.within(anchor.labels)
    del ties
    edges = _real_edges(_grow_around(anchor, weights), deduplicated, vectors, settings)
    score = weighting.outer(edges.score) - weighting.tie_break * rank_in_run(edges.score)
    edges, tau = replace(edges, score=score), round(weighting.outer(anchor.tau), weighting.digits)
    edges = Edges.joined([deduplicated.followers(vectors, settings), edges])
    return Linked(edges, tau, findings, measures)


def _anchor(
    ties: Ties, vectors: Matrix, settings: Settings, published: Published | None
) -> tuple[Anchor, Findings]:
    weights, rng = ties.weights, np.random.default_rng(settings.random_state)
    graph, centred = ties.deduplicated.graph, ties.weighting.centred
    loyal = None if published is None else published.placed
    bar, noise = np.inf, np.zeros(len(graph), dtype=bool)
    if settings.outliers == NOISE:
        remote = gathered(graph.blocks, lambda lists: remoteness(lists.distances))
        noise = remote > (bar := noise_bar(remote, ties.reaches.typical))
    space = Space(vectors, ties.deduplicated.representatives, settings.metric)
    topics = Topics(weights, space, graph.counts, noise, ties.measures.flat)
    wanted = settings.n_families if centred and _asks_for_topics(settings, len(graph)) else None

    def finished(
        anchor: Anchor, findings: Findings, loyal: Bools | None
    ) -> tuple[Anchor, Findings]:
        if findings.grain == ENTITIES:
            return anchor, replace(findings, reaches=ties.reaches)
        if centred and not findings.specks:
            anchor = topics.shaped(anchor, wanted, loyal)
        elif noise.any():
            anchor = topics.without_noise(anchor)
        return anchor, replace(findings, reaches=ties.reaches._replace(noise=bar))

    if published and not published.due_for_review:
        stage("Refining the families")
        anchor = leaning.extend(weights, published, rng, hold=not published.findings.specks)
        return finished(anchor, published.findings, loyal)
    stage("Drafting the hierarchy")
    draft = agglomerate(weights, np.ones(weights.shape[0], dtype=int))
    judge, findings = _judge(ties, draft, settings, published)
    stage("Refining the families")
    tau = within_scale(topics.level_for(draft, wanted) if wanted else judge.tau)
    fresh = Anchor.of(weights, refine(weights, draft, tau, rng), tau)
    if wanted:
        findings = replace(findings, grain=TOPICS, specks=False)
        fresh = topics.with_enough(fresh, draft, wanted)
    if published is None:
        return finished(fresh, findings, None)
    free = not centred or (published.renewed and leaning.may_give_way(published, fresh))
    if published.findings.grain != findings.grain and not published.binding:
        if free:
            return finished(fresh, findings, None)
        return finished(
            leaning.extend(weights, published, rng, True),
            replace(published.findings, doubt=leaning.BETTER),
            loyal,
        )
    leant, better = leaning.review(weights, published, draft, judge, fresh, rng)
    if better and not free:
        return finished(leant, replace(findings, doubt=leaning.BETTER), loyal)
    if better or (published.renewed and (wanted or not centred or len(graph) < leaning.YOUNG)):
        return finished(fresh, findings, None)
    return finished(leant, findings, loyal)


def _asks_for_topics(settings: Settings, vertices: int) -> bool:
    """A number of families that leaves each only a few records asks for entities."""
    most = {TOPICS: vertices / SPECK, ENTITIES: 0}.get(settings.grain, vertices / SMALL)
    return settings.n_families is not None and settings.n_families <= most


def _judge(
    ties: Ties, draft: Merges, settings: Settings, published: Published | None
) -> tuple[Judge, Findings]:
    criterion = settings.native_criterion(ties.deduplicated.background.dimension)
    if criterion != CONSENSUS:
        return LastingJudge(ties.weights, draft, criterion), Findings()
    grains = ties.measures.of_merges(draft.left, draft.right, ties.weighting.outer(draft.score))
    grain, before = settings.grain, published.findings.grain if published else None
    if grain == AUTO:
        # A level that the user has fixed keeps the grain that it was fixed under.
        held = published and (
            published.binding or (ties.weighting.centred and not published.renewed)
        )
        grain = before if before and held else grains.choose(before)
    ours = settings.grain == settings.tau == AUTO and settings.n_families is None
    findings = Findings(grain, grains.doubt(grain, ours))
    specks = not ties.weighting.centred or grain == ENTITIES or grains.has_loners
    return GrainJudge(grains, grain, ties.weighting), replace(findings, specks=specks)


def _grow_around(anchor: Anchor, inner: Weights) -> Merges:
    below = agglomerate(inner, np.ones(len(anchor.labels), dtype=int))
    member = np.unique(anchor.labels, return_index=True)[1]
    # The centres may have put pieces into one family that no list joins.
    pieces = np.setdiff1d(np.unique(below.cut(len(anchor.labels), 0), return_index=True)[1], member)
    score = np.append(below.score, np.zeros(len(pieces)))
    return Merges(
        np.concatenate([below.left, pieces, member[anchor.above.left]]),
        np.concatenate([below.right, member[anchor.labels[pieces]], member[anchor.above.right]]),
        np.append(np.maximum(score, anchor.tau + CLEARANCE * (1 + score)), anchor.above.score),
    )


def _real_edges(
    merges: Merges, deduplicated: Deduplicated, vectors: Matrix, settings: Settings
) -> Edges:
    """Stands the best-resembling neighbour edge between its two sides in for each merge."""
    by_score, number = np.argsort(-merges.score, kind="stable"), deduplicated.representatives
    left, right, score = merges.left[by_score], merges.right[by_score], merges.score[by_score]
    del merges, by_score
    graph = deduplicated.graph
    row, target, resemblance = strongest_across(
        Leaves.of(len(graph), left, right, score), graph.blocks, deduplicated.listed
    )
    found, unlisted = Edges(number[row], target, score, resemblance), np.flatnonzero(row < 0)
    for part in blocks(len(unlisted), vectors.shape[1]):
        some = unlisted[part]
        found.source[some], found.target[some] = ends = number[left[some]], number[right[some]]
        found.resemblance[some] = paired_resemblances(vectors[ends[0]], vectors[ends[1]], settings)
    return found
