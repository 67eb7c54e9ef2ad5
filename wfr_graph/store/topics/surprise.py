"""How surprising each family's latest count is, given its own past and everybody's volume."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import bdtr, bdtrc, ndtri, xlogy

from wfr_graph.values.arrays import Bools, Floats, Ints

_FALSE_ALARMS = 0.1
"""How many steady families are flagged by chance, on average. More notices smaller changes."""
_NOTABLE = 1.4
"""A count must differ from the expected one by this factor, however sure the difference is."""
_PRIOR_PERIODS = 4
"""A family's own burstiness is averaged with that of all, which counts as so many periods."""
_REGULAR, _SILENCE = 3, 6
"""A family is regular if it had records in so many periods. If it then has none, it is listed as
fading for up to so many."""
_ROUNDS = 3
"""Each round leaves the flagged families out of the overall volume, and looks again."""


@dataclass(frozen=True)
class Surprise:
    expected: Floats
    score: Floats
    """In standard deviations: positive for more records than expected."""
    flagged: Bools

    @classmethod
    def of(cls, counts: Ints) -> Self:
        """`counts` has a row for each family, and a column for each period, the latest last."""
        recent, past = counts[:, -1], counts[:, :-1].sum(axis=1)
        burstiness = _burstiness(counts[:, :-1])
        # A family with very few records could not be flagged, so it makes no false alarm likelier.
        threshold = -ndtri(_FALSE_ALARMS / 2 / max(1, int((recent + past >= 5).sum())))
        ratio = _typical_ratio(recent, past)
        for _ in range(_ROUNDS):
            expected = past * ratio
            # Bursts grow with the volume, and chance only with its root.
            spread = 1 + (burstiness - 1) * max(1, ratio * (counts.shape[1] - 1))
            score = binomial_score(recent, past, ratio / (1 + ratio)) / np.sqrt(spread)
            notable = (recent > _NOTABLE * expected) | (_NOTABLE * recent < expected)
            steady = ~((np.abs(score) >= threshold) & notable)
            # One topic's flood must not make all the others fade.
            if recent[steady].sum() and past[steady].sum():
                ratio = recent[steady].sum() / past[steady].sum()
        return cls(expected, score, ~steady)

    def with_the_silent(self, counts: Ints) -> Self:
        """Also flags the families that used to come regularly, and have had no record of late.

        Their silence is judged as one long period, or it would pass for one of their ups and downs.
        """
        expected, score, flagged = self.expected.copy(), self.score.copy(), self.flagged.copy()
        silence, totals = (counts[:, ::-1] > 0).argmax(axis=1), counts.sum(axis=0)
        regular = (counts > 0).sum(axis=1) >= _REGULAR
        for periods in np.unique(silence[regular & (silence > 1) & (silence <= _SILENCE)]).tolist():
            found = self.of(
                np.column_stack([counts[:, :-periods], counts[:, -periods:].sum(axis=1)])
            )
            gone = regular & (silence == periods) & found.flagged
            expected[gone] = found.expected[gone] * totals[-1] / totals[-periods:].sum()
            score[gone], flagged[gone] = found.score[gone], True
        return type(self)(expected, score, flagged)


def _typical_ratio(recent: Ints, past: Ints) -> float:
    """The latest period's volume over the past's, in the middling family."""
    known = np.flatnonzero(past > 0)
    order = known[np.argsort(recent[known] / past[known])]
    middle = order[np.searchsorted(weights := np.cumsum(np.sqrt(past[order])), weights[-1] / 2)]
    enough = recent[middle] >= 5 and len(known) > 2
    return float(
        recent[middle] / past[middle] if enough else max(recent[known].sum(), 0.5) / past.sum()
    )


def binomial_score(recent: Ints, past: Ints, share: float) -> Floats:
    """Returns how far `recent` is from its expected `share` of the total, in standard
    deviations."""
    total = (recent + past).clip(min=1)
    more = recent > total * share
    tail = np.where(more, bdtrc(recent - 1, total, share), bdtr(recent, total, share))
    # Where the tail is too small for a float, the deviance approximates the score.
    deviance = 2 * (
        xlogy(recent, recent / (total * share)) + xlogy(past, past / (total * (1 - share)))
    )
    size = np.where(tail > 1e-290, -ndtri(tail.clip(1e-290, 0.5)), np.sqrt(deviance.clip(min=0)))
    return np.asarray(np.where(more, size, -size))


def _burstiness(past: Ints) -> Floats:
    """By how much each family's counts have varied more than chance would make them."""
    past = past[:, past.sum(axis=0) > 0]
    if (freedom := past.shape[1] - 1) < 1:
        return np.ones(len(past))
    expected = np.outer(past.sum(axis=1), past.sum(axis=0) / past.sum())
    squares = (np.square(past - expected) / expected.clip(min=1)).sum(axis=1)
    usual = max(1, float(np.median(squares[past.sum(axis=1) > 0])) / freedom)
    return np.asarray(((squares + _PRIOR_PERIODS * usual) / (freedom + _PRIOR_PERIODS)).clip(min=1))
