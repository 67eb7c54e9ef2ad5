"""Choosing τ on a finished hierarchy: by a criterion, or by a number of families."""

from array import array
from itertools import chain

import numpy as np

from wfr_graph.graph.level.criteria import GRID, describe, levels_on_grid
from wfr_graph.graph.level.grain import CutEvaluator
from wfr_graph.graph.level.pairs import tau_between
from wfr_graph.graph.level.profile import LEVELS
from wfr_graph.graph.level.topics import shape_merits
from wfr_graph.graph.linkage.agglomerate import Merges
from wfr_graph.graph.linkage.components import least_size
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.hierarchy import spanning_forest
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
    forest = edges[spanning_forest(len(graph), edges.source, edges.target, edges.score)]
    upper, lower = np.append(1, forest.score), np.append(forest.score, -1)
    miss = np.abs(_families_by_merge(graph, forest, settings) - wanted)
    # A cut can only fall between two merges of different score.
    possible = np.flatnonzero(upper > lower)[::-1]
    merges = possible[miss[possible].argmin()]
    return tau_between(float(lower[merges]), float(upper[merges]))


def _families_by_merge(graph: Graph, forest: Edges, settings: Settings) -> Ints:
    """Counts the families before the first merge and after each; each depends on the last."""
    count = len(graph)
    root, size = array("i", range(count)), array("q", graph.counts.astype(np.int64).tobytes())
    total, squares, largest = sum(size), sum(s * s for s in size), max(size)
    tally = np.bincount(graph.counts, minlength=total + 1).tolist()
    # `families` counts the components of at least `bar` records, and `tally` those of each size.
    bar, families = 0, count
    counts, ends = array("i"), in_turn(forest.source, forest.target)
    for done, pair in enumerate(chain(ends, [None])):
        least = least_size(count - done, total, squares, largest, settings)
        families += sum(tally[least:bar]) - sum(tally[bar:least])
        bar = least
        counts.append(families)
        if pair is None:
            break
        a, b = pair
        while root[a] != a:
            root[a] = a = root[root[a]]
        while root[b] != b:
            root[b] = b = root[root[b]]
        both = size[a] + size[b]
        for members, change in ((size[a], -1), (size[b], -1), (both, 1)):
            tally[members] += change
            families += change * (members >= bar)
        squares += 2 * size[a] * size[b]
        root[a], size[b], largest = b, both, max(largest, both)
    return np.array(counts)
