"""What was written while a recluster computed, and how it is fitted to the result."""

from dataclasses import replace

import numpy as np

from wfr_graph.db.tables import history, points, vertices
from wfr_graph.db.tables.history import GraphChange
from wfr_graph.db.tables.points import Roster
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.weighting import pair_scores
from wfr_graph.graph.neighbors.lists import Lists
from wfr_graph.graph.upkeep.subtrees import Moving
from wfr_graph.index.base import Index
from wfr_graph.index.search import build_index
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import rule_of
from wfr_graph.store.publish.all_families import Publication
from wfr_graph.store.publish.groups import as_groups
from wfr_graph.store.publish.ledger import Moves
from wfr_graph.store.records.attach import add_vertices, tie_copies
from wfr_graph.store.records.delete import mend_lists
from wfr_graph.store.records.predict import CHUNK
from wfr_graph.values.arrays import Ints, blocks, locate, through
from wfr_graph.values.results import Clustering
from wfr_graph.values.rowwise import FIRST, stacked, visit


class ConcurrentWrites:
    def __init__(self, tx: Transaction, old: State, now: State, numbering: Numbering) -> None:
        """`old` and `numbering` are the collection as the snapshot saw it."""
        self.old = old
        roster, late = numbering.roster, points.since(tx, old.counts.next_point)
        if (now.backlog.deleted, now.backlog.refreshed_at) != (
            old.backlog.deleted,
            old.backlog.refreshed_at,
        ):
            point, family = points.families_by_point(tx)
            at = locate(point, roster.point)
            roster = replace(roster[at >= 0], family=family[at[at >= 0]])
        if (copies := late.vertex < old.counts.next_vertex).any():
            roster = roster.beside(late[copies])
        self.numbering = numbering if roster is numbering.roster else Numbering.of(roster)
        """The present records of the snapshot's vertices."""
        self.late = Numbering.of(late[~copies])
        """The records of the vertices that came later."""

    def relist(
        self, tx: Transaction, state: State, publication: Publication, index: Index | None
    ) -> None:
        """Stores the computed lists, then repeats on them the deletes and inserts since."""
        computed, alive = publication.computed, publication.first_points >= 0
        graph, numbers, late = computed.graph, computed.numbers, self.late
        vertices.clear_lists(tx, np.append(numbers[alive], late.numbers))
        radii, shortened, lost_edges, scale = [], [], [], rule_of(state).scale

        def store(found: Lists, first: int) -> None:
            rows, lists = np.arange(first, first + len(found)), found.renumbered(numbers)
            kept, owners = rows[alive[rows]], numbers[rows]
            vertices.add(
                tx,
                numbers[kept],
                publication.first_points[kept],
                graph.digests[kept],
                graph.own[kept],
                lists[alive[rows]].arrays,
            )
            broken = ~alive[rows, None] | ~(alive[found.neighbors] | (found.neighbors < 0))
            hit = broken.any(axis=1)
            radii.append(lists.radii[alive[rows]])
            shortened.append(owners[hit & alive[rows]])
            lost_edges.append(lists[hit].without(~broken[hit]).edges(scale, owners[hit]))

        visit(graph.blocks, store, FIRST)
        if alive.all() and not len(late.numbers):
            return
        if index is None:
            stored = StoredVectors(tx, state, numbers[alive])
            index = build_index(stored, state.settings, numbers[alive], stacked(radii))
        index.remove(numbers[~alive])
        traces = [
            mend_lists(tx, state, index, stacked(shortened)),
            GraphChange.of_lost(*Edges.joined(lost_edges).arrays[:3]),
        ]
        for part in blocks(len(late.numbers), cells=CHUNK):
            new = late.numbers[part]
            vectors = vertices.read_vectors(tx, state, new)
            traces.append(add_vertices(tx, state, index, new, vectors, late.first_points[part])[1])
        history.record_trace(tx, state, traces)

    def tie_copies(self, tx: Transaction) -> None:
        """Restores the edges between late copies, in an edge table that was written anew."""
        late = self.late
        copies = late.roster[late.first_points[late.vertex] != late.roster.point]
        tie_copies(tx, copies.vertex, copies.point)

    def labelled(
        self, tx: Transaction, state: State, publication: Publication
    ) -> tuple[Moves, Moving, Edges]:
        """Labels the late records by the new rule, unless a refresh has given them a new family.

        Returns their moves, their new groups, and the ties that they may hang on.
        """
        late, known, roster = self.late, publication.numbering, self.late.roster
        lists = Lists(*vertices.read_lists(tx, late.numbers, state.settings.k))
        numbers = np.append(known.numbers, late.numbers)
        gone = locate(numbers, lists.neighbors) < 0
        earlier = lists.without(gone | (lists.neighbors > late.numbers[:, None]))
        best, resemblance = earlier.best()
        parent = locate(numbers, best)
        follows = np.where(rule_of(state).admits(earlier), parent, -1)

        was, labels = roster.family[late.first], publication.matching.labels
        born = (was >= self.old.counts.next_family) & np.isin(was, labels)
        stays = (was >= 0) & (born | ~np.isin(was, known.roster.family))
        family = np.concatenate([labels[known.first], was, [-1]])
        for row in np.flatnonzero(~stays).tolist():
            family[len(known.numbers) + row] = family[follows[row]]
        new = family[len(known.numbers) : -1][late.vertex]
        points.place(tx, roster.point, roster.family, new, np.full(len(new), np.nan))

        # The computed outliers take the negative numbers that come before these.
        moving = Moving(
            roster.point,
            late.first_points[late.vertex],
            as_groups(new, len(publication.computed.numbers) + late.vertex),
        )
        scores = pair_scores(lists, state.found.findings.reaches, state.settings)
        ties = Edges(
            late.first_points,
            through(np.append(known.first_points, late.first_points), parent),
            scores[np.arange(len(lists)), earlier.resemblances.argmax(axis=1)],
            resemblance,
        )
        return Moves.of(roster.ids, roster.family, new), moving, ties[parent >= 0]

    def completed(self, tx: Transaction, result: Clustering, family: Ints) -> Clustering:
        """Adds the late records, in their order of insertion."""
        if not len(family):
            return result
        known: Roster = replace(self.numbering.roster, family=result.labels)
        every = known.beside(replace(self.late.roster, family=family))
        tail = int(np.searchsorted(known.point, self.old.counts.next_point))
        last = every[tail + np.argsort(every.point[tail:])]
        confidence, other = points.confidences(tx, points.where(tx, "point", last.point))
        assert result.confidence is not None
        assert result.runner_up is not None
        return replace(
            result,
            ids=[*known.ids[:tail], *last.ids],
            labels=np.append(known.family[:tail], last.family),
            confidence=np.append(result.confidence[:tail], confidence),
            runner_up=np.append(result.runner_up[:tail], other),
        )
