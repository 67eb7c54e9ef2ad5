"""A fit whose vectors stay with Dask workers, and reach the database a block at a time."""

from typing import Any

from wfr_graph.db.tables.catalog import State
from wfr_graph.distributed.connect import connected
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.index.distinct import find_distinct
from wfr_graph.inputs.table import Reading
from wfr_graph.store.clustering.fit import Searched, store_fit
from wfr_graph.store.core.handle import Handle
from wfr_graph.values.errors import InputError
from wfr_graph.values.records import Shards, as_ids, check_name, encode_metadata, refuse_repeats
from wfr_graph.values.results import Clustering
from wfr_graph.values.settings import AUTO, Settings


def fit(
    handle: Handle,
    source: Any,
    scheduler: Any,
    ids: Any,
    metadata: Any,
    model: str | None,
    requested: Settings,
    replace: bool,
) -> Clustering:
    shards = source if isinstance(source, Shards) else Shards(source)
    model = None if model is None else check_name("A model's name", model)
    if requested.index not in (AUTO, "compressed", "hnsw"):
        raise InputError("A distributed search is approximate: index must be compressed or hnsw.")
    requested = requested.changed({"index": "compressed"} if requested.index == AUTO else {})
    with connected(scheduler) as client:
        # These import Dask, whose absence `connected` has explained by now.
        from wfr_graph.distributed.scan import scan
        from wfr_graph.distributed.search import distributed_lists
        from wfr_graph.distributed.shards import RemoteVectors, blocks_of

        blocks = blocks_of(client, shards.files, Reading(id=shards.id, vector=shards.vector))
        if not (count := sum(block.rows for block in blocks)):
            raise InputError("There is nothing to fit. Give at least one vector.")
        shape, scanned = scan(client, blocks, requested)
        ids = (scanned.ids or None) if ids is None else as_ids(ids, count)
        refuse_repeats(ids or ())
        metadata = scanned.metadata if metadata is None else encode_metadata(metadata, count)
        distinct = find_distinct(scanned.prints)
        vectors = RemoteVectors(
            client, blocks, distinct.first, distinct.digests, shape.dimension, shape.precision
        )
        lists = distributed_lists(client, vectors, shape.settings)
        graph = Graph(lists, scanned.own[distinct.first], distinct.counts, distinct.digests)
        state = State(shape.dimension, shape.precision, model, requested, shape.settings)
        state.feed = shape.feed
        return store_fit(handle, Searched(state, distinct, graph, vectors, ids, metadata), replace)
