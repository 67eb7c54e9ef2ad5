"""Learning the resemblance that admits a new record, under weighted linkage."""

import numpy as np

from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.weighting import Weighting, reach_of
from wfr_graph.graph.linkage.weights import NEAR_COPY_SCORE, RETOLD
from wfr_graph.graph.neighbors.lists import Graph, Lists
from wfr_graph.values.arrays import Bools, Floats, Ints
from wfr_graph.values.results import Findings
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
    lists = graph.lists
    if np.isfinite(findings.reaches.noise):
        # The rule for noise decides, as it did for the stored records.
        return float(lists.resemblances.min(where=lists.neighbors >= 0, initial=graph.own.min()))
    if findings.grain == ENTITIES:
        return _between_matches_and_others(graph, component)
    best = _best_of_another(graph, edges) if Weighting.of(settings).fades else lists.best()[1]
    best = best[np.isfinite(best)]
    return float(np.percentile(best, _REFUSED_PERCENT) if len(best) else graph.own.max())


def _best(lists: Lists, among: Bools) -> Floats:
    return np.asarray(lists.resemblances.max(axis=1, where=among, initial=-np.inf))


def _best_of_another(graph: Graph, edges: Edges) -> Floats:
    """A newcomer has no near-copy in the store, so the stored ones' are left out of the count."""
    lists, copies = graph.lists, edges.score >= NEAR_COPY_SCORE
    representative = np.arange(len(graph))
    representative[edges.source[copies]] = edges.target[copies]
    reach = reach_of(lists)[:, None]
    best = _best(
        lists,
        (lists.distances >= RETOLD * reach)
        & (representative[lists.neighbors] != representative[:, None]),
    )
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
    lists = graph.lists
    kin = component[lists.neighbors] == component[:, None]
    matches, others = (np.sort(b[np.isfinite(b)]) for b in (_best(lists, kin), _best(lists, ~kin)))
    if not len(others):
        return float(np.percentile(matches, _REFUSED_PERCENT) if len(matches) else graph.own.max())
    if not len(matches):
        return float((others[-1] + graph.own.max()) / 2)
    values = np.union1d(matches, others)
    bars = np.append((values[1:] + values[:-1]) / 2, values[-1])
    missed = np.searchsorted(matches, bars) / len(matches)
    admitted = 1 - np.searchsorted(others, bars) / len(others)
    return float(bars[(missed + admitted).argmin()])
