"""A correction of families outlasts its records: those that go hand their pins to neighbours."""

import numpy as np

from wfr_graph.db.tables import corrections, points
from wfr_graph.db.tables.corrections import Pins
from wfr_graph.db.tables.points import Point
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.corrections.pins import DRAWN, KEEP_APART, MERGE, MOVE, MOVED, SPLIT, TARGET
from wfr_graph.store.publish import overrides
from wfr_graph.values.arrays import Ints, spread

_ENOUGH = 100
"""So many pins hold a side of a correction. More hold a large one more firmly, at more cost."""
_ASKED = 1_000
"""So many of the leaving records' lists are searched for heirs."""


def hand_on(tx: Transaction, state: State, lifted: Pins, leaving: dict[int, Point]) -> None:
    """`lifted` are pins taken off some of the `leaving` records, which are there yet."""
    nearby, gone = LocalGraph(tx, state), np.array(list(leaving), dtype=np.int64)
    for number, kind, side in sorted(
        set(zip(lifted.correction.tolist(), lifted.kind, lifted.side, strict=True))
    ):
        if not _passes_on(tx, number, kind, side):
            continue
        its = lifted.point[(lifted.correction == number) & (lifted.side == side)]
        if (room := min(len(its), _ENOUGH - corrections.count_pins(tx, number, side, _ENOUGH))) < 1:
            continue
        records = [leaving[point] for point in its[spread(len(its), _ASKED)].tolist()]
        heirs = _unpinned(tx, number, _near(tx, state, nearby, records, gone), gone)[:room]
        # Only nearness tells which of the merged families a member would have been in.
        if not (len(heirs) or kind == MERGE or corrections.count_pins(tx, number, side, 1)):
            members = points.by_typicality(tx, records[0].family)[0]
            heirs = _unpinned(tx, number, members, gone)[:room]
        if not len(heirs):
            continue
        corrections.add_pins(tx, Pins.of(number, kind, side, heirs, inherited=True))
        state.history = state.history.but(corrected_at=state.revision)
        if kind != SPLIT and overrides.in_use(state):
            vertex = np.append(records[0].vertex, points.roster_of(tx, "point", heirs).vertex)
            ends = nearby.first_points(np.unique(vertex))
            overrides.join(tx, state, np.zeros(len(ends), dtype=int), ends)


def _passes_on(tx: Transaction, number: int, kind: str, side: str) -> bool:
    """Keeping two records apart, or moving some into a family, says nothing of any others."""
    if kind == MOVE:
        return side == MOVED and not corrections.count_pins(tx, number, TARGET, 1)
    return kind != KEEP_APART


def _near(
    tx: Transaction, state: State, nearby: LocalGraph, records: list[Point], gone: Ints
) -> Ints:
    """Returns the records' copies, then neighbours in their family: each one's nearest first.

    One whose family only an insert has decided comes after the others.
    """
    vertex = np.unique([record.vertex for record in records])
    listed = nearby.stored_lists(vertex).neighbors
    first_points = nearby.first_points(listed)
    stays = (nearby.families(listed) == records[0].family) & ~np.isin(first_points, gone)
    kin = first_points[stays][np.argsort(stays.cumsum(axis=1)[stays], kind="stable")]
    kin = kin[np.sort(np.unique(kin, return_index=True)[1])]
    copies = points.roster_of(tx, "vertex", vertex)
    copies = copies[~np.isin(copies.point, [*kin, *(record.point for record in records)])]
    last = len(copies) - 1 - np.unique(copies.vertex[::-1], return_index=True)[1]
    return np.append(
        copies.point[last], kin[np.argsort(kin >= state.backlog.placed_below, kind="stable")]
    )


def _unpinned(tx: Transaction, number: int, candidates: Ints, gone: Ints) -> Ints:
    candidates = candidates[~np.isin(candidates, gone)]
    pins = corrections.pins_on(tx, candidates)
    taken = (pins.correction == number) & ~((pins.kind == MOVE) & (pins.side == DRAWN))
    return candidates[~np.isin(candidates, pins.point[taken])]
