"""Reading families: as published, or cut at any τ. This touches neither vectors nor Faiss."""

import numpy as np

from wfr_graph.db.tables import edges, points
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.linkage.components import igraph_components, number_families
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.numbering import Numbering, rows_of
from wfr_graph.values.arrays import Ints
from wfr_graph.values.results import Clustering

NOTHING = Clustering([], np.empty(0, int), 0, confidence=np.empty(0), runner_up=np.empty(0, int))


def families(handle: Handle, tau: float | None) -> Clustering:
    with handle.open() as (tx, state):
        if tau is None:
            ids, family, confidence, other = points.membership(tx)
            return Clustering(
                ids,
                family,
                state.found.tau,
                (),
                0,
                state.found.findings.grain,
                state.doubt,
                confidence,
                other,
            )
        ids, (point,) = points.ids_with(tx, "point")
        return Clustering(ids, _cut(tx, state, point, tau), tau)


def labels_at(tx: Transaction, state: State, numbering: Numbering, tau: float | None) -> Ints:
    """Returns the published labels, or those at τ."""
    return numbering.roster.family if tau is None else _cut(tx, state, numbering.roster.point, tau)


def _cut(tx: Transaction, state: State, point: Ints, tau: float) -> Ints:
    """Labels the components of the edges with score >= τ."""
    source, target = (rows_of(tx, point, end) for end in edges.at_least(tx, tau))
    return number_families(igraph_components(len(point), source, target), state.settings)
