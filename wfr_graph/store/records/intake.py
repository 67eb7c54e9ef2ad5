"""Turns whatever a caller passed into checked records that suit the collection."""

import logging
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache, partial
from numbers import Real
from typing import Any

import numpy as np

from wfr_graph.db.tables.state import State
from wfr_graph.inputs.columns import binary
from wfr_graph.inputs.columns.cells import is_vector
from wfr_graph.inputs.columns.names import ID_NAMES, names_an_embedding, names_dimensions
from wfr_graph.inputs.frames import is_frame, read_frame
from wfr_graph.inputs.gather import gather
from wfr_graph.inputs.reader import embedded, read, read_embedded
from wfr_graph.inputs.table import Chunk, Reading, Table
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.records.models import embedder_of, model_for, new_embedder, refuse_outdated
from wfr_graph.store.records.one_by_one import Item, Items
from wfr_graph.text.embedding.embedder import Embedder
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import InputError, brief, some
from wfr_graph.values.provenance import LOCAL, Feed, Origins, text_in
from wfr_graph.values.records import (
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


@dataclass(frozen=True)
class Batch:
    vectors: Floats
    ids: list[Id] | None
    metadata: list[str | None]
    model: str | None
    columns: tuple[str, ...] = ()
    feed: Feed = field(default_factory=Feed)
    origins: Origins | None = None
    embedder: Embedder | None = None
    """What made the vectors, if they came as texts."""

    def __len__(self) -> int:
        return len(self.vectors)

    def without_repeats(self) -> "Batch":
        """Keeps the first record of each id."""
        first = {str(id_): row for row, id_ in reversed(list(enumerate(self.ids or ())))}
        return self.rows(sorted(first.values()))

    def rows(self, rows: list[int]) -> "Batch":
        return replace(
            self,
            vectors=self.vectors[rows],
            ids=None if self.ids is None else [self.ids[row] for row in rows],
            metadata=[self.metadata[row] for row in rows],
            origins=self.origins and self.origins.rows(rows),
        )

    def finish(self) -> None:
        """Says that the vectors need not be made again."""
        if self.embedder:
            self.embedder.finish()

    def vectors_for(self, state: State, collection: str) -> Floats:
        """Returns the vectors in the collection's precision, if they belong in it."""
        model_for(
            state, self.model, collection, required=bool(self.feed.text and state.chosen.model)
        )
        refuse_outdated(state, self.embedder)
        if not len(self):
            return np.empty((0, state.found.dimension), dtype=state.found.precision)
        vectors = self.vectors
        if (
            state.chosen.feed.vector_type == binary.BITS
            and 8 * vectors.shape[1] == state.found.dimension
        ):
            vectors = binary.unpacked(vectors)
        if vectors.shape[1] != state.found.dimension:
            these = f"those of {self.origins.sources[0]}" if self.origins else "these"
            if self.origins and len(self) == 1:
                these = f"those of {self.origins.place(0)}"
            raise InputError(
                f"Collection {collection!r} holds {state.found.dimension}-dimensional vectors; "
                f"{these} "
                f"have {vectors.shape[1]}. Use another collection for another model."
            )
        vectors = in_order(vectors, self.columns, state.chosen.columns)
        return check_vectors(
            vectors, state.found.precision, state.settings, self.ids, 0, self.origins
        )


def reading_for(state: State | None, collection: str, reading: Reading) -> Reading:
    """Completes what the user has said with the way that the collection has been fed."""
    if state is None:
        return reading
    model = model_for(state, reading.model, collection, required=False)
    usual = replace(
        state.chosen.feed, vector=tuple(state.chosen.columns) or state.chosen.feed.vector
    )
    return replace(reading, model=model, usual=usual)


def embedder_for(handle: Handle, model: str | None, fresh: bool) -> Embedder:
    if fresh:
        return new_embedder(handle, model)
    with handle.open() as (tx, state):
        return embedder_of(handle, tx, state, model)


READING_OPTIONS = frozenset(each.name for each in fields(Reading)) - {"usual"}


def read_for(
    handle: Handle, source: Any, options: Mapping[str, Any], fresh: bool, embed: bool = False
) -> Records:
    """`fresh` records are to start a collection. Unless `embed` is set, `take` embeds the texts."""
    if unknown := options.keys() - {*READING_OPTIONS, "metadata"}:
        raise InputError(f"These are not options of read_records: {some(sorted(unknown))}.")
    reading = Reading(**{name: options[name] for name in options if name != "metadata"})
    if not fresh:
        with handle.open() as (_, state):
            reading = reading_for(state, handle.collection, reading)
    embedder = cache(partial(embedder_for, handle, reading.model, fresh))
    return (read_embedded if embed else read)(source, reading, options.get("metadata"), embedder)


def by_options(
    handle: Handle, data: Any, options: Mapping[str, Any], model: str | None, fresh: bool = False
) -> Any:
    """Reads a frame or a file by the options of `read_records`. Other data is left as it is."""
    given = {name: value for name, value in options.items() if value is not None}
    if not (given or isinstance(data, os.PathLike)):
        return data
    given |= {"model": model}
    if not _is_files(data):
        raise InputError(f"{min(given.keys() - {'model'})}= is for a data frame or a file.")
    records = read_for(handle, data, given, fresh)
    for note in records.notes:
        logging.getLogger("wfr_graph").info("%s", note)
    if skipped := records.origins and len(records.origins.skipped):
        logging.getLogger("wfr_graph").warning("Empty rows that were left out: %s.", f"{skipped:,}")
    return records


def _is_files(data: Any) -> bool:
    each = data if isinstance(data, list | tuple) else [data]
    return all(isinstance(one, str | os.PathLike) or is_frame(one) for one in each)


def take(
    handle: Handle,
    data: Any,
    ids: Any,
    metadata: Any,
    model: str | None,
    *,
    fresh: bool = False,
    vet: Callable[[Batch], None] | None = None,
) -> Batch:
    """Arguments override the ids, metadata and model that the data brings along.

    `fresh` says that the batch starts the collection, so nothing that is recorded applies.
    `vet` may refuse a batch of texts before they are embedded.
    """
    if isinstance(data, list | tuple) and data and _is_a_record(data[0]):
        items = _items(None if fresh else handle.peek(), data)
        if metadata is not None:
            given = zip(items, encode_metadata(metadata, len(items)), strict=True)
            items = [replace(item, metadata=text) for item, text in given]
        return take_items(handle, items, model, ids, fresh, vet)
    plain = not (is_frame(data) or isinstance(data, Mapping | Records) or _is_text(data))
    records = Records(data) if plain else _records(handle, data, model, fresh)
    vectors, feed = records.vectors if records.texts else as_matrix(records.vectors), records.feed
    if fresh and plain:
        binary.refuse_packed_bits(vectors)
    if ids is not None:
        feed = replace(feed, id=None, row_labels=False, numbered=False)
    ids = records.ids if ids is None else ids
    model = records.model if records.embedder else model or records.model
    own_metadata = metadata is None
    batch = Batch(
        vectors,
        None if ids is None else as_ids(ids, len(vectors)),
        encode_metadata(
            records.metadata if own_metadata else metadata,
            len(vectors),
            records.origins if own_metadata else None,
        ),
        None if model is None else check_name("A model's name", model),
        records.columns,
        feed,
        records.origins,
        records.embedder,
    )
    if not records.texts:
        return batch
    if vet:
        vet(batch)
    done = embedded(records, embedder_for(handle, model, fresh))
    feed = replace(feed, text_rules=done.feed.text_rules)
    return replace(batch, vectors=done.vectors, model=done.model, feed=feed, embedder=done.embedder)


def _is_a_record(value: Any) -> bool:
    return isinstance(value, Mapping) and not is_vector(value)


def _items(state: State | None, records: Sequence[Any]) -> list[Item]:
    reader, items = Items.of(state), list[Item]()
    try:
        items.extend(map(reader.read, records))
    except InputError as error:
        raise error.at(f"Record {len(items)}") from None
    if odd := next((at for at, item in enumerate(items) if item.kind != items[0].kind), None):
        raise InputError(
            f"Record {odd} is unlike the first. All need an id, or none; and all a text, or all a "
            "vector of one length."
        )
    return items


def take_items(
    handle: Handle,
    items: list[Item],
    model: str | None,
    ids: Any = None,
    fresh: bool = False,
    vet: Callable[[Batch], None] | None = None,
) -> Batch:
    own = None if items[0].id is None else [item.id for item in items]
    values, metadata = [item.value for item in items], [item.metadata for item in items]
    whole = vet and (lambda batch: vet(replace(batch, metadata=metadata)))
    batch = take(handle, values, own if ids is None else ids, None, model, fresh=fresh, vet=whole)
    return replace(batch, metadata=metadata)


def take_one(handle: Handle, query: Any, model: str | None) -> Batch:
    """Takes a bare text or vector, or else whatever `take` does."""
    flat = isinstance(query, list | tuple) and all(isinstance(value, Real) for value in query)
    bare = isinstance(query, str) or flat or (isinstance(query, np.ndarray) and query.ndim == 1)
    if isinstance(query, str) and not query.strip():
        raise InputError("There is no text to search for.")
    return take(handle, [query] if bare else query, None, None, model)


def _is_text(data: Any) -> bool:
    flat = isinstance(data, list | tuple) or (isinstance(data, np.ndarray) and data.ndim == 1)
    return flat and isinstance(_first_present(data), str)


def _first_present(cells: Iterable[Any]) -> Any:
    """pandas has NaN, or its own NA, for a text that is missing."""
    present = (
        c for c in cells if not (c is None or isinstance(c, float) or type(c).__name__ == "NAType")
    )
    return next(present, None)


def _records(handle: Handle, data: Any, model: str | None, fresh: bool) -> Records:
    if isinstance(data, Records) and (fresh or not data.feed.text):
        return data
    state = None if fresh else handle.peek()
    if isinstance(data, Records):
        return _as_the_collection_embeds(handle, data, state, model) if state else data
    if _is_text(data):
        for row, text in enumerate(data):
            if not isinstance(text, str):
                raise InputError(
                    f"Row {row}, counting from 0, has no text to embed, but {brief(text)}. Leave "
                    "it out, or give a data frame with skip_empty=True."
                )
        metadata, none = [{"text": text} for text in data], np.empty((len(data), 0))
        return Records(none, None, metadata, model, feed=Feed(text=("text",)), texts=list(data))
    table, text = _table_of(data)
    reading = reading_for(state, handle.collection, Reading(text=text, model=model))
    if not (text or (state and state.chosen.feed.text)):
        # Nothing says that a frame's column `text` is what the collection's model was given.
        reading = replace(reading, model=model)
    return gather(table, reading)


def _table_of(data: Any) -> tuple[Table, str | None]:
    """Reads a frame, a series or a mapping, and names its column if that is all text."""
    if isinstance(data, Mapping):
        keys, cells = list(data), list(data.values())
        if _holds_columns(data):
            columns = {str(key): listed(cell) for key, cell in data.items()}
            if len(lengths := set(map(len, columns.values()))) > 1:
                raise InputError(f"The columns {some(keys)} differ in length.")
            return Table("the mapping", iter([Chunk(columns, range(lengths.pop()))])), None
        name = (
            "text" if cells and isinstance(cells[0], str) and not is_vector(cells[0]) else "vector"
        )
        chunks = [Chunk({"id": keys, name: cells}, range(len(keys)))] if keys else []
        return Table("the mapping", iter(chunks)), "text" if name == "text" else None
    cell = (
        None if hasattr(data, "columns") or not len(data) else _first_present(listed(data[:1000]))
    )
    if isinstance(cell, str) and not is_vector(cell):
        return read_frame(data, "text"), "text"
    return read_frame(data), None


def _holds_columns(data: Mapping[Any, Any]) -> bool:
    """Tells {"id": [...], "embedding": [...]} from a mapping of ids."""
    if not data or any(isinstance(v, str) or not hasattr(v, "__len__") for v in data.values()):
        return False
    if not all(map(is_vector, data.values())):
        return any(
            name in (*ID_NAMES, "text") or names_an_embedding(name) for name in map(str, data)
        )
    return names_dimensions(name for name in map(str, data) if name != "id")


def _as_the_collection_embeds(
    handle: Handle, records: Records, state: State, model: str | None
) -> Records:
    """`read_records` knows of no collection, so it may have embedded another way."""
    feed, usual = records.feed, state.chosen.feed
    if feed.guessed_text and "text" in usual.spare and usual.text:
        raise InputError(
            f"This collection embeds {some(usual.text)}, and these records were embedded from "
            "'text'. Read them with store.read(...), or name the column with text=."
        )
    model_for(state, model, handle.collection, required=False)
    made = records.embedder
    if not made or made.source != LOCAL or made.way == embedder_for(handle, made.model, False).way:
        return records
    return replace(records, texts=[text_in(row or {}, feed.text) for row in records.metadata or ()])


def next_id_after(ids: Sequence[Id], next_id: int) -> int:
    """Generated ids continue above every whole number that has been an id."""
    numbers = (int(id_) for id_ in ids if isinstance(id_, int) or is_whole_number(id_))
    return max(next_id, max((n + 1 for n in numbers if n < 10**18), default=0))
