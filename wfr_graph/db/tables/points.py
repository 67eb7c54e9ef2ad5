"""Records: their ids, labels and metadata."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, func, update

from wfr_graph.db.tables.schema import points
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction, Values, or_null
from wfr_graph.values.arrays import Bools, Columnar, Floats, Ints, blocks, spread, through
from wfr_graph.values.errors import NotFoundError, some
from wfr_graph.values.records import Id
from wfr_graph.values.rowwise import stacked


class Point(NamedTuple):
    id: Id
    point: int
    vertex: int
    family: int
    score: float
    nearest: int | None
    typicality: float | None
    time: float | None
    confidence: float
    rival: int | None
    """A neighbour in the family that it would join otherwise."""


@dataclass(frozen=True)
class Roster:
    """Records as columns. The database gives them in order of insertion."""

    ids: Sequence[Id]
    point: Ints
    vertex: Ints
    family: Ints

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, which: Ints | Bools) -> "Roster":
        rows = np.flatnonzero(which) if which.dtype == bool else which
        ids = list(map(self.ids.__getitem__, rows.tolist()))
        return Roster(ids, self.point[rows], self.vertex[rows], self.family[rows])

    def beside(self, other: "Roster") -> "Roster":
        return Roster(
            [*self.ids, *other.ids],
            np.append(self.point, other.point),
            np.append(self.vertex, other.vertex),
            np.append(self.family, other.family),
        )


@dataclass(frozen=True)
class Placements(Columnar):
    """The columns that a clustering or an insert decides. -1 and NaN stand for NULL."""

    family: Ints
    score: Floats
    nearest: Ints
    typicality: Floats
    confidence: Floats
    rival: Ints

    def columns(self) -> dict[str, Values]:
        return vars(self) | {
            "nearest": or_null(self.nearest, self.nearest >= 0),
            "typicality": or_null(self.typicality, ~np.isnan(self.typicality)),
            "rival": or_null(self.rival, self.rival >= 0),
        }


def _every(tx: Transaction, *names: str) -> Iterator[tuple[Any, ...]]:
    """Yields these columns of all the records by pages, in order of insertion.

    Where a column names another point, NULL is read as -1.
    """
    columns = [
        func.coalesce(c, -1) if c.name in ("nearest", "rival") else c for c in points.c[names]
    ]
    kinds = (object if name == "id" else points.c[name].type.python_type for name in names)
    return tx.pages(tx.select(points).add_columns(*columns).order_by(points.c.point), *kinds)


def ids_with(tx: Transaction, *names: str) -> tuple[list[Id], list[Any]]:
    """Returns every id, and the named columns, in order of insertion."""
    ids, *columns = stacked(starmap(_with_ids, _every(tx, "id", "id_is_integer", *names)))
    return ids.tolist(), columns


def _with_ids(keys: Any, integer: Bools, *columns: Ints) -> tuple[Any, ...]:
    """Turns the keys of integer ids back into integers, and passes the other columns on."""
    keys[integer] = list(map(int, keys[integer]))
    return keys, *columns


def roster(tx: Transaction, with_ids: bool = True) -> Roster:
    """Without ids it is read twice as fast, and has the rows' numbers in their place."""
    if not with_ids:
        point, vertex, family = stacked(_every(tx, "point", "vertex", "family"))
        return Roster(range(len(point)), point, vertex, family)
    ids, columns = ids_with(tx, "point", "vertex", "family")
    return Roster(ids, *columns)


def where(tx: Transaction, column: str, values: Values) -> list[Point]:
    """Returns the records whose `column` is among `values`, in its order."""
    rows = tx.fetch(points, column, values, "id_is_integer", *Point._fields)
    return [Point(int(key) if integer else key, *rest) for _, integer, key, *rest in rows]


def latest(tx: Transaction, state: State, first: int) -> list[Point]:
    """Returns the records numbered `first` or above, in order."""
    return where(tx, "point", range(first, state.counts.next_point))


def ids_of(tx: Transaction, numbers: Iterable[int]) -> dict[int, Id]:
    rows = tx.fetch(points, "point", list(map(int, numbers)), "id", "id_is_integer")
    return {point: int(key) if integer else key for point, key, integer in rows}


def by_id(tx: Transaction, ids: Sequence[Id]) -> dict[str, Point]:
    """Keyed by each id's text."""
    return {str(found.id): found for found in where(tx, "id", [str(id_) for id_ in ids])}


