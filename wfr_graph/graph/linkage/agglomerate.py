"""Average linkage on a sparse graph, many merges a round."""

from dataclasses import dataclass

import numpy as np

from wfr_graph.graph.linkage.components import components
from wfr_graph.graph.linkage.weights import (
    Weights,
    contract,
    entries_in,
    membership,
    only,
    row_maxima,
    score_of,
    without_diagonal,
)
from wfr_graph.graph.matching.distinct import Keys, clashing
from wfr_graph.index.threads import by_rows
from wfr_graph.values.arrays import Columnar, Floats, Ints, run_starts
from wfr_graph.values.rowwise import FIRST

_STRICT, _ROUGH = 0.9999, 0.8
"""A merge is made if it has this share of the strength of the partner's best merge. The first is as
good as exact, so that a tiny change in the data changes no family. The second is for a rough
hierarchy, and for a round that would otherwise merge too few groups."""
_FEW = 50
"""A round merges too few if fewer than one group in so many moves."""


@dataclass(frozen=True)
class Merges(Columnar):
    """A hierarchy. Each merge names a vertex of either side.

    No merge scores more than the merges that made its two sides.
    """

    left: Ints
    right: Ints
    score: Floats

    def cut(self, count: int, tau: float) -> Ints:
        """Returns the component of each of `count` vertices, after the merges that reach τ."""
        linked = self.score >= tau
        return components(count, self.left[linked], self.right[linked])


def agglomerate(
    weights: Weights, sizes: Ints | Floats | None = None, rough: bool = False, keys: Keys = None
) -> Merges:
    """Merges groups by the weight between them over the product of their sizes, by default 1.

    Merging only mutually best pairs takes a round per link of a chain, or per spoke of a hub.
    So a group also joins its best partner when that partner has nothing much better, and a
    partner takes in as many at once as doubles it. A `rough` hierarchy takes fewer rounds. Groups
    that have one of the `keys` in common never merge.
    """
    # Each group is named by one of its vertices.
    names = np.arange(weights.shape[0], dtype=np.int32)
    sizes = np.ones(len(names)) if sizes is None else sizes
    # A group's ceiling is the strength of its weakest merge so far, which no later one may exceed.
    ceiling = np.full(len(names), np.inf)
    rounds = [Merges(names[:0], names[:0], ceiling[:0])]
    while entries_in(weights := _allowed(without_diagonal(weights), keys)):
        partner, pull = by_rows(weights, _best_partners, FIRST, sizes.astype(np.float32))
        strength = pull / sizes
        movers = _movers(partner, strength, sizes, _ROUGH if rough else _STRICT)
        if keys is not None:  # Two that join one partner at once might clash with each other.
            movers = movers[run_starts(partner[movers])]
        elif not rough and len(movers) * _FEW < np.count_nonzero(pull):
            movers = _movers(partner, strength, sizes, _ROUGH)
        targets = partner[movers]
        level = np.minimum(strength[movers], np.minimum(ceiling[movers], ceiling[targets]))
        np.minimum.at(ceiling, targets, level)
        rounds.append(Merges(names[movers], names[targets], score_of(level)))
        stays = np.ones(len(names), dtype=bool)
        stays[movers] = False
        labels = np.cumsum(stays, dtype=np.int32) - 1
        labels[movers] = labels[targets]
        names, ceiling, sizes = names[stays], ceiling[stays], np.bincount(labels, sizes)
        weights = contract(weights, labels)
        keys = None if keys is None else membership(labels, keys).T.tocsr() @ keys
    return Merges.joined(rounds)


def _allowed(weights: Weights, keys: Keys) -> Weights:
    return weights if keys is None else only(weights, ~clashing(weights, keys))


def _best_partners(block: Weights, first: int, sizes: Floats) -> tuple[Ints, Floats]:
    partner, pull = row_maxima(block, block.data / sizes[block.indices], first)
    return partner.astype(np.int32), pull


def _movers(partner: Ints, strength: Floats, sizes: Ints | Floats, tolerance: float) -> Ints:
    """Returns the groups that join their partners in this round; no partner is among them."""
    each = np.arange(len(partner), dtype=np.int32)
    rival = strength[partner]
    # A group points only to a partner with a stronger merge, so that no cycle can form.
    uphill = (rival > strength) | ((rival == strength) & (partner < each))
    parent = np.where(uphill & (strength >= tolerance * rival), partner, each)
    # Every second group along a chain of pointers moves, and the others stay to receive them.
    moves, ancestor = parent != each, parent
    while (ancestor != ancestor[ancestor]).any():
        moves, ancestor = moves ^ moves[ancestor], ancestor[ancestor]
    movers = np.flatnonzero(moves)
    movers = movers[np.lexsort((-strength[movers], partner[movers]))]
    targets = partner[movers]
    # A target takes its strongest mover, and then others until they add up to its own size.
    first = run_starts(targets)
    arrived = np.cumsum(sizes[movers])
    arrived -= np.maximum.accumulate(np.where(first, arrived - sizes[movers], 0))
    return movers.compress(first | (arrived <= sizes[targets]))
