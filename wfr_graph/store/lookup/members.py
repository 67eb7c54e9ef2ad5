"""Records with their metadata."""

from dataclasses import replace

import numpy as np

from wfr_graph.db.tables import families
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core.cuts import labels_at
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.sliced import Sliced
from wfr_graph.values.arrays import Ints
from wfr_graph.values.errors import NotFoundError, brief
from wfr_graph.values.results import Member
from wfr_graph.values.slices import Slice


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


def members(handle: Handle, tau: float | None, family: int | None, wanted: Slice) -> list[Member]:
    with handle.open() as (tx, state):
        if tau is None and isinstance(family, int) and abs(family) < 2**62:
            rows_in(families.read(tx, [family]).family, family)
            return members_of(tx, state, Sliced.read(tx, wanted, family).point.tolist())
        numbering = Numbering.read(tx)
        labels = labels_at(tx, state, numbering, tau)
        rows = rows_in(labels, family)
        if wanted:
            rows = rows[np.isin(numbering.roster.point[rows], Sliced.read(tx, wanted).point)]
        return labelled(tx, state, numbering, labels, rows)
