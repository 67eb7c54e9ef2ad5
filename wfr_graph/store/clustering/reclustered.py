"""A recluster's result, and what has to be worked out before it can be published."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import IntEnum, auto

import numpy as np

from wfr_graph.db.tables import points
from wfr_graph.db.tables.points import Placements
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.level.offers import suggested_levels
from wfr_graph.graph.level.shortlist import KEPT
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.hierarchy import Leaves
from wfr_graph.graph.linkage.weighting import pair_scores
from wfr_graph.graph.upkeep.subtrees import Moving, ties_from
from wfr_graph.index.base import Index
from wfr_graph.index.search import build_index
from wfr_graph.store.core.numbering import rows_of
from wfr_graph.store.core.whole_graph import read_edges
from wfr_graph.store.publish.all_families import Publication
from wfr_graph.store.publish.groups import as_groups
from wfr_graph.store.publish.hierarchy import Reattachment
from wfr_graph.values.arrays import Bools, Ints, Matrix, through
from wfr_graph.values.progress import stage
from wfr_graph.values.rowwise import Blocks, picked
from wfr_graph.values.settings import APPROXIMATE


class Way(IntEnum):
    """How much a recluster writes. Each way also stores the labels that have changed."""

    recut = auto()
    """Nothing else, as the stored hierarchy is only cut at another level."""
    mend = auto()
    """The records that have changed family get new places in the stored hierarchy."""
    reorder = auto()
    """A new hierarchy over the stored edges, which single linkage keeps current."""
    regrow = auto()
    """New edges, and their hierarchy."""
    relist = auto()
    """New neighbour lists, new edges, and their hierarchy."""


@dataclass
class Reclustered:
    old: State
    """The collection as the snapshot saw it."""
    state: State
    """The same with the new settings."""
    publication: Publication
    way: Way
    new_index: bool
    """Whether the open indexes will be of no more use."""
    vectors: Matrix
    displaced: Bools
    """Marks the vertices that corrections keep from the families of the computed edges."""
    swap: Callable[[Transaction, State], None] | None = None
    """Run first in the writer's turn, if the vectors are not the stored ones."""
    other_themes: bool = False
    """Whether the themes are to be drawn anew."""
    stored: Placements = field(init=False)
    leaves: Leaves | None = None
    index: Index | None = None

    def prepare(self, tx: Transaction) -> None:
        """Does what publishing needs and a dry run does not."""
        state, computed = self.state, self.publication.computed
        graph, linked = computed.graph, computed.outcome.linked
        self.stored = points.read_placements(tx)
        if self.way is Way.mend:
            linked = replace(linked, edges=self._mended_edges(tx))
        elif self.way > Way.mend:
            self.leaves = computed.leaves()
        stage("Listing the levels")
        state.found = state.found.but(
            levels=suggested_levels(
                graph, linked, self.vectors, state.settings, KEPT, computed.outcome.swept
            ).to_json()
        )
        # New lists need an index too, for the records that may come meanwhile.
        wanted = self.way is Way.relist or self.new_index
        if wanted and state.settings.index in APPROXIMATE and not isinstance(graph.blocks, Blocks):
            self.index = build_index(
                self.vectors,
                state.settings,
                computed.numbers,
                graph.lists.radii,
                graph.lists.neighbors,
            )

    def _mended_edges(self, tx: Transaction) -> Edges:
        """Returns the edge table as it will be, between the computed vertices."""
        publication, numbering = self.publication, self.publication.numbering
        stored = read_edges(tx, numbering)
        if not (moving := unsettled(publication, self.old.backlog.placed_below)).any():
            return stored
        reattach = Reattachment(
            tx,
            self.state,
            *moves_of(publication, moving, self.state),
            self.old.backlog.placed_below,
        )
        new = reattach.tree_edges(reattach.subtrees.attachments)
        source, target = (
            numbering.vertex[rows_of(tx, numbering.roster.point, end)] for end in new.arrays[:2]
        )
        touched = moving[numbering.first]
        stored = stored[~(touched[stored.source] | touched[stored.target])]
        return Edges.joined([stored, replace(new, source=source, target=target)])


def unsettled(publication: Publication, placed: int) -> Bools:
    """Marks the records whose place in the stored hierarchy does not suit their new label."""
    roster, family = publication.numbering.roster, publication.matching.labels
    return np.asarray((family != roster.family) | (family < 0) | (roster.point >= placed))


def moves_of(publication: Publication, moving: Bools, state: State) -> tuple[Moving, Edges]:
    """Returns these records with their new groups, and the ties that they may hang on."""
    computed, first_points = publication.computed, publication.first_points
    point, vertex = publication.numbering.roster.point[moving], publication.vertex[moving]
    component = computed.outcome.component
    plan = Moving(
        point,
        first_points[vertex],
        as_groups(publication.matching.labels[moving], component[vertex]),
    )
    owners: Ints = vertex[plan.first_point == point]
    lists = picked(computed.graph.blocks, owners)
    target = through(first_points, lists.neighbors)
    kin = component[lists.neighbors] == component[owners, None]
    score = pair_scores(lists, computed.outcome.linked.findings.reaches, state.settings)
    return plan, ties_from(first_points[owners], lists, score, target, kin, plan.rows(target) >= 0)
