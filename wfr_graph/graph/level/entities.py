"""What counts as a match between two records, and the merit of each cut into entities."""

import numpy as np

from wfr_graph.graph.level.silhouettes import CutDistances, Silhouettes
from wfr_graph.graph.linkage.hierarchy import CLEARANCE
from wfr_graph.graph.linkage.weighting import FADING
from wfr_graph.graph.linkage.weights import score_of, strength_of
from wfr_graph.values.arrays import Floats

_STRICT, _LENIENT = 0.45, 0.8
"""A match lies within this share of a stranger's squared distance: the first where duplicates are
rare, and the second where they abound."""
_BELOW_LUCK = 2.5
"""Where every record's nearest outsider is about equally far, anything well below that is a strict
match too. Well below is so many times the gap from their median to their first percentile."""
_RARE, _COMMON = 0.45, 0.7
"""Duplicates are rare if less than the first share of the records has a strict match, and they
abound if more than the second does."""
_FAR_OUT, _ALWAYS = 3, 0.35
"""A match lies beyond the strict matches' upper quartile by at most _FAR_OUT interquartile ranges,
or by half of that quartile. So where duplicates are nearly exact, half a name is no match. Anything
within the share _ALWAYS of a stranger's squared distance is a match."""
_RECALL = 0.4
"""The power of the share of matches that a cut keeps together, in its merit. Without it, the
crispest cut would often be into the closest pairs within large entities."""
_EVEN = 2
"""The records of one large entity are at most so many times as far apart, in squares, as each is
from its nearest. Those of a topic are farther."""
_COPIES = 3
"""A vector counts as at most so many records, so that one repeated placeholder decides nothing."""


class Evidence:
    """How near a neighbour must be, in this collection, to be the same thing."""

    def __init__(self, sample: Silhouettes, cuts: CutDistances) -> None:
        """Measures how far strangers are, and how common matches are.

        Strangers fill the end of a list, unless one entity has more records than a list holds. Then
        they are the next family in the crispest cut.
        """
        crispest = np.nansum(cuts.against(cuts.outside), axis=1).argmax()
        even = cuts.inside[crispest] <= _EVEN * sample.nearest
        self.stranger = float(np.median(np.maximum(sample.reach, even * cuts.outside[crispest])))
        """The squared distance at which a record usually meets unrelated ones."""
        share, outsiders = (each / (self.stranger or 1) for each in (sample.nearest, cuts.outsider))
        luckiest, middle = np.percentile(outsiders[crispest], [1, 50])
        strict = float(np.clip(middle - _BELOW_LUCK * (middle - luckiest), _STRICT, _LENIENT))
        has_match = (share <= strict) | (sample.records > 1)
        matched = np.average(has_match, weights=sample.records.clip(1, _COPIES))
        common = float(np.interp(matched, [_RARE, _COMMON], [0, 1]))
        clear = share[share <= strict]
        lower, upper = np.percentile(clear, [25, 75]) if len(clear) else (0, strict)
        fence = max(_ALWAYS, float(upper + max(upper / 2, _FAR_OUT * (upper - lower))))
        # Where duplicates are rare, a few strangers are nearer than the sample of outsiders shows.
        # So there the bar rises only half as far.
        cautious = (_STRICT + strict) / 2
        self.bar = min(cautious + common * (_LENIENT - cautious), fence)
        """A record whose nearest is beyond this share of `stranger` matches nothing."""
        self.doubt = (1 - common) * _LENIENT * (1 - strict)
        """A member counts for a cut only beyond this silhouette; 0 where duplicates abound."""
        self.recall = common * _RECALL
        """How much it counts that a cut parts no matches. It is 0 where duplicates are rare."""

    def fitted_to(self, tau: float, next_merge: float) -> tuple[float, float]:
        """Returns a τ for the same cut, and the distance of a match, which agree on a lone pair.

        So a newcomer that passes the bar joins its match, even if no such pair is here yet.
        """
        at_the_bar = float(score_of(np.exp(-FADING * self.bar)))
        tau = round(min(tau, max(at_the_bar, float(next_merge) + CLEARANCE)), 3)
        share = min(self.bar, -np.log(strength_of(tau)) / FADING)
        return tau, float(np.sqrt(self.stranger * share))

    def merits(self, sample: Silhouettes, cuts: CutDistances) -> Floats:
        """Sums the silhouettes of the records that match. Near-copies are a perfect family."""
        values = cuts.against(cuts.outside) - self.doubt
        values = np.where(sample.nearest <= self.bar * self.stranger, values, np.nan)
        values = np.where(np.isnan(values), (sample.near_copies > 1) * (1 - self.doubt), values)
        matches = sample.present & (sample.squares <= self.bar * self.stranger)
        matches[sample.near_copies > 1] = False
        parted = (matches & ~cuts.same_family).sum(axis=2) / matches.sum(axis=1).clip(min=1)
        total = values @ sample.near_copies.clip(max=_COPIES)
        return np.asarray(total * (1 - parted.mean(axis=1)) ** self.recall).clip(min=0)
