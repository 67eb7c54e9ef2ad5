"""Weighted linkage: all the resemblance between two families decides whether they merge.

A draft hierarchy shows where to cut; the borders of that cut are refined; and the final
hierarchy is grown around the refined families, so that they are one of its cuts.
"""

from dataclasses import dataclass, replace

import numpy as np

from wfr_graph.graph.level.profile import Measures
from wfr_graph.graph.linkage.agglomerate import Merges, agglomerate
from wfr_graph.graph.linkage.centres import SMALLEST_TOPIC
from wfr_graph.graph.linkage.crossing import edges_for
from wfr_graph.graph.linkage.draft import Draft, topics_wanted
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.hierarchy import CLEARANCE
from wfr_graph.graph.linkage.refine import Anchor, refine
from wfr_graph.graph.linkage.topics import as_topics, level_for, without_noise
from wfr_graph.graph.linkage.weighted_graph import WeightedGraph
from wfr_graph.graph.linkage.weighting import MATCH_LEVEL
from wfr_graph.graph.linkage.weights import Weights, within_scale
from wfr_graph.graph.matching.distinct import Keys, lenient_level
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.graph.upkeep import leaning
from wfr_graph.graph.upkeep.leaning import Published
from wfr_graph.values.arrays import Matrix, best_of_each, rank_in_run
from wfr_graph.values.progress import stage
from wfr_graph.values.results import Findings
from wfr_graph.values.results.findings import OUTGROWN
from wfr_graph.values.settings import ENTITIES, TOPICS, Settings

_Families = tuple[WeightedGraph, Anchor, Findings]
"""The ties that families were drawn with, their cut, and what was learnt on the way."""

_UNDER_A_THEME = 3
"""So many topics are drawn for each theme, if there would be too few."""
_TIE_BREAK = 1e-13
"""Equal scores are moved this far apart, so that every number of families has a τ."""


@dataclass(frozen=True)
class Linked:
    """Scored edges between vertices and, under weighted linkage, the τ they were built around."""

    edges: Edges
    anchor: float | None
    findings: Findings
    measures: Measures | None = None

    @property
    def merges(self) -> Merges:
        return Merges(self.edges.source, self.edges.target, self.edges.score)


def weighted_edges(
    graph: Graph, vectors: Matrix, settings: Settings, published: Published | None = None
) -> Linked:
    """Returns one edge for each merge, scored by its level, and the τ to cut at."""
    ties = WeightedGraph.of(graph, vectors, settings)
    deduplicated, measures = ties.deduplicated, ties.measures
    if published:
        # Of each group of near-copies, a settled member tells the family if there is one.
        member = best_of_each(deduplicated.group, published.settled.astype(int))
        published = replace(
            published, labels=published.labels[member], settled=published.settled[member]
        )
    if ties.reaches.chances or graph.keys is not None:
        keys = None if graph.keys is None else graph.keys[deduplicated.representatives]
        merges, tau, findings = _matched(ties, keys)
    else:
        ties, anchor, findings = _leaning(ties, published) if published else _afresh(Draft.of(ties))
        stage("Linking the families")
        inner = ties.within(anchor.labels)
        del ties  # The weights between families are large, and no longer needed.
        merges, tau = _grow_around(anchor, inner), anchor.tau
    edges = edges_for(merges, deduplicated, vectors, settings)
    edges = replace(edges, score=(edges.score - _TIE_BREAK * rank_in_run(edges.score)).clip(min=0))
    edges = Edges.joined([deduplicated.followers(vectors, settings), edges])
    return Linked(edges, round(tau, 4), findings, measures)


def _matched(ties: WeightedGraph, keys: Keys) -> tuple[Merges, float, Findings]:
    """Joins the best pairs first. Such evidence needs no redrawing of borders afterwards."""
    stage("Linking the families")
    merges = agglomerate(ties.weights, keys=keys)
    draft = None if ties.reaches.chances else Draft.of(ties)
    tau, linked_at = draft.tau if draft else MATCH_LEVEL, np.zeros(len(ties.noise))
    for end in (merges.left, merges.right):
        np.maximum.at(linked_at, end, merges.score)
    if keys is not None and (lower := lenient_level(ties.weights, keys, linked_at, tau)):
        tau = within_scale(lower - 1e-4)
    elif draft:
        ties, merges = draft.ties, agglomerate(draft.ties.weights, keys=keys)
    return merges, tau, Findings(ENTITIES, reaches=ties.reaches)


def _afresh(draft: Draft) -> _Families:
    """Cuts the draft at its own level, or where it has the number of topics that is wanted.

    Where that leaves too few topics for the themes that are wanted, the cut is made finer.
    """
    stage("Refining the families")
    ties, wanted = draft.ties, topics_wanted(draft.ties)
    tau = level_for(ties, draft.merges, wanted) if wanted else draft.tau
    anchor = Anchor.of(ties.weights, refine(ties.weights, draft.merges, tau), tau)
    ties, anchor, findings = _finished(ties, anchor, draft.findings)
    topics, settings = len(np.unique(anchor.labels[~ties.noise])), ties.settings
    finer = min(_UNDER_A_THEME * (settings.n_themes or 0), len(ties.noise) // SMALLEST_TOPIC)
    if finer > topics and settings.lacks_topics(topics):
        ties = replace(ties, settings=settings.changed({"n_families": finer, "grain": TOPICS}))
        return _afresh(replace(draft, ties=ties))
    return ties, anchor, findings


def _leaning(ties: WeightedGraph, published: Published) -> _Families:
    """Starts from the published families, unless the collection has outgrown them."""
    findings = published.findings
    if not published.due_for_review:
        if findings.grain == ENTITIES:
            ties = ties.demanding(findings.reaches.match, findings.reaches.unmatched)
        return _finished(ties, leaning.extend(ties.weights, published), findings, published)
    draft = Draft.of(ties, findings.grain, keep=published.chosen)
    outgrown = leaning.has_outgrown(published, draft)
    if outgrown and not published.curated:
        return _afresh(draft)
    if not published.binding and (outgrown or (published.curated and published.renewed)):
        # The old τ has lost its meaning, so the families themselves tell the level.
        published = replace(published, tau=None)
        if outgrown:
            draft = replace(draft, findings=replace(draft.findings, doubt=OUTGROWN))
    stage("Refining the families")
    return _finished(draft.ties, leaning.review(published, draft), draft.findings, published)


def _finished(
    ties: WeightedGraph, anchor: Anchor, findings: Findings, published: Published | None = None
) -> _Families:
    """Draws topics with their centres, and leaves out the noise."""
    if findings.grain == TOPICS:
        loyal, tidy = (published.placed, not published.chosen) if published else (None, True)
        anchor = as_topics(ties, anchor, topics_wanted(ties), loyal, tidy)
    elif ties.noise.any():
        anchor = without_noise(ties, anchor)
    return ties, anchor, replace(findings, reaches=ties.reaches)


def _grow_around(anchor: Anchor, inner: Weights) -> Merges:
    """Returns all merges: those inside the families, over τ, and those above them, under it."""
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
