"""The edge table, keyed by score, and the hierarchy's leaves."""

import numpy as np
from sqlalchemy import or_

from wfr_graph.arrays import Floats, Ints
from wfr_graph.db.schema import edges, links
from wfr_graph.db.transaction import Transaction

EdgeArrays = tuple[Ints, Ints, Floats, Floats]
"""Source, target, score and resemblance."""


def at_least(tx: Transaction, tau: float) -> tuple[Ints, Ints]:
    query = tx.select(edges, "source", "target").where(edges.c.score >= tau)
    source, target = tx.arrays(query, np.int64, np.int64)
    return source, target


def read(tx: Transaction, touching: Ints | None = None) -> EdgeArrays:
    query = tx.select(edges, "source", "target", "score", "resemblance")
    if touching is not None:
        query = query.where(or_(*(tx.among(end, touching) for end in edges.c["source", "target"])))
    source, target, score, resemblance = tx.arrays(query, np.int64, np.int64, float, float)
    return source, target, score, resemblance


def count(tx: Transaction) -> int:
    return tx.count(edges)


def add(tx: Transaction, rows: EdgeArrays) -> None:
    # In the key's order, rows are appended to the tree instead of scattered through it.
    order = np.argsort(rows[2])
    source, target, score, resemblance = (column[order] for column in rows)
    tx.insert(edges, source=source, target=target, score=score, resemblance=resemblance)


def remove(tx: Transaction, rows: EdgeArrays) -> None:
    tx.delete(edges, source=rows[0], target=rows[1], score=rows[2])


def replace_all(tx: Transaction, rows: EdgeArrays, leaves: Ints, link: Floats) -> None:
    tx.clear(edges)
    tx.clear(links)
    add(tx, rows)
    tx.insert(links, position=range(len(leaves)), point=leaves, link=link)


def read_leaves(tx: Transaction) -> tuple[Ints, Floats]:
    query = tx.select(links, "point", "link").order_by(links.c.position)
    point, link = tx.arrays(query, np.int64, float)
    return point, link


def remove_leaves(tx: Transaction, points: Ints) -> None:
    """The leaf after a gap takes the weakest link in it, so every cut stays as it was."""
    query = tx.select(links, "position", "link")
    gone = dict(tx.rows(query.where(tx.among(links.c.point, points))))
    if not gone:
        return
    span = query.where(links.c.position >= min(gone)).order_by(links.c.position)
    if len(gone) == 1:
        span = span.limit(2)
    position, link = tx.arrays(span, np.int64, float)
    stays = np.flatnonzero(~np.isin(position, list(gone)))
    if len(stays):
        weakest = np.minimum.reduceat(link[: stays[-1] + 1], np.append(0, stays[:-1] + 1))
        changed = weakest < link[stays]
        tx.update(links, "position", position=position[stays[changed]], link=weakest[changed])
    tx.delete(links, position=list(gone))
