"""The families as graphs, for NetworkX and igraph."""

from itertools import chain
from typing import Any

import numpy as np

from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.store.core.cuts import members_at
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import read_graph, read_record_edges, rule_of
from wfr_graph.values.arrays import in_turn, locate
from wfr_graph.values.results import Member


def to_networkx(handle: Handle, tau: float | None, family: int | None, neighbors: bool) -> Any:
    import networkx

    members, edges = _read(handle, tau, family, neighbors)
    ids, graph = [member.id for member in members], networkx.Graph()
    graph.add_nodes_from(zip(ids, _attributes(members), strict=True))
    graph.add_edges_from(
        (ids[source], ids[target], {"score": score, "resemblance": resemblance})
        for source, target, score, resemblance in in_turn(*edges.arrays)
    )
    return graph


def to_igraph(handle: Handle, tau: float | None, family: int | None, neighbors: bool) -> Any:
    import igraph

    members, edges = _read(handle, tau, family, neighbors)
    ids, rows = [member.id for member in members], _attributes(members, "id", "name")
    columns = {name: [row.get(name) for row in rows] for name in dict.fromkeys(chain(*rows))}
    return igraph.Graph(
        n=len(rows),
        edges=in_turn(edges.source, edges.target),
        # igraph reads an integer as a position, so `name` is always text.
        vertex_attrs=columns | {"id": ids, "name": list(map(str, ids))},
        edge_attrs={"score": edges.score.tolist(), "resemblance": edges.resemblance.tolist()},
    )


def _attributes(members: list[Member], *reserved: str) -> list[dict[str, Any]]:
    """A metadata field whose name is taken gets the prefix `metadata_`."""
    renamed = {name: f"metadata_{name}" for name in ("family", *reserved)}
    return [
        {renamed.get(k, k): v for k, v in member.metadata.items()} | {"family": member.family}
        for member in members
    ]


def _read(
    handle: Handle, tau: float | None, family: int | None, neighbors: bool
) -> tuple[list[Member], Edges]:
    """Returns the records, and one edge for each linked pair of their positions."""
    with handle.open() as (tx, state):
        numbering = Numbering.read(tx)
        rows, members = members_at(tx, state, numbering, tau, family)
        links = read_record_edges(tx, numbering)
        links = links[links.score >= (state.found.tau if tau is None else tau)]
        if neighbors:
            listed = read_graph(tx, state, numbering).lists.edges(rule_of(state).scale)
            is_copy = numbering.vertex[links.source] == numbering.vertex[links.target]
            links = Edges.joined([links[is_copy], listed.renumbered(numbering.first)])
    ends = np.sort(locate(rows, np.array([links.source, links.target])), axis=0)
    _, first = np.unique(ends[0] * len(rows) + ends[1], return_index=True)
    once = Edges(ends[0], ends[1], links.score, links.resemblance)[first]
    return members, once[once.source >= 0]
