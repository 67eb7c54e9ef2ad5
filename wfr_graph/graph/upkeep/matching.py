"""Which new family is which old one, so that families keep their ids."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from wfr_graph.values.arrays import Bools, Ints, best_of_each, locate, through
from wfr_graph.values.results import Event

_LEAST_SHARE = 0.25
"""The share of an old family that a new one must hold to get its id. Less keeps more ids, for less
alike families."""


@dataclass(frozen=True)
class Matching:
    labels: Ints
    events: list[Event]
    next_family: int


def endangered(
    old: Ints, component: Ints, settled: Bools, kept: Collection[int], records: Ints | None = None
) -> Bools:
    """Marks the settled members of those families among `kept` that these components would end."""
    if not kept:
        return np.zeros(len(old), dtype=bool)
    new = np.unique(component, return_inverse=True)[1]
    living = match_families(old, new, settled, int(old.max(initial=0)) + 1, records).labels
    return np.asarray(settled & np.isin(old, np.setdiff1d(list(kept), living)))


def match_families(
    old: Ints,
    new: Ints,
    settled: Bools,
    next_family: int,
    records: Ints | None = None,
    decided: Mapping[int, int | None] | None = None,
) -> Matching:
    """Gives the families `new`, numbered from 0, the ids of the `old` ones that they continue.

    Pairs are matched by greatest overlap first. An id passes only to a family that holds a
    quarter of the old one or is half made of it; any other family gets an id never used.
    An entry stands for one record, or for its number of `records`. `decided` gives some of the
    new families an id, even one that has ended, or None for a new one.
    """
    numbered, width = new, int(new.max(initial=0)) + 2
    # Records with the same old family, new family and `settled` are counted as one entry.
    keys = ((old + 1) * width + new + 1) * 2 + settled
    keys, records = np.unique(keys, return_counts=True) if records is None else (keys, records)
    old, new, settled = keys // 2 // width - 1, keys // 2 % width - 1, keys % 2 == 1

    def total(groups: Ints, among: Bools) -> Ints:
        return np.bincount(groups, records[among]).astype(np.int64)

    new_sizes = total(new[new >= 0], new >= 0)
    families, inverse = np.unique(old[old >= 0], return_inverse=True)
    before = locate(families, old)
    old_sizes = total(inverse, old >= 0)

    # Records labelled on insert may be a new topic that swamps the family it fell into, so
    # together they have at most half the votes of those that have been placed.
    placed = np.bincount(inverse, (records * settled)[old >= 0])
    vote_of_inserted = np.where(
        placed > 0, np.minimum(1, placed / 2 / (old_sizes - placed).clip(min=1)), 1
    )
    both = (before >= 0) & (new >= 0)
    keys, pair = np.unique(before[both] * len(new_sizes) + new[both], return_inverse=True)
    was, now = np.divmod(keys, max(1, len(new_sizes)))
    shared = total(pair, both)
    votes = np.bincount(
        pair, records[both] * np.where(settled[both], 1, vote_of_inserted[before[both]])
    )
    most_votes = placed + vote_of_inserted * (old_sizes - placed)
    eligible = (votes >= _LEAST_SHARE * most_votes[was]) | (2 * shared >= new_sizes[now])

    ids, taken = np.full(len(new_sizes), -1), np.zeros(len(families), dtype=bool)
    for b, family in (decided or {}).items():
        eligible &= now != b
        if family is not None:
            taken[families == family], ids[b] = True, family
    order = np.flatnonzero(eligible)[np.argsort(-votes[eligible], kind="stable")]
    for a, b in zip(was[order].tolist(), now[order].tolist(), strict=True):
        if not taken[a] and ids[b] < 0:
            taken[a], ids[b] = True, families[a]
    fresh = np.flatnonzero(ids < 0)
    ids[fresh] = next_family + np.arange(len(fresh))

    def majorities(own: Ints, other: Ints, sizes: Ints) -> dict[int, tuple[int, int]]:
        best = best_of_each(own, shared)
        best = best[2 * shared[best] >= sizes[own[best]]]
        counterparts = zip(other[best].tolist(), shared[best].tolist(), strict=True)
        return dict(zip(own[best].tolist(), counterparts, strict=True))

    parents = majorities(now, families[was], new_sizes)
    heirs = majorities(was, ids[now], old_sizes)
    events = [
        Event("split", int(ids[b]), *parents[b])
        if b in parents
        else Event("birth", int(ids[b]), None, int(new_sizes[b]))
        for b in np.flatnonzero(~np.isin(ids, families)).tolist()
    ] + [
        Event("merge", int(families[a]), *heirs[a])
        if a in heirs
        else Event("end", int(families[a]), None, int(old_sizes[a]))
        for a in np.flatnonzero(~taken).tolist()
    ]
    return Matching(through(ids, numbered), events, next_family + len(fresh))
