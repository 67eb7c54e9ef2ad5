"""The files that were uploaded to a collection, and the records that each has added."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sqlalchemy import func, select, update

from wfr_graph.db.tables.across import within
from wfr_graph.db.tables.schema import files, points
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction, Values
from wfr_graph.values.records import Id, SourceFile
from wfr_graph.values.times import as_datetime


def note(tx: Transaction, file: SourceFile, new: Sequence[Id], replaced: int) -> None:
    """Marks the records that a file has added. Each tenant adds its share to the parent's row."""
    these = points.c.collection == tx.collection, tx.among(points.c.id, list(map(str, new)))
    tx.connection.execute(update(points).where(*these).values(file=file.number))
    row = files.c.collection == file.collection, files.c.file == file.number
    more = {"added": files.c.added + len(new), "replaced": files.c.replaced + replaced}
    if not tx.connection.execute(update(files).where(*row).values(more)).rowcount:
        replace(tx, collection=file.collection).insert(
            files, file=[file.number], name=[file.name], added=[len(new)], replaced=[replaced]
        )


def hand_on(tx: Transaction, heirs: dict[int, int]) -> None:
    """A record that is replaced still belongs to the file that added it. `heirs` gives the new
    point for each old one."""
    query = tx.select(points, "point", "file").where(tx.among(points.c.point, list(heirs)))
    found = {heirs[point]: file for point, file in tx.rows(query) if file}
    tx.update(points, "point", point=list(found), file=list(found.values()))


def listed(tx: Transaction, state: State) -> list[dict[str, Any]]:
    """Returns the newest first, without those whose records have all gone."""
    query = tx.select(files, "file", "name", "added", "replaced").order_by(files.c.file.desc())
    rows = tx.connection.execute(query).mappings().all()
    counts = select(points.c.file, func.count()).where(within(tx, state, points))
    left = dict(tx.rows(counts.group_by(points.c.file))) if rows else {}
    return [
        {**row, "time": as_datetime(row["file"] // 10**6), "remaining": left.get(row["file"], 0)}
        for row in rows
        if row["file"] in left or not row["added"]
    ]


def points_of(tx: Transaction, file: int) -> list[int]:
    return [point for (point,) in tx.rows(tx.select(points, "point").where(points.c.file == file))]


def keep_only(tx: Transaction, numbers: Values) -> None:
    tx.clear(files, ~tx.among(files.c.file, numbers))
