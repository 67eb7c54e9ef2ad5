"""Choosing the level of each grain, and between the two. docs/method.md gives the reasons."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from wfr_graph.graph.level.profile import LEVELS, Modularity, Profile, Silhouettes
from wfr_graph.graph.linkage.agglomerate import Merges
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.weights import Weights
from wfr_graph.graph.neighbors.lists import Graph, Lists
from wfr_graph.graph.neighbors.near_copies import Deduplicated
from wfr_graph.values.arrays import Bools, Floats, Ints
from wfr_graph.values.rowwise import Own, gathered, picked
from wfr_graph.values.settings import EMBEDDING_DIMENSIONS, ENTITIES, TOPICS

_CRISP = "entities, near-copies aside"
"""Copies say nothing of the grain that the user wants, so the choice leaves them out."""
_HORIZON = 20
"""Over how many levels a cut should last: to ties 16 times weaker. More favours broad families."""
_TOUCHING = 0.3
"""What topics that touch are still worth. Less lets the silhouette decide more."""
_LONERS = 0.05
_CHAINED = 3
"""Entities whose nearest outsider is within this, in squares, of a member's best match are only
stretches of a chain, as overlapping windows make them."""
_LASTS = 0.5
"""A cut with more survival than this lasts."""
_SHARPNESS = 12
"""How much the best cuts outweigh the rest. Higher bets on one peak; lower hedges."""
_ENTITIES_ABOVE = 1 / 3
"""Entities win above this ratio of silhouette to modularity. Wrongly chosen, they cost most."""
_UNDECIDED = 0.07
"""Within this of that ratio the call is close. More warns oftener, and switches later."""
_RIVAL = 0.9
"""A peak with this share of the best merit is a rival, if it agrees less than `_UNLIKE`."""
_UNLIKE = 0.3
"""Two cuts that agree less than this, by the adjusted Rand index, are very different."""
_ALIKE = 0.85
"""A cut that agrees this well with one that is listed is not worth a look of its own."""
_GROUPED, _MANY, _BROADER = 1.25, 50, 4
"""Entities fall into groups if a cut has this much more modularity, and they are so many. Topics
then join at least this many times their pairs. Lower values seek topics above entities oftener."""
_PEAK = 6
"""A peak is the best of so many levels on either side. Fewer finds more rivals."""
_SLICED, _SLICED_IN_FEW = 0.33, 1.8
"""Slicing one cloud gives a modularity of the first, plus the second over its dimension."""
_AS_CRISP = 2 / 3
"""Large topics with this share of the entities' silhouette are preferred to them."""
SMALL = 12
"""Families of fewer members than this, on average, are too small to pass for topics."""


@dataclass(frozen=True)
class Measures:
    """What a graph's hierarchies are measured with. It outlasts the weights."""

    group: Ints
    """Each vertex's representative."""
    modularity: Modularity
    silhouettes: Silhouettes
    copies: Ints
    """How many vertices each sampled representative stands for."""
    dimension: float
    """The number of directions in which the vertices spread locally."""
    repeated: bool
    """Whether most representatives stand for several records."""
    flat: bool
    """Whether the vectors have few dimensions, as UMAP's output has."""
    graph: Graph | None
    """Of the representatives. Only the weighting `closeness` judges by it."""

    @classmethod
    def of(cls, deduplicated: Deduplicated, weights: Weights, centred: bool) -> Self:
        graph, background = deduplicated.graph, deduplicated.background
        return cls(
            deduplicated.group,
            Modularity(weights),
            Silhouettes(graph, background),
            deduplicated.sizes[background.vertices],
            _local_dimension(picked(graph.blocks, background.vertices).distances),
            bool(np.median(graph.counts) > 1),
            background.dimension < EMBEDDING_DIMENSIONS / 2,
            graph if centred else None,
        )

    def of_merges(self, left: Ints, right: Ints, score: Floats) -> "Grains":
        """Measures a hierarchy of the representatives."""
        count, merges = int(self.group.max()) + 1, Merges(left, right, score)
        profile = Profile.of(self.modularity, self.silhouettes, count, (left, right, score))
        return (FormerGrains if self.graph is None else Grains)(profile, self, merges)

    def of_edges(self, edges: Edges) -> "Grains":
        """Measures a hierarchy of all the vertices."""
        return self.of_merges(self.group[edges.source], self.group[edges.target], edges.score)


