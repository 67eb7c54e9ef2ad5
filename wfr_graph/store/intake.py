"""Turns whatever a caller passed into checked records that suit the collection."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wfr_graph.arrays import Floats
from wfr_graph.db.catalog import State
from wfr_graph.errors import InputError
from wfr_graph.inputs.cells import is_vector
from wfr_graph.inputs.frames import is_frame, read_frame
from wfr_graph.inputs.gather import gather
from wfr_graph.inputs.table import Reading
from wfr_graph.inputs.text import embed, model_name
from wfr_graph.records import (
    Id,
    Records,
    as_ids,
    as_matrix,
    check_name,
    check_vectors,
    encode_metadata,
    in_order,
    is_whole_number,
    listed,
)
from wfr_graph.store.handle import Handle
from wfr_graph.store.models import model_for


@dataclass(frozen=True)
class Batch:
    vectors: Floats
    ids: list[Id] | None
    metadata: list[str | None]
    model: str | None
    columns: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.vectors)

    def rows(self, rows: list[int]) -> "Batch":
        ids = None if self.ids is None else [self.ids[row] for row in rows]
        return Batch(self.vectors[rows], ids, [self.metadata[row] for row in rows], self.model)

    def vectors_for(self, state: State, collection: str) -> Floats:
        """Returns the vectors in the collection's precision, if they belong in it."""
        model_for(state.model, self.model, collection, required=False)
        if not len(self):
            return np.empty((0, state.dimension), dtype=state.precision)
        if self.vectors.shape[1] != state.dimension:
            raise InputError(
                f"Collection {collection!r} holds {state.dimension}-dimensional vectors; these "
                f"have {self.vectors.shape[1]}. Use another collection for another model."
            )
        vectors = in_order(self.vectors, self.columns, state.columns)
        return check_vectors(vectors, state.precision, state.settings, self.ids)


def _is_text(data: Any) -> bool:
    flat = isinstance(data, list | tuple) or (isinstance(data, np.ndarray) and data.ndim == 1)
    return flat and len(data) > 0 and isinstance(data[0], str)


def take(
    handle: Handle, data: Any, ids: Any, metadata: Any, model: str | None, *, fresh: bool = False
) -> Batch:
    """Arguments override the ids, metadata and model that the data brings along.

    `fresh` says that the batch starts the collection, so no recorded model applies.
    """
    if is_frame(data):
        column = None if hasattr(data, "columns") or not len(data) else listed(data[:1])[0]
        if isinstance(column, str) and not is_vector(column):
            data = listed(data)
        else:
            data = gather(read_frame(data), Reading())
    if _is_text(data):
        state = None if fresh else handle.peek()
        if state and state.records:
            model = model_for(state.model, model, handle.collection, required=True)
        if metadata is None:
            metadata = [{"text": text} for text in data]
        data, model = embed(data, model), model_name(model)
    columns = data.columns if isinstance(data, Records) else ()
    if isinstance(data, Records):
        ids = data.ids if ids is None else ids
        metadata = data.metadata if metadata is None else metadata
        data, model = data.vectors, model or data.model
    vectors = as_matrix(data)
    return Batch(
        vectors,
        None if ids is None else as_ids(ids, len(vectors)),
        encode_metadata(metadata, len(vectors)),
        None if model is None else check_name("A model's name", model),
        columns,
    )


def next_id_after(ids: Sequence[Id], next_id: int) -> int:
    """Generated ids continue above every whole number that has been an id."""
    numbers = (int(id_) for id_ in ids if isinstance(id_, int) or is_whole_number(id_))
    return max(next_id, max((n + 1 for n in numbers if n < 10**18), default=0))
