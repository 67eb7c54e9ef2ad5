"""What is remembered of the records whose rows have vanished from a followed table."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import update

from wfr_graph.db.tables.schema import vanished
from wfr_graph.db.transaction import Transaction, Values
from wfr_graph.values.results import Event
from wfr_graph.values.results.changes import ENDINGS

NO_FAMILY = -2
"""The family of a remembered record, once that family has been scattered."""


class Vanished(NamedTuple):
    id: str
    digest: bytes
    """A salt, and then a digest of the salt and the record's text or vector."""
    point: int
    family: int
    time: float
    """When it vanished."""


def by_id(tx: Transaction, ids: Sequence[str]) -> dict[str, Vanished]:
    query = tx.select(vanished, *Vanished._fields).where(tx.among(vanished.c.id, ids))
    return {row[0]: Vanished._make(row) for row in tx.rows(query)}


def before(tx: Transaction, moment: float) -> list[Vanished]:
    query = tx.select(vanished, *Vanished._fields).where(vanished.c.time < moment)
    return list(map(Vanished._make, tx.rows(query)))


def any_of(tx: Transaction, points: Values) -> bool:
    query = tx.select(vanished, "point").where(tx.among(vanished.c.point, points))
    return bool(tx.rows(query.limit(1)))


def add(tx: Transaction, rows: Sequence[Vanished]) -> None:
    tx.insert(vanished, **dict(zip(Vanished._fields, zip(*rows, strict=True), strict=True)))


def remove(tx: Transaction, rows: Sequence[Vanished]) -> None:
    tx.delete(vanished, id=[row.id for row in rows])


def follow(tx: Transaction, events: Sequence[Event]) -> None:
    """A remembered record goes with its family into a merge, and is left without one by an end."""
    for event in events:
        if event.kind in ENDINGS:
            own = vanished.c.collection == tx.collection, vanished.c.family == event.family
            heir = NO_FAMILY if event.other is None else event.other
            tx.connection.execute(update(vanished).where(*own).values(family=heir))
