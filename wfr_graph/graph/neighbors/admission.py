"""Learning the resemblance that admits a new record, under weighted linkage."""

import numpy as np

from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.scoring import Linked
from wfr_graph.graph.linkage.weighting import chance_at, reach_of
from wfr_graph.graph.linkage.weights import NEAR_COPY_SCORE, REPEAT_SHARE
from wfr_graph.graph.neighbors.lists import Graph, Lists
from wfr_graph.index.threads import by_rows
from wfr_graph.values.arrays import Bools, Floats, Ints
from wfr_graph.values.rowwise import Own, each, gathered
from wfr_graph.values.settings import AUTO, ENTITIES, Settings

_REFUSED_PERCENT = 3
"""The percentage of ordinary newcomers that topics refuse. A lower one admits more that belong
nowhere."""


def least_resemblance(
    graph: Graph, linked: Linked, tau: float, component: Ints, settings: Settings
) -> float | None:
    """Returns how much a new record must resemble its best neighbour to join its family."""
    reaches = linked.findings.reaches
    if settings.linkage == "single":
        return None
    if settings.min_resemblance != AUTO:
        return float(settings.min_resemblance)
    if reaches.chances:
        return float(chance_at(tau))
    if np.isfinite(reaches.noise):
        # The rule for noise decides, as it did for the stored records.
        return min(float(graph.own.min()), *each(graph.blocks, _least))
    if linked.findings.grain != ENTITIES:
        best = _best_without_copies(graph, linked.edges)
    elif tau == linked.anchor and np.isfinite(reaches.match):
        return _resemblance_at(graph, reaches.match)
    else:
        # A person has chosen the level, so its own matches show what passes for one.
        best = by_rows(graph.blocks, _best_in_family, Own(component), component)
    best = best[np.isfinite(best)]
    return float(np.percentile(best, _REFUSED_PERCENT) if len(best) else graph.own.max())


def _resemblance_at(graph: Graph, distance: float) -> float:
    """Returns the resemblance at a distance.

    It is interpolated between nearest neighbours, since a user's function has no formula.
    """
    far, alike = gathered(graph.blocks, lambda lists: lists[np.arange(len(lists)), 0].arrays[1:])
    far, first = np.unique(np.append(0, far), return_index=True)
    alike, known = np.append(graph.own.max(), alike)[first], np.isfinite(far)
    return float(np.interp(distance**2, far[known] ** 2, alike[known]))


def _least(lists: Lists) -> float:
    return float(lists.resemblances.min(where=lists.neighbors >= 0, initial=np.inf))


def _best_in_family(lists: Lists, own: Ints, component: Ints) -> Floats:
    return _best(lists, component[lists.neighbors] == own[:, None])


def _best_beyond_copies(lists: Lists, own: Ints, representative: Ints) -> Floats:
    apart = lists.distances >= REPEAT_SHARE * reach_of(lists)[:, None]
    return _best(lists, apart & (representative[lists.neighbors] != own[:, None]))


def _best(lists: Lists, among: Bools) -> Floats:
    return np.asarray(lists.resemblances.max(axis=1, where=among, initial=-np.inf))


def _best_without_copies(graph: Graph, edges: Edges) -> Floats:
    """Returns each representative's best resemblance to anything but its own near-copies.

    A newcomer has no near-copy in the store, so this is what it can expect.
    """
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
