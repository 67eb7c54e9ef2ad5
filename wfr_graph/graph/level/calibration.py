"""Finding a person's level from their answers about a few pairs.

The later a pair joins, the less likely it is to be "the same". That decline is modelled as a
logistic curve over the logarithm of the pairs joined so far, and every answer reweighs a grid of
such curves. Each curve tells how good every cut would be. The merges are taken in *bands*, each of
which multiplies the pairs joined by about the same factor.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit

from wfr_graph.graph.level.pairs import MergeOrder, adjusted_rand, tau_after
from wfr_graph.values.arrays import Floats, Ints, positive

_STEP = 0.15
"""Neighbouring bands differ by about this much in the logarithm of their pairs."""
_FINEST = 1 / 50
"""Cuts that join fewer pairs than this, for each record, share one band."""
_SLIPS = 0.08
"""The share of answers that may be wrong. More makes every answer count for less."""
_SLOPES = (0.7, 1.2, 2.0, 3.5, 7.0)
"""How sharply a person may tell "the same" from "not"."""
_CEILINGS = (0.8, 1.0)
"""How often even the nearest pairs are the same."""
_HINTED = 0.9
"""The share of the first belief that lies near the levels that the data itself suggests."""
_HINT_WIDTH = 0.8
"""How far from a suggested level that belief reaches. Less trusts the data more."""
_SUGGESTED = 1.05
"""A suggested cut's advantage. More needs clearer answers to choose another."""


@dataclass
class Calibration:
    merges: MergeOrder
    bounds: Ints
    """Band b holds the merges from bounds[b] up to bounds[b + 1]."""
    yes: Floats
    """(curves, bands): how likely the person is to call a pair the same."""
    quality: Floats
    """(curves, bands): the cut after each band, as a share of the best one's ARI."""
    belief: Floats
    """The probability of each curve."""
    askable: Floats
    """For each merge, how many of its pairs may still be asked about."""

    @classmethod
    def of(cls, merges: MergeOrder, hints: list[float]) -> Self:
        """`hints` are likely levels. Some τ must make one of the merges."""
        joined = np.append(0, np.cumsum(merges.pairs))
        cuts = merges.cuts[merges.cuts > 0]
        # A band ends at the last cut of each step, so that a long run of like cuts is one band.
        steps = np.floor(np.log(joined[cuts].clip(min=_FINEST * len(joined))) / _STEP)
        ends = cuts[np.append(steps[1:] > steps[:-1], True)]
        suggested = np.array([(merges.score >= tau).sum() for tau in hints], dtype=int)
        ends = np.union1d(ends, suggested[suggested > 0])
        bounds = np.unique([0, *ends, len(merges.score)])
        total, sizes = joined[bounds[1:]], np.diff(joined[bounds])
        place = np.log(total - sizes / 2)

        middles = np.arange(place[0] - 1, place[-1] + 1, _STEP)
        middle, slope, ceiling = (
            grid.reshape(-1, 1) for grid in np.meshgrid(middles, _SLOPES, _CEILINGS)
        )
        chances = ceiling * expit(slope * (middle - place))
        right = np.cumsum(chances * sizes, axis=1)
        quality = adjusted_rand(right, total, right[:, -1:], total[-1]).clip(min=0)
        quality[:, len(ends) :] = 0
        quality /= positive(quality.max(axis=1, keepdims=True))

        # The curves know nothing of gaps in the data, so a suggested cut wins a close call.
        quality[:, np.isin(bounds[1:], suggested)] *= _SUGGESTED

        hinted = np.log(joined[suggested].clip(min=1))
        # Each hint counts half as much as the one before it.
        importance = 0.5 ** np.arange(len(hints))
        near = np.exp(-np.square((middle - hinted) / _HINT_WIDTH) / 2) @ importance
        belief = _HINTED * near / (near.sum() or 1) + (1 - _HINTED) / len(near)
        belief *= np.square(ceiling[:, 0])
        # Copies are the same beyond doubt, and no τ parts them.
        askable = np.where(merges.score < 1, merges.pairs, 0)
        yes = _SLIPS + (1 - 2 * _SLIPS) * chances
        return cls(merges, bounds, yes, quality, belief / belief.sum(), askable)

    def next_band(self) -> int | None:
        """Returns the band whose answer would tell most about the best cut, if any is left."""
        open_ = np.add.reduceat(self.askable, self.bounds[:-1]) > 0
        # The gain is the variance of the best cut that an answer is expected to remove.
        best = self.quality.argmax(axis=1)
        best = best - self.belief @ best
        yes = self.belief @ self.yes
        gain = np.square((self.belief * best) @ self.yes) / (yes * (1 - yes))
        return int(np.where(open_, gain, -1).argmax()) if open_.any() else None

    def pair_from(self, band: int, rng: np.random.Generator) -> tuple[int, int]:
        """Returns the places of two leaves, drawn evenly from the band's pairs."""
        first, merges = self.bounds[band], self.merges
        weights = self.askable[first : self.bounds[band + 1]]
        merge = first + rng.choice(len(weights), p=weights / weights.sum())
        self.askable[merge] -= 1
        start, middle, stop = merges.start[merge], merges.middle[merge], merges.stop[merge]
        return int(rng.integers(start, middle)), int(rng.integers(middle, stop))

    def learn(self, band: int, same: bool) -> None:
        self.belief *= self.yes[:, band] if same else 1 - self.yes[:, band]
        self.belief /= self.belief.sum()

    @property
    def tau(self) -> float:
        return tau_after(self.merges.score, self.bounds[(self.belief @ self.quality).argmax() + 1])
