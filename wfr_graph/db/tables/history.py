"""The log of each revision: its events, its moves, and what a refresh must know of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Self

import numpy as np
from sqlalchemy import func, literal, text, true, tuple_, update

from wfr_graph.db.tables.schema import events, family_rows, moves, points, revisions, traces
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction, or_null
from wfr_graph.values.arrays import Floats, Ints
from wfr_graph.values.records import Id
from wfr_graph.values.results import Event, Move

ABSENT = -2
"""The family of a record that is not stored, which the log shows as NULL."""
CLUSTERINGS = ("fit", "recluster", "reembed")
"""The actions that draw all the families afresh."""

VANISH, RETURN = "vanish", "return"
"""The actions by which a mirror loses records that it remembers, and gets them back."""
_LEAST_KEPT = 10_000
"""So that a reader of a small collection does not fall behind at once."""
_SLACK = 500
"""The logs may overrun by this many rows, so that few changes have to trim them."""
_EVERY = (
    "INSERT INTO wfr_moves (collection, revision, id, id_is_integer, {}) SELECT collection, "
    "CAST(:at AS BIGINT), id, id_is_integer, family FROM wfr_points "
    "WHERE collection = :name ORDER BY id"
)
_AGAIN = (
    " ON CONFLICT (collection, revision, id) DO UPDATE "
    "SET new_family = excluded.new_family, id_is_integer = excluded.id_is_integer"
)


_NO_VERTICES = np.empty(0, dtype=np.int64)


@dataclass(frozen=True)
class GraphChange:
    """What happened to the graph that the rows which remain do not show."""

    removed: Ints = field(default_factory=_NO_VERTICES.copy)
    """Vertices."""
    mended: Ints = field(default_factory=_NO_VERTICES.copy)
    """The vertices whose lists were refilled."""
    lost: Ints = field(default_factory=_NO_VERTICES.copy)
    """Under single linkage, the two vertices of each lost edge."""
    lost_score: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of_lost(cls, source: Ints, target: Ints, score: Floats) -> Self:
        return cls(lost=np.column_stack([source, target]), lost_score=score)


_PACKED = {"removed": "<i4", "mended": "<i4", "lost": "<i4", "lost_score": "<f8"}


def record(
    tx: Transaction,
    state: State,
    action: str,
    happenings: Sequence[Event] = (),
    renamed: Iterable[int] = (),
) -> None:
    """`renamed` are the families whose names a person has changed."""
    tx.insert(
        revisions,
        revision=[state.revision],
        stamp=[state.history.stamp],
        next_point=[state.counts.next_point],
        renamed=[" ".join(map(str, renamed))],
        action=[action],
        time=[datetime.now(UTC).isoformat(timespec="seconds")],
    )
    tx.insert(
        events,
        revision=[state.revision] * len(happenings),
        **{
            name: [getattr(event, name) for event in happenings]
            for name in ("kind", "family", "other", "records", "name")
        },
    )


def record_moves(tx: Transaction, state: State, ids: Sequence[Id], old: Ints, new: Ints) -> None:
    # Python's SQLite driver binds None several times slower than it omits a column.
    keys = list(map(str, ids))
    order = sorted(range(len(ids)), key=keys.__getitem__)
    columns = {"old_family": old[order], "new_family": new[order]}
    given = {name: or_null(f, f != ABSENT) for name, f in columns.items() if (f != ABSENT).any()}
    given["id_is_integer"] = [int(isinstance(ids[at], int)) for at in order]
    tx.insert(moves, revision=[state.revision] * len(ids), id=[keys[at] for at in order], **given)


def record_departures(tx: Transaction, revision: int) -> None:
    """Logs that a fit discards every record. `record_fit` completes these rows, and counts them."""
    tx.connection.execute(
        text(_EVERY.format("old_family")), {"at": revision, "name": tx.collection}
    )


def record_fit(tx: Transaction, state: State) -> None:
    """Logs every record's first family, without any of them leaving the database."""
    now = moves.c.revision == state.revision
    again = bool(tx.rows(tx.select(moves, "revision").where(now).limit(1)))
    statement = text(_EVERY.format("new_family") + (_AGAIN if again else ""))
    count = tx.connection.execute(statement, {"at": state.revision, "name": tx.collection}).rowcount
    tx.grown[moves.name] += tx.count(moves, now) if again else count
    if again:
        tx.clear(moves, now, moves.c.old_family == moves.c.new_family)


def record_trace(tx: Transaction, state: State, parts: Sequence[GraphChange]) -> None:
    packed = {
        name: [b"".join(getattr(part, name).astype(kind).tobytes() for part in parts)]
        for name, kind in _PACKED.items()
    }
    if any(blob for (blob,) in packed.values()):
        tx.insert(traces, revision=[state.revision], **packed)


def traces_since(tx: Transaction, revision: int) -> GraphChange:
    rows = tx.rows(tx.select(traces, *_PACKED).where(traces.c.revision > revision))
    removed, mended, lost, score = (
        np.frombuffer(b"".join(row[at] for row in rows), kind)
        for at, kind in enumerate(_PACKED.values())
    )
    return GraphChange(
        np.unique(removed), np.setdiff1d(mended, removed), lost.reshape(-1, 2), score
    )


def forget_traces(tx: Transaction) -> None:
    tx.clear(traces)


def _moved_since(tx: Transaction, revision: int, side: str, *more: Any) -> list[Ints]:
    family = moves.c[side]
    query = tx.select(moves, side).add_columns(func.count()).group_by(family).order_by(family)
    return tx.arrays(query.where(moves.c.revision > revision, family >= 0, *more), int, int)


