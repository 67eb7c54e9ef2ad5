"""What deleting or replacing records does to the corrections that have pinned them.

A correction of whole families outlasts its records: those that go hand their pins on to neighbours,
the *heirs*. A correction *lapses* when too few records are left to carry it.
"""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np

from wfr_graph.db.tables import corrections, families, points, vanished, vertices
from wfr_graph.db.tables.corrections import Pins
from wfr_graph.db.tables.points import Point
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.corrections.pins import (
    DRAWN,
    KEEP_APART,
    KEEP_WHOLE,
    MERGE,
    MOVE,
    MOVED,
    SOURCE,
    SPLIT,
    TARGET,
    TEACH,
    in_a_move,
    named,
    of_kind,
    pins_on,
    rules_of,
    taught_pins,
)
from wfr_graph.store.corrections.scope import Scope
from wfr_graph.store.publish import overrides
from wfr_graph.store.publish.ledger import LAPSE, Moves
from wfr_graph.store.topics.theming import MOVE_FAMILY
from wfr_graph.values.arrays import Ints, spread
from wfr_graph.values.errors import some
from wfr_graph.values.results import Event

_ENOUGH = 100
"""So many pins hold a side of a correction. More hold a large one more firmly, at more cost."""
_ASKED = 1_000
"""So many of the leaving records' lists are searched for heirs."""


@dataclass(frozen=True)
class DepartingPins:
    """The pins of records that are about to be removed."""

    pins: Pins
    records: dict[int, Point]

    @classmethod
    def of(
        cls, tx: Transaction, state: State, gone: Sequence[Point], replaced: Sequence[int] = ()
    ) -> Self:
        """Takes the pins off these records, and hands on those that can be inherited.

        The `replaced` points come back under their ids, and so keep what a person said of them.
        """
        records = {record.point: record for record in gone}
        if len(pins := pins_on(tx, state, np.array(list(records), dtype=np.int64))):
            corrections.remove_pins(tx, pins)
            _hand_on(tx, state, pins[~(named(pins) & np.isin(pins.point, replaced))], records)
        return cls(pins, records)

    def settle(self, tx: Transaction, state: State) -> tuple[list[Event], list[Moves]]:
        """Once the records are gone and any others are stored, mends or ends each correction."""
        if not len(self.pins):
            return [], []
        events, moves = self._carry_over(tx, state)
        self._replace_stand_ins(tx, state)
        events += end_if_empty(tx, self.pins, self.records)
        reword(tx, self.pins[named(self.pins) | of_kind(self.pins, TEACH)])
        return events, moves

    def _carry_over(self, tx: Transaction, state: State) -> tuple[list[Event], list[Moves]]:
        """Keeps each record that a person named in its family when its vector is replaced.

        One that becomes a copy of another family's record cannot stay, and leaves its corrections.
        """
        pins = self.pins[named(self.pins)]
        old = [self.records[point] for point in pins.point.tolist()]
        if not (now := points.by_id(tx, [record.id for record in old])):
            return [], []
        back = np.array([str(record.id) in now for record in old])
        point = np.array([now[str(record.id)].point for record in compress(old, back)])
        former = np.array([record.family for record in compress(old, back)])
        scope = Scope(tx, state, former, list(now.values()))
        wanted = scope.group[scope.numbering.vertex]
        wanted[np.searchsorted(scope.numbering.roster.point, point)] = former
        group = wanted[scope.numbering.first]
        disputed = np.bincount(scope.numbering.vertex, wanted != group[scope.numbering.vertex]) > 0
        group = np.where(disputed, scope.group, group)
        pins = replace(pins[back], point=point)[group[scope.vertices_of(point)] == former]
        corrections.add_pins(tx, pins)
        events, moves = scope.publish(
            group, scope.rules(scope.pins.beside(pins)), scope.same_ids(group)
        )
        return events, [moves]

    def _replace_stand_ins(self, tx: Transaction, state: State) -> None:
        """Lets the most typical member that is left stand for a move's family."""
        pins = self.pins[in_a_move(self.pins, TARGET, SOURCE)]
        for number, side, point in zip(pins.correction, pins.side, pins.point, strict=True):
            others = corrections.pins_of(tx, [int(number)]).point
            ranked = points.by_typicality(tx, [self.records[point].family]).point
            heir = Pins.of(number, MOVE, side, ranked[~np.isin(ranked, others)][:1])
            _add_heirs(tx, state, heir, others[:1] if side == TARGET else None)


