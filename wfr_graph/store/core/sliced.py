"""Finding the records of a slice.

Metadata is compared here and not in SQL, so that a field means the same on every database.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wfr_graph.db.tables import points
from wfr_graph.db.transaction import Transaction
from wfr_graph.values.arrays import Floats, Ints
from wfr_graph.values.errors import InputError, some
from wfr_graph.values.provenance import field_in
from wfr_graph.values.slices import Slice


@dataclass(frozen=True)
class Sliced:
    """The records of a slice, in order of insertion. NaN stands for what one lacks."""

    point: Ints
    vertex: Ints
    family: Ints
    typicality: Floats
    confidence: Floats
    time: Floats

    @classmethod
    def read(cls, tx: Transaction, wanted: Slice, family: int | None = None) -> Self:
        columns = points.outline(tx, family, wanted.since, wanted.until)
        if wanted.where:
            rows = metadata_of(tx, columns[0], list(wanted.where))
            matches = np.fromiter(map(wanted.matches, rows), bool)
            columns = [column[matches] for column in columns]
        return cls(*columns)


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
