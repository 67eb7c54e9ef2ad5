"""A fit whose vectors, lists and metadata stay with Dask workers. Importing this needs Dask."""

import logging
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

from wfr_graph.db.staging import Stage, staged
from wfr_graph.db.tables.state import Chosen
from wfr_graph.db.transaction import Transaction
from wfr_graph.distributed.scan import metadata_of, scan
from wfr_graph.distributed.search import distributed_lists
from wfr_graph.distributed.shards import RemoteVectors, as_table, blocks_of
from wfr_graph.distributed.tasks import Sealed
from wfr_graph.distributed.workers import RemoteBlocks, Workers
from wfr_graph.graph.clustering import Prepared
from wfr_graph.graph.neighbors.lists import Graph
from wfr_graph.index.distinct import find_distinct
from wfr_graph.inputs.reader import read_metadata
from wfr_graph.inputs.table import Reading
from wfr_graph.store.clustering.first_rows import (
    FILLED,
    Job,
    Searched,
    clustered,
    first_state,
    store_fit,
    write_here,
)
from wfr_graph.store.core import record_times
from wfr_graph.store.core.handle import Handle
from wfr_graph.values.errors import InputError, StoreError
from wfr_graph.values.progress import stage
from wfr_graph.values.provenance import field_in
from wfr_graph.values.records import (
    Records,
    Shards,
    as_ids,
    as_metadata,
    check_name,
    encode_metadata,
    refuse_repeats,
)
from wfr_graph.values.results import Clustering
from wfr_graph.values.rowwise import FIRST, each, mapped
from wfr_graph.values.settings import AUTO, Settings

_ENTRIES_A_ROW = 30
"""A row to write costs a worker about as much as so many entries of the graph."""
_CONNECTIONS = 16
"""The most that the workers take of a server, which has other users too."""
_PAUSES = (0.5, 1, 2, 4, 8, 16, 32)


def fit(
    handle: Handle,
    workers: Workers,
    source: Any,
    ids: Any,
    metadata: Any,
    reading: Reading,
    requested: Settings,
    overwrite: bool,
) -> Clustering:
    """Only a table of metadata, if its path is given, is read by this process."""
    if reading.text or reading.format or reading.vector_type or reading.skip_empty:
        raise InputError("Workers read npy or Parquet files of vectors, as they are.")
    shards = (
        source
        if isinstance(source, Shards)
        else Shards(source, reading.id, ",".join(reading.vectors) or None)
    )
    beside = read_metadata(metadata, reading) if isinstance(metadata, str | os.PathLike) else None
    if beside is not None:
        shards, ids, metadata = replace(shards, id=None), beside.ids, beside.metadata
    if requested.distinct:
        raise InputError("A fit with distinct runs on one machine.", "Leave out `scheduler=`.")
    model = None if reading.model is None else check_name("A model's name", reading.model)
    if requested.index not in (AUTO, "compressed", "hnsw"):
        raise InputError("A distributed search is approximate: index must be compressed or hnsw.")
    requested = requested.changed({"index": "compressed"} if requested.index == AUTO else {})
    found = _searched(workers, shards, ids, metadata, model, requested)
    if beside is not None:
        own, chosen = beside.columns, found.state.chosen
        columns = replace(chosen.columns, id=own.id, numbered=own.numbered)
        found.state.chosen = chosen.but(columns=columns)
    result = store_fit(
        handle, found, clustered(handle, found), overwrite, partial(_written, handle, workers)
    )
    # The index is larger than all that this process holds, so whoever first needs it builds it.
    with handle.using_index():
        handle.open_index.adopt(None, found.state)
    return result


