"""The records nearest to a vector."""

from dataclasses import replace

import numpy as np

from wfr_graph.db.tables import points
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.records.intake import Batch
from wfr_graph.store.records.predict import Fetched
from wfr_graph.values.errors import InputError
from wfr_graph.values.results import Neighbor


def search(handle: Handle, batch: Batch, count: int) -> list[Neighbor]:
    if len(batch) != 1:
        raise InputError(f"search takes one text or one vector; got {len(batch):,}.")
    with handle.searching() as (tx, state):
        query = batch.vectors_for(state, handle.collection)
        if not state.records:
            return []
        index = handle.open_index.current(tx, state)
        wide = replace(state, settings=state.settings.changed({"n_neighbors": count}))
        candidates = index.nearest(query, max(min(count, state.n_vertices), state.settings.k))
        lists = Fetched.of(tx, state, index, candidates).lists(candidates, query, wide)
        found = lists.neighbors[0] >= 0
        resemblance = dict(
            zip(
                lists.neighbors[0, found].tolist(),
                lists.resemblances[0, found].tolist(),
                strict=True,
            )
        )
        roster = points.roster_of(tx, "vertex", lists.neighbors[0, found])
        values = np.array([resemblance[vertex] for vertex in roster.vertex.tolist()])
        best = np.argsort(-values, kind="stable")[:count]
        members = members_of(tx, state, roster.point[best].tolist())
    return list(map(Neighbor, members, values[best].tolist()))
