"""A refresh under weighted linkage: the vertices near the change are clustered again.

Those are the *active* vertices. The rest of each family near them takes part as one fixed node.
"""

from dataclasses import replace

import numpy as np

from wfr_graph.db.tables import families, history, leaves, names, points, vertices
from wfr_graph.db.tables.points import Roster
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.corrections.enforce import held
from wfr_graph.graph.corrections.rules import Rules
from wfr_graph.graph.linkage.agglomerate import agglomerate
from wfr_graph.graph.linkage.components import components
from wfr_graph.graph.linkage.weighting import affinities
from wfr_graph.graph.matching.distinct import Keys, parted
from wfr_graph.graph.neighbors.background import remoteness
from wfr_graph.graph.upkeep.matching import endangered
from wfr_graph.graph.upkeep.settle import Region, settle, without_tiny_groups
from wfr_graph.store.core.distinct import stored_keys
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import working_level
from wfr_graph.store.corrections.pins import DRAWN, MOVED, in_a_move, pins_on, rules_of
from wfr_graph.store.publish.some_families import Regrouping
from wfr_graph.values.arrays import Bools, Ints, best_of_each, locate, through
from wfr_graph.values.settings import ENTITIES, TOPICS

_INSIDE = 0.8
"""A newcomer with this share of its weight inside its family is not active."""
_BORDER = 4
"""So many of a newcomer's nearest, if in another family, may be drawn over the border."""
_DUE = 0.3
"""A family is tested for a split once this share has changed. Less finds splits sooner."""
_NOVEL = 30
"""How many ordinary changes a newcomer counts for, if all its neighbours are new too."""
_BY_CHANCE = 0.15
"""By this share, a list may hold more recent records than usual before they suggest a new topic."""
_SPARE = 300
"""A refresh also tests families that may hide a new topic before they are due, up to so many
members in all."""


def redrawn(tx: Transaction, state: State, nearby: LocalGraph, newcomers: Roster) -> Regrouping:
    new = np.unique(newcomers.vertex)
    reviewed = _to_review(tx, state, nearby, new)
    if state.settings.distinct:
        # A newcomer may take the place of a worse match, so the families around it are drawn anew.
        around = nearby.families(np.append(new, nearby.lists(new).neighbors[:, :_BORDER]))
        reviewed = np.union1d(reviewed, around[around >= 0])
    active = np.union1d(
        _in_doubt(state, nearby, new), points.roster_of(tx, "family", reviewed).vertex
    )
    # Placed outliers come in groups that are too small to be families, and move as such.
    outliers = nearby.first_points(active[nearby.families(active) < 0])
    groups = leaves.stretches(tx, outliers[outliers < state.backlog.placed_below], state.found.tau)
    grouped = points.roster_of(tx, "point", np.concatenate([outliers[:0], *groups]))
    active = np.union1d(active, grouped.vertex)

    members = points.roster_of(tx, "vertex", active)
    members = members.beside(newcomers[locate(active, newcomers.vertex) < 0])
    numbering = Numbering.of(members[np.argsort(members.point)])
    return _Nodes(tx, state, nearby, active, numbering).clustered(tx, state, reviewed)


def _in_doubt(state: State, nearby: LocalGraph, new: Ints) -> Ints:
    """Returns the new vertices that may belong elsewhere, and the neighbours that they may draw."""
    lists, own = nearby.lists(new), nearby.families(new)
    theirs, present = nearby.families(lists.neighbors), lists.neighbors >= 0
    outside = (theirs != own[:, None]) | (theirs < 0)
    weights = affinities(lists.resemblances) * present
    on_a_border = (weights * outside).sum(axis=1) >= (1 - _INSIDE) * weights.sum(axis=1)
    noise = remoteness(lists.distances) > state.found.findings.reaches.noise
    drawn = outside & present & ((np.arange(outside.shape[1]) < _BORDER) | (theirs < 0))
    return np.append(new[on_a_border | (own < 0) | noise], lists.neighbors[drawn])


