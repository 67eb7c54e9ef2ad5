"""What deleting or replacing records does to the corrections that have pinned them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from wfr_graph.db.tables import corrections, families, points, vertices
from wfr_graph.db.tables.corrections import Pins
from wfr_graph.db.tables.points import Point
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.corrections import handover
from wfr_graph.store.corrections.pins import (
    KEEP_WHOLE,
    MOVE,
    MOVED,
    SOURCE,
    TARGET,
    TEACH,
    in_a_move,
    named,
    of_kind,
    pins_on,
)
from wfr_graph.store.corrections.scope import Scope
from wfr_graph.store.publish import overrides
from wfr_graph.store.publish.ledger import LAPSE, Moves
from wfr_graph.values.arrays import Ints
from wfr_graph.values.errors import some
from wfr_graph.values.results import Event


@dataclass(frozen=True)
class DepartingPins:
    """The pins of records that are about to be removed."""

    pins: Pins
    records: dict[int, Point]

    @classmethod
    def of(
        cls, tx: Transaction, state: State, gone: Sequence[Point], replaced: Sequence[int] = ()
    ) -> Self:
        """The `replaced` points come back under their ids, and so keep what was said of them."""
        records = {record.point: record for record in gone}
        if len(pins := pins_on(tx, state, np.array(list(records), dtype=np.int64))):
            corrections.remove_pins(tx, pins)
            handover.hand_on(
                tx, state, pins[~(named(pins) & np.isin(pins.point, replaced))], records
            )
        return cls(pins, records)

    def settle(self, tx: Transaction, state: State) -> tuple[list[Event], list[Moves]]:
        """Once the records are gone and any others are stored, mends or ends each correction."""
        if not len(self.pins):
            return [], []
        events, moves = self._carry_over(tx, state)
        self._replace_stand_ins(tx, state)
        events += end_if_empty(tx, self.pins, self.records)
        _reword(tx, self.pins[named(self.pins) | of_kind(self.pins, TEACH)])
        return events, moves

    def _carry_over(self, tx: Transaction, state: State) -> tuple[list[Event], list[Moves]]:
        """A record that a person named stays in its family when its vector is replaced.

        Only a copy of another family's record cannot, and so leaves its corrections.
        """
        pins = self.pins[named(self.pins)]
        old = [self.records[point] for point in pins.point.tolist()]
        now = points.by_id(tx, [record.id for record in old])
        if not now:
            return [], []
        back = np.array([str(record.id) in now for record in old])
        point = [now[str(record.id)].point for record in old if str(record.id) in now]
        former = np.array([record.family for record in old])[back]
        pins = Pins.of(pins.correction[back], pins.kind[back], pins.side[back], point)
        live = families.read(tx, former).family
        scope = Scope(tx, state, live, list(now.values()))
        vertex, wanted = scope.vertices_of(point), scope.group[scope.numbering.vertex]
        wanted[np.searchsorted(scope.numbering.roster.point, point)] = former
        group = wanted[scope.numbering.first]
        torn = np.bincount(scope.numbering.vertex, wanted != group[scope.numbering.vertex]) > 0
        group = np.where(torn, scope.group, group)
        corrections.add_pins(tx, pins := pins[group[vertex] == former])
        kept, first = np.unique(group, return_index=True)
        ids = {
            at: family if family in scope.family else None
            for family, at in zip(kept.tolist(), first.tolist(), strict=True)
            if family >= 0
        }
        events, moves = scope.publish(group, scope.rules(scope.pins.beside(pins)), ids)
        return events, [moves]

    def _replace_stand_ins(self, tx: Transaction, state: State) -> None:
        pins = self.pins[in_a_move(self.pins, TARGET, SOURCE)]
        for number, side, point in zip(pins.correction, pins.side, pins.point, strict=True):
            rest = corrections.pins_of(tx, [int(number)])
            ranked = points.by_typicality(tx, self.records[point].family)[0]
            if len(heir := ranked[~np.isin(ranked, rest.point)][:1]):
                corrections.add_pins(tx, Pins.of(number, MOVE, side, heir))
                state.history = state.history.but(corrected_at=state.revision)
                if side == TARGET and overrides.in_use(state):
                    ends = _first_points(tx, np.append(heir, rest.point[:1]))
                    overrides.join(tx, state, np.zeros(len(ends), dtype=int), ends)


def _first_points(tx: Transaction, point: Ints) -> Ints:
    return vertices.first_points(tx, points.roster_of(tx, "point", point).vertex)


def end_if_empty(tx: Transaction, removed: Pins, records: Mapping[int, Point]) -> list[Event]:
    """A correction lapses when the records that are left of it give it nothing to say."""
    lapsed = []
    for number, kind in sorted(set(zip(removed.correction.tolist(), removed.kind, strict=True))):
        if kind == MOVE:
            holds = corrections.count_pins(tx, number, MOVED, 1) > 0
        else:
            holds = len(corrections.outer_sides(tx, number)) > (kind not in (TEACH, KEEP_WHOLE))
        if not holds:
            lapsed.append(_lapse(number, removed, records))
    corrections.remove(tx, [event.other for event in lapsed])
    return lapsed


def of_all(tx: Transaction) -> list[Event]:
    """Returns the lapses of a collection whose records are all about to go."""
    pins = corrections.pins_on(tx)
    numbers, first = np.unique(pins.correction, return_index=True)
    records = points.by_point(tx, pins.point[first])
    return [_lapse(number, pins, records) for number in numbers.tolist()]


def _lapse(number: int, removed: Pins, records: Mapping[int, Point]) -> Event:
    its = removed.point[removed.correction == number].tolist()
    return Event(LAPSE, records[its[0]].family if its[0] in records else -1, number, len(its))


def _reword(tx: Transaction, removed: Pins) -> None:
    """A summary quotes ids and taught classes, which must not outlive their records."""
    for made in corrections.listed(tx, np.unique(removed.correction)):
        assert made.id is not None
        pins, undoing = corrections.pins_of(tx, [made.id]), None
        if made.kind == MOVE:
            ids = list(points.ids_of(tx, pins.point[named(pins)].tolist()).values())
            summary = f"moved {some(ids, 3) or 'records'} to {made.summary.rpartition(' to ')[2]}"
        elif made.kind == TEACH and set(removed.side[removed.correction == made.id]) - set(
            pins.side
        ):
            left, undoing = list(dict.fromkeys(pins.side)), corrections.undoing_of(tx, made.id)
            summary = f"taught {some(left, 3)} by {made.summary.rpartition(' by ')[2]}"
            undoing["renamed"] = [row for row in undoing["renamed"] if row[2] in left]
        else:
            continue
        corrections.reword(tx, made.id, summary, undoing)