@dataclass(frozen=True)
class Grains:
    profile: Profile
    measures: Measures
    merges: Merges

    @cached_property
    def _silhouette(self) -> Floats:
        return np.asarray(np.nan_to_num(self.profile.silhouettes).mean(axis=1))

    def _surviving(self, horizon: int) -> Floats:
        families, steps = self.profile.families, np.arange(len(LEVELS))
        later = families.take(steps[:, None] + np.arange(1, horizon + 1), mode="clip")
        return np.asarray(later.mean(axis=1) / families)

    @cached_property
    def _survival(self) -> Floats:
        return self._surviving(_HORIZON * 3 // 2)

    @cached_property
    def _above_entities(self) -> Bools:
        """Where entities are crisp and also fall into groups, topics are those groups."""
        profile, level = self.profile, self.level(_CRISP)
        grouped = profile.modularity.max() > _GROUPED * profile.modularity[level]
        if self._entity_margin <= 0 or not grouped or profile.families[level] < _MANY:
            return np.ones(len(LEVELS), dtype=bool)
        return np.asarray(profile.together > _BROADER * profile.together[level])

    def _topical(self) -> Floats:
        profile = self.profile
        clean = np.square(profile.modularity.clip(min=0) * self._surviving(_HORIZON))
        parted = (self._silhouette + _TOUCHING).clip(min=1e-3) * np.sqrt(1 - profile.together)
        return np.asarray(clean * parted)

    def merit(self, grain: str) -> Floats:
        profile = self.profile
        if grain == TOPICS:
            return np.asarray(self._topical() * self._above_entities)
        # A representative with near-copies is a perfect family, even when it is alone.
        copies = self.measures.copies if grain == ENTITIES else np.ones(len(self.measures.copies))
        values = np.where(np.isnan(profile.silhouettes), copies > 1, profile.silhouettes)
        mean = np.average(values, axis=1, weights=np.minimum(copies, 3))
        return np.asarray(mean.clip(min=0) * (1 - profile.together))

    def votes(self, grain: str, sharpness: float) -> Floats:
        merit = self.merit(grain)
        votes = (merit / merit.max()) ** sharpness if merit.max() > 0 else np.ones(len(merit))
        return np.asarray(votes / votes.sum())

    def support(self, grain: str) -> Floats:
        """Each cut's mean agreement with the good cuts near the centre of the best ones.

        Between two peaks that nearly tie, that is a cut which is far from neither.
        """
        breadth = np.log(self.profile.together + 1 / self.profile.count**2)
        centre = self.votes(grain, _SHARPNESS) @ breadth
        votes = self.votes(grain, _SHARPNESS / 3) * np.exp(-np.square(breadth - centre) / 2)
        return np.asarray(self.profile.agreement @ votes / votes.sum())

    def level(self, grain: str) -> int:
        """Steps a little way into a plateau, where a small change in the data moves nothing."""
        only_copies = grain == ENTITIES and self._only_copies
        best = 0 if only_copies else int(self.support(grain).argmax())
        plateau = np.flatnonzero(self.profile.together == self.profile.together[best])
        return int(plateau[min(len(plateau) // 2, 5)])

    @cached_property
    def _entity_margin(self) -> float:
        """Above 0, the data is more like entities than like topics."""
        crisp = float((self._silhouette * (1 - self.profile.together)).max())
        # In few dimensions, even random points fall into pairs that look crisp.
        return (crisp - 1 / self.measures.dimension) / max(
            self.profile.modularity.max(), 1e-9
        ) - _ENTITIES_ABOVE

    def _unlike(self, a: int, b: int) -> bool:
        return bool(self.profile.agreement[a, b] < _UNLIKE)

    def choose(self, published: str | None) -> str:
        """Keeps the `published` grain in a close call."""
        if self._only_copies:
            return ENTITIES
        if published and abs(self._entity_margin) < _UNDECIDED:
            return published
        # Where large topics are about as crisp, their more lenient rule suits a newcomer better.
        profile, fine, broad = self.profile, self.level(_CRISP), self.level(TOPICS)
        large = profile.together[broad] * profile.count > SMALL
        crisp = self._silhouette[broad] > _AS_CRISP * self._silhouette[fine]
        if self._entity_margin <= 0 or (large and crisp):
            return TOPICS
        return (
            TOPICS if large and self._survival[broad] > _LASTS and self._chained(fine) else ENTITIES
        )

    @property
    def has_loners(self) -> bool:
        """Among crisp groups, many records that are alone are so by nature, and no strays."""
        sizes = np.bincount(self.merges.cut(self.profile.count, LEVELS[self.level(TOPICS)]))
        return bool(self._entity_margin > 0 and (sizes == 1).sum() > _LONERS * self.profile.count)

    def _chained(self, level: int) -> bool:
        if (graph := self.measures.graph) is None:
            return False
        labels = self.merges.cut(len(graph), LEVELS[level])
        match, other = gathered(graph.blocks, _nearest_in_and_out, Own(labels), labels)
        outsider = np.full(len(labels), np.inf)
        np.minimum.at(outsider, labels, other)
        near = np.square(outsider[labels]) < _CHAINED * np.square(match)
        return bool(2 * near[np.isfinite(match)].sum() > np.isfinite(match).sum())

    def doubt(self, grain: str, chosen_by_us: bool) -> str | None:
        """Says so if the level is not to be trusted."""
        profile, level = self.profile, self.level(grain)
        if self._only_copies and grain == ENTITIES:
            return None
        if self.structureless:
            return (
                "These records form no distinct groups, so the families only slice one cloud. "
                "Check that the vectors are the ones you meant."
            )
        other = TOPICS if grain == ENTITIES else ENTITIES
        if chosen_by_us and self._unlike(level, self.level(other)):
            # A collection keeps its grain until it has doubled, and may outgrow it before.
            if self.choose(grain) == other:
                return f'The other grain now fits better. Try grain="{other}", or calibrate.'
            if abs(self._entity_margin) < _UNDECIDED:
                return f'The other grain fits nearly as well. Try grain="{other}", or calibrate.'
        merit = self.merit(grain)
        nearby = np.lib.stride_tricks.sliding_window_view(
            np.pad(merit, _PEAK, mode="edge"), 2 * _PEAK + 1
        )
        peaks = np.flatnonzero((merit >= nearby.max(axis=1)) & (merit >= _RIVAL * merit.max()))
        if rivals := [peak for peak in peaks if self._unlike(level, int(peak))]:
            rival = max(rivals, key=lambda peak: merit[peak])
            kind = "broader" if profile.together[rival] > profile.together[level] else "narrower"
            return f"Much {kind} families fit nearly as well. See levels, or calibrate."
        return None

    @property
    def _only_copies(self) -> bool:
        """Tells whether the groups of copies are all the structure that there is."""
        # Among a few vertices that all list each other, any cut lasts.
        graph = self.measures.graph
        few = graph is not None and len(graph) <= 2 * graph.k
        return self.measures.repeated and (self._sliced if few else self.structureless)

    @property
    def _sliced(self) -> bool:
        sliced = _SLICED + _SLICED_IN_FEW / self.measures.dimension
        return bool(self.profile.modularity.max() < sliced and self._entity_margin <= 0)

    @cached_property
    def structureless(self) -> bool:
        """Tells whether slicing a single cloud of that dimension would do as well."""
        return self._sliced and not self._survival[self.level(TOPICS)] > _LASTS

    def shortlist(self, first: int, grain: str | None, count: int) -> list[tuple[int, str | None]]:
        """Returns `first`, the other grain's level, then the cuts that best fill the gaps."""
        profile, agreement = self.profile, self.profile.agreement
        useful = ((profile.together > 0) | (self.measures.copies > 1).any()) & (
            profile.families > 1.5
        )
        chosen, anew = {first: grain}, self.measures.graph is not None
        votes = 2 * self.votes(TOPICS, 1 if anew else 2) + self.votes(ENTITIES, 3)
        broader = (profile.together > profile.together[first]) & (profile.together < 0.6)
        for other in (TOPICS, ENTITIES):
            step = self.level(other)
            if (
                (other != grain or anew)
                and useful[step]
                and agreement[list(chosen), step].max() < _ALIKE
            ):
                chosen[step] = other if other != grain else None
        while len(chosen) < count:
            covered = agreement[list(chosen)].max(axis=0)
            if not (open_ := useful & (covered < _ALIKE)).any():
                break
            # There is one on either side, though there are far more of the narrow.
            for side in (broader, ~broader):
                if anew and not side[list(chosen)[1:]].any() and (open_ & side).any():
                    open_ &= side
            gain = np.square((agreement - covered).clip(min=0)) @ votes
            chosen[int(np.where(open_, gain, -1).argmax())] = None
        return list(chosen.items())[:count]


class FormerGrains(Grains):
    """The merit of topics under the weightings `nearness` and `gap`. It must never change."""

    def _topical(self) -> Floats:
        together = self.profile.together
        lasting = self._survival.clip(max=_LASTS if self.measures.flat else 1) ** 1.5
        parted = self._silhouette.clip(min=0) + 0.15
        return np.asarray(
            self.profile.modularity.clip(min=0)
            * lasting
            * parted
            * ((1 - together) ** 2 * together**0.1)
        )


def _nearest_in_and_out(lists: Lists, own: Ints, labels: Ints) -> tuple[Floats, ...]:
    kin = labels[lists.neighbors] == own[:, None]
    return tuple(lists.distances.min(axis=1, where=among, initial=np.inf) for among in (kin, ~kin))


def _local_dimension(distances: Floats) -> float:
    """In d dimensions, twice the neighbours lie within 2^(1/d) times the distance."""
    length = np.isfinite(distances).sum(axis=1)
    distances, length = distances[length > 1], length[length > 1]
    outer, inner = (distances[np.arange(len(length)), at - 1] for at in (length, length // 2))
    growth = np.log((outer + 1e-300) / (inner + 1e-300)) / np.log(length / (length // 2))
    return 1 / max(float(np.median(growth)), 1e-6) if len(length) else 1.0
