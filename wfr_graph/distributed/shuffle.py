"""Sending rows from the blocks that have them to those that need them, between the workers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from wfr_graph.distributed.tasks import Sealed, part_of, size_of_fields, task
from wfr_graph.values.arrays import Ints, run_starts
from wfr_graph.values.rowwise import rows_in, stacked

_FAN = 32
"""Parcels are sorted so many ways at once. More makes more tasks, and fewer passes."""
_TOGETHER = 10
"""So many sorted parcels are sorted further in one task. More needs more memory."""


@dataclass(frozen=True)
class Parcel:
    """Rows on their way to other blocks. Each travels once, however many places it is bound for."""

    values: Any
    rows: Ints
    """Ascending."""
    places: Ints
    """`rows[i]` is bound for `places[i]`."""
    count: int

    __sizeof__ = size_of_fields

    def bound_for(self, low: int, high: int) -> "Parcel":
        wanted = np.flatnonzero((self.places >= low) & (self.places < high))
        first = run_starts(rows := self.rows[wanted])
        values, numbers = rows_in(self.values, rows[first]), np.cumsum(first, dtype=np.int32) - 1
        return Parcel(values, numbers, self.places[wanted], int(first.sum()))


def joined(*parcels: Parcel) -> Parcel:
    offsets = np.cumsum([0, *(parcel.count for parcel in parcels)]).tolist()
    return Parcel(
        stacked(parcel.values for parcel in parcels),
        stacked(parcel.rows + at for parcel, at in zip(parcels, offsets, strict=False)),
        stacked(parcel.places for parcel in parcels),
        offsets[-1],
    )


def _sorted(pack: Callable[..., Parcel], bounds: list[int], *arguments: Any) -> list[Parcel]:
    parcel = pack(*arguments)
    return [parcel.bound_for(low, high) for low, high in pairwise(bounds)]


def shuffled(packs: Sequence[tuple[Any, ...]], bounds: Sequence[int]) -> Iterator[list[Any]]:
    """Yields, for the places between each two bounds, the tasks that give the parcels for them.

    Each pack is a function that makes a parcel, with its arguments. Parcels are sorted a few ways
    at a time, because sending from every block to every other takes a quadratic number of tasks.
    """
    ways = np.linspace(0, len(bounds) - 1, min(_FAN + 1, len(bounds))).astype(int).tolist()
    limits = Sealed([bounds[way] for way in ways])
    piles = [task("sort", _sorted, Sealed(pack), limits, *arguments) for pack, *arguments in packs]
    for way, (low, high) in enumerate(pairwise(ways)):
        parcels = [part_of(pile, way) for pile in piles]
        if high - low == 1:
            yield parcels
        else:
            some = (parcels[at : at + _TOGETHER] for at in range(0, len(parcels), _TOGETHER))
            yield from shuffled([(joined, *each) for each in some], bounds[low : high + 1])
