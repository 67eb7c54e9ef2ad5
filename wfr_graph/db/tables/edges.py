"""The edge table, keyed by score."""

from typing import cast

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
    return cast(tuple[Ints, Ints], tuple(tx.arrays(query, np.int64, np.int64)))


def read(tx: Transaction, touching: Ints | None = None) -> EdgeArrays:
    """Returns the edges that have an end among some points, or else all edges."""
    names, kinds = ("source", "target", "score", "resemblance"), (np.int64, np.int64, float, float)
    if touching is None:
        return cast(EdgeArrays, stacked(tx.pages(tx.select(edges, *names), *kinds)))
    # Each half has an index of its own, which the planner might not use for an OR.
    halves = (
        tx.look_up(edges, *names).where(tx.among(end, touching)) for end in edges.c[names[:2]]
    )
    return cast(EdgeArrays, tuple(tx.arrays(union(*halves), *kinds)))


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
