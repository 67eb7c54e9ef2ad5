"""The whole families that a correction touches: read once, regrouped, and written back."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from wfr_graph.db.tables import edges, families, leaves, points
from wfr_graph.db.tables.corrections import Pins
from wfr_graph.db.tables.points import Point
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.corrections.overrides import natural, overruled
from wfr_graph.graph.corrections.rules import Rules
from wfr_graph.graph.corrections.subgraph import Subgraph
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.upkeep.matching import match_families
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import measured, rule_of
from wfr_graph.store.corrections.pins import groups_of, pins_on, rules_of
from wfr_graph.store.publish.ledger import Moves
from wfr_graph.store.publish.some_families import rate, relocate, write_rows
from wfr_graph.values.arrays import Bools, Ints, locate
from wfr_graph.values.results import Event


class Scope:
    """Its vertices go by their positions. An outlier brings the group that it is in at τ."""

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
        loose = np.array([r.vertex for r in records if r.family < 0], dtype=np.int64)
        first_point = self.nearby.first_points(loose)
        stretches = leaves.stretches(
            tx, first_point[leaves.are_leaves(tx, first_point)], state.found.tau
        )
        fellows = points.roster_of(tx, "point", np.concatenate([first_point[:0], *stretches]))
        roster = points.roster_of(tx, "family", wanted[wanted >= 0])
        roster = roster.beside(points.roster_of(tx, "vertex", np.union1d(loose, fellows.vertex)))
        self.numbering = Numbering.of(roster[np.argsort(roster.point)])
        self.family = self.numbering.roster.family[self.numbering.first]
        self.group = groups_of(self.numbering)
        for stretch in stretches:
            self.group[self.vertices_of(stretch)] = self.group[self.vertices_of(stretch[:1])]
        self.pins = pins_on(tx, state, self.numbering.roster.point)
        self.labels = self.family
        """Each vertex's family, once `publish` has run."""

    def vertices_of(self, point: Ints | Sequence[int]) -> Ints:
        return self.numbering.vertex[locate(self.numbering.roster.point, np.asarray(point))]

    def points_of(self, among: Bools) -> Ints:
        return self.numbering.roster.point[among[self.numbering.vertex]]

    def rules(self, pins: Pins) -> Rules:
        return rules_of(pins, self.numbering)

    @cached_property
    def subgraph(self) -> Subgraph:
        return Subgraph.of(self.nearby.lists(self.numbering.numbers), self.numbering.numbers)

    def publish(
        self,
        group: Ints,
        rules: Rules,
        heirs: Mapping[int, int | None],
        loose: Bools | None = None,
    ) -> tuple[list[Event], Moves]:
        """Makes each group a family, unless all of it is `loose` and none of it is pinned.

        `heirs` decides, for the groups of some vertices, which id they keep; None asks for a new
        one. No family becomes an outlier here for being small.
        """
        tx, state, numbering, roster = self.tx, self.state, self.numbering, self.numbering.roster
        group, pinned = np.unique(group, return_inverse=True)[1], rules.marks(len(group))
        loose = self.family < 0 if loose is None else loose
        counts = np.where(np.bincount(group, pinned | ~loose) > 0, np.bincount(group), 0)
        number = np.where(counts > 0, np.argsort(np.argsort(-counts, kind="stable")), -1)[group]
        decided = {int(number[at]): id_ for at, id_ in reversed(list(heirs.items()))}
        decided.pop(-1, None)
        settled = np.ones(len(roster), dtype=bool)
        matching = match_families(
            roster.family,
            number[numbering.vertex],
            settled,
            state.counts.next_family,
            None,
            decided,
        )
        new = matching.labels
        state.counts = state.counts.but(next_family=matching.next_family)
        self.labels = new[numbering.first]

        rows = families.read(tx, np.unique(self.family))
        mass = np.append(rows.mass / rows.size, 1)[locate(rows.family, roster.family)]
        write_rows(tx, rows, new, np.ones(len(new), np.int64), mass, pinned[numbering.vertex])
        families.mark_reviewed(
            tx, np.setdiff1d(self.labels, [-1, *rows.family]), state.counts.next_point
        )
        state.counts = state.counts.plus(
            n_outliers=int((new < 0).sum() - (roster.family < 0).sum())
        )

        self._hang_newcomers()
        if state.settings.linkage == "single":
            self._overrule(group, rules)
        grouped = np.where(new >= 0, new, -2 - group[numbering.vertex])
        moves = relocate(tx, state, roster, grouped, settled, self.nearby, state.counts.next_point)
        sure = rules.vouched(len(group))[numbering.vertex]
        rate(tx, state, replace(roster, family=new), settled, sure, self.nearby)
        state.backlog = state.backlog.plus(grafted=int((new != roster.family).sum()))
        state.history = state.history.but(corrected_at=state.revision)
        return matching.events, moves

    def _hang_newcomers(self) -> None:
        """Records that only hang on others must be leaves before those others can move."""
        state = self.state
        hung = max(state.backlog.placed_below, state.backlog.leaves_below)
        new = points.since(self.tx, hung)
        group = np.where(new.family >= 0, new.family, -2 - new.vertex)
        relocate(self.tx, state, new, group, np.ones(len(new), dtype=bool), self.nearby, hung)
        state.backlog = state.backlog.but(leaves_below=state.counts.next_point)

    def _overrule(self, group: Ints, rules: Rules) -> None:
        tx, state, first_points = self.tx, self.state, self.numbering.first_points
        stored = Edges(*edges.read(tx, first_points))
        copies = np.setdiff1d(self.numbering.roster.point, first_points)
        stored = stored[~np.isin(stored.target, copies)]
        # The ends beyond the scope come after its vertices, each in a group of its own.
        point = np.append(
            first_points, np.setdiff1d(np.append(stored.source, stored.target), first_points)
        )
        order = np.argsort(point)
        source, target = order[locate(point[order], np.array(stored.arrays[:2]))]
        listed = natural(
            replace(stored, source=source, target=target), state.found.tau, rule_of(state).scale
        )
        group = np.append(group, len(group) + np.arange(len(point) - len(group)))
        wanted = overruled(listed, group, rules, state.found.tau).renumbered(point)
        edges.remove(tx, stored.without(wanted, by_score=True).arrays)
        edges.add(tx, measured(tx, state, wanted.without(stored, by_score=True)).arrays)