def _searched(
    workers: Workers,
    shards: Shards,
    ids: Any,
    metadata: Any,
    model: str | None,
    requested: Settings,
) -> Searched:
    blocks = blocks_of(workers.client, shards.files, Reading(id=shards.id, vector=shards.vector))
    if not (count := len(records := as_table(workers, blocks))):
        raise InputError("There is nothing to fit. Give at least one vector.")
    workers.require_room(count)
    shape, scanned = scan(workers, blocks, requested)
    ids = scanned.ids if ids is None else as_ids(ids, count)
    refuse_repeats(ids or ())
    ids = ids or range(count)
    rows = records.mapped(_metadata) if metadata is None else as_metadata(metadata, count)
    values = mapped(rows, _values, requested.timed_by) if requested.timed_by else ()
    times, timed = record_times.read(requested, values, ids)
    if requested.timed_by:
        record_times.require_some(timed, times, each(rows, itemgetter(0)))
    metadata = records.mapped(metadata_of) if metadata is None else encode_metadata(rows, count)
    distinct = find_distinct(scanned.prints)
    own = scanned.own[distinct.first]
    del scanned
    vectors = RemoteVectors(
        records, distinct.first, distinct.digests, shape.dimension, shape.precision
    )
    search = partial(distributed_lists, workers)
    graph = Graph(
        search(vectors, distinct.digests, shape.settings),
        own,
        distinct.counts,
        distinct.digests,
        search,
    )
    ready = Prepared(shape.settings, shape.precision, distinct, vectors, graph)
    state = first_state(Chosen(requested, model, shape.columns), ready)
    state.learn_date_order(timed.date_order)
    return Searched(state, ready, ids, metadata, times)


def _metadata(records: Records) -> list[Any]:
    return as_metadata(records.metadata, len(records))


def _values(rows: Sequence[Any], field: str) -> list[Any]:
    return [field_in(row, field) for row in rows]


@contextmanager
def _written(
    handle: Handle, workers: Workers, jobs: Iterable[Job]
) -> Iterator[Callable[[Transaction], None]]:
    """Has the workers write to a server, if they can. Otherwise their blocks pass through here."""
    jobs = map(_in_blocks, jobs)
    with ExitStack() as stack:
        place = _stage(handle, workers, stack) if handle.database.is_a_server else None
        yield (
            partial(_publish, place, dict(map(partial(_send, workers, place), jobs)))
            if place
            else partial(write_here, jobs)
        )


def _stage(handle: Handle, workers: Workers, stack: ExitStack) -> Stage | None:
    """Returns tables that the workers can write to, and that last until `stack` is closed."""
    try:
        with ExitStack() as trial:
            place = trial.enter_context(staged(handle.database, handle.collection, FILLED))
            found = workers.client.run(_try, Sealed(place), on_error="ignore")
            if problem := next(filter(None, found.values()), None):
                raise StoreError(problem)
            stack.push(trial.pop_all())
    except StoreError as error:
        logging.getLogger("wfr_graph").warning(
            "The workers cannot write, so this process does, more slowly. %s", error
        )
        return None
    return place


def _send(workers: Workers, place: Stage, job: Job) -> tuple[Any, int]:
    """Returns the table, and how many rows the workers have written for it."""
    rows = (
        job.rows
        if isinstance(job.rows, RemoteBlocks)
        else workers.lazy_blocks(job.rows, _ENTRIES_A_ROW)
    )
    given = FIRST, place, job.work, job.table.name, *job.arguments
    list(rows.at_most(_CONNECTIONS).in_stage(job.title, _write, *given))
    return job.table, len(rows)


def _publish(place: Stage, counts: dict[Any, int], tx: Transaction) -> None:
    for done, (table, count) in enumerate(counts.items()):
        stage("Publishing", done / len(counts))
        place.move(tx, table, count)


def _in_blocks(job: Job) -> Job:
    return (
        job._replace(rows=job.rows.table(slice(None)))
        if isinstance(job.rows, RemoteVectors)
        else job
    )


def _try(place: Sealed) -> str | None:
    try:
        place.value.write("trial", id)
    except (StoreError, ImportError) as error:
        return str(error)
    return None


def _write(
    block: Any, first: int, place: Stage, work: Callable[..., None], table: str, *arguments: Any
) -> None:
    """The server may have no connection to spare just now. No block is written twice."""
    attempt = partial(place.write, f"{table} {first}", work, block, *arguments)
    for pause in _PAUSES:
        with suppress(StoreError):
            return attempt()
        time.sleep(pause)
    return attempt()
