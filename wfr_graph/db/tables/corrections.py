"""The corrections in force, the records that each has pinned, and what undoing it takes.

While a pinned record may yet return to a followed table, its pin is *set aside*: it is stored under
the negative of its correction's number. A correction that has only such pins *waits*.
"""

import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import func, select

from wfr_graph.db.tables.schema import corrections, pins, points, undoings
from wfr_graph.db.transaction import Transaction, Values
from wfr_graph.values.arrays import Bools, Columnar, Ints
from wfr_graph.values.results import Correction


@dataclass(frozen=True)
class Pins(Columnar):
    """Each is one record's part in one correction. The store says what the sides mean."""

    correction: Ints
    kind: NDArray[Any]
    side: NDArray[Any]
    point: Ints
    inherited: Bools
    """Marks those that took over from a record which has gone."""

    @classmethod
    def of(
        cls, correction: Any, kind: Any, side: Any, point: Values, inherited: Any = False
    ) -> Self:
        """Each but `point` is a column, or one value for all."""
        given = correction, kind, side, point, inherited
        typed = map(np.asarray, given, (np.int64, object, object, np.int64, bool))
        return cls(*(np.full(len(point), column) for column in typed))

    @classmethod
    def none(cls) -> Self:
        return cls.of(0, "", "", [])

    def beside(self, other: "Pins") -> "Pins":
        return Pins.joined([self, other])


def listed(tx: Transaction, numbers: Values | None = None) -> list[Correction]:
    """The oldest first."""
    query = tx.select(corrections, "correction", "kind", "revision", "summary")
    if numbers is not None:
        query = query.where(tx.among(corrections.c.correction, numbers))
    return [Correction(*row) for row in sorted(tx.rows(query))]


def _pins(tx: Transaction, *conditions: Any, on: Values | None = None) -> Pins:
    """Returns the pins that meet the conditions, among all or among those `on` some points."""
    query = tx.select(pins) if on is None else tx.look_up(pins).where(tx.among(pins.c.point, on))
    query = query.where(*conditions).add_columns(
        pins.c.correction, pins.c.side, pins.c.point, pins.c.inherited
    )
    number, side, point, inherited = tx.arrays(query, np.int64, object, np.int64, bool)
    numbers, of_pin = np.unique(number, return_inverse=True)
    kinds = {each.id: each.kind for each in listed(tx, numbers)} if len(numbers) else {}
    kind = np.array([kinds.get(each, "") for each in numbers.tolist()], dtype=object)[of_pin]
    return Pins(number, kind, side, point, inherited)[np.lexsort((point, number))]


def pins_on(tx: Transaction, numbers: Values | None = None) -> Pins:
    """Returns the pins on these points, or all."""
    # Adding 0 keeps the planner from preferring the primary key to the index of points.
    return _pins(tx, pins.c.correction + 0 > 0, on=numbers)


def aside_on(tx: Transaction, numbers: Values) -> Pins:
    return _pins(tx, pins.c.correction + 0 < 0, on=numbers)


def set_aside(tx: Transaction, some: Pins) -> None:
    add_pins(tx, replace(some, correction=-some.correction))


def suspend(tx: Transaction, number: int) -> None:
    """Makes a correction wait. Its row goes where no reader sees it."""
    (made,) = listed(tx, [number])
    set_undoing(
        tx, number, undoing_of(tx, number) | {"waiting": [made.kind, made.revision, made.summary]}
    )
    remove_pins(tx, left := pins_of(tx, [number]))
    set_aside(tx, left)
    tx.delete(corrections, correction=[number])


def resume(tx: Transaction, number: int) -> Correction:
    """Puts a correction in force again, if it waits."""
    if not listed(tx, [number]):
        _add_row(tx, Correction(number, *undoing_of(tx, number)["waiting"]))
    return listed(tx, [number])[0]


def pins_of(tx: Transaction, numbers: Values, sides: Sequence[str] | None = None) -> Pins:
    on_a_side = () if sides is None else (tx.among(pins.c.side, sides),)
    return _pins(tx, tx.among(pins.c.correction, numbers), *on_a_side)


def count_pins(tx: Transaction, correction: int, side: str, most: int) -> int:
    query = tx.select(pins, "point").where(pins.c.correction == correction, pins.c.side == side)
    return len(tx.rows(query.limit(most)))


def outer_sides(tx: Transaction, correction: int) -> set[str]:
    """Returns a correction's first and last side, which the key gives at once."""
    query = tx.select(pins, "side").where(pins.c.correction == correction).limit(1)
    orders = pins.c.side.asc(), pins.c.side.desc()
    return {side for order in orders for (side,) in tx.rows(query.order_by(order))}


def first_of_each_side(tx: Transaction, numbers: Values) -> list[tuple[Any, ...]]:
    """Returns the correction, the side and its first point, for each side of these corrections."""
    query = tx.select(pins, "correction", "side").add_columns(func.min(pins.c.point))
    query = query.where(tx.among(pins.c.correction, numbers))
    return sorted(tx.rows(query.group_by(pins.c.correction, pins.c.side)))


def stray_pins(tx: Transaction) -> Pins:
    """Returns the pins whose records are missing, as only damage leaves them."""
    same = points.c.collection == pins.c.collection, points.c.point == pins.c.point
    return _pins(tx, pins.c.correction > 0, ~select(points.c.point).where(*same).exists())


def add_pins(tx: Transaction, new: Pins) -> None:
    tx.insert(
        pins,
        correction=new.correction,
        side=new.side,
        point=new.point,
        inherited=new.inherited.astype(int),
    )


def remove_pins(tx: Transaction, old: Pins) -> None:
    tx.delete(pins, correction=old.correction, side=old.side, point=old.point)


def _add_row(tx: Transaction, made: Correction) -> None:
    tx.insert(
        corrections,
        correction=[made.id],
        kind=[made.kind],
        revision=[made.revision],
        summary=[made.summary],
    )


def add(tx: Transaction, made: Correction, undoing: dict[str, Any]) -> None:
    _add_row(tx, made)
    tx.insert(undoings, correction=[made.id], undoing=[_packed(undoing)])


def _packed(undoing: dict[str, Any]) -> bytes:
    return zlib.compress(json.dumps(undoing).encode(), 1)


def reword(tx: Transaction, correction: int, summary: str) -> None:
    tx.update(corrections, "correction", correction=[correction], summary=[summary])


def set_undoing(tx: Transaction, correction: int, undoing: dict[str, Any]) -> None:
    tx.update(undoings, "correction", correction=[correction], undoing=[_packed(undoing)])


def undoing_of(tx: Transaction, correction: int) -> dict[str, Any]:
    if not (rows := tx.fetch(undoings, "correction", np.array([correction]), "undoing")):
        raise tx.damaged(f"it no longer says what correction {correction} changed")
    return dict(json.loads(zlib.decompress(rows[0][1])))


def remove(tx: Transaction, numbers: Values) -> None:
    for table in (corrections, pins, undoings):
        tx.clear(table, tx.among(table.c.correction, [*numbers, *(-n for n in numbers)]))
