"""What deleting or replacing records does to the corrections that have pinned them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from wfr_graph.arrays import Ints
from wfr_graph.db import corrections, families, points, vertices
from wfr_graph.db.catalog import State
from wfr_graph.db.corrections import Pins
from wfr_graph.db.points import Point
from wfr_graph.db.transaction import Transaction
from wfr_graph.results import Event
from wfr_graph.store.changes.corrections import overrides
from wfr_graph.store.changes.corrections.scope import Scope
from wfr_graph.store.changes.ledger import Moves
from wfr_graph.store.pins import (
    KEEP_WHOLE,
    MOVE,
    MOVED,
    SOURCE,
    TARGET,
    TEACH,
    in_a_move,
    named,
    pins_on,
)


@dataclass(frozen=True)
class Lifted:
    """The pins of records that are about to be removed."""

    pins: Pins
    records: dict[int, Point]

    @classmethod
    def off(cls, tx: Transaction, state: State, gone: Sequence[Point]) -> Self:
        records = {record.point: record for record in gone}
        pins = pins_on(tx, state, np.array(list(records), dtype=np.int64))
        corrections.remove_pins(tx, pins)
        return cls(pins, records)

    def settle(self, tx: Transaction, state: State) -> tuple[list[Event], list[Moves]]:
        """Once the records are gone and any others are stored, mends or ends each correction."""
        if not len(self.pins):
            return [], []
        events, moves = self._carry_over(tx, state)
        self._replace_stand_ins(tx, state)
        end_if_empty(tx, self.pins)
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
        heirs = {
            at: family if family in scope.family else None
            for family, at in zip(kept.tolist(), first.tolist(), strict=True)
            if family >= 0
        }
        events, moves = scope.publish(group, scope.rules(scope.pins.beside(pins)), heirs)
        return events, [moves]

    def _replace_stand_ins(self, tx: Transaction, state: State) -> None:
        pins = self.pins[in_a_move(self.pins, TARGET, SOURCE)]
        for number, side, point in zip(pins.correction, pins.side, pins.point, strict=True):
            rest = corrections.pins_of(tx, [int(number)])
            ranked = points.by_typicality(tx, self.records[point].family)[0]
            if len(heir := ranked[~np.isin(ranked, rest.point)][:1]):
                corrections.add_pins(tx, Pins.of(number, MOVE, side, heir))
                state.corrected_at = state.revision
                if side == TARGET and overrides.in_use(state):
                    ends = _leads(tx, np.append(heir, rest.point[:1]))
                    overrides.join(tx, state, np.zeros(len(ends), dtype=int), ends)


def _leads(tx: Transaction, point: Ints) -> Ints:
    return vertices.leads(tx, points.roster_of(tx, "point", point).vertex)


def end_if_empty(tx: Transaction, removed: Pins) -> None:
    """A correction lapses when the records that are left of it give it nothing to say."""
    lapsed = []
    for number, kind in set(zip(removed.correction.tolist(), removed.kind, strict=True)):
        if kind == MOVE:
            holds = len(corrections.pins_of(tx, [number], [MOVED])) > 0
        else:
            sides = corrections.outer_sides(tx, number)
            holds = len(sides) > (kind not in (TEACH, KEEP_WHOLE))
        lapsed += [] if holds else [number]
    corrections.remove(tx, lapsed)
