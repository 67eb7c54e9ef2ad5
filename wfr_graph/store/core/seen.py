"""Refusing a change that would mean something else now than when its user looked.

A change calls `require` in its own transaction, with what it names. That reads only the logs of
what has happened since, and does nothing outside `FamilyStore.as_seen`.
"""

from collections.abc import Collection, Sequence
from contextvars import ContextVar

from wfr_graph.db.tables import catalog, corrections, history, points
from wfr_graph.db.transaction import Transaction
from wfr_graph.values.errors import OutdatedError, brief
from wfr_graph.values.records import Id

revision = ContextVar[int | None]("seen", default=None)
"""The revision that the user of the present call saw."""

_HAPPENED = {
    "merge": "family {0.family} was merged into family {0.other}",
    "split": "family {0.family} was split off from family {0.other}",
    "end": "family {0.family} has ended",
    "birth": "family {0.family} was formed",
}


def require(
    tx: Transaction,
    families: Collection[int] = (),
    ids: Sequence[Id] = (),
    named: Collection[int] | None = (),
    level: bool = False,
) -> None:
    """Raises unless these are as their user saw them.

    `families` may gain and lose members, but must not be merged, split, ended or renamed. The
    records `ids` must have the same family and vector. Of the families `named`, or for None of all,
    only the names count. The `level` must not have been drawn anew or corrected.
    """
    if (seen := revision.get()) is None:
        return
    state = catalog.load_state(tx)
    if not state.history.logged_after <= seen <= state.revision:
        changes = ["the collection has changed too much, or has been replaced"]
    else:
        changes = [
            *_of_records(tx, seen, ids),
            *(
                _HAPPENED[event.kind].format(event)
                for event in (history.events_since(tx, seen, None, None) if families else ())
                if event.kind in _HAPPENED and (event.family in families or event.other in families)
            ),
            *(
                f"family {family} was renamed" if family >= 0 else "a theme was renamed"
                for family in history.renamed_since(tx, seen)
                if named is None or family in named or family in families
            ),
            *(_of_the_level(tx, seen) if level else ()),
        ]
    if changes:
        raise OutdatedError(f"Since you last looked, {changes[0]}. Nothing was changed.")


def _of_records(tx: Transaction, seen: int, ids: Sequence[Id]) -> list[str]:
    now, first_new = points.by_id(tx, ids), history.next_point_at(tx, seen)
    then = history.families_at(tx, seen, ids) if ids else {}
    return [
        *(f"the record {brief(key)} was deleted" for key in then if key not in now),
        *(
            f"the record {brief(record.id)} was stored anew, and may read otherwise"
            for record in now.values()
            if record.point >= first_new
        ),
        *(
            f"the record {brief(record.id)} has changed its family"
            for key, record in now.items()
            if then.get(key, record.family) != record.family
        ),
    ]


def _of_the_level(tx: Transaction, seen: int) -> list[str]:
    if history.clustered_since(tx, seen):
        return ["the families were drawn anew"]
    return [f"someone {c.summary}" for c in corrections.listed(tx) if (c.revision or 0) > seen]
