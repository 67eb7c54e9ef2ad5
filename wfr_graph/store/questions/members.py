"""Records with their metadata."""

from dataclasses import replace

import numpy as np

from wfr_graph.arrays import Ints, blocks
from wfr_graph.db import points
from wfr_graph.db.catalog import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.errors import NotFoundError, brief
from wfr_graph.results import Member
from wfr_graph.store.handle import Handle
from wfr_graph.store.numbering import Numbering
from wfr_graph.store.questions.cuts import labels_at
from wfr_graph.times import as_datetime


def members_of(tx: Transaction, state: State, numbers: list[int]) -> list[Member]:
    """Returns the records with these point numbers, in the order given."""
    members = []
    for part in blocks(len(numbers), cells=1 << 14):
        found = points.by_point(tx, numbers[part])
        for number, metadata in zip(
            numbers[part], points.metadata_of(tx, numbers[part]), strict=True
        ):
            point = found[number]
            placed = point.family, point.score, point.typicality
            time = None if point.time is None else as_datetime(point.time)
            members.append(Member(point.id, *placed, metadata, state.text_fields, time))
    return members


def labelled(
    tx: Transaction, state: State, numbering: Numbering, labels: Ints, rows: Ints
) -> list[Member]:
    found = members_of(tx, state, numbering.roster.point[rows].tolist())
    pairs = zip(found, labels[rows].tolist(), strict=True)
    return [m if m.family == label else replace(m, family=label) for m, label in pairs]


def rows_in(labels: Ints, family: int | None) -> Ints:
    """Returns one family's rows, or all of them. -1 asks for the outliers, who may be none."""
    rows = np.arange(len(labels)) if family is None else np.flatnonzero(labels == family)
    if not len(rows) and family not in (None, -1):
        raise NotFoundError(f"There is no family {brief(family)} at this level.")
    return rows


def members(handle: Handle, tau: float | None, family: int | None) -> list[Member]:
    with handle.open() as (tx, state):
        if tau is None and isinstance(family, int) and abs(family) < 2**62:
            roster = points.roster_of(tx, "family", np.array([family]))
            return members_of(tx, state, roster.point[rows_in(roster.family, family)].tolist())
        numbering = Numbering.read(tx)
        labels = labels_at(tx, state, numbering, tau)
        return labelled(tx, state, numbering, labels, rows_in(labels, family))
