"""Which families are new, growing or fading in the latest period."""

import math
import time
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wfr_graph.db.tables import points, themes, timeline
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core import record_times
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.core.sliced import Sliced
from wfr_graph.store.topics.summaries import headings
from wfr_graph.values.arrays import Bools, Ints, spread
from wfr_graph.values.errors import InputError
from wfr_graph.values.periods import LENGTHS, bounds_of
from wfr_graph.values.results import Timeline, Trend
from wfr_graph.values.slices import Slice
from wfr_graph.values.times import DAY, as_datetime

_PERIODS = 12
"""The latest, and those that it is compared with. More is steadier, and slower to forget."""
_LOOKED_AT = 20
"""So many trends are compared with each other, each at the cost of reading its family."""
_SAMPLE = 50
"""So many members' lists show which families one borders on."""
_BORDER = 0.02
"""Two families border on each other if this share of one's neighbours is in the other."""
_NEWEST = 100
"""If so many of the newest times are all midnight, the records have only dates."""
_NEW = 0.1
"""A family is new if it was expected to have less than this share of its recent records."""


@dataclass(frozen=True)
class _Counts:
    bounds: list[float]
    """Where each period starts, and where the last one ends."""
    family: Ints
    """-1 is the outliers."""
    counts: Ints
    """A row for each family, and a column for each period, the latest last."""

    @classmethod
    def of(
        cls, tx: Transaction, state: State, period: str, most: int, wanted: Slice, by_themes: bool
    ) -> Self | None:
        """Counts the records in the latest `most` periods. Returns None if they have no times."""
        if (first := timeline.earliest(tx)) is None:
            return None
        until = _present(tx, state, period, first)
        # Periods that go on after the data would be empty, and hide what is new.
        if wanted.until is not None and wanted.until <= timeline.latest(tx, math.inf, 1)[0]:
            until = min(until, wanted.until)
        if until <= first:
            return None
        first = first if wanted.since is None else max(first, wanted.since)
        bounds = bounds_of(period, first, until, most)
        found = Sliced.read(
            tx, state, replace(wanted, since=max(first, bounds[0]), until=until, own_days=False)
        )
        found = found.by_themes(tx) if by_themes else found
        families, row = np.unique(found.family, return_inverse=True)
        counts = np.zeros((len(families), len(bounds) - 1), dtype=np.int64)
        np.add.at(counts, (row, np.searchsorted(bounds, found.time, "right") - 1), 1)
        return cls(bounds, families, counts)


def _present(tx: Transaction, state: State, period: str, first: float) -> float:
    """Returns the end of the newest record's day. Daily trends take its hour, if times have one.

    A time in the future is taken for a mistake, unless even the `first` lies there.
    """
    limit = time.time() + DAY if first < time.time() + DAY else math.inf
    hourly = period == "day" and (timeline.latest(tx, limit, _NEWEST) % DAY).any()
    unit = 3600 if hourly else DAY
    leeway = unit, max(unit, min(LENGTHS[period], 30 * DAY) / 4)
    return ((record_times.present(tx, state, limit, leeway) or 0) // unit + 1) * unit


def timeline_of(
    handle: Handle, period: str, periods: int, wanted: Slice, by_themes: bool
) -> Timeline:
    with handle.open() as (tx, state):
        if (line := _Counts.of(tx, state, period, periods, wanted, by_themes)) is None:
            return Timeline((), (), {})
    starts = tuple(map(as_datetime, line.bounds[:-1]))
    ids = (key if key >= -1 else themes.key_of(key) for key in line.family.tolist())
    rows = dict(zip(ids, map(tuple, line.counts.tolist()), strict=True))
    return Timeline(starts, tuple(line.counts.sum(axis=0).tolist()), rows)


def trends(handle: Handle, period: str, wanted: Slice, by_themes: bool) -> list[Trend]:
    with handle.open() as (tx, state):
        line = _Counts.of(tx, state, period, _PERIODS, wanted, by_themes)
        if line is None:
            return []
        since, bounds = wanted.since, line.bounds
        # Without a past to compare with, an empty list would wrongly say that nothing stands out.
        if (
            since is not None
            and since > (timeline.earliest(tx) or 0)
            and (len(bounds) < 3 or since > bounds[-3])
        ):
            raise InputError(
                f"The latest {period} begins on {as_datetime(bounds[-2]):%d %b %Y}, and the "
                f"records since {as_datetime(since):%d %b %Y} hold no whole {period} before it to "
                "compare with. Begin earlier, or take a shorter period."
            )
        return _trends(tx, state, line)


def _repeats(tx: Transaction, state: State, family: Ints, rising: Bools) -> Bools:
    """Marks the families that border on an earlier one with the same trend.

    One event often fills several families, and should not crowd the others off the top.
    """
    nearby, shares = LocalGraph(tx, state), np.zeros((len(family), len(family)))
    for at, number in enumerate(family.tolist()):
        vertex = points.by_typicality(tx, [number]).vertex
        theirs = nearby.families(
            nearby.stored_lists(vertex[spread(len(vertex), _SAMPLE)]).neighbors
        )
        shares[at] = (theirs.reshape(-1, 1) == family).mean(axis=0)
    beside = (np.maximum(shares, shares.T) >= _BORDER) & (rising[:, None] == rising)
    return np.asarray(np.tril(beside, -1).any(axis=1))


def _trends(tx: Transaction, state: State, line: _Counts) -> list[Trend]:
    from wfr_graph.store.topics.surprise import Surprise

    if not (line.counts[:, :-1].any() and line.counts[:, -1].any()):
        return []
    family, counts = line.family, line.counts
    found = Surprise.of(counts).with_the_silent(counts)
    rows = np.flatnonzero(found.flagged & (family != -1))
    rows = rows[np.argsort(-np.abs(found.score[rows]), kind="stable")]
    top = rows[: _LOOKED_AT if family.min() >= -1 else 0]
    repeats = _repeats(tx, state, family[top], found.score[top] > 0)
    rows = np.concatenate([top[~repeats], top[repeats], rows[len(top) :]])
    under = themes.members(tx, [themes.key_of(key) for key in family[rows].tolist() if key < 0])
    old = timeline.families_before(tx, np.array([*family[rows], *under], dtype=int), line.bounds[0])
    old |= {themes.key_of(under[each]) for each in old & under.keys()}
    heading = headings(tx, state, family[rows])

    def trend(row: int) -> Trend:
        number, recent, expected = int(family[row]), int(counts[row, -1]), found.expected[row]
        new = expected < _NEW * recent and 2 * counts[row, :-1].sum() < recent and number not in old
        return Trend(
            kind="new" if new else "growing" if recent > expected else "fading",
            recent=recent,
            expected=round(float(expected), 2),
            surprise=round(abs(float(found.score[row])), 2),
            counts=tuple(counts[row].tolist()),
            since=as_datetime(line.bounds[-2]),
            until=as_datetime(line.bounds[-1]),
            **heading[number],
        )

    return [trend(row) for row in rows.tolist()]
