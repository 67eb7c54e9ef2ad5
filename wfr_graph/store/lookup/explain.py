"""Why two records are together, or how far apart they are."""

import heapq
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from wfr_graph.db.tables import corrections, edges, families, leaves, points, vertices
from wfr_graph.db.tables.points import Point
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.hierarchy import NEVER, Leaves
from wfr_graph.graph.matching.comparison import reasons
from wfr_graph.graph.neighbors.chain import strong_chain
from wfr_graph.index.distance import all_distances
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import read_edges, read_graph, rule_of
from wfr_graph.store.corrections.pins import rules_of
from wfr_graph.values.arrays import Ints, locate
from wfr_graph.values.provenance import field_in
from wfr_graph.values.records import Id
from wfr_graph.values.results import Correction, Evidence, Explanation, Neighbor
from wfr_graph.values.worth import Worth

_SMALL = 3_000
"""A graph of so many vertices is read whole, in about the time that a search takes."""
_READ_FOR_A_STEP = 50
"""So many vertices are read in bulk in the time that a search takes for one."""
_BEAM = 8
"""So many vertices are expanded at once. More takes fewer queries, and reads more."""


@dataclass(frozen=True)
class _Region:
    """Some vertices, ascending, and neighbour edges between their positions."""

    numbers: Ints
    family: Ints
    edges: Edges


def explain(handle: Handle, id_a: Id, id_b: Id) -> Explanation:
    with handle.open() as (tx, state):
        first, last = points.require_ids(tx, [id_a, id_b])
        found, names = _by_neighbors(tx, state, first, last), state.text_fields
        weights: list[float | None] = [None] * len(names)
        if isinstance(worth := state.settings.resemblance, Worth):
            pair = vertices.StoredVectors(tx, state, np.array([first.vertex, last.vertex]))[:]
            weights = (reasons(pair, worth) / np.log(2)).round(1).tolist()
    values = ([field_in(end.metadata, name) for name in names] for end in (found.start, found.end))
    return replace(
        found, fields=tuple(map(Evidence, names, *values, weights)) if len(names) > 1 else ()
    )


def _by_neighbors(tx: Transaction, state: State, first: Point, last: Point) -> Explanation:
    start, end = members_of(tx, state, [first.point, last.point])
    ends = np.array([first.vertex, last.vertex])
    if first.vertex == last.vertex:
        own = float(vertices.column(tx, ends, "own")[0])
        return Explanation(start, end, () if first == last else (Neighbor(end, own),), 1.0)

    parting = _parting(tx, ends) if state.counts.n_vertices > _SMALL else None
    if parting == NEVER:
        return Explanation(start, end, (), None, _bearing_on(tx, state, first, last, False))
    family = first.family if first.family == last.family else -1
    if parting is None or not (region := _searched(tx, state, ends, family, parting)):
        region, parting = _everything(tx, state, ends)
    path = _chain(region, ends, family, _least_score(state, parting))
    members = [
        *members_of(tx, state, vertices.first_points(tx, region.numbers[path[1:-1]]).tolist()),
        end,
    ]
    chained = bool(path) and all(member.family == family for member in members)
    steps = tuple(
        Neighbor(member, _resemblance(region.edges, *pair))
        for member, pair in zip(members, pairwise(path), strict=False)
    )
    return Explanation(
        start,
        end,
        steps,
        parting if parting >= 0 else None,
        _bearing_on(tx, state, first, last, chained),
    )


def _least_score(state: State, parting: float) -> float:
    """Returns the score that each step of the chain should have.

    Under single linkage, the chain that holds at the highest τ is the reason why the two are
    together.
    """
    return parting if state.settings.linkage == "single" else 0


def _chain(region: _Region, ends: Ints, family: int, least: float) -> list[int]:
    """Returns a path between the ends. It keeps to their family and to strong edges if it can."""
    strong, member = region.edges.score >= least, region.family == family
    inside = member[region.edges.source] & member[region.edges.target]
    choices = [*([inside & strong, inside] if family >= 0 else []), strong, np.ones_like(strong)]
    a, b = locate(region.numbers, ends).tolist()
    return strong_chain(len(region.numbers), region.edges, a, b, choices)


def _resemblance(listed: Edges, a: int, b: int) -> float:
    """Returns the resemblance of two vertices, of which one lists the other."""
    forth, back = ((listed.source == x) & (listed.target == y) for x, y in ((a, b), (b, a)))
    return float(listed.resemblance[forth if forth.any() else back][0])


def _everything(tx: Transaction, state: State, ends: Ints) -> tuple[_Region, float]:
    numbering = Numbering.read(tx)
    graph, scored = read_graph(tx, state, numbering), read_edges(tx, numbering)
    row = Leaves.of(len(graph), scored.source, scored.target, scored.score)
    listed = graph.lists.edges(rule_of(state).scale)
    region = _Region(numbering.numbers, numbering.families, listed)
    return region, row.parting(*locate(numbering.numbers, ends).tolist())


def _parting(tx: Transaction, ends: Ints) -> float | None:
    """Returns the highest τ at which two vertices are together, or None if it takes all the graph.

    A record that is not in the hierarchy yet reaches it through the edges by which it is attached.
    """
    ascents: list[dict[int, float]] = []
    for point in vertices.first_points(tx, ends).tolist():
        ascents.append(ascent := {point: 1.0})
        while not leaves.are_leaves(tx, np.array([point]))[0]:
            around = Edges(*edges.read(tx, np.array([point])))
            other = around.source + around.target - point
            if not (other < point).any():
                return None
            best = np.where(other < point, around.score, NEVER).argmax()
            ascent[int(other[best])] = min(ascent[point], float(around.score[best]))
            point = int(other[best])
    if shared := [point for point in ascents[0] if point in ascents[1]]:
        return min(ascent[shared[0]] for ascent in ascents)
    tops, scores = zip(*(ascent.popitem() for ascent in ascents), strict=True)
    return float(min(*scores, leaves.weakest_between(tx, np.array(tops))))


def _searched(
    tx: Transaction, state: State, ends: Ints, family: int, parting: float
) -> _Region | None:
    """Searches from both ends until the searches meet. Returns None once reading all is quicker.

    A vertex outside the family, or beyond a weak edge, is a detour and waits until no other is
    left.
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
            usable = (listed.score >= _least_score(state, parting)) & (
                (family < 0) | (nearby.families(listed.target) == family)
            )
            reached = set(listed.target[usable].tolist())
            if (set(listed.target.tolist()) if detour else reached) & seen[1 - side]:
                return _region(Edges.joined(found), ends, nearby)
            new = np.array(sorted(set(listed.target.tolist()) - seen[side]), dtype=np.int64)
            seen[side].update(new.tolist())
            gaps = all_distances(
                vertices.read_vectors(tx, state, new), goals[[side]], state.settings.metric
            )[:, 0]
            for vertex, gap in zip(new.tolist(), gaps.tolist(), strict=True):
                heapq.heappush(queue, (vertex not in reached, gap, vertex))
    # Weighted linkage can join families by their centres, so there may be no chain to find.
    islands = not any(queues) and family < 0 and state.settings.linkage == "weighted"
    return _region(Edges.joined(found), ends, nearby) if islands else None


def _region(listed: Edges, ends: Ints, nearby: LocalGraph) -> _Region:
    numbers = np.union1d(np.append(listed.source, ends), listed.target)
    placed = replace(
        listed, source=locate(numbers, listed.source), target=locate(numbers, listed.target)
    )
    return _Region(numbers, nearby.families(numbers), placed)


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
