"""Mending a cut: greedy merging never undoes a mistake, so borders are redrawn afterwards."""

import numpy as np

from wfr_graph.graph.linkage.agglomerate import Merges
from wfr_graph.graph.linkage.weights import (
    Weights,
    contract,
    membership,
    row_maxima,
    row_of_entries,
    strength_of,
    without_diagonal,
)
from wfr_graph.values.arrays import Bools, Floats, Ints

_FINER = (0.06, 0.12)
"""How far above τ the parts are cut that move as wholes, before single vertices do."""
_ROUNDS = 10
"""More lets borders settle further, and takes longer. Few vertices move after these."""
_SHARE_THAT_MOVES = 0.7
"""In each round. More settles sooner, unless neighbours keep swapping."""


def refine(weights: Weights, draft: Merges, tau: float, rng: np.random.Generator) -> Ints:
    """Returns the draft's cut at τ after moving ever smaller parts, and last single vertices."""
    count = weights.shape[0]
    labels = draft.cut(count, tau)
    for step in _FINER:
        part = draft.cut(count, tau + step)
        family = np.empty(part.max() + 1, dtype=labels.dtype)
        family[part] = labels
        between = without_diagonal(contract(weights, part))
        labels = move(between, np.bincount(part), family, tau, rng)[part]
    return move(weights, np.ones(count, dtype=int), labels, tau, rng)


def move(
    weights: Weights,
    sizes: Ints | Floats,
    labels: Ints,
    tau: float,
    rng: np.random.Generator,
    loyalty: Floats | None = None,
    fixed: Bools | None = None,
) -> Ints:
    """Moves each part to the family whose pull on it most exceeds what τ demands of its size.

    A part's `loyalty` is extra pull from the family that it starts in.
    """
    demand = strength_of(tau)
    home, labels = labels, labels.copy()
    active = np.flatnonzero(np.diff(weights.indptr))
    for _ in range(_ROUNDS):
        if fixed is not None:
            active = active[~fixed[active]]
        if not len(active):
            break
        totals = np.bincount(labels, sizes)
        pulls = weights[active] @ membership(labels, weights)
        rows = row_of_entries(pulls)
        parts = active[rows]
        inside = pulls.indices == labels[parts]
        gain = pulls.data - demand * sizes[parts] * (totals[pulls.indices] - inside * sizes[parts])
        if loyalty is not None:
            gain += loyalty[parts] * (pulls.indices == home[parts])
        present = -demand * sizes[active] * (totals[labels[active]] - sizes[active])
        present[rows[inside]] = gain[inside]
        family, best = row_maxima(pulls, gain)
        restless = best > present + 1e-9
        # Two neighbours that moved at once would swap for ever, so some wait a round.
        going = restless & (rng.random(len(active)) < _SHARE_THAT_MOVES)
        labels[active[going]] = family[going]
        stirred = np.zeros(len(labels), dtype=bool)
        stirred[active[restless]] = True
        stirred[weights[active[going]].indices] = True
        active = np.flatnonzero(stirred)
    return np.unique(labels, return_inverse=True)[1]
