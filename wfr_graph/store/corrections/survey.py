"""The weights that the review list is drawn from: all of them, or a sample in a large store."""

import numpy as np

from wfr_graph.db.tables import vertices
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.corrections.subgraph import Subgraph, among
from wfr_graph.graph.corrections.suggestions import Doubts
from wfr_graph.graph.linkage.weights import Weights, both_ways, membership, one_way
from wfr_graph.graph.neighbors.lists import Lists, search_here
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import read_graph
from wfr_graph.values.arrays import Bools, Floats, Ints, locate, rank_in_run

_LISTS = 30_000
"""So many neighbour lists are read. More finds weaker doubts, and takes longer."""
_LEAST = 30
"""So many members stand for a family. Of too many families, the largest are looked at, and
those that they are tied to most."""
_FOR_A_SPLIT = 500
"""More members of a large family find finer splits, at a cost that grows with the square."""


def doubts_in(tx: Transaction, state: State, numbering: Numbering, rows: Ints) -> Doubts:
    """Doubts the vertices `rows`, which are those that have a family."""
    family = np.unique(numbering.roster.family[numbering.first[rows]], return_inverse=True)[1]
    counts, numbers = numbering.counts[rows], numbering.numbers[rows]
    if len(rows) <= _LISTS:
        ties = among(Subgraph.spanning(read_graph(tx, state, numbering)), rows).ties()
        return Doubts(
            ties, family, counts, np.ones(len(rows), bool), lambda own: (own, ties[own][:, own])
        )

    luck = np.random.default_rng(state.settings.random_state).permutation(len(rows))

    def inside(own: Ints) -> tuple[Ints, Weights]:
        """The stored lists of a sample would seldom name each other, so it gets its own."""
        own = np.sort(own[np.argsort(luck[own])[:_FOR_A_SPLIT]])
        vectors, each = StoredVectors(tx, state, numbers[own])[:], np.arange(len(own))
        lists = search_here(vectors, each, state.settings.changed({"index": "flat"}))
        return own, Subgraph.of(lists, each).ties()

    sizes = np.bincount(family)
    quota = np.minimum(sizes, np.maximum(_LEAST, _LISTS * sizes // len(family) // 2))
    order = luck[np.argsort(family[luck], kind="stable")]
    sample = np.sort(order[rank_in_run(family[order]) < quota[family[order]]])

    def look_at(urgency: Floats | Ints) -> tuple[Bools, Weights]:
        """Reads half of the lists, for the most urgent families. Also returns which those are."""
        ranked, chosen = np.argsort(-urgency, kind="stable"), np.zeros(len(sizes), dtype=bool)
        chosen[ranked[np.cumsum(quota[ranked]) <= _LISTS / 2]] = True
        seen = sample[(chosen & (urgency > 0))[family[sample]]]
        lists = Lists(*vertices.read_lists(tx, numbers[seen], state.settings.k))
        weights = Subgraph.of(lists, numbers[seen]).weights
        weights *= (sizes / quota / 2)[family[seen], None]
        directed = one_way(locate(numbers, lists.neighbors), weights, len(rows))
        return chosen & (urgency > 0), membership(seen, directed, len(rows)).T.tocsr() @ directed

    largest, directed = look_at(sizes)
    pulled = np.bincount(family[directed.indices], directed.data, len(sizes))
    others, more = look_at(pulled / np.sqrt(sizes) * ~largest)
    seen = np.zeros(len(rows), dtype=bool)
    seen[sample] = (largest | others)[family[sample]]
    return Doubts(both_ways(directed + more), family, counts, seen, inside)
