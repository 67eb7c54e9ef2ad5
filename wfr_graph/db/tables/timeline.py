"""Records by their time, in seconds since 1970."""

import numpy as np

from wfr_graph.db.tables.schema import points
from wfr_graph.db.transaction import Transaction, or_null
from wfr_graph.values.arrays import Floats, Ints


def set_times(tx: Transaction, point: Ints, seconds: Floats) -> None:
    tx.update(points, "point", point=point, time=or_null(seconds, ~np.isnan(seconds)))


def latest(tx: Transaction, before: float, count: int) -> Floats:
    """Returns the latest times before a moment, from the last backwards."""
    query = tx.look_up(points, "time").where(points.c.time < before)
    return tx.arrays(query.order_by(points.c.time.desc()).limit(count), np.float64)[0]


def earliest(tx: Transaction) -> float | None:
    query = tx.look_up(points, "time").where(points.c.time.is_not(None))
    return next((row[0] for row in tx.rows(query.order_by(points.c.time).limit(1))), None)


def older_than(tx: Transaction, moment: float) -> Ints:
    return tx.arrays(tx.look_up(points, "point").where(points.c.time < moment), np.int64)[0]


def families_before(tx: Transaction, families: Ints, moment: float) -> set[int]:
    """Returns those of these families that have a record from before a moment."""
    query = tx.select(points, "family").where(tx.among(points.c.family, families))
    return {row[0] for row in tx.rows(query.where(points.c.time + 0 < moment).distinct())}