def by_point(tx: Transaction, numbers: Values) -> dict[int, Point]:
    return {found.point: found for found in where(tx, "point", numbers)}


def require_ids(tx: Transaction, ids: Sequence[Id]) -> list[Point]:
    found = by_id(tx, ids)
    if missing := [id_ for id_ in ids if str(id_) not in found]:
        raise NotFoundError(
            f"Collection {tx.collection!r} has no record with the id {some(missing)}.",
            "`membership()` lists the ids.",
        )
    return [found[str(id_)] for id_ in ids]


def metadata_text(tx: Transaction, numbers: Values) -> dict[int, str | None]:
    return dict(tx.fetch(points, "point", numbers, "(CAST(metadata AS TEXT))"))


def metadata_of(tx: Transaction, numbers: Values) -> list[dict[str, Any]]:
    return list(metadata_in_turn(tx, numbers))


def metadata_in_turn(tx: Transaction, numbers: Values) -> Iterator[dict[str, Any]]:
    """Yields each point's metadata, which is empty if it has none or does not exist.

    It is read and parsed a page at a time.
    """
    for part in blocks(len(numbers), cells=1 << 12):
        page = np.asarray(numbers[part]).tolist()
        texts = metadata_text(tx, page)
        yield from json.loads(f"[{','.join(texts.get(number) or '{}' for number in page)}]")


def outline(
    tx: Transaction,
    family: int | None = None,
    since: float | None = None,
    until: float | None = None,
    among: Values | None = None,
) -> list[Any]:
    """Returns columns of point, vertex, family, typicality, confidence and time, by point."""
    query = tx.select(points, "point", "vertex", "family", "typicality", "confidence", "time")
    if family is not None:
        query = query.where(points.c.family == family)
    if among is not None:
        query = query.where(tx.among(points.c.point, among))
    # Adding 0 keeps the planner from preferring the index of times to those of the others.
    time = points.c.time if family is None and among is None else points.c.time + 0
    if since is not None:
        query = query.where(time >= since)
    if until is not None:
        query = query.where(time < until)
    columns = tx.arrays(query, int, int, int, float, float, float)
    order = np.argsort(columns[0])
    return [column[order] for column in columns]


class Ranked(NamedTuple):
    point: Ints
    family: Ints
    vertex: Ints
    typicality: Floats
    """NaN for a record that has not been placed yet."""


def by_typicality(tx: Transaction, families: Values | None) -> Ranked:
    """Returns the records of some families, or of all: by family, and the most typical first."""
    query = tx.select(points, *Ranked._fields)
    if families is not None:
        query = query.where(tx.among(points.c.family, families))
    found = Ranked(*tx.arrays(query, int, int, int, float))
    order = np.lexsort((found.point, -np.nan_to_num(found.typicality, nan=-1), found.family))
    return Ranked._make(column[order] for column in found)


def spread_below(tx: Transaction, end: int, most: int) -> Ints:
    """Returns numbers evenly spread from the first point on. Some may have been deleted."""
    first = tx.connection.scalar(tx.select(points, "point").order_by(points.c.point).limit(1)) or 0
    return first + spread(end - first, most)


def _roster(tx: Transaction, condition: ColumnElement[bool]) -> Roster:
    """Sorted here: an ORDER BY would tempt a planner to walk the whole collection."""
    query = tx.select(points, "id", "id_is_integer", "point", "vertex", "family").where(condition)
    ids, *columns = _with_ids(*tx.arrays(query, object, bool, int, int, int))
    return Roster(ids.tolist(), *columns)[np.argsort(columns[0])]


def since(tx: Transaction, first: int) -> Roster:
    """Returns the records numbered `first` or above."""
    return _roster(tx, points.c.point >= first)


def roster_of(tx: Transaction, column: str, values: Ints) -> Roster:
    """Returns the records whose `column` is among `values`."""
    if not len(values):
        return Roster([], *np.empty((3, 0), dtype=np.int64))
    return _roster(tx, tx.among(points.c[column], values))


def families_of(tx: Transaction, numbers: Ints) -> Ints:
    """Returns the family of each of these ascending, distinct points."""
    rows = tx.fetch(points, "point", numbers, "family")
    if len(rows) < len(numbers):
        raise tx.damaged("an edge ends at a record that does not exist")
    return np.array([family for _, family in rows], dtype=np.int64)