def _hand_on(tx: Transaction, state: State, removed: Pins, leaving: dict[int, Point]) -> None:
    """Finds heirs for the pins `removed` from the `leaving` records, which are still stored."""
    nearby, gone = LocalGraph(tx, state), np.array(list(leaving), dtype=np.int64)
    sides = set(zip(removed.correction.tolist(), removed.kind, removed.side, strict=True))
    for number, kind, side in sorted(each for each in sides if _passes_on(tx, *each, sides)):
        its = removed.point[(removed.correction == number) & (removed.side == side)]
        if (left := corrections.count_pins(tx, number, side, _ENOUGH)) == _ENOUGH:
            continue
        records = [leaving[point] for point in its[spread(len(its), _ASKED)].tolist()]
        heirs = _unpinned(tx, number, _near(tx, state, nearby, records, gone), gone)
        # Any member can carry a side that would vanish. But after a merge, only a neighbour is
        # known to be from the same former family.
        if not (len(heirs) or left or kind == MERGE):
            heirs = _unpinned(tx, number, points.by_typicality(tx, [records[0].family]).point, gone)
        new = Pins.of(number, kind, side, heirs[: min(len(its), _ENOUGH - left)], inherited=True)
        _add_heirs(tx, state, new, None if kind == SPLIT else its[:1])


def _add_heirs(tx: Transaction, state: State, heirs: Pins, bound_to: Ints | None) -> None:
    """Stores the pins. Under single linkage, edges must also join them to the point `bound_to`."""
    if not len(heirs):
        return
    corrections.add_pins(tx, heirs)
    state.history = state.history.but(corrected_at=state.revision)
    if bound_to is not None and overrides.in_use(state):
        vertex = points.roster_of(tx, "point", np.append(heirs.point, bound_to)).vertex
        overrides.join(tx, state, np.zeros_like(vertex), vertices.first_points(tx, vertex))


def _passes_on(
    tx: Transaction, number: int, kind: str, side: str, leaving: Container[object]
) -> bool:
    """Keeping two records apart, or moving some into a family, says nothing of any others."""
    if kind == MOVE:
        targets = (corrections.count_pins(tx, each, TARGET, 1) for each in (number, -number))
        return side == MOVED and not ((number, MOVE, TARGET) in leaving or any(targets))
    return kind != KEEP_APART


