"""The hierarchy as a row of leaves. Their positions leave room, so new ones fit in between."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wfr_graph.db.tables.schema import links
from wfr_graph.db.transaction import Transaction
from wfr_graph.values.arrays import Columnar, Floats, Ints, locate, rank_in_run, run_starts

_ROOM = 1 << 28
"""Between two leaves' positions. More lets more fit in before any must move."""
_FIRST, _END = -(1 << 62), 1 << 62
"""Beyond every position."""
_NEARBY = 2_000
"""So many leaves are read in about the time that a search by link takes."""

_NEXT_BELOW = (
    "SELECT position FROM wfr_links WHERE collection = given.collection "
    "AND position {0} given.position AND link + 0 < given.link ORDER BY position {1} LIMIT 1"
)
_STRETCH_END, _STRETCH_START = _NEXT_BELOW.format(">", "ASC"), _NEXT_BELOW.format("<=", "DESC")
_ANY_LINK = 2.0


@dataclass(frozen=True)
class _Leaves(Columnar):
    """Some leaves, in order."""

    position: Ints
    point: Ints
    link: Floats


def _read(
    tx: Transaction, *conditions: Any, last: bool = False, most: int | None = None
) -> _Leaves:
    query = tx.select(links, "position", "point", "link").where(*conditions)
    query = query.order_by(links.c.position.desc() if last else links.c.position).limit(most)
    return _Leaves(*tx.arrays(query, np.int64, np.int64, float))[:: -1 if last else 1]


def _by(tx: Transaction, column: str, values: Ints) -> _Leaves:
    query = (tx.select if column == "position" else tx.look_up)(links, "position", "point", "link")
    query = query.where(tx.among(links.c[column], values))
    found = _Leaves(*tx.arrays(query, np.int64, np.int64, float))
    return found[np.argsort(found.position)]


def read(tx: Transaction) -> tuple[Ints, Floats]:
    row = _read(tx)
    return row.point, row.link


def replace_all(tx: Transaction, point: Ints, link: Floats) -> None:
    with tx.refilling(links):
        lay(tx, point, link, 0)


def lay(tx: Transaction, point: Ints, link: Floats, first: int) -> None:
    """Writes a stretch of a new row, which has so many leaves before it."""
    tx.insert(links, position=(first + np.arange(len(point))) * _ROOM, point=point, link=link)


def positions(tx: Transaction, points: Ints) -> Ints:
    """Returns each point's position, or `_END` if it is no leaf."""
    row = _by(tx, "point", np.unique(points))
    order = np.argsort(row.point)
    return np.append(row.position[order], _END)[locate(row.point[order], points)]


def are_leaves(tx: Transaction, points: Ints) -> np.ndarray:
    return np.asarray(positions(tx, points) != _END)


def _search(tx: Transaction, query: str, position: Ints, link: Floats | float, none: int) -> Ints:
    found = tx.for_each(links, query, position=position, link=np.full(len(position), link))
    return np.array([none if value is None else value for value in found], dtype=np.int64)


def _of_leaves(tx: Transaction, points: Ints) -> Ints:
    if ((position := positions(tx, points)) == _END).any():
        raise tx.damaged("the hierarchy lacks a record")
    return position


def stretches(tx: Transaction, points: Ints, tau: float) -> list[Ints]:
    """Returns the points of each distinct group at τ that holds one of these."""
    position = _of_leaves(tx, points)
    starts = _search(tx, _STRETCH_START, position, tau, _FIRST)
    ends = _search(tx, _STRETCH_END, position, tau, _END)
    spans = dict(zip(starts.tolist(), ends.tolist(), strict=True))
    return [_read(tx, links.c.position.between(a, b - 1)).point for a, b in spans.items()]


def weakest_between(tx: Transaction, points: Ints) -> float:
    """Returns the highest τ at which two leaves are together."""
    first, last = sorted(_of_leaves(tx, points).tolist())
    if len(near := _read(tx, links.c.position.between(first + 1, last), most=_NEARBY)) < _NEARBY:
        return float(near.link.min(initial=1))
    # A long stretch holds one of the weakest few links of all.
    query = tx.look_up(links, "link").where((links.c.position + 0).between(first + 1, last))
    return float(tx.rows(query.order_by(links.c.link).limit(1))[0][0])


