"""The levels that are worth a person's look, beside the one that was chosen."""

import numpy as np

from wfr_graph.graph.level.choice import best_level, evaluator_of, level_at, sweep
from wfr_graph.graph.level.grain import CutEvaluator
from wfr_graph.graph.level.profile import LEVELS
from wfr_graph.graph.level.shortlist import Shortlist
from wfr_graph.graph.linkage.scoring import Linked
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.values.arrays import Matrix
from wfr_graph.values.results import Level
from wfr_graph.values.settings import ENTITIES, TOPICS, Settings

_ALIKE = 0.85
"""A cut that agrees this well with one that is listed is not worth a look of its own."""
_FLATTER = 32
"""A cut's worth is this root of its votes, so that all good cuts count, and not only the best."""
_LARGEST_APART, _APART = 0.1, 1.3
"""In a sweep, two cuts differ if their largest families differ by that share of the records, or
their numbers of families by that factor."""


def suggested_levels(
    graph: Graph,
    linked: Linked,
    vectors: Matrix,
    settings: Settings,
    count: int,
    swept: list[Level] | None = None,
) -> Shortlist:
    """Returns up to `count` levels, the one that the criterion chose first."""
    anchor, grain = linked.anchor, linked.findings.grain
    if anchor is None or settings.criterion != settings.native_criterion(vectors.shape[1]):
        return Shortlist(_peaks(swept or sweep(graph, linked, vectors, settings), count), True)
    evaluator = evaluator_of(graph, linked, vectors, settings)
    first = np.abs(LEVELS - anchor).argmin()
    support, taus = evaluator.support(grain), np.where(LEVELS[first] == LEVELS, anchor, LEVELS)
    found = [
        level_at(graph, linked, settings, float(taus[step]), float(support[step]), name)
        for step, name in _spread_out(evaluator, int(first), grain, count).items()
    ]
    return Shortlist(found[:count], by_merit=False)


def _spread_out(
    evaluator: CutEvaluator, first: int, grain: str | None, count: int
) -> dict[int, str | None]:
    """Returns `first`, each grain's own level, and then the cuts that best fill the gaps."""
    profile, agreement, chosen = evaluator.profile, evaluator.profile.agreement, {first: grain}
    useful = profile.entropy > np.log(1.5)
    for other in (TOPICS, ENTITIES) if grain else ():
        if useful[step := evaluator.step(other)] and agreement[list(chosen), step].max() < _ALIKE:
            chosen[step] = other if other != grain else None
    useful &= profile.together > 0
    broader = profile.together > profile.together[first]
    worth = evaluator.votes(TOPICS) ** (1 / _FLATTER)
    for _ in range(count - len(chosen)):
        covered = agreement[list(chosen)].max(axis=0)
        if not (open_ := useful & (covered < _ALIKE)).any():
            break
        # Both a broader and a narrower cut are offered, though there are far more narrow ones.
        for side in (broader, ~broader):
            if not side[list(chosen)[1:]].any() and (open_ & side).any():
                open_ &= side
        gain = np.square((agreement - covered).clip(min=0)) @ worth * worth**2
        chosen[profile.settled(int(np.where(open_, gain, -1).argmax()))] = None
    return chosen


def _peaks(levels: list[Level], count: int) -> list[Level]:
    """Returns the best level, then the other peaks of merit, then the best cuts between them.

    A cut is passed over if it is much like one already listed, or parts nothing.
    """
    merits = np.array([level.merit for level in levels])
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(merits, 4, mode="edge"), 9)
    peak = (merits >= nearby.max(axis=1)) & (merits >= merits.max() / 2)
    chosen = [best_level(levels)]
    for step in np.lexsort((-merits, ~peak)):
        level = levels[step]
        useful = level.n_families > 1 and level.merit > 0
        if useful and len(chosen) < count and not any(_alike(level, other) for other in chosen):
            chosen.append(level)
    return chosen


def _alike(a: Level, b: Level) -> bool:
    few, many = sorted((a.n_families, b.n_families))
    return many < few * _APART and abs(a.largest_share - b.largest_share) < _LARGEST_APART
