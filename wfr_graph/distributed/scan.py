"""The first pass over the input: workers check it and return all but the vectors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np

from wfr_graph.distributed.search import completed
from wfr_graph.distributed.shards import Block
from wfr_graph.graph.neighbors.resemblance import self_resemblances
from wfr_graph.index.distinct import fingerprints
from wfr_graph.values.arrays import Floats, Ints
from wfr_graph.values.errors import InputError
from wfr_graph.values.provenance import Feed, labels_tell
from wfr_graph.values.records import (
    Id,
    Records,
    check_vectors,
    encode_metadata,
    is_centred,
    precision_for,
)
from wfr_graph.values.settings import Settings


@dataclass(frozen=True)
class Shape:
    """What the first block settles for all of them."""

    dimension: int
    precision: str
    settings: Settings
    has_ids: bool
    feed: Feed


@dataclass(frozen=True)
class Scanned:
    prints: Ints
    own: Floats
    ids: list[Id]
    metadata: list[str | None]


def _shape(records: Records, requested: Settings) -> Shape:
    settings = requested.resolved(records.vectors.shape[1], is_centred(records.vectors))
    precision = precision_for(records.vectors, settings)
    return Shape(records.vectors.shape[1], precision, settings, _has_ids(records), records.feed)


def _has_ids(records: Records) -> bool:
    """Whether a frame's index gives ids can be told only from all the blocks together."""
    return records.ids is not None and not records.feed.row_labels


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
        metadata = encode_metadata(records.metadata, len(vectors))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    own = self_resemblances(vectors, shape.settings)
    return Scanned(fingerprints(vectors), own, list(records.ids or range(len(own))), metadata)


def scan(client: Any, blocks: Sequence[Block], requested: Settings) -> tuple[Shape, Scanned]:
    shape = client.compute(dask.delayed(_shape)(blocks[0].records, requested), sync=True)
    tasks = [dask.delayed(_scan)(b.records, b.source, b.first_row, shape) for b in blocks]
    parts = [part for _, part in sorted(completed(client, tasks, "Checking the vectors"))]
    ids = [id_ for part in parts for id_ in part.ids]
    return shape, Scanned(
        np.concatenate([part.prints for part in parts]),
        np.concatenate([part.own for part in parts]),
        ids if shape.has_ids or labels_tell(ids) else [],
        [row for part in parts for row in part.metadata],
    )
