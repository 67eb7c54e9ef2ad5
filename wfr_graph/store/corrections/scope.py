"""The whole families that a correction touches: read once, regrouped, and written back."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from wfr_graph.db.tables import families, leaves, points
from wfr_graph.db.tables.corrections import Pins
from wfr_graph.db.tables.points import Point
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.corrections.rules import Rules
from wfr_graph.graph.corrections.subgraph import Subgraph
from wfr_graph.graph.matching.distinct import Keys, parted
from wfr_graph.store.core.distinct import stored_keys
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.corrections.pins import groups_of, pins_on, rules_of
from wfr_graph.store.publish import overrides
from wfr_graph.store.publish.groups import numbered_by_size
from wfr_graph.store.publish.ledger import Moves
from wfr_graph.store.publish.some_families import Regrouping, place_newcomers, regroup
from wfr_graph.values.arrays import Bools, Ints, locate, through
from wfr_graph.values.results import Event


class Scope:
    """The families `whole` and those of some `records`, with all their members.

    An outlier brings the other outliers that it is joined with at τ. Vertices go by their positions
    in `numbering`. `group` is each one's family, or a negative number for each group of outliers.
    `family` stays as it was read, and `labels` has the families that `publish` has given.
    """

    def __init__(
        self,
        tx: Transaction,
        state: State,
        whole: Sequence[int] | Ints = (),
        records: Sequence[Point] = (),
        nearby: LocalGraph | None = None,
    ) -> None:
        self.tx, self.state, self.nearby = tx, state, nearby or LocalGraph(tx, state)
        wanted = np.unique([*whole, *(record.family for record in records)]).astype(np.int64)
        outliers = np.array([r.vertex for r in records if r.family < 0], dtype=np.int64)
        first_point = self.nearby.first_points(outliers)
        stretches = leaves.stretches(
            tx, first_point[leaves.are_leaves(tx, first_point)], state.found.tau
        )
        joined = points.roster_of(tx, "point", np.concatenate([first_point[:0], *stretches]))
        roster = points.roster_of(tx, "family", wanted[wanted >= 0])
        roster = roster.beside(points.roster_of(tx, "vertex", np.union1d(outliers, joined.vertex)))
        self.numbering = Numbering.of(roster[np.argsort(roster.point)])
        self.labels = self.family = self.numbering.families
        self.group = groups_of(self.numbering)
        for stretch in stretches:
            self.group[self.vertices_of(stretch)] = self.group[self.vertices_of(stretch[:1])]
        self.pins = pins_on(tx, state, self.numbering.roster.point)

    def vertices_of(self, point: Ints | Sequence[int]) -> Ints:
        """Returns each point's vertex, or -1 if it is not in the scope."""
        return through(
            self.numbering.vertex, locate(self.numbering.roster.point, np.asarray(point))
        )

    def points_of(self, among: Bools) -> Ints:
        return self.numbering.roster.point[among[self.numbering.vertex]]

    def rules(self, pins: Pins) -> Rules:
        return rules_of(pins, self.numbering)

    def same_ids(self, family: Ints) -> dict[int, int | None]:
        """Returns the `ids` for `publish` by which each of these families keeps its id.

        `family` has one for each vertex, or a negative number. One that has ended gets a new id.
        """
        kept, first = np.unique(family, return_index=True)
        ids = np.where(np.isin(kept, self.family), kept, np.array(None))
        return dict(zip(first[kept >= 0].tolist(), ids[kept >= 0], strict=True))

    @cached_property
    def subgraph(self) -> Subgraph:
        return Subgraph.of(self.nearby.lists(self.numbering.numbers), self.numbering.numbers)

    @cached_property
    def keys(self) -> Keys:
        return stored_keys(
            self.tx, self.state, self.numbering.roster.point, self.numbering.vertex, len(self.group)
        )

    def publish(
        self,
        group: Ints,
        rules: Rules,
        ids: Mapping[int, int | None],
        outlier: Bools | None = None,
    ) -> tuple[list[Event], Moves]:
        """Makes each group a family, however small, unless it has only outliers without pins.

        `ids` gives the groups of some vertices their ids, where None asks for a new one. By
        default, a vertex counts as an `outlier` if it is one now.
        """
        tx, state, members = self.tx, self.state, self.numbering
        group = np.unique(parted(group, self.keys, rules.marks(len(group))), return_inverse=True)[1]
        outlier = self.family < 0 if outlier is None else outlier
        is_family = np.bincount(group, rules.marks(len(group)) | ~outlier) > 0
        number = numbered_by_size(np.bincount(group), is_family)[group]
        # If several of the vertices are in one group, the first decides.
        ids = {int(number[at]): id_ for at, id_ in reversed(list(ids.items())) if number[at] >= 0}

        place_newcomers(tx, state, self.nearby)
        if state.settings.linkage == "single":
            overrides.enforce(tx, state, members, group, rules)
        rows = families.read(tx, np.unique(self.family))
        mass = np.append(rows.mass / rows.size, 1)[locate(rows.family, members.roster.family)]
        no_rest = np.full(len(rows), -1)
        found = Regrouping(members, mass, group[members.vertex], rules, rows, no_rest)
        matching, moves = regroup(
            tx, state, found, self.nearby, number[members.vertex], state.counts.next_point, ids
        )
        self.labels = matching.labels[members.first]
        state.backlog = state.backlog.plus(grafted=int((moves.old != moves.new).sum()))
        state.history = state.history.but(corrected_at=state.revision)
        return matching.events, moves