def remove(tx: Transaction, points: Ints) -> None:
    """The leaf after a gap takes the weakest link in it, so every cut stays as it was."""
    if not len(gone := _by(tx, "point", points)):
        return
    following = _search(tx, _STRETCH_END, gone.position, _ANY_LINK, _END)
    last = np.flatnonzero(following != np.append(gone.position[1:], _FIRST))
    weakest = np.minimum.reduceat(gone.link, np.append(0, last[:-1] + 1))
    followers = _by(tx, "position", following[last])
    # A gap at the end of the row has no follower.
    lower = np.flatnonzero(weakest[: len(followers)] < followers.link)
    tx.update(links, "position", position=followers.position[lower], link=weakest[lower])
    tx.delete(links, position=gone.position)


def gaps_after(tx: Transaction, hosts: Ints, bars: Floats) -> tuple[Ints, Floats]:
    """Finds where each host's stretch at its bar ends. A host of -1 asks for the end of the row.

    Returns the position and the link of the leaf that follows there.
    """
    gap, hosted = np.full(len(hosts), _END), hosts >= 0
    gap[hosted] = _search(tx, _STRETCH_END, _of_leaves(tx, hosts[hosted]), bars[hosted], _END)
    found = _by(tx, "position", np.unique(gap))
    return gap, np.append(found.link, -1)[locate(found.position, gap)]


def insert(tx: Transaction, gap: Ints, point: Ints, link: Floats) -> None:
    """Puts each leaf, in the order given, before the position `gap`, which must ascend."""
    if not len(gap):
        return
    starts = run_starts(gap)
    upper, run = gap[starts], np.cumsum(starts) - 1
    lower = _search(tx, _STRETCH_START, upper - 1, _ANY_LINK, _FIRST)
    start, step = _spacing(lower, upper, np.bincount(run))
    fits = (step > 0)[run]
    position = start[run] + step[run] * (rank_in_run(gap) + 1)
    tx.insert(links, position=position[fits], point=point[fits], link=link[fits])
    # Making room moves leaves, so the crowded gaps are remembered by the leaf that ends them.
    crowded = np.flatnonzero(step == 0)
    for at, leaf in zip(crowded, _by(tx, "position", upper[crowded]).point, strict=True):
        _insert_crowded(tx, int(positions(tx, leaf[None])[0]), point[run == at], link[run == at])


def _spacing(lower: Ints, upper: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Returns the position to count from in each gap, and the step. An open end has all room."""
    open_below, open_above = lower == _FIRST, upper == _END
    lower = np.where(open_below, np.where(open_above, 0, upper - (counts + 1) * _ROOM), lower)
    return lower, np.where(open_above, _ROOM, (upper - lower) // (counts + 1))


def _insert_crowded(tx: Transaction, gap: int, point: Ints, link: Floats) -> None:
    """Spreads out ever more leaves around the gap, and asks more room of a wider window."""
    new = _Leaves(np.full(len(point), _END), point, link)
    for width in (8 << n for n in range(40)):
        before = _read(tx, links.c.position < gap, last=True, most=width + 1)
        after = _read(tx, links.c.position >= gap, most=width + 1)
        lower = before.position[0] if len(before.point) > width else _FIRST
        upper = after.position[-1] if len(after.point) > width else _END
        # The new leaves get their positions below, together with the old ones around them.
        window = _Leaves.joined([before[-width:], new, after[:width]])
        start, step = _spacing(np.array([lower]), np.array([upper]), np.array([len(window)]))
        if step[0] >= min(256 * width, _ROOM // 4):
            break
    tx.delete(links, position=window.position[window.position != _END])
    position = start[0] + step[0] * np.arange(1, len(window) + 1)
    tx.insert(links, position=position, point=window.point, link=window.link)
