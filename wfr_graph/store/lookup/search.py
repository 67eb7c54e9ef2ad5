"""The records nearest to a vector."""

import numpy as np

from wfr_graph.db.tables import points
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.db.transaction import Transaction
from wfr_graph.index.distance import all_distances
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.sliced import Sliced
from wfr_graph.store.records.intake import vectors_for
from wfr_graph.store.records.predict import Fetched
from wfr_graph.values.arrays import Floats, Ints, locate, row_blocks
from wfr_graph.values.errors import InputError
from wfr_graph.values.records import Records
from wfr_graph.values.results import Neighbor
from wfr_graph.values.slices import Slice

_FURTHER = 300
"""So many of the nearest are tried for a slice, before all of its records are measured."""


def search(handle: Handle, records: Records, count: int, wanted: Slice) -> list[Neighbor]:
    if len(records) != 1:
        raise InputError(f"search takes one text or one vector; got {len(records):,}.")
    with handle.searching() as (tx, state):
        query = vectors_for(records, state, handle.collection)
        index = handle.open_index.current(tx, state)
        width = min(count + _FURTHER if wanted else count, state.counts.n_vertices)
        candidates = index.nearest(query, max(width, state.settings.k))
        if wanted:
            allowed = Sliced.read(tx, state, wanted)
            candidates = candidates[np.isin(candidates, allowed.vertex)][None]
            if candidates.size < 2 * count:
                candidates = _nearest_among(tx, state, query, np.unique(allowed.vertex), count)
        wide = state.settings.changed({"n_neighbors": count})
        lists = Fetched.of(tx, state, index, candidates).lists(candidates, query, wide)
        found = lists.neighbors[0] >= 0
        vertex, resemblance = lists.neighbors[0, found], lists.resemblances[0, found]
        roster, order = points.roster_of(tx, "vertex", vertex), np.argsort(vertex)
        roster = roster[np.isin(roster.point, allowed.point)] if wanted else roster
        values = resemblance[order][locate(vertex[order], roster.vertex)]
        best = np.argsort(-values, kind="stable")[:count]
        members = members_of(tx, state, roster.point[best].tolist())
    return list(map(Neighbor, members, values[best].tolist()))


def _nearest_among(
    tx: Transaction, state: State, query: Floats, vertices: Ints, count: int
) -> Ints:
    stored, metric = StoredVectors(tx, state, vertices), state.settings.metric
    parts = [all_distances(query, stored[part], metric)[0] for part in row_blocks(stored, 1 << 20)]
    return vertices[np.argsort(np.concatenate([[], *parts]), kind="stable")[None, :count]]
