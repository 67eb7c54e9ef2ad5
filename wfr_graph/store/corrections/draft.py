"""A correction in the making: its pins, the exceptions that it needs, and its one commit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wfr_graph.db.tables import corrections, labels, names, points
from wfr_graph.db.tables.corrections import Pins
from wfr_graph.graph.matching.distinct import repeating
from wfr_graph.store.corrections import lapse
from wfr_graph.store.corrections.pins import (
    KEEP_APART,
    MOVE,
    SOURCE,
    TARGET,
    TEACH,
    in_a_move,
    named,
    of_kind,
)
from wfr_graph.store.corrections.scope import Scope
from wfr_graph.store.publish import ledger
from wfr_graph.values.arrays import Bools, Ints, spread
from wfr_graph.values.errors import ContradictionError, brief
from wfr_graph.values.results import Correction

_WITNESSES = 9
"""`undo` recognises a family by so many of its members. More outlast more deletes."""


class Draft:
    """`earlier` has the pins in the scope that this correction leaves in force."""

    def __init__(self, scope: Scope, kind: str, summary: str) -> None:
        self.scope, self.kind, self.summary = scope, kind, summary
        self.number = scope.state.counts.last_correction + 1
        self.earlier = scope.pins
        self._new = self._withdrawn = Pins.none()

    @property
    def pins(self) -> Pins:
        return self.earlier.beside(self._new)

    def pin(self, side: Any, point: Ints | Sequence[int], inherited: bool = False) -> None:
        """Pins these points. What a person says of a record overrules a pin that it inherited."""
        new = Pins.of(self.number, self.kind, side, point, inherited)
        self._new = self._new.beside(new)
        said = np.isin(self._vertices(), self.scope.vertices_of(new.point[named(new)]))
        self.overrule(said & self.earlier.inherited & of_kind(self.earlier, TEACH, MOVE))

    def overrule(self, which: Bools) -> None:
        """Withdraws some of the earlier pins."""
        self._withdrawn = self._withdrawn.beside(self.earlier[which])
        self.earlier = self.earlier[~which]

    def stand_in(self, among: Bools) -> Ints:
        """Returns the most typical record of these vertices of one family, if there are any."""
        ranked = points.by_typicality(self.scope.tx, self.scope.family[among][:1]).point
        return ranked[among[self.scope.vertices_of(ranked)]][:1]

    def make_exceptions(self, going: Bools, group: Ints) -> None:
        """Frees the vertices `going` from the earlier corrections that `group` breaks.

        The latest word wins, except against `keep_apart`, which `commit` then finds contradicted.
        """
        scope = self.scope
        for number in np.unique(self.earlier.correction[going[self._vertices()]]).tolist():
            its = self.earlier.correction == number
            pins, leaving = self.earlier[its], going[self._vertices()[its]]
            # Classes are shared by all that has been taught.
            related = self.earlier[of_kind(self.earlier, TEACH)] if pins.kind[0] == TEACH else pins
            if pins.kind[0] == KEEP_APART or scope.rules(related).broken_by(group) is None:
                continue
            # A stand-in hands its part to another member of its family.
            for at in np.flatnonzero(in_a_move(pins, TARGET, SOURCE) & leaving).tolist():
                family = scope.family == scope.family[scope.vertices_of(pins.point[[at]])]
                family[scope.vertices_of(pins.point)] = False
                heir = self.stand_in(family & ~going)
                self._new = self._new.beside(Pins.of(number, pins.kind[at], pins.side[at], heir))
            self.overrule(its & going[self._vertices()])

    def _vertices(self) -> Ints:
        return self.scope.vertices_of(self.earlier.point)

    def refuse_contradiction(self, group: Ints | None = None) -> None:
        """Raises if the pins contradict each other, or if these groups of vertices break one."""
        rules = self.scope.rules(self.pins)
        if chain := rules.contradiction() or (group is not None and rules.broken_by(group)):
            self.refuse(self.pins[list(chain)])

    def refuse(self, pins: Pins) -> None:
        """Raises an error that names the earlier corrections among these pins."""
        if earlier := corrections.listed(self.scope.tx, np.unique(pins.correction)):
            listed = " and ".join(f"correction {each.id} ({each.summary})" for each in earlier)
            raise ContradictionError(
                f"That contradicts {listed}. Undo {'it' if len(earlier) == 1 else 'one of them'} "
                "first, if you have changed your mind.",
                [each.id for each in earlier if each.id],
            )
        vertex = self.scope.vertices_of(pins.point)
        copies = pins.point[vertex == np.bincount(vertex).argmax()]
        ids = " and ".join(map(brief, list(points.ids_of(self.scope.tx, copies).values())[:2]))
        raise ContradictionError(f"{ids} have identical vectors, so they always share a family.")

    def commit(
        self,
        group: Ints,
        ids: Mapping[int, int | None],
        shown: Ints | Sequence[int],
        naming: Mapping[int, str] | None = None,
        noted: Mapping[str, Any] = {},
    ) -> Correction:
        """Publishes the groups and stores the correction. `ids` is as for `Scope.publish`.

        The families of the vertices `shown` are those that the result lists. `naming` gives names
        to the families of some vertices, and `noted` is kept with the correction.
        """
        scope, tx, state = self.scope, self.scope.tx, self.scope.state
        self.refuse_contradiction(group)
        if scope.keys is not None and (twice := repeating(group, scope.keys, group < 0)).any():
            (id_,) = points.ids_of(tx, {int(scope.numbering.first_points[twice][0])}).values()
            raise ContradictionError(
                f"That would put {brief(id_)} with a record that has the same "
                f"{state.settings.distinct!r}, and the setting distinct keeps such records apart."
            )
        state.advance()
        titled = labels.read(tx, np.unique(scope.family)) if state.has_topics else {}
        events, moves = scope.publish(group, scope.rules(self.pins), ids)
        given = {int(scope.labels[at]): name for at, name in (naming or {}).items()}
        before = names.read(tx, list(given))
        names.write(tx, given)
        ledger.report_lost([name for family, name in before.items() if given[family] != name])

        corrections.remove_pins(tx, self._withdrawn)
        corrections.add_pins(tx, self._new)
        # Ending the superseded corrections withdraws more pins, which `_undoing` must see.
        undoing = {
            "superseded": self._superseded(),
            **self._undoing(),
            "renamed": [(family, before.get(family), name) for family, name in given.items()],
            "gists": [(family, row.gist) for family, row in titled.items()],
            **noted,
        }
        made = Correction(self.number, self.kind, state.revision, self.summary)
        corrections.add(tx, made, undoing)
        state.counts = state.counts.but(last_correction=self.number)
        renamed = [family for family, name in given.items() if before.get(family) != name]
        done = ledger.record(tx, state, self.kind, events, [moves], renamed=renamed)
        families = tuple(dict.fromkeys(scope.labels[np.asarray(shown)].tolist()))
        return replace(made, events=done.events, moved=done.moved, families=families)

    def _superseded(self) -> list[Any]:
        """Ends the corrections that this one leaves with nothing to ask, and returns them for
        `undo`."""
        tx, found = self.scope.tx, []
        for made in corrections.listed(tx, np.unique(self._withdrawn.correction)):
            if made.id and not lapse.holds(tx, made.id, made.kind):
                self._withdrawn = self._withdrawn.beside(corrections.pins_of(tx, [made.id]))
                row = made.id, made.kind, made.revision, made.summary
                found.append([row, corrections.undoing_of(tx, made.id)])
                corrections.remove(tx, [made.id])
        return found

    def _undoing(self) -> dict[str, Any]:
        """Returns what `undo` needs. Ids may change, so a family is known by some witnesses."""
        scope, state = self.scope, self.scope.state
        moved, first_points = scope.labels != scope.family, scope.numbering.first_points
        record = moved[scope.numbering.vertex]
        living = np.intersect1d(scope.family[moved], scope.labels[scope.labels >= 0]).tolist()
        stayed = {family: first_points[~moved & (scope.family == family)] for family in living}
        freed = self._withdrawn[
            ~in_a_move(self._withdrawn, TARGET, SOURCE)
            | ~np.isin(self._withdrawn.correction, self._new.correction)
        ]
        return {
            "point": scope.numbering.roster.point[record].tolist(),
            "was": scope.numbering.roster.family[record].tolist(),
            "became": scope.labels[scope.numbering.vertex[record]].tolist(),
            "born": np.setdiff1d(scope.labels, scope.family).tolist(),
            "witnesses": [
                (family, point[spread(len(point), _WITNESSES)].tolist())
                for family, point in stayed.items()
            ],
            "freed": [column.tolist() for column in vars(freed).values()],
            "next_point": state.counts.next_point,
            "level": [state.found.tau, state.settings.linkage, state.found.findings.grain],
        }
