"""Reading families: as published, or cut at any τ. This touches neither vectors nor Faiss."""

from wfr_graph.arrays import Ints
from wfr_graph.db import edges
from wfr_graph.db.catalog import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.components import igraph_components, number_families
from wfr_graph.results import Clustering
from wfr_graph.store.handle import Handle
from wfr_graph.store.layout import Layout


def labels_at(tx: Transaction, state: State, layout: Layout, tau: float | None) -> Ints:
    """Returns the published labels, or the components of the edges with score >= τ."""
    if tau is None:
        return layout.roster.family
    source, target = (layout.rows_of(tx, end) for end in edges.at_least(tx, tau))
    return number_families(igraph_components(len(layout.vertex), source, target), state.settings)


def families(handle: Handle, tau: float | None) -> Clustering:
    with handle.open() as (tx, state):
        layout = Layout.read(tx)
        labels = labels_at(tx, state, layout, tau)
    return Clustering(layout.roster.ids, labels, state.tau if tau is None else tau)