def _to_review(tx: Transaction, state: State, nearby: LocalGraph, new: Ints) -> Ints:
    """Counts the changes in each family, and returns the families to test for a split now."""
    lists = nearby.lists(new)
    # Near-copies fill each other's lists, which would look like a new topic, so they do not count.
    counts = lists.distances[:, 0] > state.found.findings.reaches.copy
    family = np.where(counts, nearby.families(new), -1)
    departed, departures = history.departures_since(tx, state.backlog.refreshed_at, True)
    old = families.read(tx, np.append(family, departed))
    at = locate(old.family, family[family >= 0])
    neighbors = nearby.first_points(lists.neighbors[family >= 0])
    # Where a new topic gathers, the lists hold far more recent records than the store does.
    since = old.reviewed_below[at]
    recent = (neighbors >= since[:, None]).sum(axis=1) / (neighbors >= 0).sum(axis=1).clip(min=1)
    usual = ((state.counts.next_point - since) / max(1, state.counts.records)).clip(max=0.5)
    novelty = np.bincount(at, _NOVEL * (recent - usual - _BY_CHANCE).clip(min=0), len(old))
    suspicion = novelty + np.append(departures, 0)[locate(departed, old.family)]
    changes = old.changes + suspicion + np.bincount(at, minlength=len(old))
    families.write(tx, old, replace(old, changes=changes))

    urgency = changes / old.size
    spare = np.flatnonzero((urgency < _DUE) & (suspicion > 0) & (old.size <= _SPARE))
    spare = spare[np.argsort(-urgency[spare], kind="stable")]
    spare = spare[np.cumsum(old.size[spare]) <= _SPARE]
    return np.union1d(old.family[urgency >= _DUE], old.family[spare])


