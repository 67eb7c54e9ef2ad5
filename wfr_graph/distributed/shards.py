"""The input as blocks that workers load, and that the client can read a few at a time."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from itertools import islice
from typing import Any

import dask
import numpy as np

from wfr_graph.distributed.tasks import Sealed, task
from wfr_graph.distributed.workers import RemoteBlocks, Workers
from wfr_graph.index.distinct import fingerprints
from wfr_graph.inputs.columns.binary import refuse_packed_bits
from wfr_graph.inputs.files.numpy_files import map_npy
from wfr_graph.inputs.files.paths import expanded
from wfr_graph.inputs.files.source import open_source
from wfr_graph.inputs.frames import read_parquet
from wfr_graph.inputs.gather import gather
from wfr_graph.inputs.table import Reading
from wfr_graph.values.arrays import Floats, Ints, Matrix, Picked, blocks, row_blocks
from wfr_graph.values.errors import InputError
from wfr_graph.values.records import Records, as_matrix, check_dimension

BLOCK_CELLS = 1 << 22


@dataclass(frozen=True)
class Block:
    source: str
    first_row: int
    """Counted within the source."""
    rows: int
    records: Any
    """A Dask task that gives the block's `Records`."""


def blocks_of(client: Any, source: Any, reading: Reading) -> list[Block]:
    if dask.is_dask_collection(source):
        return _array_blocks(source)
    files = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(file, str | os.PathLike) for file in files):
        raise InputError("With a scheduler, give a Dask array, or files that the workers can read.")
    files = [shard for file in files for shard in expanded(file)]
    paths = [os.path.abspath(file) if file != "-" else "-" for file in files]  # noqa: PTH100
    plans = client.gather([client.submit(_plan, path, reading, pure=False) for path in paths])
    return [
        Block(path, part.start, part.stop - part.start, dask.delayed(_load)(path, part, reading))
        for path, parts in zip(paths, plans, strict=True)
        for part in parts
    ]


def _array_blocks(array: Any) -> list[Block]:
    if (
        getattr(array, "ndim", 0) != 2
        or not hasattr(array, "chunks")
        or np.isnan(array.shape).any()
    ):
        raise InputError("A Dask array must have a known shape of (rows, dimensions).")
    check_dimension(array.shape[1])
    most = max(1, BLOCK_CELLS // array.shape[1])
    sizes = [min(most, rows - at) for rows in array.chunks[0] for at in range(0, rows, most)]
    if not sizes:
        return []
    tasks = array.rechunk((tuple(sizes), -1)).to_delayed().ravel()
    starts = np.cumsum([0, *sizes]).tolist()
    return [
        Block("the Dask array", start, rows, dask.delayed(_wrap)(task))
        for start, rows, task in zip(starts, sizes, tasks, strict=False)
    ]


def _wrap(block: Any) -> Records:
    return Records(as_matrix(block))


def _plan(path: str, reading: Reading) -> list[slice]:
    """Runs on a worker, which may see files that the client cannot."""
    try:
        if path == "-":
            raise InputError("It has no share in your standard input.")
        with open_source(path, None) as source:
            if (kind := source.format()) == "npy":
                refuse_packed_bits(matrix := as_matrix(map_npy(source)))
                return list(row_blocks(matrix, BLOCK_CELLS))
            if kind != "parquet":
                raise InputError(f"{path} is {kind}, and only npy and Parquet are read in shards.")
            table = read_parquet(source)
            head = gather(replace(table, chunks=islice(table.chunks, 1), rows=None), reading)
            return list(blocks(table.rows or 0, head.vectors.shape[1], BLOCK_CELLS))
    except InputError as error:
        raise InputError(f"A worker cannot read the input. {error}") from None


def _load(path: str, rows: slice, reading: Reading) -> Records:
    with open_source(path, None) as source:
        if source.format() == "npy":
            return Records(np.array(map_npy(source)[rows]))
        return gather(read_parquet(source, rows), reading)


def _checksum(digests: Ints) -> bytes:
    return sha256(digests.tobytes()).digest()


def _pick(records: Records, wanted: bytes, precision: str, checksum: bytes) -> Floats:
    """`wanted` has a bit for each row, which keeps the task small."""
    rows = np.flatnonzero(np.unpackbits(np.frombuffer(wanted, np.uint8)))
    vectors = np.ascontiguousarray(records.vectors[rows], dtype=precision)
    if _checksum(fingerprints(vectors)[:, 0]) != checksum:
        raise InputError("The input changed while it was being fitted. Nothing was stored.")
    return vectors


def as_table(workers: Workers, parts: Sequence[Block]) -> RemoteBlocks[Records]:
    bounds = np.cumsum([0, *(block.rows for block in parts)])
    return RemoteBlocks(workers, bounds, [block.records for block in parts], lazy=True)


@dataclass(frozen=True)
class RemoteVectors(Matrix):
    """The distinct vectors as a matrix whose rows the workers load again on demand."""

    records: RemoteBlocks[Records]
    first: Ints
    """Each vertex's record."""
    digests: Ints
    dimension: int
    precision: str

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.first), self.dimension

    def table(self, vertices: Ints | slice) -> RemoteBlocks[Floats]:
        """Returns the vectors of some ascending vertices, in the blocks that they come from."""
        rows, digests, starts = self.first[vertices], self.digests[vertices], self.records.bounds
        bounds, parts = np.searchsorted(rows, starts), []
        for at in np.flatnonzero(np.diff(bounds)).tolist():
            part = slice(bounds[at], bounds[at + 1])
            wanted = np.packbits(np.bincount(rows[part] - starts[at]) > 0).tobytes()
            arguments = map(Sealed, (wanted, self.precision, _checksum(digests[part])))
            parts.append(task("pick", _pick, self.records.parts[at], *arguments))
        return RemoteBlocks(self.records.workers, np.unique(bounds), parts, lazy=True)

    def __getitem__(self, rows: Any, /) -> Floats:
        picked = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows
        wanted, inverse = np.unique(picked, return_inverse=True)
        parts = self.records.workers.client.compute(self.table(wanted).parts, sync=True)
        found: Floats = np.concatenate([np.empty((0, self.dimension), self.precision), *parts])
        return found if np.array_equal(wanted, picked) else found[inverse]


def on_workers(workers: Workers, vectors: Matrix) -> RemoteBlocks[Floats]:
    """The workers load what they can, and are handed the rest."""
    base, rows = (
        (vectors.base, vectors.rows) if isinstance(vectors, Picked) else (vectors, slice(None))
    )
    if isinstance(base, RemoteVectors):
        return base.table(rows)
    bounds = np.array([0, *(part.stop for part in row_blocks(vectors, BLOCK_CELLS))])
    return workers.scattered(bounds, vectors.__getitem__)
