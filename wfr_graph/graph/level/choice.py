"""Choosing τ on a finished hierarchy: by a criterion, or by a number of families."""

from array import array

import numpy as np

from wfr_graph.graph.level.criteria import GRID, describe, levels_on_grid
from wfr_graph.graph.level.grain import CutEvaluator
from wfr_graph.graph.level.pairs import MergeOrder, tau_after
from wfr_graph.graph.level.profile import LEVELS
from wfr_graph.graph.level.topics import shape_merits
from wfr_graph.graph.linkage.agglomerate import Merges
from wfr_graph.graph.linkage.components import least_size, least_size_among
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.hierarchy import Leaves
from wfr_graph.graph.linkage.scoring import Linked
from wfr_graph.graph.linkage.weighted_graph import WeightedGraph
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.values.arrays import Ints, Matrix, in_turn
from wfr_graph.values.results import Level
from wfr_graph.values.settings import CONSENSUS, STABILITY, TOPICS, Settings


def sweep(graph: Graph, linked: Linked, vectors: Matrix, settings: Settings) -> list[Level]:
    """Describes the cut at every τ of the grid."""
    if settings.criterion not in (CONSENSUS, STABILITY):
        return levels_on_grid(graph, linked.edges, vectors, settings)
    evaluator = evaluator_of(graph, linked, vectors, settings)
    if settings.criterion == CONSENSUS:
        by_step = evaluator.support(linked.findings.grain or TOPICS)
    else:
        by_step = shape_merits(evaluator.profile)
    merits = zip(GRID.tolist(), np.interp(-GRID, -LEVELS, by_step).tolist(), strict=True)
    return [level_at(graph, linked, settings, tau, merit) for tau, merit in merits]


def evaluator_of(graph: Graph, linked: Linked, vectors: Matrix, settings: Settings) -> CutEvaluator:
    """Evaluates a finished hierarchy, whose edges join vertices of the whole graph."""
    measures = linked.measures or WeightedGraph.of(graph, vectors, settings).measures
    edges = linked.edges.renumbered(measures.group)
    return CutEvaluator(measures, Merges(edges.source, edges.target, edges.score))


def level_at(
    graph: Graph,
    linked: Linked,
    settings: Settings,
    tau: float,
    merit: float,
    grain: str | None = None,
) -> Level:
    sizes = np.bincount(linked.merges.cut(len(graph), tau), graph.counts)
    return Level(tau, *describe(sizes, settings), merit, grain)


def best_level(levels: list[Level]) -> Level:
    """Returns the highest τ of greatest merit."""
    best = max(level.merit for level in levels)
    return next(level for level in levels if level.merit >= best - 1e-12)


def tau_for_count(graph: Graph, edges: Edges, wanted: int, settings: Settings) -> float:
    """Returns the τ whose number of families is closest to `wanted`.

    Outlier rules make that number rise and fall as τ drops, so every merge is replayed. Among
    equally close cuts the coarsest wins, as it has the fewest outliers.
    """
    leaves = Leaves.of(len(graph), edges.source, edges.target, edges.score)
    merges = MergeOrder.of(leaves.link)
    families = _families_by_merge(graph.counts[leaves.order], merges, settings)
    cuts = merges.cuts[::-1]
    return tau_after(merges.score, cuts[np.abs(families[cuts] - wanted).argmin()])


def _families_by_merge(sizes: Ints, merges: MergeOrder, settings: Settings) -> Ints:
    """Counts the families before the first merge and after each; each depends on the last."""
    total, squares, largest = int(sizes.sum()), sum(s * s for s in sizes.tolist()), int(sizes.max())
    # `families` counts the components of at least `bar` records, and `tally` those of each size.
    tally = np.bincount(sizes, minlength=total + 1).tolist()
    bar = least_size_among(sizes, settings)
    families = sum(tally[bar:])
    counts = array("i", [families])
    for done, (a, b) in enumerate(in_turn(*merges.sides(sizes)), 1):
        for members, change in ((a, -1), (b, -1), (a + b, 1)):
            tally[members] += change
            families += change * (members >= bar)
        squares, largest = squares + 2 * a * b, max(largest, a + b)
        least = least_size(len(sizes) - done, total, squares, largest, settings)
        families += sum(tally[least:bar]) - sum(tally[bar:least])
        bar = least
        counts.append(families)
    return np.array(counts)
