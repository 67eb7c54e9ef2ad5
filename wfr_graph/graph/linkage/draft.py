"""A first hierarchy, with the grain and the level that suit it."""

from dataclasses import dataclass
from typing import Self

from wfr_graph.graph.level.grain import SMALL_FAMILY, CutEvaluator
from wfr_graph.graph.level.profile import LEVELS
from wfr_graph.graph.linkage.agglomerate import Merges, agglomerate
from wfr_graph.graph.linkage.centres import SMALLEST_TOPIC
from wfr_graph.graph.linkage.weighted_graph import WeightedGraph
from wfr_graph.graph.linkage.weights import strength_of, within_scale
from wfr_graph.values.progress import stage
from wfr_graph.values.results import Findings
from wfr_graph.values.results.findings import ONE_CLOUD
from wfr_graph.values.settings import AUTO, CONSENSUS, ENTITIES, TOPICS


@dataclass(frozen=True)
class Draft:
    """`tau` is the level at which `merges` is best cut, and `findings` has the grain."""

    ties: WeightedGraph
    merges: Merges
    evaluator: CutEvaluator
    tau: float
    findings: Findings

    @classmethod
    def of(cls, ties: WeightedGraph, published: str | None = None, keep: bool = False) -> Self:
        """The `published` grain stays in a close call, or in any case with `keep`."""
        stage("Drafting the hierarchy")
        settings, merges = ties.settings, agglomerate(ties.weights)
        evaluator = CutEvaluator(ties.measures, merges)
        grain: str | None = settings.grain
        if topics_wanted(ties) or settings.n_themes:
            grain = TOPICS
        elif settings.native_criterion(ties.deduplicated.background.dimension) != CONSENSUS:
            grain = None
        elif grain == AUTO:
            grain = (published or TOPICS) if keep else evaluator.grain(published)
        tau = within_scale(LEVELS[evaluator.step(grain)])
        if grain == ENTITIES:
            next_merge = merges.score.max(where=merges.score < tau, initial=0)
            tau, match = evaluator.evidence.fitted_to(tau, next_merge)
            ties = ties.demanding(match, strength_of(tau))
            merges = agglomerate(ties.weights)
        doubt = ONE_CLOUD if grain == TOPICS and evaluator.structureless else None
        return cls(ties, merges, evaluator, tau, Findings(grain, doubt))


def topics_wanted(ties: WeightedGraph) -> int | None:
    """Returns `n_families`, unless it leaves each family so few records that they are entities."""
    wanted, grain = ties.settings.n_families, ties.settings.grain
    most = len(ties.noise) / (SMALLEST_TOPIC if grain == TOPICS else SMALL_FAMILY)
    return wanted if wanted and wanted <= most and grain != ENTITIES else None
