"""Why two records are together, or how far apart they are."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wfr_graph.db.tables import corrections, edges, families, leaves, points, vertices
from wfr_graph.db.tables.points import Point
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.hierarchy import NEVER, Leaves
from wfr_graph.graph.neighbors.chain import strong_chain
from wfr_graph.index.distance import all_distances
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import read_edges, read_graph, rule_of
from wfr_graph.store.corrections.pins import rules_of
from wfr_graph.values.arrays import Bools, Ints, locate
from wfr_graph.values.records import Id
from wfr_graph.values.results import Correction, Explanation, Neighbor

_SMALL = 3_000
"""A graph of so many vertices is read whole, in about the time that a search takes."""
_READ_FOR_A_STEP = 50
"""So many vertices are read in bulk in the time that a search takes for one."""
_BEAM = 8
"""So many vertices are expanded at once. More takes fewer queries, and reads more."""


@dataclass(frozen=True)
class _Ground:
    """Some vertices, ascending, and neighbour edges between their positions."""

    numbers: Ints
    first_points: Ints
    family: Ints
    edges: Edges


def explain(handle: Handle, id_a: Id, id_b: Id) -> Explanation:
    with handle.open() as (tx, state):
        first, last = points.require_ids(tx, [id_a, id_b])
        start, end = members_of(tx, state, [first.point, last.point])
        ends = np.array([first.vertex, last.vertex])
        if first.vertex == last.vertex:
            own = float(vertices.column(tx, ends, "own")[0])
            return Explanation(start, end, () if first == last else (Neighbor(end, own),), 1.0)

        parting, ground = None, None
        if state.counts.n_vertices > _SMALL:
            parting = _parting(tx, vertices.first_points(tx, ends))
        if parting == NEVER:
            return Explanation(start, end, (), None, _bearing_on(tx, state, first, last, False))
        family = first.family if first.family == last.family else -1
        if parting is not None:
            ground = _searched(tx, state, ends, family, _strong(state, parting))
        if parting is None or ground is None:
            ground, parting = _everything(tx, state, ends)
        path = _chain(ground, ends, family, _strong(state, parting))
        members = [*members_of(tx, state, ground.first_points[path[1:-1]].tolist()), end]
        chained = bool(path) and all(member.family == family for member in members)
        bearing = _bearing_on(tx, state, first, last, chained)
    resemblances = (_resemblance(ground.edges, *pair) for pair in pairwise(path))
    steps = tuple(map(Neighbor, members, resemblances))
    return Explanation(start, end, steps, parting if parting >= 0 else None, bearing)


def _strong(state: State, parting: float) -> float:
    """Under single linkage, the chain that holds longest is the reason they are together."""
    return parting if state.settings.linkage == "single" else 0


def _chain(ground: _Ground, ends: Ints, family: int, least: float) -> list[int]:
    def choices() -> Iterator[Bools]:
        strong, member = ground.edges.score >= least, ground.family == family
        if family >= 0:
            inside = member[ground.edges.source] & member[ground.edges.target]
            yield from (inside & strong, inside)
        yield from (strong, np.ones(len(strong), dtype=bool))

    a, b = locate(ground.numbers, ends).tolist()
    return strong_chain(len(ground.numbers), ground.edges, a, b, choices())


def _resemblance(listed: Edges, a: int, b: int) -> float:
    """One of the two lists the other."""
    forth, back = ((listed.source == x) & (listed.target == y) for x, y in ((a, b), (b, a)))
    return float(listed.resemblance[forth if forth.any() else back][0])


def _everything(tx: Transaction, state: State, ends: Ints) -> tuple[_Ground, float]:
    numbering = Numbering.read(tx)
    graph, scored = read_graph(tx, state, numbering), read_edges(tx, numbering)
    row = Leaves.of(len(graph), scored.source, scored.target, scored.score)
    listed = graph.lists.edges(rule_of(state).scale)
    ground = _Ground(numbering.numbers, numbering.first_points, numbering.families, listed)
    return ground, row.parting(*locate(numbering.numbers, ends).tolist())


def _parting(tx: Transaction, first_points: Ints) -> float | None:
    """Reads it from the hierarchy, which a new record reaches through the edges it hangs on."""
    climbs: list[dict[int, float]] = []
    for point in first_points.tolist():
        climbs.append(climb := {point: 1.0})
        while not leaves.are_leaves(tx, np.array([point]))[0]:
            around = Edges(*edges.read(tx, np.array([point])))
            other = around.source + around.target - point
            if not (other < point).any():
                return None
            best = np.where(other < point, around.score, NEVER).argmax()
            climb[int(other[best])] = min(climb[point], float(around.score[best]))
            point = int(other[best])
    if shared := [point for point in climbs[0] if point in climbs[1]]:
        return min(climb[shared[0]] for climb in climbs)
    tops, scores = zip(*(climb.popitem() for climb in climbs), strict=True)
    return float(min(*scores, leaves.weakest_between(tx, np.array(tops))))


def _searched(
    tx: Transaction, state: State, ends: Ints, family: int, least: float
) -> _Ground | None:
    """Spreads from each end towards the other until they meet, or reading all would be quicker.

    A vertex outside the family, or beyond a weak edge, waits until no other is left.
    """
    nearby, scale = LocalGraph(tx, state), rule_of(state).scale
    goals = vertices.StoredVectors(tx, state, ends[::-1])[:]
    queues = [[(False, 0.0, vertex)] for vertex in ends.tolist()]
    seen, found = [{vertex} for vertex in ends.tolist()], list[Edges]()
    while any(queues) and sum(map(len, seen)) < _SMALL + state.counts.n_vertices / _READ_FOR_A_STEP:
        for side, queue in enumerate(queues):
            detour = bool(queue and queue[0][0])
            picked = [
                heapq.heappop(queue)[2] for _ in range(_BEAM) if queue and queue[0][0] == detour
            ]
            owners = np.array(picked, dtype=np.int64)
            found.append(listed := nearby.lists(owners).edges(scale, owners))
            fit = (listed.score >= least) & (
                (family < 0) | (nearby.families(listed.target) == family)
            )
            fit_ones = set(listed.target[fit].tolist())
            if (set(listed.target.tolist()) if detour else fit_ones) & seen[1 - side]:
                return _ground(Edges.joined(found), ends, nearby)
            new = np.array(sorted(set(listed.target.tolist()) - seen[side]), dtype=np.int64)
            seen[side].update(new.tolist())
            vectors = vertices.read_vectors(tx, state, new)
            gaps = all_distances(vectors, goals[[side]], state.settings.metric)[:, 0]
            for vertex, gap in zip(new.tolist(), gaps.tolist(), strict=True):
                heapq.heappush(queue, (vertex not in fit_ones, gap, vertex))
    # Families that no list leads out of may have been merged by their centres alone.
    islands = not any(queues) and family < 0 and state.settings.linkage == "weighted"
    return _ground(Edges.joined(found), ends, nearby) if islands else None


def _ground(listed: Edges, ends: Ints, nearby: LocalGraph) -> _Ground:
    numbers = np.union1d(np.append(listed.source, ends), listed.target)
    source, target = locate(numbers, listed.source), locate(numbers, listed.target)
    placed = Edges(source, target, listed.score, listed.resemblance)
    return _Ground(numbers, nearby.first_points(numbers), nearby.families(numbers), placed)


def _bearing_on(
    tx: Transaction, state: State, first: Point, last: Point, chained: bool
) -> tuple[Correction, ...]:
    """Returns the corrections that join or part two records.

    `chained` says that neighbours within their family lead from one to the other.
    """
    rows = families.read(tx, [first.family, last.family]) if state.counts.n_corrections else None
    if rows is None or not rows.curated.any():
        return ()
    numbering = Numbering.of(points.roster_of(tx, "family", rows.family))
    pins = corrections.pins_on(tx, numbering.roster.point)
    rules = rules_of(pins, numbering)
    own = [numbering.numbers[rules.vertex] == end.vertex for end in (first, last)]
    found = rules.moved & (own[0] | own[1])
    if first.family == last.family:
        shared = np.intersect1d(rules.bond[own[0]], rules.bond[own[1]])
        bound = np.isin(rules.bond, shared[shared >= 0]) & (own[0] | own[1])
        # Two members of one of the merged families were together before the merge.
        were_apart = [
            bond
            for bond in np.unique(rules.bond[bound]).tolist()
            if len(set(pins.side[bound & (rules.bond == bond)])) > 1
        ]
        found |= bound & (rules.taught | np.isin(rules.bond, were_apart))
        # If nothing else explains why they are together, any bond in their family may.
        found = found if found.any() or chained else rules.bond >= 0
    else:
        ours = numbering.families[rules.vertex] == first.family
        for dispute in np.intersect1d(rules.dispute[ours], rules.dispute[~ours]).tolist():
            its = rules.dispute == dispute
            found |= its & (dispute >= 0) & (len(np.unique(rules.side[its])) > 1)
    return tuple(corrections.listed(tx, np.unique(rules.correction[found])))
