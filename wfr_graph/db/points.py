"""Records: their ids, labels and metadata."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Text, cast, func

from wfr_graph.arrays import Floats, Ints
from wfr_graph.db.schema import points
from wfr_graph.db.transaction import Transaction, Values
from wfr_graph.errors import InputError, some
from wfr_graph.records import Id


class Point(NamedTuple):
    id: Id
    point: int
    vertex: int
    family: int
    score: float
    nearest: int | None
    typicality: float | None


@dataclass(frozen=True)
class Roster:
    """Every record of a collection, in order of insertion."""

    ids: list[Id]
    point: Ints
    vertex: Ints
    family: Ints


@dataclass(frozen=True)
class Labels:
    """The columns that a clustering or an insert decides. -1 and NaN stand for NULL."""

    family: Ints
    score: Floats
    nearest: Ints
    typicality: Floats

    def columns(self, rows: Any = slice(None)) -> dict[str, Values]:
        nearest, typicality = self.nearest[rows], self.typicality[rows]
        return {
            "family": self.family[rows],
            "score": self.score[rows],
            "nearest": _or_null(nearest, nearest >= 0),
            "typicality": _or_null(typicality, ~np.isnan(typicality)),
        }


def _or_null(values: Any, present: Any) -> Values:
    return values if present.all() else np.where(present, values.astype(object), np.array(None))


def ids_with(tx: Transaction, *names: str) -> tuple[list[Id], list[Ints]]:
    """Returns every id, and the named integer columns, in order of insertion."""
    query = tx.select(points, "id", "id_is_integer", *names).order_by(points.c.point)
    keys, integer, *columns = tx.arrays(query, object, bool, *[np.int64] * len(names))
    keys[integer] = list(map(int, keys[integer]))
    return keys.tolist(), columns


def roster(tx: Transaction) -> Roster:
    ids, columns = ids_with(tx, "point", "vertex", "family")
    return Roster(ids, *columns)


def where(tx: Transaction, column: str, values: Values) -> list[Point]:
    """Returns the records whose `column` is among `values`, in no order."""
    if not len(values):
        return []
    query = tx.select(points, "id_is_integer", *Point._fields)
    rows = tx.rows(query.where(tx.among(points.c[column], values)))
    return [Point(int(key) if integer else key, *rest) for integer, key, *rest in rows]


def by_id(tx: Transaction, ids: Sequence[Id]) -> dict[str, Point]:
    """Keyed by each id's text."""
    return {str(found.id): found for found in where(tx, "id", [str(id_) for id_ in ids])}


def by_point(tx: Transaction, numbers: Values) -> dict[int, Point]:
    return {found.point: found for found in where(tx, "point", numbers)}


def require_ids(tx: Transaction, ids: Sequence[Id]) -> list[Point]:
    found = by_id(tx, ids)
    if missing := [id_ for id_ in ids if str(id_) not in found]:
        raise InputError(
            f"Collection {tx.collection!r} has no record with the id {some(missing)}. "
            "`wfr-graph families` lists the ids."
        )
    return [found[str(id_)] for id_ in ids]


def metadata_text(tx: Transaction, numbers: Values) -> dict[int, str | None]:
    query = tx.select(points, "point").add_columns(cast(points.c["metadata"], Text))
    return dict(tx.rows(query.where(tx.among(points.c.point, numbers))))


def metadata_of(tx: Transaction, numbers: Values) -> list[dict[str, Any]]:
    texts = metadata_text(tx, numbers)
    return [json.loads(texts.get(number) or "{}") for number in numbers]


def by_typicality(tx: Transaction, family: int) -> tuple[Ints, Ints, Floats]:
    """Returns a family's points, vertices and typicalities, the most typical first."""
    query = tx.select(points, "point", "vertex", "typicality").where(points.c.family == family)
    query = query.order_by(points.c.typicality.desc().nulls_last(), points.c.point)
    point, vertex, typicality = tx.arrays(query, np.int64, np.int64, np.float64)
    return point, vertex, typicality


def family_sizes(tx: Transaction, families: Values | None = None) -> dict[int, int]:
    """Includes -1, the outliers."""
    query = tx.select(points, "family").add_columns(func.count()).group_by(points.c.family)
    if families is not None:
        query = query.where(tx.among(points.c.family, families))
    return dict(tx.rows(query))


def add(
    tx: Transaction,
    ids: Sequence[Id],
    metadata: Sequence[str | None],
    point: Ints,
    vertex: Ints,
    labels: Labels,
) -> None:
    # Python's SQLite driver binds None and booleans several times slower than numbers.
    described = {"metadata": metadata} if any(metadata) else {}
    tx.insert(
        points,
        point=point,
        id=[str(id_) for id_ in ids],
        id_is_integer=[int(isinstance(id_, int)) for id_ in ids],
        vertex=vertex,
        **described,
        **labels.columns(),
    )


def labels_of(tx: Transaction) -> Labels:
    query = tx.select(points, "family", "score").order_by(points.c.point)
    query = query.add_columns(func.coalesce(points.c.nearest, -1), points.c.typicality)
    return Labels(*tx.arrays(query, np.int64, np.float64, np.int64, np.float64))


def relabel(tx: Transaction, point: Ints, labels: Labels) -> None:
    """Writes only the rows that change; a family's index entry only if the family does."""
    old = labels_of(tx)
    moved = old.family != labels.family
    changed = (old.score != labels.score) | (old.nearest != labels.nearest)
    changed = (changed | (old.typicality != labels.typicality)) & ~moved
    tx.update(points, "point", point=point[moved], **labels.columns(moved))
    others = labels.columns(changed)
    del others["family"]
    tx.update(points, "point", point=point[changed], **others)


def set_metadata(tx: Transaction, changed: dict[int, str | None]) -> None:
    tx.update(points, "point", point=list(changed), metadata=list(changed.values()))


def set_ids(tx: Transaction, changed: dict[int, str]) -> None:
    tx.update(points, "point", point=list(changed), id=list(changed.values()))


def remove(tx: Transaction, numbers: Values) -> None:
    tx.delete(points, point=numbers)
