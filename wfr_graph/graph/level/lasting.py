"""The criteria `detail` and `stability`, which choose the level under the weighting `gap`."""

import numpy as np

from wfr_graph.graph.level.criteria import best_step, each_cut
from wfr_graph.graph.level.grid import GRID, Cut, cuts
from wfr_graph.graph.linkage.agglomerate import Merges
from wfr_graph.graph.linkage.anchor import Anchor
from wfr_graph.graph.linkage.weights import Weights, within_scale
from wfr_graph.values.arrays import Floats
from wfr_graph.values.rowwise import FIRST, each

Shape = tuple[float, float, float]
"""The share of the weight kept inside families, the share kept by chance, and the entropy."""

_DETAIL = 0.2
"""The power of entropy. More favours narrow families."""

_LASTING = 0.6
"""The power of survival. More trusts gaps in the hierarchy."""

_HORIZON = 12
"""Over how many steps of τ a cut should last. More favours broad families."""

_WINDOW = (-2, 9)
"""The steps over which a stable cut should last, from just before it is reached."""

_STABILITY = 4
"""The power of survival under `stability`. Less lets rings and spirals be chopped up."""

_ALL_IN_ONE = 0.999
"""A cut that keeps this share of the pairs together parts nothing."""

_STABLE = 0.8
"""Survival beyond this earns nothing, or islands would beat the touching blobs inside them."""


def shape_of(cut: Cut) -> Shape:
    shares = np.bincount(cut.labels) / len(cut.labels)
    inner, total = np.sum(list(each(cut.ties, _sums, FIRST)), axis=0)
    kept = inner / total if total else 1.0
    return float(kept), float(shares @ shares), float(-shares @ np.log(shares))


def _sums(block: Weights, first: int) -> tuple[float, float]:
    return block.diagonal(first).sum(dtype=np.float64), block.data.sum(dtype=np.float64)


def lasting_merits(shapes: list[Shape], criterion: str) -> Floats:
    """Scores cuts by how cleanly they part the graph, and how well they last as τ falls.

    `detail` also rewards telling more apart. `stability` instead demands that a cut lasts:
    in few dimensions any ring or spiral can be chopped up cleanly.
    """
    kept, chance, entropy = np.array(shapes).T

    def effective_families(steps_lower: int) -> Floats:
        return np.asarray(np.exp(entropy.take(np.arange(len(GRID)) + steps_lower, mode="clip")))

    def later(steps: int) -> Floats:
        """A mean over many steps, so that one lucky merge does not decide."""
        return np.asarray(np.mean([effective_families(step + 1) for step in range(steps)], axis=0))

    clean = (kept - chance / 2).clip(min=0)
    if criterion == "detail":
        survival = later(_HORIZON) / effective_families(0)
        return np.asarray(clean * np.abs(entropy) ** _DETAIL * survival**_LASTING)
    survival = later(_WINDOW[1]) / effective_families(_WINDOW[0])
    return np.asarray(clean * (chance < _ALL_IN_ONE) * survival.clip(max=_STABLE) ** _STABILITY)


class LastingJudge:
    """The criteria `detail` and `stability`."""

    def __init__(self, weights: Weights, draft: Merges, criterion: str) -> None:
        self._criterion = criterion
        self._shapes = each_cut(cuts(weights, draft.left, draft.right, draft.score), shape_of)
        step = best_step(lasting_merits(self._shapes, criterion), criterion)
        self.tau = within_scale(GRID[step])

    def worth(self, anchor: Anchor) -> float:
        """Scores the anchor's cut, borrowing the draft's shapes for the cuts finer than it."""
        above, step = anchor.above, int(np.abs(GRID - anchor.tau).argmin())
        coarser = each_cut(
            cuts(anchor.ties, above.left, above.right, above.score + GRID[step] - anchor.tau),
            lambda cut: shape_of(Cut(cut.labels[anchor.labels], cut.ties)),
        )
        return float(lasting_merits(self._shapes[:step] + coarser[step:], self._criterion)[step])