def departures_since(tx: Transaction, revision: int, for_good: bool = False) -> list[Ints]:
    """Returns the families that records have left, and how many left each.

    With `for_good`, those that have vanished and may return do not count.
    """
    away = tx.select(revisions, "revision").where(
        revisions.c.revision > revision, revisions.c.action == VANISH
    )
    counted = moves.c.revision.not_in(away) if for_good else true()
    return _moved_since(tx, revision, "old_family", counted)


def gains_since(tx: Transaction, revision: int) -> tuple[Ints, Floats]:
    """Returns the families that records have joined or left, and by how many each has grown."""
    joined, came = _moved_since(tx, revision, "new_family")
    left, went = departures_since(tx, revision)
    families, row = np.unique(np.r_[joined, left], return_inverse=True)
    return families, np.bincount(row, np.r_[came, -went]).astype(float)


def _page(
    tx: Transaction, query: Any, key: Any, since: int, after: Any, count: int | None
) -> list[tuple[Any, ...]]:
    revision = key.table.c.revision
    last = tuple_(literal(since, revision.type), literal(after, key.type))
    later = revision > since if after is None else tuple_(revision, key) > last
    return tx.rows(query.where(later).order_by(revision, key).limit(count))


def events_since(tx: Transaction, since: int, after: int | None, count: int | None) -> list[Event]:
    columns = "kind", "family", "other", "records", "name", "revision"
    rows = _page(tx, tx.select(events, *columns), events.c.family, since, after, count)
    return [Event(**dict(zip(columns, row, strict=True))) for row in rows]


def moves_since(tx: Transaction, since: int, after: str | None, count: int | None) -> list[Move]:
    query = tx.select(moves, "revision", "id", "id_is_integer", "old_family", "new_family")
    rows = _page(tx, query, moves.c.id, since, after, count)
    return [Move(at, int(key) if integer else key, *both) for at, key, integer, *both in rows]


def forget_ended_names(tx: Transaction) -> None:
    """Takes the names out of the events of families that exist no more."""
    ended = events.c.family.not_in(tx.select(family_rows, "family"))
    named = events.c.collection == tx.collection, events.c.name.is_not(None)
    tx.connection.execute(update(events).where(*named, ended).values(name=None))


def actions_since(tx: Transaction, revision: int) -> set[str]:
    query = tx.select(revisions, "action").where(revisions.c.revision > revision).distinct()
    return set(tx.connection.scalars(query))


def clustered_since(tx: Transaction, revision: int) -> bool:
    return not actions_since(tx, revision).isdisjoint(CLUSTERINGS)


def happened(tx: Transaction, revision: int, stamp: str) -> bool:
    return bool(tx.count(revisions, revisions.c.revision == revision, revisions.c.stamp == stamp))


def next_point_at(tx: Transaction, revision: int) -> float:
    """Returns the number that the next record was to get then, or infinity if that is unknown."""
    query = tx.select(revisions, "next_point").where(revisions.c.revision == revision)
    return float(tx.connection.scalar(query) or np.inf)


def revision_that_stored(tx: Transaction, point: int) -> int:
    """Returns 0 if that is unknown."""
    query = tx.select(revisions, "revision").where(revisions.c.next_point > point)
    return tx.connection.scalar(query.order_by(revisions.c.revision).limit(1)) or 0


def renamed_since(tx: Transaction, revision: int) -> list[int]:
    rows = tx.rows(tx.select(revisions, "renamed").where(revisions.c.revision > revision))
    return [int(family) for (listed,) in rows for family in (listed or "").split()]


def families_at(tx: Transaction, revision: int, ids: Sequence[Id]) -> dict[str, int | None]:
    """Returns the family at a revision of those records that have moved since, by their id's
    text."""
    query = tx.select(moves, "id", "old_family").order_by(moves.c.revision.desc())
    wanted = tx.among(moves.c.id, list(map(str, ids)))
    return dict(tx.rows(query.where(moves.c.revision > revision, wanted)))


def trim(tx: Transaction, state: State) -> None:
    """Keeps twice as many moves as there are records: past that, the membership is a shorter read.

    One change trims little more than it has logged, however large the oldest revision is.
    """
    kept, added = max(_LEAST_KEPT, 2 * state.counts.records), tx.grown[moves.name]
    through = state.revision - kept if state.revision % _SLACK == 0 else 0
    if (excess := min(state.counts.n_moves + added - kept, state.counts.n_moves)) >= _SLACK:
        key = moves.c.revision, moves.c.id
        query = tx.select(moves, "revision", "id").order_by(*key).limit(1)
        for last in tx.rows(query.offset(min(excess, 2 * added + 2 * _SLACK) - 1)):
            tx.clear(moves, tuple_(*key) <= tuple_(*last))
            through = max(through, last[0])
    _forget_through(tx, state, through)


def forget_hashed_ids(tx: Transaction, state: State) -> None:
    """Cuts the logs off after the last move of a deleted record whose id is a hash of its text.

    The uploads of earlier releases made such ids.
    """
    hashed = moves.c.id.like("row-____________%"), moves.c.id.not_in(tx.select(points, "id"))
    query = tx.select(moves).add_columns(func.max(moves.c.revision)).where(*hashed)
    if last := tx.rows(query)[0][0]:
        tx.clear(moves, moves.c.revision <= last)
        _forget_through(tx, state, last)


def _forget_through(tx: Transaction, state: State, through: int) -> None:
    if through > state.history.logged_after:
        state.history = state.history.but(logged_after=through)
        tx.clear(revisions, revisions.c.revision < through)
        for table in (events, traces):
            tx.clear(table, table.c.revision <= through)
