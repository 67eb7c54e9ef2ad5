"""Refining a cut. Greedy merging never undoes a mistake, so borders are redrawn afterwards."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from wfr_graph.graph.linkage.agglomerate import Merges, agglomerate
from wfr_graph.graph.linkage.components import joined_by, thinned, to_first
from wfr_graph.graph.linkage.hierarchy import CLEARANCE
from wfr_graph.graph.linkage.weights import (
    ROUNDING,
    Weights,
    contract,
    inside,
    lengths,
    membership,
    row_maxima,
    row_of_entries,
    strength_of,
    without_diagonal,
)
from wfr_graph.index.threads import by_rows
from wfr_graph.values.arrays import Bools, Floats, Ints
from wfr_graph.values.rowwise import FIRST, Own, each

_FINER = (0.05, 0.1)
"""How far above τ the parts are cut that move as wholes, before single vertices do."""
_ROUNDS = 12
"""More lets borders settle further, and takes longer. Few vertices move after these."""


def refine(weights: Weights, draft: Merges, tau: float) -> Ints:
    """Returns the draft's cut at τ after moving ever smaller parts, and last single vertices."""
    count = weights.shape[0]
    labels = draft.cut(count, tau)
    for step in _FINER:
        part = draft.cut(count, tau + step)
        family = np.empty(part.max() + 1, dtype=labels.dtype)
        family[part] = labels
        between = without_diagonal(contract(weights, part))
        labels = move(between, np.bincount(part), family, tau)[part]
    return move(weights, np.ones(count, dtype=int), labels, tau)


def move(
    weights: Weights,
    sizes: Ints | Floats,
    labels: Ints,
    tau: float,
    loyalty: Floats | None = None,
    fixed: Bools | np.bool_ = np.False_,
) -> Ints:
    """Moves each part to the family that pulls on it most, less what τ demands of their sizes.

    A part's `loyalty` is extra pull from the family that it starts in. `fixed` parts stay.
    """
    home, labels = labels.astype(np.int32), labels.astype(np.int32)
    active, own = lengths(weights) > 0, (Own(sizes), Own(home), Own(loyalty))
    for turn in range(_ROUNDS):
        active &= ~fixed
        if not len(asked := np.flatnonzero(active)):
            break
        totals = np.bincount(labels, sizes)
        common = labels, totals, strength_of(tau)
        family, would_gain = by_rows(weights, _best_moves, Own(active), Own(labels), *own, *common)
        # Two neighbours that moved at once would swap for ever. So moves to a larger family and
        # to a smaller one take turns, which unlike a random choice is the same in every run.
        going = would_gain & ((totals[family] < totals[labels[asked]]) == turn % 2)
        labels[asked[going]] = family[going]
        moved, active = np.zeros((2, len(labels)), dtype=bool)
        moved[asked[going]], active[asked[would_gain]] = True, True
        for affected in each(weights, _neighbors, Own(moved)):
            active[affected] = True
    return np.unique(labels, return_inverse=True)[1]


def _best_moves(
    block: Weights,
    active: Bools,
    own: Ints,
    sizes: Ints | Floats,
    home: Ints,
    loyalty: Floats | None,
    labels: Ints,
    totals: Floats,
    demand: float,
) -> tuple[Ints, Bools]:
    """Returns each active part's best family, and whether that beats the one it is in."""
    asked = np.flatnonzero(active)
    pulls = block[asked] @ membership(labels, block)
    rows = row_of_entries(pulls)
    parts = asked[rows]
    inside = pulls.indices == own[parts]
    gain = pulls.data - demand * sizes[parts] * (totals[pulls.indices] - inside * sizes[parts])
    if loyalty is not None:
        gain += loyalty[parts] * (pulls.indices == home[parts])
    present = -demand * sizes[asked] * (totals[own[asked]] - sizes[asked])
    present[rows[inside]] = gain[inside]
    family, best = row_maxima(pulls, gain)
    # A loosely tied part gains nowhere, and would lose least in a tiny family. It stays instead.
    return family.astype(np.int32), best > present.clip(min=0) + ROUNDING


def _neighbors(block: Weights, among: Bools) -> Ints:
    found = np.zeros(block.shape[1], dtype=bool)
    found[block[np.flatnonzero(among)].indices] = True
    return np.flatnonzero(found).astype(np.int32)


@dataclass(frozen=True)
class Anchor:
    """The families that a hierarchy is built around, their τ, and the merges above them."""

    labels: Ints
    tau: float
    above: Merges

    @classmethod
    def of(cls, weights: Weights, labels: Ints, tau: float, reluctance: float = 0) -> Self:
        """Splits the families that are in pieces, and merges those whose ties reach τ.

        Two families merge only if their score passes τ by `reluctance`.
        """
        labels = joined_by(len(labels), each(inside(weights, labels), _links, FIRST))
        ties = contract(weights, labels)
        merged = agglomerate(ties, np.bincount(labels)).cut(ties.shape[0], tau + reluctance)
        labels, ties = merged[labels], contract(ties, merged)
        return cls.below(labels, tau, agglomerate(ties, np.bincount(labels)))

    @classmethod
    def below(cls, labels: Ints, tau: float, above: Merges) -> Self:
        """Lowers the scores of the merges `above` to just under τ, and keeps their order."""
        score = np.minimum(above.score, tau - CLEARANCE * (2 - above.score))
        return cls(labels, tau, replace(above, score=score))


def _links(block: Weights, first: int) -> tuple[Ints, Ints]:
    """Returns few edges that have the same components as this block of the weights."""
    if block.shape[0] < block.shape[1]:
        return thinned(block.shape[1], row_of_entries(block) + first, block.indices)
    # All the weights are symmetric, and asking for strong components spares SciPy a transpose.
    return to_first(connected_components(block, connection="strong")[1])
