"""The edge table, keyed by score."""

from typing import Any

import numpy as np
from sqlalchemy import union

from wfr_graph.db.tables.schema import edges
from wfr_graph.db.transaction import Transaction
from wfr_graph.values.arrays import Floats, Ints
from wfr_graph.values.rowwise import stacked

EdgeArrays = tuple[Ints, Ints, Floats, Floats]
"""Source, target, score and resemblance."""


def at_least(tx: Transaction, tau: float) -> tuple[Ints, Ints]:
    query = tx.select(edges, "source", "target").where(edges.c.score >= tau)
    source, target = tx.arrays(query, np.int64, np.int64)
    return source, target


def read(tx: Transaction, touching: Ints | None = None) -> EdgeArrays:
    query: Any = (tx.select if touching is None else tx.look_up)(
        edges, "source", "target", "score", "resemblance"
    )
    if touching is not None:
        # Each half has an index of its own, which an OR would put at the planner's mercy.
        query = union(
            *(query.where(tx.among(end, touching)) for end in edges.c["source", "target"])
        )
    kinds = np.int64, np.int64, float, float
    found = stacked(tx.pages(query, *kinds)) if touching is None else tx.arrays(query, *kinds)
    source, target, score, resemblance = found
    return source, target, score, resemblance


def add(tx: Transaction, rows: EdgeArrays) -> None:
    # In the key's order, rows are appended to the tree instead of scattered through it.
    order = np.argsort(rows[2])
    source, target, score, resemblance = (column[order] for column in rows)
    tx.insert(edges, source=source, target=target, score=score, resemblance=resemblance)


def remove(tx: Transaction, rows: EdgeArrays) -> None:
    tx.delete(edges, source=rows[0], target=rows[1], score=rows[2])


def replace_all(tx: Transaction, rows: EdgeArrays) -> None:
    with tx.refilling(edges):
        add(tx, rows)
