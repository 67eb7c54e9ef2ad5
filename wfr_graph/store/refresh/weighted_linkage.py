"""Weighted linkage: which vertices a refresh thinks about again, and what becomes of them."""

from dataclasses import dataclass, replace

import numpy as np

from wfr_graph.db.tables import families, history, leaves, points
from wfr_graph.db.tables.families import FamilyRows
from wfr_graph.db.tables.points import Roster
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.corrections.enforce import held
from wfr_graph.graph.linkage.components import components
from wfr_graph.graph.linkage.weighting import affinities
from wfr_graph.graph.linkage.weights import Weights
from wfr_graph.graph.neighbors.noise import remoteness
from wfr_graph.graph.upkeep.settle import Region, settle, without_specks
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.core.whole_graph import working_level
from wfr_graph.store.corrections.pins import DRAWN, MOVED, in_a_move, pins_on
from wfr_graph.store.publish.some_families import Regrouping
from wfr_graph.values.arrays import Bools, Ints, best_of_each, locate
from wfr_graph.values.settings import ENTITIES, TOPICS

_AT_HOME = 0.8
"""A newcomer with this share of its weight inside its family stays without further thought."""
_BORDER = 4
"""So many of a newcomer's nearest, if in another family, may be drawn over the border."""
_DUE = 0.3
"""A family is tested for a split once this share has changed. Less finds splits sooner."""
_NOVEL = 30
"""How many ordinary changes a newcomer counts for, if all its neighbours are new too."""
_BY_CHANCE = 0.15
"""By this share, a list may hold more recent records than usual without raising suspicion."""
_SPARE = 300
"""Members of suspect families that a refresh tests even before they are due."""


def regrouping_of(
    tx: Transaction, state: State, nearby: LocalGraph, newcomers: Roster
) -> tuple[Regrouping, list[int]]:
    """Also returns the families that were tested for a split."""
    new = np.unique(newcomers.vertex)
    lists, own = nearby.lists(new), nearby.families(new)
    theirs = nearby.families(lists.neighbors)
    # Near-copies fill each other's lists, which would make any family look torn.
    telling = np.where(lists.distances[:, 0] > state.found.findings.reaches.copy, own, -1)
    reviewed = _to_review(tx, state, telling, nearby.first_points(lists.neighbors))

    weights = affinities(lists.resemblances) * (lists.neighbors >= 0)
    abroad = (theirs != own[:, None]) | (theirs < 0)
    restless = (weights * abroad).sum(axis=1) >= (1 - _AT_HOME) * weights.sum(axis=1)
    astray = remoteness(lists.distances) > state.found.findings.reaches.noise
    drawn = (
        abroad & ((np.arange(abroad.shape[1]) < _BORDER) | (theirs < 0)) & (lists.neighbors >= 0)
    )
    whole = points.roster_of(tx, "family", reviewed).vertex
    active = np.unique(
        np.concatenate([new[restless | (own < 0) | astray], lists.neighbors[drawn], whole])
    )
    active = np.union1d(active, _fellow_outliers(tx, state, nearby, active))

    members = points.roster_of(tx, "vertex", active)
    members = members.beside(newcomers[locate(active, newcomers.vertex) < 0])
    surroundings = _Surroundings.of(tx, state, nearby, active, members)
    bound = _bound(tx, state, nearby, active, members)
    return surroundings.settled(state, reviewed, *bound), reviewed.tolist()


def _bound(
    tx: Transaction, state: State, nearby: LocalGraph, active: Ints, members: Roster
) -> tuple[Bools, Bools]:
    """Marks the members that corrections have pinned, and the vertices that follow a moved one."""
    if not state.counts.n_corrections:
        return np.zeros(len(members), dtype=bool), np.zeros(len(active), dtype=bool)
    best = nearby.lists(active).best()[0]
    pins = pins_on(tx, state, np.union1d(members.point, nearby.first_points(best)))
    following = np.isin(nearby.first_points(best), pins.point[in_a_move(pins, MOVED, DRAWN)])
    following &= nearby.families(best) == nearby.families(active)
    return np.isin(members.point, pins.point), following


def _to_review(tx: Transaction, state: State, family: Ints, neighbors: Ints) -> Ints:
    """Adds the changes to each family's account, and returns the families to test now."""
    departed, departures = history.departures_since(tx, state.backlog.refreshed_at)
    old = families.read(tx, np.append(family, departed))
    at, neighbors = locate(old.family, family[family >= 0]), neighbors[family >= 0]
    # Where a new topic gathers, the lists hold far more recent records than the store does.
    since = old.reviewed_below[at]
    recent = (neighbors >= since[:, None]).sum(axis=1) / (neighbors >= 0).sum(axis=1).clip(min=1)
    usual = ((state.counts.next_point - since) / max(1, state.counts.records)).clip(max=0.5)
    suspicion = np.zeros(len(old))
    np.add.at(suspicion, at, _NOVEL * (recent - usual - _BY_CHANCE).clip(min=0))
    left = locate(old.family, departed)
    suspicion[left[left >= 0]] += departures[left >= 0]
    changes = old.changes + suspicion + np.bincount(at, minlength=len(old))
    families.write(tx, old, replace(old, changes=changes))

    urgency = changes / old.size
    spare = np.flatnonzero((urgency < _DUE) & (suspicion > 0) & (old.size <= _SPARE))
    spare = spare[np.argsort(-urgency[spare], kind="stable")]
    spare = spare[np.cumsum(old.size[spare]) <= _SPARE]
    return np.union1d(old.family[urgency >= _DUE], old.family[spare])


