"""The bookkeeping that every change ends with: family sizes, the logs and the collection's row."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wfr_graph.db.tables import catalog, families, history, names, themes, vanished
from wfr_graph.db.tables.families import FamilyRows
from wfr_graph.db.tables.history import ABSENT
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.topics import labelling, lost_names, theming
from wfr_graph.store.topics.label_words import Sampler
from wfr_graph.values.arrays import Floats, Ints
from wfr_graph.values.errors import some
from wfr_graph.values.records import Id
from wfr_graph.values.results import Event, Refreshed

LAPSE = "lapse"


@dataclass(frozen=True)
class Moves:
    """Records with their families before and after. One that is not stored is ABSENT."""

    ids: list[Id]
    old: Ints
    new: Ints

    @classmethod
    def of(cls, ids: Sequence[Id], old: Ints | int, new: Ints | int) -> Self:
        return cls(list(ids), np.full(len(ids), old), np.full(len(ids), new))

    @classmethod
    def net(cls, steps: Sequence["Moves"]) -> Self:
        """Returns one move for each record that the steps leave in another family."""
        ids = [id_ for step in steps for id_ in step.ids]
        none = np.empty(0, dtype=np.int64)
        old, new = (np.concatenate([none, *(getattr(s, n) for s in steps)]) for n in ("old", "new"))
        if len(steps) > 1:
            last = {str(id_): row for row, id_ in enumerate(ids)}
            first = {str(id_): row for row, id_ in reversed(list(enumerate(ids)))}
            ids = [ids[row] for row in last.values()]
            old, new = old[[first[key] for key in last]], new[list(last.values())]
        if len(rows := np.flatnonzero(old != new)) < len(ids):
            ids = [ids[row] for row in rows.tolist()]
        return cls(ids, old[rows], new[rows])


def _rows_of(tx: Transaction, family: Ints) -> tuple[FamilyRows, Ints]:
    """Returns the rows of some records' families, and each record's row. Outliers are left out."""
    distinct, row = np.unique(family[family >= 0], return_inverse=True)
    if len(rows := families.read(tx, distinct)) < len(distinct):
        raise tx.damaged("a record is in a family that does not exist")
    return rows, row


def count_arrivals(tx: Transaction, state: State, family: Ints, mass: Floats) -> None:
    """Adds new records, each with its `mass`, to the sizes of their families."""
    state.counts = state.counts.plus(n_outliers=int((family < 0).sum()))
    old, row = _rows_of(tx, family)
    size, more = np.bincount(row), np.bincount(row, mass[family >= 0])
    families.write(tx, old, replace(old, size=old.size + size, mass=old.mass + more))


def count_departures(tx: Transaction, state: State, family: Ints) -> list[Event]:
    """Takes deleted records off their families' sizes. Returns an event for each emptied family."""
    state.counts = state.counts.plus(n_outliers=-int((family < 0).sum()))
    old, row = _rows_of(tx, family)
    size = old.size - np.bincount(row)
    families.write(tx, old, replace(old, size=size, mass=old.mass * size / old.size))
    ended = zip(old.family[size <= 0].tolist(), old.size[size <= 0].tolist(), strict=True)
    return [Event("end", number, None, records) for number, records in ended]


def record(
    tx: Transaction,
    state: State,
    action: str,
    events: Sequence[Event] = (),
    steps: Sequence[Moves] = (),
    grown: Ints | None = None,
    renamed: Iterable[int] = (),
    other_themes: bool = False,
) -> Refreshed:
    """Records the revision that `state` has advanced to, and returns its events with names.

    It also keeps themes, names and labels current. An insert leaves the labels alone to be quick,
    so the next refresh passes the families that have `grown`. `renamed` are those whose names a
    person has changed. With `other_themes`, the themes are drawn anew.
    """
    moves, lost = Moves.net(steps), []
    lapses = [event for event in events if event.kind == LAPSE]
    events = [event for event in events if event.kind != LAPSE]
    if events:
        # The families that end have their names and labels only until now.
        events = lost_names.with_names(tx, events)
        lost = lost_names.retire(tx, state, events, moves.ids, moves.old)
        lost_names.give_back(tx, state, events)
        if state.counts.n_vanished and action != history.VANISH:
            vanished.follow(tx, events)
    catalog.count_rows(tx, state)
    whole = action in history.CLUSTERINGS or other_themes
    samples = Sampler(tx, state)
    redrawn = (whole or events) and theming.follow(samples, events, whole, other_themes)
    if redrawn or whole:
        labelling.update_labels(tx, state, None, themes.sizes(tx) if redrawn else (), samples)
    elif events or grown is not None or any((step.old > ABSENT).any() for step in steps):
        touched = [*(step.old for step in steps), moves.new, *([] if grown is None else [grown])]
        labelling.update_labels(tx, state, np.unique(np.concatenate(touched)))
    if events:
        # The new families have theirs only now.
        events = lost_names.with_names(tx, events)
        lost += [e.name for e in events if e.name and action == "fit" and e.kind == "end"]
        report_lost(sorted(set(lost) - set(names.read(tx).values())) if lost else [])
    history.record(tx, state, action, events, renamed)
    history.record_moves(tx, state, moves.ids, moves.old, moves.new)
    if action == "fit":
        history.record_fit(tx, state)
    history.trim(tx, state)
    if lapses:
        _record_lapses(tx, state, lapses, waiting=action == history.VANISH)
    catalog.save_state(tx, state)
    moved = int(((moves.old != ABSENT) & (moves.new != ABSENT)).sum())
    return Refreshed((*events, *lapses), moved)


def _record_lapses(tx: Transaction, state: State, lapses: list[Event], waiting: bool) -> None:
    """A revision can hold only one event for each family, so lapses get revisions of their own."""
    logging.getLogger("wfr_graph").warning(
        "Corrections wait for their rows to return: %s."
        if waiting
        else "Corrections have lapsed, since their records are gone or replaced: %s.",
        some([event.other for event in lapses], 20),
    )
    while lapses:
        now = {event.family: event for event in reversed(lapses)}
        lapses = [event for event in lapses if now[event.family] is not event]
        state.advance()
        history.record(tx, state, LAPSE, list(now.values()))


def report_lost(lost: Sequence[str]) -> None:
    if lost:
        logging.getLogger("wfr_graph").warning("No family is called %s any more.", some(lost, 20))
