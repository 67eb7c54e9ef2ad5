"""The setting `distinct`: records that have the same value in its field never share a family."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from wfr_graph.graph.linkage.weights import Weights, row_maxima, row_of_entries, score_of
from wfr_graph.values.arrays import Bools, Floats, Ints, run_starts
from wfr_graph.values.slices import values_in

Keys = Any
"""A SciPy CSR array with a row for each vertex or group, and an entry for each value that it
has."""

_DECOYS = 2
"""A cut is worth its links less so many times the false ones among them."""
_RAREST = 10
"""Pairs that share a value show what chance gives, unless the others are so many times as many."""


def keys_of(rows: Iterable[Mapping[str, Any] | None], field: str, owner: Ints, count: int) -> Keys:
    """`owner` has the vertex of each of the records' `rows`, out of `count`."""
    known: dict[str, int] = {}
    found = [
        (at, known.setdefault(value, len(known)))
        for at, row in zip(owner.tolist(), rows, strict=True)
        for value in values_in(row or {}, field)
        if value
    ]
    ends = np.array(found, dtype=np.int32).reshape(-1, 2).T
    return coo_array(
        (np.ones(len(found), dtype=bool), tuple(ends)), (count, len(known) + 1)
    ).tocsr()


def clashing(ties: Weights, keys: Keys) -> Bools:
    """Marks the entries whose two ends have a value in common."""
    return np.asarray(np.diff(keys[row_of_entries(ties)].multiply(keys[ties.indices]).indptr) > 0)


def repeating(group: Ints, keys: Keys, first: Bools) -> Bools:
    """Marks the vertices whose group has their value already. Those marked `first` come first."""
    vertex, value = row_of_entries(keys), keys.indices
    order = np.lexsort((~first[vertex], value, group[vertex]))
    again = ~(run_starts(group[vertex[order]]) | run_starts(value[order]))
    return np.bincount(vertex[order[again]], minlength=len(group)) > 0


def parted(group: Ints, keys: Keys | None, pinned: Bools) -> Ints:
    """Gives each such vertex a group of its own, unless a correction holds it."""
    if keys is None:
        return group
    out = repeating(group, keys, pinned) & ~pinned
    return np.where(out, group.max(initial=0) + 1 + np.arange(len(group)), group)


def lenient_level(ties: Weights, keys: Keys, linked_at: Floats, tau: float) -> float | None:
    """Returns a lower τ, if the links that it adds are clearly more than chance gives.

    Two records of one list are known to differ. So wherever two such are each other's best
    remaining choice, about as many false links are made. Nothing vouches for the links of a record
    without a value, so those count as false. `linked_at` is each vertex's first merge.
    """
    sizes, single = np.bincount(keys.indices), np.diff(keys.indptr) == 1
    within = float(sizes @ (sizes - 1))
    if not within or (ratio := max(0, len(single) ** 2 - float(sizes @ sizes)) / within) > _RAREST:
        return None
    left, right, score = row_of_entries(ties), ties.indices, score_of(ties.data)
    free = (score > np.maximum(linked_at[left], linked_at[right])) & single[left] & single[right]
    decoy_at = row_maxima(ties, score * (free & clashing(ties, keys)))[1]
    levels = np.unique(linked_at[(linked_at > 0) & (linked_at < tau)])
    links, decoys, unchecked = (
        np.subtract(*np.searchsorted(np.sort(at), np.broadcast_arrays(tau, levels))) / 2
        for at in (linked_at, decoy_at, linked_at[np.diff(keys.indptr) == 0])
    )
    gain = links - _DECOYS * (ratio * decoys + unchecked) - 2 * np.sqrt(links)
    return float(levels[gain.argmax()]) if (gain > 0).any() else None
