"""Long lists a page at a time, such that what others write between two pages hides nothing.

A list is ranked as it stood at its first page, and each page goes on after the last one's rank.
Where the old ranks can no longer be known, the list starts again in an order that never changes.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from wfr_graph.db.tables import history
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core.family_ids import require_family
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.sliced import Sliced
from wfr_graph.store.topics.summaries import sizes_in, summaries_of
from wfr_graph.values.arrays import Floats, Ints, locate
from wfr_graph.values.errors import BehindError, InputError, brief
from wfr_graph.values.records import check_name
from wfr_graph.values.results import Member, Page, Summary
from wfr_graph.values.settings import POSITION, check_limit
from wfr_graph.values.slices import Slice

T = TypeVar("T")
_UNRANKED = -1.0


@dataclass(frozen=True)
class _Cursor:
    """Where a page ends: at this `key` and `rank`, in the list as it stood at `revision`."""

    revision: int
    ranked_below: int
    """Keys from this one on had no rank at that revision. They come last, in their own order."""
    key: int = -1
    rank: float = np.inf

    def resumed(self, tx: Transaction, state: State, after: str | None) -> Self:
        """Returns where the last page ended, or else this first cursor.

        If the old ranks are lost, the list starts again unranked.
        """
        if after is None:
            return self
        try:
            *numbers, rank = after.split("_")
            revision, ranked_below, key = np.array(numbers, dtype=np.int64).tolist()
            last = type(self)(revision, ranked_below, key, float(rank))
        except (ValueError, OverflowError, AttributeError):
            raise InputError(f"after takes what the last page gave; got {brief(after)}.") from None
        logged = state.history.logged_after <= revision <= state.revision
        lost = ranked_below and (not logged or history.clustered_since(tx, revision))
        return type(self)(revision, 0) if lost else last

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


def of_families(
    handle: Handle, count: int | None, start: int, after: str | None, wanted: Slice
) -> Page[Summary]:
    with handle.open() as (tx, state):
        cursor = _Cursor(state.revision, state.counts.next_family).resumed(tx, state, after)
        family, size, typical, outliers = sizes_in(tx, state, wanted)
        size_then = size.astype(float)
        if wanted and cursor.revision != state.revision and cursor.ranked_below:
            # The logs do not say which of the records that have moved were in the slice.
            cursor = _Cursor(state.revision, 0)
        elif cursor.ranked_below:
            changed, gain = history.gains_since(tx, cursor.revision)
            size_then -= np.append(gain, 0)[locate(changed, family)]
        rows, end = cursor.cut(family, size_then, start, count)
        items = summaries_of(tx, state, family[rows], size[rows], typical[rows])
        return Page(items, end, int(size.sum()) + outliers, outliers)


def of_members(
    handle: Handle,
    family: int | str,
    count: int | None,
    start: int,
    after: str | None,
    wanted: Slice,
    least_sure: bool,
) -> Page[Member]:
    with handle.open() as (tx, state):
        family = -1 if family == -1 else require_family(tx, family)
        placed = 0 if family == -1 else max(state.backlog.placed_below, state.backlog.leaves_below)
        first = _Cursor(state.revision, state.counts.next_point if least_sure else placed)
        cursor = first.resumed(tx, state, after)
        if least_sure and cursor.ranked_below and state.backlog.refreshed_at > cursor.revision:
            cursor = _Cursor(state.revision, 0)
        found = Sliced.read(tx, state, wanted, family)
        # All that were moved or taught are equally sure, so typicality settles ties.
        doubt = 1 - found.confidence - 1e-4 * np.nan_to_num(found.typicality)
        rows, end = cursor.cut(found.point, doubt if least_sure else found.typicality, start, count)
        return Page(
            members_of(tx, state, found.point[rows].tolist()),
            end,
            len(found.point),
            int((found.family < 0).sum()),
        )


def of_log(
    handle: Handle,
    read: Callable[[Transaction, int, Any, int | None], list[T]],
    since: int,
    count: int | None,
    last: int | str | None,
    stamp: str | None,
) -> list[T]:
    """Reads a page of a log, which must hold all that happened after the revision `since`.

    A page that goes on after the `last` entry of that revision needs the revision itself too.
    """
    since, count = POSITION.check("since", since), check_limit(count)
    needed_after = since if last is None else since - 1
    with handle.open() as (tx, state):
        advice = f"Read the membership again, and go on from revision {state.revision}."
        if max(needed_after, 0) < state.history.logged_after:
            raise BehindError(
                f"The logs are whole only after revision {state.history.logged_after}, not "
                f"{needed_after}. {advice}"
            )
        if since > state.revision or (
            since and stamp and not history.happened(tx, since, check_name("A stamp", stamp))
        ):
            raise BehindError(
                f"Revision {since} is from another history: the collection was restored or "
                f"dropped. {advice}"
            )
        return read(tx, since, last, count)
