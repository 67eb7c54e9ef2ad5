"""Finding the records of a slice.

Metadata is compared here and not in SQL, so that a field means the same on every database.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC
from typing import Any, Self

import numpy as np

from wfr_graph.db.tables import points, themes
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core.family_ids import require_theme
from wfr_graph.store.core.record_times import as_shown
from wfr_graph.values.arrays import Bools, Columnar, Floats, Ints, locate
from wfr_graph.values.errors import InputError, some
from wfr_graph.values.provenance import field_in
from wfr_graph.values.results.members import text_of
from wfr_graph.values.slices import Slice

_WIDEST_ZONE = 14 * 3600


@dataclass(frozen=True)
class Sliced(Columnar):
    """The records of a slice, in order of insertion. NaN stands for what one lacks."""

    point: Ints
    vertex: Ints
    family: Ints
    typicality: Floats
    confidence: Floats
    time: Floats

    @classmethod
    def read(
        cls,
        tx: Transaction,
        state: State,
        wanted: Slice,
        family: int | None = None,
        among: list[int] | None = None,
    ) -> Self:
        """Looks at all the records, at one family, or only `among` some points."""
        margin = _WIDEST_ZONE if wanted.own_days and state.settings.timed_by else 0
        since = None if wanted.since is None else wanted.since - margin
        until = None if wanted.until is None else wanted.until + margin
        found = cls(*points.outline(tx, family, since, until, among))
        if wanted.theme is not None:
            under = themes.members(tx, [require_theme(tx, wanted.theme)])
            found = found[np.isin(found.family, list(under))]
        found = found[found._on_own_days(tx, state, wanted)] if margin else found
        if wanted.where:
            rows = metadata_of(tx, found.point, list(wanted.where))
            found = found[np.fromiter(map(wanted.matches, rows), bool)]
        return found[found._contain(tx, state, wanted)] if wanted.containing else found

    def by_themes(self, tx: Transaction) -> Self:
        """Puts the key of each record's theme in the place of its family."""
        under = themes.members(tx)
        keys = np.array([*map(themes.key_of, under.values()), -1])
        return replace(self, family=keys[locate(np.array(list(under), dtype=int), self.family)])

    def _on_own_days(self, tx: Transaction, state: State, wanted: Slice) -> Bools:
        """Only for the records near a bound does their zone matter."""
        bounds = [
            -np.inf if wanted.since is None else wanted.since,
            np.inf if wanted.until is None else wanted.until,
        ]
        near = (np.abs(self.time[:, None] - bounds) <= _WIDEST_ZONE).any(axis=1)
        rows, clock = points.metadata_in_turn(tx, self.point[near]), self.time.copy()
        clock[near] = [
            as_shown(state.settings, at, row).replace(tzinfo=UTC).timestamp()
            for at, row in zip(clock[near].tolist(), rows, strict=True)
        ]
        return np.asarray((bounds[0] <= clock) & (clock < bounds[1]))

    def _contain(self, tx: Transaction, state: State, wanted: Slice) -> Bools:
        ids, rows = points.ids_of(tx, self.point.tolist()), points.metadata_in_turn(tx, self.point)
        found = (
            wanted.containing in str(id_).casefold()
            or wanted.containing in (text_of(row, state.text_fields) or "").casefold()
            for id_, row in zip(ids.values(), rows, strict=True)
        )
        return np.fromiter(found, bool)


def metadata_of(tx: Transaction, point: Ints, fields: Sequence[str]) -> Iterator[dict[str, Any]]:
    """Yields the metadata of ascending points, and then raises if no record has one of `fields`."""
    unseen = set(fields)
    for row in points.metadata_in_turn(tx, point):
        if unseen:
            unseen = {field for field in unseen if field_in(row, field) is None}
        yield row
    if unseen:
        _require(tx, unseen)


def _require(tx: Transaction, fields: set[str]) -> None:
    """A mistyped field would otherwise look like an empty result."""
    known: dict[str, None] = {}
    for row in points.metadata_in_turn(tx, every := points.outline(tx)[0]):
        # The first few names are enough for the hint.
        known |= dict.fromkeys(row if len(known) < 20 else ())
        if not (fields := {f for f in fields if f not in row and field_in(row, f) is None}):
            return
    if len(every):
        hint = f"The records have {some(list(known), 12)}." if known else "They have no metadata."
        raise InputError(f"No record has the field {min(fields)!r}. {hint}")
