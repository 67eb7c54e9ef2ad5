"""Long lists a page at a time, such that what others write between two pages hides nothing.

A list is ranked as it stood at its first page, and each page goes on after the last one's rank.
Where the old ranks can no longer be known, the list starts again in an order that never changes.
"""

from dataclasses import astuple, dataclass, replace
from typing import Self

import numpy as np

from wfr_graph.db.tables import families, history, points
from wfr_graph.db.tables.catalog import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core.family_ids import require_family
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.topics.summaries import summaries_of
from wfr_graph.values.arrays import Floats, Ints, locate
from wfr_graph.values.errors import InputError, brief
from wfr_graph.values.results import Member, Page, Summary

_UNRANKED = -1.0


@dataclass(frozen=True)
class _Place:
    revision: int
    ranked_below: int
    """Keys from this one on had no rank at that revision. They come last, in their own order."""
    key: int = -1
    rank: float = np.inf

    @classmethod
    def read(cls, text: str) -> Self:
        try:
            *numbers, rank = text.split("_")
            revision, ranked_below, key = np.array(numbers, dtype=np.int64).tolist()
            return cls(revision, ranked_below, key, float(rank))
        except (ValueError, OverflowError, AttributeError):
            raise InputError(f"after takes what the last page gave; got {brief(text)}.") from None

    def still(self, tx: Transaction, state: State) -> Self:
        kept = state.logged_after <= self.revision <= state.revision
        if not self.ranked_below or (kept and not history.clustered_since(tx, self.revision)):
            return self
        return replace(self, ranked_below=0, key=-1, rank=np.inf)

    def cut(
        self, key: Ints, rank: Floats, start: int, count: int | None
    ) -> tuple[Ints, str | None]:
        """Returns the page's rows, and where it ends if another follows."""
        rank = np.where(key < self.ranked_below, np.nan_to_num(rank, nan=_UNRANKED), _UNRANKED)
        later = np.flatnonzero((rank < self.rank) | ((rank == self.rank) & (key > self.key)))
        rest = later[np.lexsort((key[later], -rank[later]))][start:]
        if len(rows := rest[:count]) == len(rest):
            return rows, None
        end = replace(self, key=int(key[rows[-1]]), rank=float(rank[rows[-1]]))
        return rows, "_".join(map(str, astuple(end)))


def of_families(handle: Handle, count: int | None, start: int, after: str | None) -> Page[Summary]:
    with handle.open() as (tx, state):
        first = _Place(state.revision, state.next_family)
        place = first if after is None else _Place.read(after).still(tx, state)
        found = families.read(tx)
        size_then = found.size.astype(float)
        if place.ranked_below:
            changed, gain = history.gains_since(tx, place.revision)
            size_then -= np.append(gain, 0)[locate(changed, found.family)]
        rows, end = place.cut(found.family, size_then, start, count)
        return Page(summaries_of(tx, state, found.family[rows], found.size[rows]), end)


def of_members(
    handle: Handle, family: int | str, count: int | None, start: int, after: str | None
) -> Page[Member]:
    with handle.open() as (tx, state):
        family = -1 if family == -1 else require_family(tx, family)
        placed = 0 if family == -1 else max(state.placed_below, state.leaves_below)
        first = _Place(state.revision, placed)
        place = first if after is None else _Place.read(after).still(tx, state)
        point, _, typicality = points.by_typicality(tx, family)
        rows, end = place.cut(point, typicality, start, count)
        return Page(members_of(tx, state, point[rows].tolist()), end)