class _Nodes:
    """The graph that a refresh clusters.

    The first `count` nodes are the active vertices, among which near-copies share a node. A node
    for the rest of each family in `rows` follows, and holds the members that are not active.
    """

    def __init__(
        self, tx: Transaction, state: State, nearby: LocalGraph, active: Ints, members: Numbering
    ) -> None:
        self.nearby, self.active, self.members = nearby, active, members
        self.lists = lists = nearby.lists(active)
        ring = np.setdiff1d(lists.neighbors[lists.neighbors >= 0], active)
        self.rows = families.read(tx, np.union1d(members.roster.family, nearby.families(ring)))

        family, neighbor = nearby.families(active), locate(active, lists.neighbors)
        near_copy = lists.distances <= state.found.findings.reaches.copy
        near_copy &= nearby.families(lists.neighbors) == family[:, None]
        both_active = near_copy & (neighbor >= 0)
        self.node = components(len(active), np.nonzero(both_active)[0], neighbor[both_active])
        self.count = int(self.node.max(initial=-1)) + 1
        # A near-copy of a vertex that is not active must stay with it.
        self.fixed = self._any((near_copy & (neighbor < 0)).any(axis=1) & (family >= 0), True)

        rest = locate(self.rows.family, nearby.families(ring))
        nodes = np.append(self.node, np.where(rest >= 0, self.count + rest, -1))
        self.weights = nearby.weights(np.append(active, ring), nodes, self.count, len(self.fixed))

    def _any(self, marked: Bools, rests: bool = False) -> Bools:
        """Marks the nodes that have a marked active vertex. The other nodes get `rests`."""
        return np.append(np.bincount(self.node, marked) > 0, np.full(len(self.rows), rests))

    def clustered(self, tx: Transaction, state: State, reviewed: Ints) -> Regrouping:
        members, rows, count = self.members, self.rows, self.count
        at = locate(self.active, members.roster.vertex)
        row = locate(rows.family, members.roster.family)
        node = np.where(at >= 0, through(self.node, at), count + row)
        rest_size = rows.size - np.bincount(row[(at >= 0) & (row >= 0)], minlength=len(rows))
        sizes, has_rest = np.append(np.bincount(node[at >= 0]), rest_size), rest_size > 0

        region, findings = self._region(state, reviewed, has_rest), state.found.findings
        if (keys := self._keys(tx, state, node)) is None:
            component = settle(region, working_level(state), findings.grain == ENTITIES)
        else:
            merges = agglomerate(self.weights, region.mass, keys=keys)
            component = merges.cut(len(sizes), state.found.tau)
        blank = np.isin(self.active, vertices.blank(tx, state))
        noise = ~self._any(
            ~(blank | (remoteness(self.lists.distances) > findings.reaches.noise)), True
        )
        component[noise] = component.max(initial=0) + 1 + np.arange(noise.sum())
        if findings.grain == TOPICS:
            records = np.append(sizes[:count], rows.size * has_rest)
            component = without_tiny_groups(self.weights, component, records, noise)

        rules, following = self._corrections(tx, state)
        pinned = np.append(np.zeros(count, dtype=bool), (rows.curated > 0) & has_rest)
        pinned[node[members.first[rules.vertex]]] = True
        named = endangered(
            region.family,
            component,
            region.placed & (sizes > 0),
            names.read(tx, rows.family),
            sizes,
        )
        component = held(
            component, region.family, region.mass, pinned | named, self._any(following)
        )
        component = parted(component, keys, pinned | (np.arange(len(pinned)) >= count))
        mass = np.where(at >= 0, 1 / np.bincount(node)[node], 0)
        return Regrouping(
            members, mass, component[node], rules, rows, component[count:], reviewed.tolist()
        )

    def _keys(self, tx: Transaction, state: State, node: Ints) -> Keys:
        """`node` has the node of each member. All the others count for the rest of their family."""
        if not state.settings.distinct:
            return None
        others = points.roster_of(tx, "family", self.rows.family)
        others = others[~np.isin(others.point, self.members.roster.point)]
        owner = np.append(node, self.count + locate(self.rows.family, others.family))
        return stored_keys(
            tx, state, np.append(self.members.roster.point, others.point), owner, len(self.fixed)
        )

    def _region(self, state: State, reviewed: Ints, has_rest: Bools) -> Region:
        """A node has the family and the age of its oldest vertex."""
        rows, nearby = self.rows, self.nearby
        oldest = self.active[best_of_each(self.node, -nearby.first_points(self.active))]
        family, first_point = nearby.families(oldest), nearby.first_points(oldest)
        row, rests = locate(rows.family, family), np.ones(len(rows), dtype=bool)
        rest_mass = np.maximum(rows.mass - np.bincount(row[row >= 0], minlength=len(rows)), 1)
        return Region(
            self.weights,
            mass=np.append(np.ones(self.count), np.where(has_rest, rest_mass, 1e-9)),
            family=np.append(family, rows.family),
            fixed=self.fixed,
            placed=np.append(first_point < state.backlog.placed_below, rests),
            reviewed=np.append(np.isin(family, reviewed), ~rests),
            young=np.append(first_point >= np.append(rows.reviewed_below, 0)[row], ~rests),
            imposed=state.found.tau != state.found.anchor,
        )

    def _corrections(self, tx: Transaction, state: State) -> tuple[Rules, Bools]:
        """Returns the rules for the members, and marks the active vertices that follow a move.

        A vertex follows if its best neighbour is in its family, and a person has moved it there.
        """
        nearby, best = self.nearby, self.lists.best()[0]
        pins = pins_on(tx, state, np.union1d(self.members.roster.point, nearby.first_points(best)))
        following = np.isin(nearby.first_points(best), pins.point[in_a_move(pins, MOVED, DRAWN)])
        following &= nearby.families(best) == nearby.families(self.active)
        return rules_of(pins, self.members), following
