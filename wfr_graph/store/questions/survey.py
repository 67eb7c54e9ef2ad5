"""One snapshot of all that a picture of a collection needs."""

from dataclasses import dataclass

import numpy as np

from wfr_graph.arrays import Floats, Ints
from wfr_graph.db.vertices import StoredVectors
from wfr_graph.descriptions import Member
from wfr_graph.errors import InputError
from wfr_graph.graph.hierarchy import Leaves
from wfr_graph.results import Level
from wfr_graph.settings import Settings
from wfr_graph.store.handle import Handle
from wfr_graph.store.layout import Layout
from wfr_graph.store.questions.levels import shortlist_of
from wfr_graph.store.questions.members import members_of
from wfr_graph.store.snapshot import read_record_edges


@dataclass(frozen=True)
class Survey:
    settings: Settings
    tau: float
    revision: int
    suggested: list[Level]
    links: Floats
    """For every record in leaf order, the score at which it joins the one before."""
    published: Ints
    """Every record's published family, in leaf order."""
    positions: Ints
    """The sampled records' places in that order, ascending."""
    members: list[Member]
    vectors: Floats


def survey(handle: Handle, most: int) -> Survey:
    with handle.open() as (tx, state):
        layout = Layout.read(tx)
        if not (count := len(layout.vertex)):
            raise InputError(
                f"Collection {handle.collection!r} is empty, so there is nothing to show."
            )
        scored = read_record_edges(tx, layout)
        suggested = shortlist_of(tx, state, 5)
        leaves = Leaves.of(count, scored.source, scored.target, scored.score)
        positions = np.sort(np.random.default_rng(0).permutation(count)[:most])
        rows = leaves.order[positions]
        return Survey(
            settings=state.settings,
            tau=state.tau,
            revision=state.revision,
            suggested=suggested,
            links=leaves.link,
            published=layout.roster.family[leaves.order],
            positions=positions,
            members=members_of(tx, state, layout.roster.point[rows].tolist()),
            vectors=StoredVectors(tx, state, layout.roster.vertex[rows])[:],
        )