def _fellow_outliers(tx: Transaction, state: State, nearby: LocalGraph, active: Ints) -> Ints:
    """Placed outliers come in groups that are too small to be families, and move as such."""
    first_point = nearby.first_points(active[nearby.families(active) < 0])
    groups = leaves.stretches(
        tx, first_point[first_point < state.backlog.placed_below], state.found.tau
    )
    return points.roster_of(tx, "point", np.concatenate([first_point[:0], *groups])).vertex


@dataclass(frozen=True)
class _Surroundings:
    """The active vertices as nodes, followed by a node for the rest of each family near them."""

    members: Roster
    active: Ints
    node: Ints
    """Each active vertex's node. Near-copies share one."""
    family: Ints
    """Each active vertex's family."""
    first_point: Ints
    tethered: Bools
    """Marks the active vertices that are near-copies of one that is not."""
    rows: FamilyRows
    weights: Weights
    noise: Bools
    """Marks the active vertices that belong nowhere."""

    @classmethod
    def of(
        cls, tx: Transaction, state: State, nearby: LocalGraph, active: Ints, members: Roster
    ) -> "_Surroundings":
        lists, family = nearby.lists(active), nearby.families(active)
        ring = np.setdiff1d(lists.neighbors[lists.neighbors >= 0], active)
        ring_family = nearby.families(ring)
        rows = families.read(tx, np.unique(np.append(members.family, ring_family)))

        neighbor = locate(active, lists.neighbors)
        near = lists.distances <= state.found.findings.reaches.copy
        near &= nearby.families(lists.neighbors) == family[:, None]
        node = components(
            len(active), np.nonzero(near & (neighbor >= 0))[0], neighbor[near & (neighbor >= 0)]
        )
        count, rest = int(node.max(initial=-1)) + 1, locate(rows.family, ring_family)
        nodes = np.append(node, np.where(rest >= 0, count + rest, -1))
        vertices = np.append(active, ring)
        weights = nearby.weights(vertices, nodes, count, count + len(rows))
        noise = remoteness(lists.distances) > state.found.findings.reaches.noise
        tethered = (near & (neighbor < 0)).any(axis=1) & (family >= 0)
        return cls(
            members,
            active,
            node,
            family,
            nearby.first_points(active),
            tethered,
            rows,
            weights,
            noise,
        )

    def settled(self, state: State, reviewed: Ints, pinned: Bools, following: Bools) -> Regrouping:
        members, rows, node = self.members, self.rows, self.node
        first = best_of_each(node, -self.first_point)
        family, first_point = self.family[first], self.first_point[first]
        row, none = locate(rows.family, family), np.zeros(len(rows), dtype=bool)
        here = np.bincount(row[row >= 0], minlength=len(rows))
        in_full = np.isin(rows.family, reviewed)
        at = locate(self.active, members.vertex)
        its_row = locate(rows.family, members.family)
        gone = rows.size == np.bincount(its_row[(at >= 0) & (its_row >= 0)], minlength=len(rows))
        region = Region(
            self.weights,
            mass=np.append(
                np.ones(len(first)), np.where(gone, 1e-9, np.maximum(rows.mass - here, 1))
            ),
            family=np.append(family, rows.family),
            fixed=np.append(np.bincount(node, self.tethered) > 0, ~none),
            placed=np.append(first_point < state.backlog.placed_below, ~none),
            reviewed=np.append(np.append(in_full, False)[row], none),
            young=np.append(first_point >= np.append(rows.reviewed_below, 0)[row], none),
            imposed=state.found.tau != state.found.anchor,
        )
        component = settle(region, working_level(state), state.found.findings.grain == ENTITIES)
        entry = np.where(at >= 0, np.append(node, 0)[at], len(first) + its_row)
        noise = np.append(np.bincount(node, ~self.noise) == 0, none)
        component[noise] = component.max(initial=0) + 1 + np.arange(noise.sum())
        if state.found.findings.grain == TOPICS:
            records = np.append(
                np.bincount(entry, minlength=len(first))[: len(first)], rows.size * ~gone
            )
            component = without_specks(self.weights, component, records, noise)
        bound = np.append(np.zeros(len(first), dtype=bool), (rows.curated > 0) & ~gone)
        bound[entry[pinned]] = True
        follows = np.append(np.bincount(node, following) > 0, none)
        component = held(component, region.family, region.mass, bound, follows)
        mass = np.where(at >= 0, 1 / np.bincount(entry)[entry], 0) if len(at) else np.zeros(0)
        return Regrouping(members, mass, component[entry], rows, component[len(first) :], pinned)
