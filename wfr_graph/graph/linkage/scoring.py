"""Weighted linkage: all the resemblance between two families decides whether they merge.

A draft hierarchy shows where to cut; the borders of that cut are refined; and the final
hierarchy is grown around the refined families, so that they are one of its cuts.
"""

from dataclasses import dataclass, replace

import numpy as np

from wfr_graph.graph.level.grain import Measures
from wfr_graph.graph.linkage.agglomerate import Merges, agglomerate
from wfr_graph.graph.linkage.anchor import Anchor
from wfr_graph.graph.linkage.centres import Space
from wfr_graph.graph.linkage.crossing import strongest_across
from wfr_graph.graph.linkage.draft import Draft, topics_wanted
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.hierarchy import Leaves
from wfr_graph.graph.linkage.refine import refine
from wfr_graph.graph.linkage.ties import Ties
from wfr_graph.graph.linkage.topics import Topics
from wfr_graph.graph.linkage.weights import CLEARANCE, Weights
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.graph.neighbors.near_copies import Deduplicated
from wfr_graph.graph.neighbors.resemblance import paired_resemblances
from wfr_graph.graph.upkeep import leaning
from wfr_graph.graph.upkeep.leaning import Published
from wfr_graph.values.arrays import Matrix, blocks, rank_in_run
from wfr_graph.values.progress import stage
from wfr_graph.values.results import Findings
from wfr_graph.values.results.findings import OUTGROWN
from wfr_graph.values.settings import ENTITIES, TOPICS, Settings

_TIE_BREAK = 1e-13
"""With no two merges tied, every number of families has a τ."""


@dataclass(frozen=True)
class Linked:
    """Scored edges between vertices and, under weighted linkage, the τ they were built around."""

    edges: Edges
    anchor: float | None
    findings: Findings
    measures: Measures | None = None


@dataclass(frozen=True)
class _Families:
    """The cut that the hierarchy is grown around, and the ties that it was drawn with."""

    ties: Ties
    anchor: Anchor
    findings: Findings


def weighted_edges(
    graph: Graph, vectors: Matrix, settings: Settings, published: Published | None = None
) -> Linked:
    """Returns one edge for each merge, scored by its level, and the τ to cut at."""
    ties = Ties.of(graph, vectors, settings)
    deduplicated, measures = ties.deduplicated, ties.measures
    if published:
        published = published.reordered(deduplicated.members(published.settled.astype(int)))
    found = _leaning(ties, vectors, published) if published else _afresh(Draft.of(ties), vectors)
    stage("Linking the families")
    anchor, findings, inner = found.anchor, found.findings, found.ties.within(found.anchor.labels)
    del ties, found
    edges = _real_edges(_grow_around(anchor, inner), deduplicated, vectors, settings)
    edges = replace(edges, score=(edges.score - _TIE_BREAK * rank_in_run(edges.score)).clip(min=0))
    edges = Edges.joined([deduplicated.followers(vectors, settings), edges])
    return Linked(edges, round(anchor.tau, 4), findings, measures)


def _afresh(draft: Draft, vectors: Matrix) -> _Families:
    """Cuts the draft at its own level, or where it has the number of topics that is wanted."""
    stage("Refining the families")
    ties, wanted = draft.ties, topics_wanted(draft.ties)
    tau = _topics(ties, vectors).level_for(draft.merges, wanted) if wanted else draft.tau
    anchor = Anchor.of(ties.weights, refine(ties.weights, draft.merges, tau), tau)
    return _finished(ties, vectors, anchor, draft.findings)


def _leaning(ties: Ties, vectors: Matrix, published: Published) -> _Families:
    """Starts from the published families, unless the collection has outgrown them."""
    findings = published.findings
    if not published.due_for_review:
        if findings.grain == ENTITIES:
            ties = ties.demanding(findings.reaches.match, findings.reaches.unmatched)
        anchor = leaning.extend(ties.weights, published)
        return _finished(ties, vectors, anchor, findings, published)
    draft = Draft.of(ties, findings.grain, keep=published.chosen)
    outgrown = leaning.has_outgrown(published, draft)
    if outgrown and not published.curated:
        return _afresh(draft, vectors)
    if not published.binding and (outgrown or (published.curated and published.renewed)):
        # The old τ has lost its meaning, so the families themselves tell the level.
        published = replace(published, tau=None)
        if outgrown:
            draft = replace(draft, findings=replace(draft.findings, doubt=OUTGROWN))
    stage("Refining the families")
    anchor = leaning.review(published, draft)
    return _finished(draft.ties, vectors, anchor, draft.findings, published)


def _topics(ties: Ties, vectors: Matrix) -> Topics:
    graph = ties.deduplicated.graph
    space = Space(vectors, ties.deduplicated.representatives, graph.lots, ties.settings.metric)
    return Topics(ties.weights, space, graph.counts, ties.noise, ties.reaches.flat)


def _finished(
    ties: Ties,
    vectors: Matrix,
    anchor: Anchor,
    findings: Findings,
    published: Published | None = None,
) -> _Families:
    if findings.grain == TOPICS:
        loyal, tidy = (published.placed, not published.chosen) if published else (None, True)
        anchor = _topics(ties, vectors).shaped(anchor, topics_wanted(ties), loyal, tidy)
    elif ties.noise.any():
        anchor = _topics(ties, vectors).without_noise(anchor)
    return _Families(ties, anchor, replace(findings, reaches=ties.reaches))


def _grow_around(anchor: Anchor, inner: Weights) -> Merges:
    below = agglomerate(inner, rough=True)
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
