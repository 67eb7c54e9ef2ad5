"""From a neighbour graph to families: the one algorithm behind the estimator and the store."""

from dataclasses import dataclass

import numpy as np

from wfr_graph.arrays import Ints, Matrix
from wfr_graph.graph.assign import Rule
from wfr_graph.graph.components import components
from wfr_graph.graph.edges import Edges
from wfr_graph.graph.leaning import Published
from wfr_graph.graph.levels import best_level, sweep, tau_for_count
from wfr_graph.graph.lists import Graph
from wfr_graph.graph.weighted import weighted_edges
from wfr_graph.progress import stage
from wfr_graph.settings import AUTO, Settings, native_criterion

_REFUSED_PERCENT = 3


@dataclass(frozen=True)
class Linked:
    """Scored edges between vertices and, under weighted linkage, the τ they were built around."""

    edges: Edges
    anchor: float | None


@dataclass(frozen=True)
class Outcome:
    linked: Linked
    rule: Rule
    component: Ints
    """Each vertex's component at the rule's τ."""


def link(
    graph: Graph, dimension: int, settings: Settings, published: Published | None = None
) -> Linked:
    """Scores the edges. The result does not depend on where it is going to be cut."""
    if settings.linkage == "single":
        return Linked(graph.lists.edges(graph.scale), None)
    criterion = native_criterion(dimension)
    return Linked(*weighted_edges(graph, criterion, settings.random_state, published))


def cut(graph: Graph, linked: Linked, vectors: Matrix, settings: Settings) -> Outcome:
    edges = linked.edges
    stage("Choosing τ")
    if settings.n_families is not None:
        tau = tau_for_count(graph, edges, settings.n_families, settings)
    elif settings.tau != AUTO:
        tau = float(settings.tau)
    elif linked.anchor is not None and settings.criterion == native_criterion(vectors.shape[1]):
        tau = linked.anchor
    else:
        tau = best_level(sweep(graph, edges, vectors, settings), settings.criterion).tau
    kept = edges.score >= tau
    component = components(len(graph), edges.source[kept], edges.target[kept])
    return Outcome(linked, Rule(graph.scale, tau, _admission(graph, settings)), component)


def cluster(graph: Graph, vectors: Matrix, settings: Settings) -> Outcome:
    return cut(graph, link(graph, vectors.shape[1], settings), vectors, settings)


def _admission(graph: Graph, settings: Settings) -> float | None:
    """Returns a resemblance that all but the loneliest few vertices reach with a neighbour."""
    if settings.linkage == "single":
        return None
    if settings.min_resemblance != AUTO:
        return float(settings.min_resemblance)
    best = graph.lists.best()[1]
    best = best[np.isfinite(best)]
    return float(np.percentile(best, _REFUSED_PERCENT) if len(best) else graph.own.max())
