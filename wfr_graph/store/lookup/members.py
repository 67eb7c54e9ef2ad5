"""Records with their metadata."""

from dataclasses import replace

import numpy as np

from wfr_graph.db.tables import points
from wfr_graph.db.tables.catalog import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core.cuts import labels_at
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.values.arrays import Ints
from wfr_graph.values.errors import NotFoundError, brief
from wfr_graph.values.results import Member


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
