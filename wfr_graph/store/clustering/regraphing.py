"""The neighbour graph that a recluster works on: the stored one, rescored, or searched anew."""

from dataclasses import replace
from functools import partial

from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.clustering import by_columns
from wfr_graph.graph.neighbors.lists import Graph, scored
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
from wfr_graph.values.settings import APPROXIMATE, AUTO

_SCORING = ("resemblance", "gamma", "degree", "coef0")


def graph_for(
    tx: Transaction, old: State, state: State, numbering: Numbering, options: Options
) -> tuple[Graph, bool]:
    """Returns the graph that `state` calls for, and whether it is not the stored one.

    What it learns of a table's columns goes into the settings of `state`.
    """
    was, new, workers = old.settings, state.settings, options.workers
    # What the columns are worth is learnt again whenever the level would be chosen again.
    asked = bool({"grain", "linkage", "resemblance"} & options.changes.keys()) or not options.lean
    relearn = (asked or old.outgrown) and old.chosen.text_options.cells and not workers
    if relearn and state.chosen.requested.resemblance == AUTO:
        new = new.changed({"resemblance": "cosine"})
    now_exact = was.index in APPROXIMATE and new.index not in APPROXIMATE
    search = options.rebuild or now_exact or new.metric != was.metric or new.k > was.k
    rescore = callable(options.changes.get("resemblance")) or not same(was, new, *_SCORING)
    find = None
    if workers and new.index in APPROXIMATE:
        from wfr_graph.distributed.search import distributed_lists

        find = partial(distributed_lists, workers)
    if not (search or rescore or relearn):
        graph = read_graph(tx, old, numbering, new.k, workers.in_blocks if workers else None)
        return replace(graph, search=find), new.k < was.k
    stored = StoredVectors(tx, old, numbering.numbers)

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
    graph = (
        Graph.of(vectors, numbering.counts, fingerprints(vectors)[:, 0], new)
        if search
        else read_graph(tx, old, numbering, new.k)
    )
    if relearn:
        graph, learnt = by_columns(graph, vectors, state.chosen.requested, new)
        state.change_settings(state.chosen.requested, learnt)
    # A search has scored the lists already, and so has learning what the columns are worth.
    if rescore and not search and same(new, state.settings, "resemblance"):
        lists = scored(vectors, *graph.lists.arrays[:2], new)
        graph = replace(graph, blocks=lists, own=self_resemblances(vectors, new))
    return graph, search or rescore or new.k < was.k or not same(was, state.settings, "resemblance")


def with_keys(tx: Transaction, state: State, numbering: Numbering, graph: Graph) -> Graph:
    return replace(
        graph, keys=stored_keys(tx, state, numbering.roster.point, numbering.vertex, len(graph))
    )
