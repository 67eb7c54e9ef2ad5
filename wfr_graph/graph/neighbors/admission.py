"""Learning the resemblance that admits a new record, under weighted linkage."""

import numpy as np

from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.weighting import Weighting, reach_of
from wfr_graph.graph.linkage.weights import NEAR_COPY_SCORE, RETOLD
from wfr_graph.graph.neighbors.lists import Graph, Lists
from wfr_graph.index.threads import by_rows
from wfr_graph.values.arrays import Bools, Floats, Ints
from wfr_graph.values.results import Findings
from wfr_graph.values.rowwise import Own, each, gathered
from wfr_graph.values.settings import AUTO, ENTITIES, Settings

_REFUSED_PERCENT = 3
"""Of ordinary newcomers, under `topics`. Refusing fewer admits more that belong nowhere."""


def least_resemblance(
    graph: Graph, edges: Edges, component: Ints, findings: Findings, settings: Settings
) -> float | None:
    if settings.linkage == "single":
        return None
    if settings.min_resemblance != AUTO:
        return float(settings.min_resemblance)
    if np.isfinite(findings.reaches.noise):
        # The rule for noise decides, as it did for the stored records.
        return min(float(graph.own.min()), *each(graph.blocks, _least))
    if findings.grain == ENTITIES:
        return _between_matches_and_others(graph, component)
    fades = Weighting.of(settings).fades
    best = _best_of_another(graph, edges) if fades else gathered(graph.blocks, Lists.best)[1]
    best = best[np.isfinite(best)]
    return float(np.percentile(best, _REFUSED_PERCENT) if len(best) else graph.own.max())


def _least(lists: Lists) -> float:
    return float(lists.resemblances.min(where=lists.neighbors >= 0, initial=np.inf))


def _best_in_and_out(lists: Lists, own: Ints, component: Ints) -> tuple[Floats, Floats]:
    kin = component[lists.neighbors] == own[:, None]
    return _best(lists, kin), _best(lists, ~kin)


def _best_beyond_copies(lists: Lists, own: Ints, representative: Ints) -> Floats:
    apart = lists.distances >= RETOLD * reach_of(lists)[:, None]
    return _best(lists, apart & (representative[lists.neighbors] != own[:, None]))


def _best(lists: Lists, among: Bools) -> Floats:
    return np.asarray(lists.resemblances.max(axis=1, where=among, initial=-np.inf))


def _best_of_another(graph: Graph, edges: Edges) -> Floats:
    """A newcomer has no near-copy in the store, so the stored ones' are left out of the count."""
    copies = edges.score >= NEAR_COPY_SCORE
    representative = np.arange(len(graph), dtype=np.int32)
    representative[edges.source[copies]] = edges.target[copies]
    best = by_rows(graph.blocks, _best_beyond_copies, Own(representative), representative)
    # Where copies fill a list, the merges still tell what lies beyond them.
    beyond = np.full(len(graph), -np.inf)
    for ends in (edges.source, edges.target):
        np.maximum.at(beyond, representative[ends[~copies]], edges.resemblance[~copies])
    return np.extract(
        representative == np.arange(len(graph)), np.where(np.isfinite(best), best, beyond)
    )


def _between_matches_and_others(graph: Graph, component: Ints) -> float:
    """Returns the bar that errs least in telling a vertex's best match from its best outsider.

    The first is what a newcomer of a known entity will find, and the second what any other will.
    """
    best = by_rows(graph.blocks, _best_in_and_out, Own(component), component)
    matches, others = (np.sort(values[np.isfinite(values)]) for values in best)
    if not len(others):
        return float(np.percentile(matches, _REFUSED_PERCENT) if len(matches) else graph.own.max())
    if not len(matches):
        return float((others[-1] + graph.own.max()) / 2)
    values = np.union1d(matches, others)
    bars = np.append((values[1:] + values[:-1]) / 2, values[-1])
    missed = np.searchsorted(matches, bars) / len(matches)
    admitted = 1 - np.searchsorted(others, bars) / len(others)
    return float(bars[(missed + admitted).argmin()])
