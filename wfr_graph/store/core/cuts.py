"""Reading families and their members: as published, or cut at any τ. This needs no Faiss."""

from dataclasses import replace

import numpy as np

from wfr_graph.db.tables import edges, points, vertices
from wfr_graph.db.tables.families import sizes
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.linkage.components import igraph_components, number_families
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.numbering import Numbering, rows_of
from wfr_graph.store.core.sliced import Sliced
from wfr_graph.values.arrays import Ints, locate
from wfr_graph.values.errors import NotFoundError, brief
from wfr_graph.values.results import Clustering, Member
from wfr_graph.values.slices import Slice

NOTHING = Clustering([], np.empty(0, int), 0, confidence=np.empty(0), runner_up=np.empty(0, int))


def published(tx: Transaction, state: State) -> Clustering:
    ids, (point, family, rival, confidence) = points.ids_with(
        tx, "point", "family", "rival", "confidence"
    )
    return Clustering(
        ids,
        family,
        state.found.tau,
        grain=state.found.findings.grain,
        doubt=state.doubt,
        confidence=confidence,
        runner_up=points.runner_up(family, locate(point, rival)),
    )


def families(handle: Handle, tau: float | None) -> Clustering:
    with handle.open() as (tx, state):
        if tau is None:
            return published(tx, state)
        ids, (point,) = points.ids_with(tx, "point")
        return Clustering(ids, _cut(tx, state, point, tau), tau)


def members(handle: Handle, tau: float | None, family: int | None, wanted: Slice) -> list[Member]:
    with handle.open() as (tx, state):
        if tau is None and isinstance(family, int) and abs(family) < 2**62:
            # One published family is read without a look at the other records.
            if family == -1 or sizes(tx, [family]):
                return members_of(tx, state, Sliced.read(tx, state, wanted, family).point.tolist())
            raise _no_family(family)
        return members_at(tx, state, Numbering.read(tx), tau, family, wanted)[1]


def members_at(
    tx: Transaction,
    state: State,
    numbering: Numbering,
    tau: float | None,
    family: int | None,
    wanted: Slice | None = None,
) -> tuple[Ints, list[Member]]:
    """Returns the rows and the records of one family or of all, as published or at τ.

    The family -1 is the outliers, who may be none.
    """
    point = numbering.roster.point
    labels = numbering.roster.family if tau is None else _cut(tx, state, point, tau)
    rows = np.arange(len(labels)) if family is None else np.flatnonzero(labels == family)
    if not len(rows) and family not in (None, -1):
        raise _no_family(family)
    if wanted:
        rows = rows[np.isin(point[rows], Sliced.read(tx, state, wanted).point)]
    pairs = zip(members_of(tx, state, point[rows].tolist()), labels[rows].tolist(), strict=True)
    return rows, [m if m.family == label else replace(m, family=label) for m, label in pairs]


def _no_family(family: int | None) -> NotFoundError:
    return NotFoundError(f"There is no family {brief(family)} at this level.")


def _cut(tx: Transaction, state: State, point: Ints, tau: float) -> Ints:
    """Labels the components of the edges with score >= τ."""
    source, target = (rows_of(tx, point, end) for end in edges.at_least(tx, tau))
    counted = ~np.isin(point, points.roster_of(tx, "vertex", vertices.blank(tx, state)).point)
    return number_families(igraph_components(len(point), source, target), state.settings, counted)
