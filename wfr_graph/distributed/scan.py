"""The first pass over the input: workers check it, and return an id and a few numbers a row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from wfr_graph.distributed.shards import Block, as_table
from wfr_graph.distributed.tasks import Sealed, task
from wfr_graph.distributed.workers import Workers
from wfr_graph.graph.neighbors.resemblance import self_resemblances
from wfr_graph.index.distinct import fingerprints
from wfr_graph.values.arrays import Floats, Ints
from wfr_graph.values.errors import InputError
from wfr_graph.values.provenance import Columns, labels_tell
from wfr_graph.values.records import (
    Id,
    Records,
    check_vectors,
    encode_metadata,
    is_centred,
    precision_for,
)
from wfr_graph.values.rowwise import itself, stacked
from wfr_graph.values.settings import Settings


@dataclass(frozen=True)
class Shape:
    """What the first block settles for all of them."""

    dimension: int
    precision: str
    settings: Settings
    has_ids: bool
    columns: Columns


@dataclass(frozen=True)
class Scanned:
    prints: Ints
    own: Floats
    ids: list[Id] | None


def _shape(records: Records, requested: Settings) -> Shape:
    settings = requested.resolved(records.vectors.shape[1], is_centred(records.vectors))
    precision = precision_for(records.vectors, settings)
    return Shape(records.vectors.shape[1], precision, settings, _has_ids(records), records.columns)


def _has_ids(records: Records) -> bool:
    """Whether a frame's index gives ids can be told only from all the blocks together."""
    return records.ids is not None and not records.columns.row_labels


def _scan(records: Records, source: str, first_row: int, shape: Shape) -> Scanned:
    try:
        if records.vectors.shape[1] != shape.dimension:
            raise InputError(
                f"{records.vectors.shape[1]} dimensions; the first file has {shape.dimension}."
            )
        if _has_ids(records) != shape.has_ids:
            raise InputError("Some files have ids and some do not. They must be alike.")
        vectors = check_vectors(
            records.vectors, shape.precision, shape.settings, records.ids, first_row
        )
        metadata_of(records)
    except InputError as error:
        raise error.at(source) from None
    own = self_resemblances(vectors, shape.settings)
    return Scanned(fingerprints(vectors), own, list(records.ids) if records.ids else None)


def metadata_of(records: Records) -> list[str | None]:
    return encode_metadata(records.metadata, len(records))


def scan(workers: Workers, blocks: Sequence[Block], requested: Settings) -> tuple[Shape, Scanned]:
    shape = workers.client.compute(
        task("shape", _shape, blocks[0].records, Sealed(requested))
    ).result()
    tasks = [
        task("scan", _scan, b.records, *map(Sealed, (b.source, b.first_row, shape))) for b in blocks
    ]
    parts = list(
        replace(as_table(workers, blocks), parts=tasks).in_stage("Checking the vectors", itself)
    )
    ids = [id_ for part in parts for id_ in part.ids or ()]
    prints, own = stacked((part.prints, part.own) for part in parts)
    telling = len(ids) == len(own) and (shape.has_ids or labels_tell(ids))
    return shape, Scanned(prints, own, ids if telling else None)
