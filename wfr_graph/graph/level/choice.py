"""Choosing τ: by a criterion, by a number of families, or as a short list for a person."""

from array import array
from functools import partial
from itertools import chain

import numpy as np

from wfr_graph.graph.level.criteria import Sample, best_step, closeness, each_cut, paper_merit
from wfr_graph.graph.level.grain import Grains
from wfr_graph.graph.level.grid import GRID, Cut, cuts
from wfr_graph.graph.level.lasting import Shape, lasting_merits, shape_of
from wfr_graph.graph.level.pairs import tau_between
from wfr_graph.graph.level.profile import LEVELS
from wfr_graph.graph.level.shortlist import Shortlist
from wfr_graph.graph.linkage.components import components, large_enough, least_size
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.hierarchy import spanning_forest
from wfr_graph.graph.linkage.scoring import Linked
from wfr_graph.graph.linkage.ties import Ties
from wfr_graph.graph.linkage.weighting import affinities
from wfr_graph.graph.linkage.weights import symmetric
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.values.arrays import Ints, Matrix, in_turn
from wfr_graph.values.results import Level
from wfr_graph.values.settings import CONSENSUS, TOPICS, Settings

_LARGEST_APART = 0.1
"""Two cuts differ if their largest families differ by this share of the records."""
_APART = 1.3
"""Two cuts are alike if their numbers of families are within this factor of each other."""


def sweep(graph: Graph, linked: Linked, vectors: Matrix, settings: Settings) -> list[Level]:
    """Describes the cut at every τ of the grid."""
    criterion, edges, lists = settings.criterion, linked.edges, graph.lists
    if criterion == CONSENSUS:
        support = _grains(graph, linked, vectors, settings).support(linked.findings.grain or TOPICS)
        merits = np.interp(GRID, LEVELS[::-1], support[::-1]).tolist()
        return [
            _level(graph, edges, settings, *at) for at in zip(GRID.tolist(), merits, strict=True)
        ]
    lasting = criterion in ("detail", "stability")
    sample = None if lasting or criterion == "paper" else Sample.of(graph, vectors, settings)

    def measure(cut: Cut) -> tuple[tuple[int, int, float], Shape]:
        sizes = describe(np.bincount(cut.labels, graph.counts), settings)
        if lasting:
            return sizes, shape_of(cut)
        merit = sample.merit(cut) if sample else paper_merit(cut, graph.counts, settings)
        return sizes, (merit, 0, 0)

    weights = (
        symmetric(lists.neighbors, affinities(lists.resemblances)) if lasting else closeness(graph)
    )
    rows = each_cut(cuts(weights, edges.source, edges.target, edges.score), measure)
    values = [value for _, value in rows]
    found = lasting_merits(values, criterion) if lasting else np.array(values)[:, 0]
    return [
        Level(tau, *sizes, merit)
        for tau, (sizes, _), merit in zip(GRID.tolist(), rows, found.tolist(), strict=True)
    ]


def _grains(graph: Graph, linked: Linked, vectors: Matrix, settings: Settings) -> Grains:
    return (linked.measures or Ties.of(graph, vectors, settings).measures).of_edges(linked.edges)


def _level(
    graph: Graph,
    edges: Edges,
    settings: Settings,
    tau: float,
    merit: float,
    grain: str | None = None,
) -> Level:
    kept = edges.score >= tau
    component = components(len(graph), edges.source[kept], edges.target[kept])
    return Level(tau, *describe(np.bincount(component, graph.counts), settings), merit, grain)


def describe(sizes: Ints, settings: Settings) -> tuple[int, int, float]:
    """Returns the number of families, of outliers, and the largest family's share."""
    family = large_enough(sizes, settings)
    largest = sizes[family].max(initial=0) / sizes.sum()
    return int(family.sum()), int(sizes[~family].sum()), float(largest)


def best_level(levels: list[Level], criterion: str) -> Level:
    return levels[best_step(np.array([level.merit for level in levels]), criterion)]


def worth_a_look(
    graph: Graph,
    linked: Linked,
    vectors: Matrix,
    settings: Settings,
    count: int,
    swept: list[Level] | None = None,
) -> Shortlist:
    """Returns up to `count` levels, the one that the hierarchy was refined at first."""
    anchor, grain = linked.anchor, linked.findings.grain
    at = partial(_level, graph, linked.edges, settings)
    native = settings.criterion == settings.native_criterion(vectors.shape[1])
    if anchor is not None and native and settings.criterion != "stability":
        grains = _grains(graph, linked, vectors, settings)
        support, first = grains.support(grain or TOPICS), int(np.abs(LEVELS - anchor).argmin())
        found = [
            at(anchor if step == first else float(LEVELS[step]), float(support[step]), name)
            for step, name in grains.shortlist(first, grain, count)
        ]
        return Shortlist(found, by_merit=False)
    swept = swept or sweep(graph, linked, vectors, settings)
    if anchor is None or not native:
        best = best_level(swept, settings.criterion)
    else:
        # The anchor may lie between two levels of the grid.
        best = at(anchor, swept[int(np.abs(GRID - anchor).argmin())].merit)
    return Shortlist(_peaks(swept, best, count), by_merit=True)


def _peaks(levels: list[Level], first: Level, count: int) -> list[Level]:
    """Returns `first`, then the other peaks of merit, then the best cuts between them.

    A cut is passed over if it is much like one already listed, or parts nothing.
    """
    merits = np.array([level.merit for level in levels])
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(merits, 4, mode="edge"), 9)
    peak = (merits >= nearby.max(axis=1)) & (merits >= merits.max() / 2)
    chosen = [first]
    for step in np.lexsort((-merits, ~peak)):
        level = levels[step]
        useful = level.n_families > 1 and level.merit > 0
        if useful and len(chosen) < count and not any(_alike(level, other) for other in chosen):
            chosen.append(level)
    return chosen


def _alike(a: Level, b: Level) -> bool:
    few, many = sorted((a.n_families, b.n_families))
    return many < few * _APART and abs(a.largest_share - b.largest_share) < _LARGEST_APART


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
    root, size = array("i", range(len(graph))), array("q", graph.counts.astype(np.int64).tobytes())
    total, squares, largest = sum(size), sum(s * s for s in size), max(size)
    tally = np.bincount(graph.counts, minlength=total + 1).tolist()
    bar, families = 1, len(graph)
    counts, ends = array("i"), in_turn(forest.source, forest.target)
    for remaining, pair in enumerate(chain(ends, [None]), start=-len(graph)):
        least = least_size(-remaining, total, squares, largest, settings)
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
