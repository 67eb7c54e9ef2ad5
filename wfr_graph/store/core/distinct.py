"""Reading the values of the field that the setting `distinct` names."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from wfr_graph.db.tables import points
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.values.arrays import Ints
from wfr_graph.values.errors import InputError, some
from wfr_graph.values.provenance import field_in
from wfr_graph.values.slices import values_in

if TYPE_CHECKING:
    from wfr_graph.graph.matching.distinct import Keys


def stored_keys(tx: Transaction, state: State, point: Ints, owner: Ints, count: int) -> "Keys":
    """Returns the values that these points give their `owner`s, or None without the setting."""
    if not (field := state.settings.distinct):
        return None
    from wfr_graph.graph.matching.distinct import keys_of

    return keys_of(points.metadata_in_turn(tx, point), field, owner, count)


def require_field(field: str, rows: Sequence[Mapping[str, Any] | None]) -> None:
    if not any(row and (field in row or field_in(row, field) is not None) for row in rows):
        known = list({name: None for row in rows[:100] for name in row or ()})
        others = f" They have {some(known, 8)}." if known else ""
        raise InputError(f"distinct names the field {field!r}, which no record has.{others}")


class Occupied:
    """The values that the families have, as records join them one by one."""

    def __init__(self, tx: Transaction, state: State, families: Ints) -> None:
        members = points.roster_of(tx, "family", np.unique(families[families >= 0]))
        self._field, self._taken = str(state.settings.distinct), set[tuple[int, str]]()
        rows = points.metadata_in_turn(tx, members.point)
        for id_, family, row in zip(members.ids, members.family.tolist(), rows, strict=True):
            # A record that is being replaced has the stamp in place of its id, and counts no more.
            if state.history.stamp not in str(id_):
                self.add(family, row)

    def _places(self, family: int, row: Mapping[str, Any] | None) -> set[tuple[int, str]]:
        return {(family, value) for value in values_in(row or {}, self._field) if value}

    def has_room(self, family: int, row: Mapping[str, Any] | None) -> bool:
        return self._taken.isdisjoint(self._places(family, row))

    def add(self, family: int, row: Mapping[str, Any] | None) -> None:
        self._taken |= self._places(family, row)
