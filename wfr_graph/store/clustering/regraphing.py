"""The neighbour graph that a recluster works on: the stored one, rescored, or searched anew."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.clustering import by_columns
from wfr_graph.graph.neighbors.lists import Graph, Search, scored
from wfr_graph.graph.neighbors.resemblance import self_resemblances
from wfr_graph.index.distinct import fingerprints
from wfr_graph.store.clustering.options import Options, same
from wfr_graph.store.core.distinct import stored_keys
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import read_graph
from wfr_graph.values.arrays import Floats, row_blocks
from wfr_graph.values.progress import stage
from wfr_graph.values.records import check_vectors
from wfr_graph.values.rowwise import stacked
from wfr_graph.values.settings import APPROXIMATE, AUTO, Settings

if TYPE_CHECKING:
    from wfr_graph.distributed.workers import Workers

_SCORING = ("resemblance", "gamma", "degree", "coef0")


def graph_for(
    tx: Transaction, old: State, state: State, numbering: Numbering, options: Options
) -> tuple[Graph, bool]:
    """Returns the graph that `state` calls for, and whether it is not the stored one.

    What it learns of a table's columns goes into the settings of `state`.
    """
    settings = state.settings
    # What the columns are worth is learnt again whenever the level would be chosen again.
    asked = bool({"grain", "linkage", "resemblance"} & options.changes.keys()) or not options.lean
    anew = (asked or old.outgrown) and old.chosen.text_options.cells and not options.workers
    if anew and state.chosen.requested.resemblance == AUTO:
        settings = settings.changed({"resemblance": "cosine"})
    graph, remade = _graph(tx, old, settings, numbering, options)
    if anew:
        graph, settings = by_columns(
            graph, StoredVectors(tx, state, numbering.numbers)[:], state.chosen.requested, settings
        )
        state.change_settings(state.chosen.requested, settings)
        remade |= settings.resemblance != old.settings.resemblance
    return with_keys(tx, state, numbering, graph), remade


def with_keys(tx: Transaction, state: State, numbering: Numbering, graph: Graph) -> Graph:
    keys = stored_keys(tx, state, numbering.roster.point, numbering.vertex, len(graph))
    return graph if keys is None else replace(graph, keys=keys)


def _graph(
    tx: Transaction, old: State, new: Settings, numbering: Numbering, options: Options
) -> tuple[Graph, bool]:
    was = old.settings
    now_exact = was.index in APPROXIMATE and new.index not in APPROXIMATE
    search = options.rebuild or now_exact or new.metric != was.metric or new.k > was.k
    rescore = callable(options.changes.get("resemblance")) or not same(was, new, *_SCORING)
    workers, stored = options.workers, StoredVectors(tx, old, numbering.numbers)
    find = _searcher(workers) if workers and new.index in APPROXIMATE else None
    if not (search or rescore):
        graph = read_graph(tx, old, numbering, new.k, workers.in_blocks if workers else None)
        return replace(graph, search=find), new.k < was.k

    def checked(part: slice) -> Floats:
        stage("Reading the vectors")
        ids = [numbering.roster.ids[row] for row in numbering.first[part].tolist()]
        return check_vectors(stored[part], old.found.precision, new, ids)

    if find:
        # Scoring anew needs each list's vectors, which only the search brings together.
        pages = map(checked, row_blocks(stored))
        digests, own = stacked((fingerprints(v)[:, 0], self_resemblances(v, new)) for v in pages)
        return Graph(find(stored, digests, new), own, numbering.counts, digests, find), True
    vectors = checked(slice(None))
    if search:
        return Graph.of(vectors, numbering.counts, fingerprints(vectors)[:, 0], new), True
    graph = read_graph(tx, old, numbering, new.k)
    lists = scored(vectors, *graph.lists.arrays[:2], new)
    return replace(graph, blocks=lists, own=self_resemblances(vectors, new)), True


def _searcher(workers: "Workers") -> Search:
    from wfr_graph.distributed.search import distributed_lists

    return partial(distributed_lists, workers)
