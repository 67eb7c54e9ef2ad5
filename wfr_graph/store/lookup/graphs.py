"""The families as graphs, for NetworkX and igraph."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.store.core.cuts import labels_at
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import read_graph, read_record_edges, rule_of
from wfr_graph.store.lookup.members import labelled, rows_in
from wfr_graph.values.arrays import locate
from wfr_graph.values.results import Member


@dataclass(frozen=True)
class Network:
    """Records, and one edge for each linked pair of their positions."""

    members: list[Member]
    edges: Edges

    def attributes(self, *reserved: str) -> list[dict[str, Any]]:
        """A metadata field whose name is taken gets the prefix `metadata_`."""
        renamed = {name: f"metadata_{name}" for name in ("family", *reserved)}
        return [
            {renamed.get(k, k): v for k, v in member.metadata.items()} | {"family": member.family}
            for member in self.members
        ]

    def to_networkx(self) -> Any:
        import networkx

        ids, graph = [member.id for member in self.members], networkx.Graph()
        graph.add_nodes_from(zip(ids, self.attributes(), strict=True))
        graph.add_edges_from(
            (ids[source], ids[target], {"score": score, "resemblance": resemblance})
            for source, target, score, resemblance in zip(
                *(a.tolist() for a in self.edges.arrays), strict=True
            )
        )
        return graph

    def to_igraph(self) -> Any:
        import igraph

        source, target, score, resemblance = (array.tolist() for array in self.edges.arrays)
        rows = self.attributes("id", "name")
        names = dict.fromkeys(name for row in rows for name in row)
        columns = {name: [row.get(name) for row in rows] for name in names}
        ids = [member.id for member in self.members]
        return igraph.Graph(
            n=len(rows),
            edges=zip(source, target, strict=True),
            # igraph reads an integer as a position, so `name` is always text.
            vertex_attrs=columns | {"id": ids, "name": list(map(str, ids))},
            edge_attrs={"score": score, "resemblance": resemblance},
        )


def network(handle: Handle, tau: float | None, family: int | None, neighbors: bool) -> Network:
    with handle.open() as (tx, state):
        numbering = Numbering.read(tx)
        labels = labels_at(tx, state, numbering, tau)
        rows = rows_in(labels, family)
        members = labelled(tx, state, numbering, labels, rows)
        links = read_record_edges(tx, numbering)
        links = links[links.score >= (state.found.tau if tau is None else tau)]
        if neighbors:
            listed = read_graph(tx, state, numbering).lists.edges(rule_of(state).scale)
            is_copy = numbering.vertex[links.source] == numbering.vertex[links.target]
            links = Edges.joined([links[is_copy], listed.renumbered(numbering.first)])
    ends = np.sort(locate(rows, np.array([links.source, links.target])), axis=0)
    _, first = np.unique(ends[0] * len(rows) + ends[1], return_index=True)
    once = Edges(ends[0], ends[1], links.score, links.resemblance)[first]
    return Network(members, once[once.source >= 0])
