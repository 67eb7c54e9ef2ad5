"""Under single linkage every edge counts, so a correction has to overrule some edges.

An edge that must not join its ends is *cut*: its score is put just under τ. Where a family must
hold together, a *joining* edge is added just over τ. The exact scores tell both from all others.
"""

from dataclasses import replace

import numpy as np

from wfr_graph.graph.corrections.rules import Rules
from wfr_graph.graph.linkage.components import components
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.neighbors.resemblance import Scale
from wfr_graph.values.arrays import Ints, consecutive_pairs

_OFFSET = 2.0**-40
"""How far from τ those scores are: far less than natural scores differ by, and far more than
rounding."""


def cut_score(tau: float) -> float:
    return tau - _OFFSET


def joining_score(tau: float) -> float:
    return tau + _OFFSET


def natural(edges: Edges, tau: float, scale: Scale) -> Edges:
    """Returns the edges as they would be without any correction."""
    edges = edges[edges.score != joining_score(tau)]
    was_cut = edges.score == cut_score(tau)
    return replace(edges, score=np.where(was_cut, scale.score(edges.resemblance), edges.score))


def chains(group: Ints, member: Ints, tau: float) -> Edges:
    """Joins each group's members one to the next. Their resemblances are still to be measured."""
    source, target = np.unique(consecutive_pairs(group, member), axis=1)
    return Edges.unmeasured(source, target, joining_score(tau))[source != target]


def overruled(edges: Edges, group: Ints, rules: Rules, tau: float) -> Edges:
    """Returns edges whose components at τ are the groups.

    A block's pins are joined directly, so that no change in the lists can part them.
    """
    strong = edges.score >= tau
    crossing = strong & (group[edges.source] != group[edges.target])
    bonds = chains(rules.blocks(), rules.vertex, tau)
    inner = Edges.joined([edges[strong & ~crossing], bonds])
    first = np.unique(components(len(group), inner.source, inner.target), return_index=True)[1]
    edges = replace(edges, score=np.where(crossing, cut_score(tau), edges.score))
    return Edges.joined([edges, bonds, chains(group[first], first, tau)])
