"""The level of each grain in one hierarchy, and the choice between the grains.

The grain None stands for shapes, which points in a plane or a room form.
"""

from functools import cached_property

import numpy as np

from wfr_graph.graph.level.entities import Evidence
from wfr_graph.graph.level.profile import LEVELS, Measures, Profile
from wfr_graph.graph.level.silhouettes import CutDistances
from wfr_graph.graph.level.topics import has_only_slices, islands, shape_votes, topic_votes
from wfr_graph.graph.linkage.agglomerate import Merges
from wfr_graph.index.threads import in_parallel
from wfr_graph.values.arrays import Floats, Ints, best_of_each
from wfr_graph.values.rowwise import stacked
from wfr_graph.values.settings import ENTITIES, TOPICS

SMALL_FAMILY = 12
"""Families of fewer members than this, on average, are too small to pass for topics."""
_CRISP, _UNDECIDED = 0.23, 0.04
"""A cut that is crisper than _CRISP is into entities. Within _UNDECIDED of that, the published
grain stays."""
_AS_CRISP = 2 / 3
"""Large topics with this share of the entities' crispness are preferred to them."""
_LONERS = 20
"""Large topics are not preferred if more than one vertex in so many is alone among them."""
_STRIDES = 4
"""Silhouettes are measured for so many cuts, each time that the pairs grow by a factor of e."""
_SHARPNESS = 30
"""How much the crispest cuts outvote the rest."""
_NEAR_THE_CENTRE = 0.2
"""How far from the mean of the votes a cut's own votes still count, in the logarithm of the pairs
that it joins."""
_WORTH_THREADS = 500
"""With fewer vertices, the cuts are measured in one thread."""


class CutEvaluator:
    """Judges the cuts of a hierarchy of the representatives. A *step* is a position in LEVELS."""

    def __init__(self, measures: Measures, merges: Merges) -> None:
        self._sample, self._merges, self._count = measures.sample, merges, len(measures.degree)
        self.profile = Profile.of(measures, merges)

    @cached_property
    def _measured(self) -> Ints:
        """The steps whose silhouettes are measured: of similar cuts, the most lasting."""
        pairs, first, lasts = np.unique(
            self.profile.together, return_index=True, return_counts=True
        )
        stride = np.ceil(_STRIDES * np.log1p(pairs * self._count * _STRIDES))
        return first[best_of_each(stride, lasts)]

    @cached_property
    def _distances(self) -> CutDistances:
        def measure(tau: float) -> CutDistances:
            return self._sample.distances(self._merges.cut(self._count, tau))

        return stacked(in_parallel(measure, LEVELS[self._measured], self._count > _WORTH_THREADS))

    def _crispness(self, full_size: int = 1) -> Floats:
        """How much nearer a vertex is to its family than to any outsider, on average.

        The stretches of a chain of video frames have a high silhouette, but are not crisp.
        Members of a family below `full_size` count for less.
        """
        cuts, entropy = self._distances, self.profile.entropy
        crisp = np.nan_to_num(cuts.against(cuts.outsider)) * (cuts.size / full_size).clip(max=1)
        return np.asarray(np.interp(-entropy, -entropy[self._measured], crisp.mean(axis=1)))

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self._sample, self._distances)

    def votes(self, grain: str | None) -> Floats:
        """Returns each cut's share of the votes, by its merit."""
        if grain is None:
            return shape_votes(self.profile)
        if grain == TOPICS:
            # Small crisp families are entities, so their crispness says less for them as topics.
            return topic_votes(self.profile, self._crispness(SMALL_FAMILY), self._sample.dimension)
        merit, votes = self.evidence.merits(self._sample, self._distances), np.zeros(len(LEVELS))
        if self._only_copies or not merit.any():
            votes[0] = 1
        else:
            votes[self._measured] = (merit / merit.max()) ** _SHARPNESS
        return np.asarray(votes / votes.sum())

    def support(self, grain: str | None) -> Floats:
        """Returns each cut's mean agreement with all cuts, weighed by their votes."""
        return np.asarray(self.profile.agreement @ self.votes(grain))

    def step(self, grain: str | None) -> int:
        """Returns a good cut near the centre of the votes.

        Two very different cuts often nearly tie. Taking the better would let chance decide.
        """
        votes, breadth = self.votes(grain), np.log(self.profile.together + self._count**-2)
        weights = np.sqrt(votes) / np.cosh((breadth - votes @ breadth) / _NEAR_THE_CENTRE) ** 2
        return self.profile.settled(int((self.profile.agreement @ weights).argmax()))

    def grain(self, published: str | None) -> str:
        """Chooses between topics and entities. The `published` grain stays in a close call."""
        if self._only_copies:
            return ENTITIES
        sample, step, cuts = self._sample, self.step(TOPICS), self._distances
        crisp = self._crispness()[: step + 1].max()
        # In few dimensions, even random points fall into pairs that look crisp.
        margin = crisp - 1 / sample.dimension - _CRISP
        if margin <= {TOPICS: _UNDECIDED, ENTITIES: -_UNDECIDED}.get(published or "", 0):
            return TOPICS
        entropy = self.profile.entropy
        broad = np.abs(entropy[self._measured] - entropy[step]).argmin()
        large = np.median(cuts.size[broad]) > SMALL_FAMILY
        as_crisp = np.nan_to_num(cuts.against(cuts.outside)[broad]).mean() > _AS_CRISP * crisp
        loners = (cuts.size[broad] == 1).mean() * _LONERS > 1
        return TOPICS if large and as_crisp and not loners else ENTITIES

    @property
    def structureless(self) -> bool:
        """Tells whether the vertices are one featureless cloud."""
        one_cloud = has_only_slices(self.profile, self._sample.dimension)
        return one_cloud and not islands(self.profile).any()

    @property
    def _only_copies(self) -> bool:
        """Tells whether the groups of copies are all the structure that there is."""
        return bool(np.median(self._sample.records) > 1) and self.structureless
