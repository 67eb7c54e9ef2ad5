"""Why two records are together, or how far apart they are."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from wfr_graph.arrays import Bools, locate
from wfr_graph.db import points
from wfr_graph.descriptions import Explanation, Neighbor
from wfr_graph.graph.chain import strong_chain
from wfr_graph.graph.hierarchy import Leaves
from wfr_graph.graph.lists import Lists
from wfr_graph.records import Id
from wfr_graph.store.handle import Handle
from wfr_graph.store.layout import Layout
from wfr_graph.store.questions.members import members_of
from wfr_graph.store.snapshot import read_edges, read_graph, rule_of


def explain(handle: Handle, id_a: Id, id_b: Id) -> Explanation:
    with handle.open() as (tx, state):
        first, last = points.require_ids(tx, [id_a, id_b])
        start, end = members_of(tx, state, [first.point, last.point])
        layout = Layout.read(tx)
        graph = read_graph(tx, state, layout)
        a, b = locate(layout.numbers, np.array([first.vertex, last.vertex])).tolist()
        if a == b:
            steps = () if first == last else (Neighbor(end, float(graph.own[a])),)
            return Explanation(start, end, steps, 1.0)

        scored = read_edges(tx, layout)
        parting = Leaves.of(len(graph), scored.source, scored.target, scored.score).parting(a, b)
        edges = graph.lists.edges(rule_of(state).scale)

        def choices() -> Iterator[Bools]:
            # Under single linkage, the chain that holds longest is the reason they are together.
            strong = edges.score >= (parting if state.settings.linkage == "single" else 0)
            if first.family == last.family >= 0:
                member = layout.roster.family[layout.first] == first.family
                inside = member[edges.source] & member[edges.target]
                yield from (inside & strong, inside)
            yield strong

        path = strong_chain(len(graph), edges, a, b, choices())
        members = [*members_of(tx, state, layout.leads[path[1:-1]].tolist()), end]
    resemblances = (_resemblance(graph.lists, *pair) for pair in pairwise(path))
    return Explanation(
        start, end, tuple(map(Neighbor, members, resemblances)), parting if parting >= 0 else None
    )


def _resemblance(lists: Lists, a: int, b: int) -> float:
    """One of the two lists the other."""
    both = lists[[a, b]]
    return float(both.resemblances[both.neighbors == [[b], [a]]][0])