def families_by_point(tx: Transaction) -> tuple[Ints, Ints]:
    return stacked(_every(tx, "point", "family"))


def first_members(tx: Transaction, families: Ints, below: int, but: Ints) -> dict[int, int]:
    """Returns each family's first point under `below`, passing over the points `but`."""
    query = tx.select(points, "family").add_columns(func.min(points.c.point + 0))
    query = query.where(tx.among(points.c.family, families), points.c.point + 0 < below)
    return dict(tx.rows(query.where(~tx.among(points.c.point, but)).group_by(points.c.family)))


def add(
    tx: Transaction,
    ids: Sequence[Id],
    metadata: Sequence[str | None],
    point: Ints,
    vertex: Ints,
    labels: Placements,
    time: Floats,
) -> None:
    # Python's SQLite driver binds None and booleans several times slower than numbers.
    described = {"metadata": metadata} if any(metadata) else {}
    tx.insert(
        points,
        point=point,
        id=[str(id_) for id_ in ids],
        id_is_integer=[int(isinstance(id_, int)) for id_ in ids],
        vertex=vertex,
        time=or_null(time, ~np.isnan(time)),
        **described,
        **labels.columns(),
    )


def read_placements(tx: Transaction) -> Placements:
    return Placements(*stacked(_every(tx, *(field.name for field in fields(Placements)))))


def relabel(tx: Transaction, point: Ints, labels: Placements, moved: Bools) -> None:
    """Stores the labels. `family` has an index, so it is written only where it has `moved`."""
    tx.update(points, "point", point=point[moved], **labels[moved].columns())
    others = labels[~moved].columns()
    del others["family"]
    tx.update(points, "point", point=point[~moved], **others)


def place(tx: Transaction, point: Ints, old: Ints, new: Ints, typicality: Floats) -> None:
    """Sets the families that change, and each typicality that is not NaN."""
    moved, known = old != new, ~np.isnan(typicality)
    tx.update(points, "point", point=point[moved], family=new[moved])
    tx.update(points, "point", point=point[known], typicality=typicality[known])


def set_confidence(tx: Transaction, point: Ints, confidence: Floats, rival: Ints) -> None:
    """`point` is ascending. Only what differs is written."""
    stored = np.array(tx.fetch(points, "point", point, "confidence", "rival"), float).reshape(-1, 3)
    new = (stored[:, 1] != confidence) | (np.nan_to_num(stored[:, 2], nan=-1) != rival)
    rivals = or_null(rival[new], rival[new] >= 0)
    tx.update(points, "point", point=point[new], confidence=confidence[new], rival=rivals)


def confidences(tx: Transaction, records: Sequence[Point]) -> tuple[Floats, Ints]:
    """Returns the records' confidence and runner-up, as `wfr_membership` has them."""
    rivals = [each.rival for each in records if each.rival is not None]
    family = dict(tx.fetch(points, "point", rivals, "family"))
    other = np.array([family.get(each.rival, -1) for each in records], dtype=np.int64)
    sure = np.array([each.confidence for each in records], float)
    return sure, np.where(other != [each.family for each in records], other, -1)


def runner_up(family: Ints, rival: Ints) -> Ints:
    """Returns each record's runner-up, or -1. `rival` is its rival's row in `family`, or -1."""
    other = through(family, rival)
    return np.where(other != family, other, -1)


def shift_families(tx: Transaction, by: int) -> None:
    members = points.c.collection == tx.collection, points.c.family >= 0
    tx.connection.execute(update(points).where(*members).values(family=points.c.family + by))


def set_metadata(tx: Transaction, changed: dict[int, str | None]) -> None:
    tx.update(points, "point", point=list(changed), metadata=list(changed.values()))


def set_vertices(tx: Transaction, point: Ints, vertex: Ints) -> None:
    tx.update(points, "point", point=point, vertex=vertex)


def set_ids(tx: Transaction, changed: dict[int, str]) -> None:
    ids, integer = list(changed.values()), [0] * len(changed)
    tx.update(points, "point", point=list(changed), id=ids, id_is_integer=integer)


def set_nearest(tx: Transaction, point: Ints, nearest: Ints, score: Floats) -> None:
    tx.update(points, "point", point=point, nearest=or_null(nearest, nearest >= 0), score=score)


def remove(tx: Transaction, numbers: Values) -> None:
    tx.delete(points, point=numbers)