def _near(
    tx: Transaction, state: State, nearby: LocalGraph, records: list[Point], gone: Ints
) -> Ints:
    """Returns possible heirs, the best first: the records' copies, then neighbours in their family.

    Each record's nearest neighbour comes before any second nearest, and placed ones come before
    those that were only inserted.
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
    """Leaves out the points that are `gone`, and those that the correction has pinned."""
    candidates = candidates[~np.isin(candidates, gone)]
    pins = corrections.pins_on(tx, candidates)
    taken = (pins.correction == number) & ~in_a_move(pins, DRAWN)
    return candidates[~np.isin(candidates, pins.point[taken])]


def holds(tx: Transaction, number: int, kind: str) -> bool:
    """Tells whether a correction has pins enough to ask for anything."""
    if kind == MOVE:
        return corrections.count_pins(tx, number, MOVED, 1) > 0
    return len(corrections.outer_sides(tx, number)) >= (
        1 if kind in (TEACH, KEEP_WHOLE, MOVE_FAMILY) else 2
    )


def end_if_empty(tx: Transaction, removed: Pins, records: Mapping[int, Point]) -> list[Event]:
    """Ends the corrections that ask nothing without the pins `removed`, and returns events."""
    lapsed = []
    for number, kind in sorted(set(zip(removed.correction.tolist(), removed.kind, strict=True))):
        if not holds(tx, number, kind):
            lapsed.append(_lapse(number, removed, records))
            if corrections.outer_sides(tx, -number):
                corrections.suspend(tx, number)
            else:
                corrections.remove(tx, [number])
    return lapsed


def take_up(tx: Transaction, state: State, returned: Mapping[int, int]) -> None:
    """Puts back the pins that were set aside for these points, which have those numbers now.

    They stay out where a person has said otherwise since.
    """
    corrections.remove_pins(tx, theirs := corrections.aside_on(tx, list(returned)))
    corrections.add_pins(
        tx, replace(theirs, point=np.array([returned[p] for p in theirs.point.tolist()], int))
    )
    for number in np.unique(-theirs.correction).tolist():
        kind, aside = corrections.resume(tx, number).kind, corrections.pins_of(tx, [-number])
        others = taught_pins(tx) if kind == TEACH else corrections.pins_of(tx, [number])
        records = Numbering.of(points.roster_of(tx, "point", np.union1d(aside.point, others.point)))
        here = aside[np.isin(aside.point, records.roster.point)]
        back = Pins.of(number, kind, here.side, here.point, here.inherited)
        family = records.families
        if family.min() >= 0 and not rules_of(others.beside(back), records).broken_by(family):
            corrections.remove_pins(tx, here)
            corrections.add_pins(tx, back)
            rows = families.read(tx, np.unique(family))
            families.write(tx, rows, replace(rows, curated=np.ones_like(rows.curated)))
            state.history = state.history.but(corrected_at=state.revision)
        end_if_empty(tx, back, {})
    give_up(tx, theirs)


def give_up(tx: Transaction, aside: Pins) -> None:
    """Drops what these pins' corrections have set aside, unless a record may still return to it."""
    for number in np.unique(-aside.correction).tolist():
        left = corrections.pins_of(tx, [-number])
        if not vanished.any_of(tx, left.point):
            corrections.remove_pins(tx, left)
            corrections.remove(tx, [] if corrections.listed(tx, [number]) else [number])
            reword(tx, replace(left, correction=-left.correction))


def lapses_of_all(tx: Transaction) -> list[Event]:
    """Returns the lapses of a collection whose records are all about to go."""
    pins = corrections.pins_on(tx)
    numbers, first = np.unique(pins.correction, return_index=True)
    records = points.by_point(tx, pins.point[first])
    return [_lapse(number, pins, records) for number in numbers.tolist()]


def _lapse(number: int, removed: Pins, records: Mapping[int, Point]) -> Event:
    its = removed.point[removed.correction == number].tolist()
    return Event(LAPSE, records[its[0]].family if its[0] in records else -1, number, len(its))


def reword(tx: Transaction, removed: Pins) -> None:
    """A summary quotes ids and taught classes, which must not outlive their records."""
    for made in corrections.listed(tx, np.unique(removed.correction)):
        assert made.id is not None
        if corrections.outer_sides(tx, -made.id):
            continue
        pins = corrections.pins_of(tx, [made.id])
        sides = list(dict.fromkeys(pins.side))
        if made.kind == MOVE:
            ids = list(points.ids_of(tx, pins.point[named(pins)].tolist()).values())
            verb, to = ("kept", " in ") if made.summary.startswith("kept") else ("moved", " to ")
            summary = f"{verb} {some(ids, 3) or 'records'}{to}{made.summary.rpartition(to)[2]}"
            corrections.reword(tx, made.id, summary)
        elif made.kind == TEACH and set(removed.side[removed.correction == made.id]) - set(sides):
            undoing = corrections.undoing_of(tx, made.id)
            undoing["renamed"] = [row for row in undoing["renamed"] if row[2] in sides]
            corrections.reword(
                tx, made.id, f"taught {some(sides, 3)} by {made.summary.rpartition(' by ')[2]}"
            )
            corrections.set_undoing(tx, made.id, undoing)
