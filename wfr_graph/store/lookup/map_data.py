"""One snapshot of all that a picture of a collection needs."""

from dataclasses import dataclass

import numpy as np

from wfr_graph.db.tables import points
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.sliced import Sliced
from wfr_graph.store.core.whole_graph import read_leaves
from wfr_graph.store.levels.levels import shortlist_of
from wfr_graph.values.arrays import Floats, Ints
from wfr_graph.values.errors import InputError
from wfr_graph.values.results import Level, Member
from wfr_graph.values.settings import Settings
from wfr_graph.values.slices import Slice


@dataclass(frozen=True)
class MapData:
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


def map_data(handle: Handle, most: int, wanted: Slice | None = None) -> MapData:
    with handle.open() as (tx, state):
        numbering = Numbering.of(points.roster(tx, with_ids=False))
        if not len(numbering.vertex):
            raise InputError(
                f"Collection {handle.collection!r} is empty, so there is nothing to show."
            )
        leaves = read_leaves(tx, numbering)
        order, links = leaves.order, leaves.link
        if wanted:
            inside = Sliced.read(tx, state, wanted).point
            if not len(at := np.flatnonzero(np.isin(numbering.roster.point[order], inside))):
                raise InputError("No record is in this slice, so there is nothing to show.")
            # Two records join at the weakest link between them.
            order, links = order[at], np.minimum.reduceat(links[: at[-1] + 1], [0, *at[:-1] + 1])
        positions = _sample(numbering.roster.family[order], most)
        rows = order[positions]
        return MapData(
            settings=state.settings,
            tau=state.found.tau,
            revision=state.revision,
            suggested=shortlist_of(tx, state, 5),
            links=links,
            published=numbering.roster.family[order],
            positions=positions,
            members=members_of(tx, state, numbering.roster.point[rows].tolist()),
            vectors=StoredVectors(tx, state, numbering.roster.vertex[rows])[:],
        )


def _sample(family: Ints, most: int) -> Ints:
    """Returns a random sample's positions. Up to half of them go to giving each family one."""
    order = np.random.default_rng(0).permutation(len(family))
    _, first, sizes = np.unique(family[order], return_index=True, return_counts=True)
    assured = np.zeros(len(order), dtype=bool)
    assured[first[np.argsort(-sizes, kind="stable")[: most // 2]]] = True
    return np.sort(order[np.argsort(~assured, kind="stable")[:most]])
