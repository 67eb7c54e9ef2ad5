"""The one way in. Whatever a caller has passed becomes checked records that suit the collection.

The steps, in order: `read` the rows, `bind` them to the collection's columns, `check` their ids,
metadata and times, and `embed` their texts. Under the writer's lock, `vectors_for` comes last.
A new rule about incoming rows belongs in `check`. Only a fit on Dask passes it by, since its rows
stay with the workers.
"""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from wfr_graph.db.tables import points
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.inputs import reader
from wfr_graph.inputs.columns import binary
from wfr_graph.inputs.frames import is_frame
from wfr_graph.inputs.gather import gather
from wfr_graph.inputs.objects import table_of_values, texts_among
from wfr_graph.inputs.table import Reading
from wfr_graph.store.core import record_times, tenancy
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.records import binding, models
from wfr_graph.text.embedding.embedder import Embedder
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import InputError, some
from wfr_graph.values.provenance import LOCAL, Columns, text_in
from wfr_graph.values.records import (
    UPLOAD,
    Records,
    Upload,
    as_ids,
    as_matrix,
    as_metadata,
    check_name,
    check_vectors,
    encode_metadata,
)
from wfr_graph.values.settings import AUTO, TOPICS, Settings

_READING = frozenset(each.name for each in fields(Reading)) - {"usual"}
notes = logging.getLogger("wfr_graph.reading")
"""Says how each file was understood."""


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns the options that say how to read and embed, and then the others: the settings."""
    ours = {name: options[name] for name in options.keys() & {*_READING, "endpoint", "prefix"}}
    return ours, {name: value for name, value in options.items() if name not in ours}


class Intake:
    """Serves one call. `fresh` records start the collection, so nothing that it has recorded holds.

    Records that are not `stored` need no id and no time. With `anew`, what the operator has set for
    all tenants does not hold either, since this call replaces it.
    """

    def __init__(
        self,
        handle: Handle,
        options: Mapping[str, Any],
        fresh: bool = False,
        stored: bool = True,
        anew: bool = False,
    ) -> None:
        given = {name: value for name, value in options.items() if value is not None}
        self.handle, self._embedding = handle, handle.embedding_at(given.pop("endpoint", None))
        self.time_field, self.fresh, self.stored = given.pop("time_field", None), fresh, stored
        self._prefix = given.pop("prefix", None)
        if unknown := given.keys() - _READING:
            raise InputError(f"These are not options of read_records: {some(sorted(unknown))}.")
        self.reading, self._anew = Reading(**given), anew
        self._embedder: Embedder | None = None

    @cached_property
    def state(self) -> State | None:
        """Arrays need none before the writer's turn, so it is read only when it is asked for."""
        return None if self.fresh else self.handle.peek()

    @cached_property
    def parent(self) -> State | None:
        return None if self._anew else tenancy.parent_of(self.handle)

    @property
    def usual(self) -> Columns | None:
        """The columns that bind, if any do. A new tenant is not bound by the others'."""
        return (
            self.state.chosen.columns
            if self.state and self.state.chosen.columns != Columns()
            else None
        )

    def without_a_rename(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Where there are times already, `time_field` is no setting: it names these rows'
        column."""
        rest = dict(settings)
        if self.state and self.state.counts.records and self.state.settings.time_field:
            self.time_field = rest.pop("time_field", None)
        return rest

    def take(self, data: Any, ids: Any = None, metadata: Any = None) -> Records:
        """`ids` and `metadata` override those that the data brings along."""
        return self.embed(self.check(self.bind(self.read(data, ids, metadata))))

    def take_one(self, query: Any) -> Records:
        """Takes a bare text or vector, or else whatever `take` does."""
        if isinstance(query, str):
            if not query.strip():
                raise InputError("There is no text to search for.")
            return self.take_queries([query])
        bare = (
            all(isinstance(value, Real) for value in query)
            if isinstance(query, list | tuple)
            else isinstance(query, np.ndarray) and query.ndim == 1
        )
        return self.take([query] if bare else query)

    def take_queries(self, texts: list[str]) -> Records:
        """The blank vector would only find the other texts that cannot be read, so none gets it."""
        self.embedder().keeping_to(
            replace(self.embedder().options, blank=False, english_only=False)
        )
        return self.take(texts)

    def read(self, data: Any, ids: Any = None, metadata: Any = None) -> Records:
        beside = metadata if isinstance(metadata, str | os.PathLike) else None
        records = self._rows(data, beside)
        if ids is not None:
            columns = replace(records.columns, id=None, row_labels=False, numbered=False)
            records = replace(records, ids=ids, columns=columns)
        if metadata is not None and beside is None:
            records = replace(records, metadata=metadata, encoded=())
        model = records.model if records.embedder else self.reading.model or records.model
        return replace(
            records,
            ids=None if records.ids is None else as_ids(records.ids, len(records)),
            metadata=as_metadata(records.metadata, len(records)),
            model=None if model is None else check_name("A model's name", model),
        )

    def _rows(self, data: Any, beside: Any) -> Records:
        options = replace(self.reading, model=None) != Reading()
        if isinstance(data, Records):
            return data if data.texts else replace(data, vectors=as_matrix(data.vectors))
        if beside or _is_files(data, options):
            records = reader.read(data, self._reading(files=True), beside)
            skipped = records.origins and records.origins.skipped
            for note in records.notes:
                notes.log(logging.WARNING if skipped else logging.INFO, note)
            if isinstance(data, Upload) and not len(records):
                raise InputError(f"No row of {data} has a text in the columns that were chosen.")
            return replace(records, way_in=UPLOAD) if isinstance(data, Upload) else records
        if found := table_of_values(data):
            return gather(found[0], self._reading(found[1]))
        if options:
            raise InputError("The options that name columns are for a data frame or a file.")
        if texts := texts_among(data):
            return Records(
                np.empty((len(texts), 0)),
                metadata=[{"text": text} for text in texts],
                columns=Columns(text=("text",)),
                texts=texts,
            )
        vectors = as_matrix(data)
        if self.fresh:
            binary.refuse_packed_bits(vectors)
        return Records(vectors)

    def _reading(self, text: str | None = None, files: bool = False) -> Reading:
        reading = replace(self.reading, text=text or self.reading.text, usual=self.usual)
        # Nothing says that a frame's column `text` is what the collection's model was given.
        if self.state and (files or self.state.text_fields):
            return replace(
                reading, model=models.model_for(self.state, reading.model, self.handle.collection)
            )
        return reading

    def bind(self, records: Records) -> Records:
        """Finds the collection's columns among the records', and gives them its own names."""
        if (records.header or records.columns.text or any(records.metadata or ())) and self.state:
            return binding.bound(records, self.state, self.time_field, self.stored)
        return records

    def check(self, records: Records) -> Records:
        """Refuses what can be refused before any text is embedded."""
        if self.stored and self.parent and (field := self.parent.chosen.tenant_field):
            records = tenancy.claimed(records, field, self.handle.collection)
        if self.stored and records.texts and self.state:
            record_times.of_records(self.state.settings, records)
        if records.way_in == UPLOAD and not records.ids and self.state:
            records = replace(records, ids=binding.ids_by_content(self.handle, records))
        encoded = records.encoded or encode_metadata(
            records.metadata, len(records), records.origins
        )
        return replace(records, encoded=encoded)

    def embedder(self, texts: Sequence[str] = (), requested: Settings | None = None) -> Embedder:
        """The first `texts` and the settings of a fit decide the model, if nobody has named one."""
        if self._embedder is None:
            asked = requested or Settings()
            grain = (
                TOPICS
                if (asked.n_families or asked.n_themes) and asked.grain == AUTO
                else asked.grain
            )
            found = models.embedder_for(
                self._embedding, self.state, self.parent, self.reading.model, texts, grain
            )
            self._embedder = models.prefixed(found, self._prefix, self.state)
        return self._embedder

    def embed(self, records: Records, requested: Settings | None = None) -> Records:
        if (
            (made := records.embedder)
            and self.state
            and self.state.begun
            and made.source in (LOCAL, self.state.chosen.embedder)
            and made.way != self.embedder().way
        ):
            # `read_records` knows of no collection, so it may have embedded in another way.
            models.model_for(
                self.state, None if made.automatic else made.model, self.handle.collection
            )
            texts = [text_in(row or {}, records.columns.text) for row in records.metadata or ()]
            records = replace(records, texts=texts)
        if not records.texts:
            if self._prefix and len(records):
                raise InputError("A prefix is for texts to embed, and these records have vectors.")
            return records
        known, embedder = self.stored_vectors(records), self.embedder(records.texts, requested)
        vectors = embedder([text for row, text in enumerate(records.texts) if row not in known])
        if known:
            rest = iter(vectors)
            vectors = as_matrix(
                [known[row] if row in known else next(rest) for row in range(len(records))]
            )
        return records.embedded_by(embedder, vectors)

    def stored_vectors(self, records: Records) -> dict[int, Floats]:
        """Returns, by row, the vectors of the records that are stored with the same text."""
        if not (self.stored and records.ids and self.state and self.state.counts.records):
            return {}
        with self.handle.open() as (tx, state):
            held = points.by_id(tx, [id_ for id_ in records.ids if id_ is not None])
            metadata = points.metadata_of(tx, [each.point for each in held.values()])
            before = {
                key: text_in(row, records.columns.text)
                for key, row in zip(held, metadata, strict=True)
            }
            keys = list(map(str, records.ids))
            rows = [row for row, key in enumerate(keys) if before.get(key) == records.texts[row]]
            vertex = np.array([held[keys[row]].vertex for row in rows], dtype=np.int64)
            return dict(zip(rows, StoredVectors(tx, state, vertex)[:], strict=True))


def _is_files(data: Any, with_options: bool) -> bool:
    """A list of strings is one of texts, unless options say how to read it as files."""
    each = data if isinstance(data, list | tuple) else [data]
    paths = bool(each) and all(isinstance(one, os.PathLike | Upload) for one in each)
    return paths or (
        with_options and all(isinstance(one, str | os.PathLike) or is_frame(one) for one in each)
    )


def vectors_for(records: Records, state: State, collection: str) -> Floats:
    """Returns the vectors in the collection's precision, if they belong in it."""
    found, columns = state.found, state.chosen.columns
    models.require_comparable(state, records, collection)
    if not len(records):
        return np.empty((0, found.dimension), dtype=found.precision)
    vectors = records.in_order_of(columns)
    if columns.vector_type == binary.BITS and 8 * vectors.shape[1] == found.dimension:
        vectors = binary.unpacked(vectors)
    if vectors.shape[1] != found.dimension:
        origins = records.origins
        place = origins and (origins.place(0) if len(records) == 1 else origins.sources[0])
        raise InputError(
            f"Collection {collection!r} holds {found.dimension}-dimensional vectors; "
            f"{f'those of {place}' if place else 'these'} have {vectors.shape[1]}. Use another "
            "collection for another model."
        )
    return check_vectors(vectors, found.precision, state.settings, records.ids, 0, records.origins)
