"""The rows of a user's table as records: which columns to read, and what they hold."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Self

import numpy as np

from wfr_graph.arrays import Floats
from wfr_graph.db import points
from wfr_graph.db.catalog import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.db.user_table import Beyond, UserTable
from wfr_graph.db.vertices import StoredVectors
from wfr_graph.errors import InputError
from wfr_graph.feeds import NO_ID, Feed, Origins, column_names, dig, field_names, text_in
from wfr_graph.inputs import binary, cells
from wfr_graph.inputs.table import Chunk, Table
from wfr_graph.inputs.text import embed_by, model_name
from wfr_graph.inputs.vectors import ListedVectors, Stack, as_numbers
from wfr_graph.progress import stage
from wfr_graph.records import Id, as_id, encode_metadata, refuse_repeats
from wfr_graph.settings import Settings
from wfr_graph.store.changes.bookmark import Bookmark
from wfr_graph.store.intake import Batch
from wfr_graph.store.models import model_for
from wfr_graph.store.timing import from_values


@dataclass(frozen=True)
class Asked:
    """What the user has said about the table. None leaves it as it was the last time."""

    table: str
    id: str | None
    vector: str | None
    text: tuple[str, ...]
    copy: tuple[str, ...] | None
    vector_type: str | None
    model: str | None
    cursor: str | None

    @classmethod
    def among(cls, table: str, options: dict[str, Any]) -> tuple[Self, dict[str, Any]]:
        """Takes the options that are about the table, and returns the others too."""
        rest = dict(options)
        said = {
            name: rest.pop(name, None)
            for name in ("id", "vector", "vector_type", "model", "cursor")
        }
        copy = rest.pop("copy", ())
        copied = () if copy is None else column_names(copy) or None
        return cls(table, text=column_names(rest.pop("text", None)), copy=copied, **said), rest

    def completed(self, state: State | None, columns: list[str]) -> Feed:
        last = state.followed if state and state.followed.table == self.table else Feed()
        text = field_names(self.text, columns)
        if text and self.vector:
            raise InputError(
                "Give --vector or --text, not both: text is embedded to make the vectors."
            )
        if not (text or self.vector):
            fitted = (
                state.feed.text if state and not last.table and "embedding" not in columns else ()
            )
            text = last.text or fitted
        vector = () if text else (self.vector,) if self.vector else last.vector or ("embedding",)
        return Feed(
            id=self.id or last.id or "id",
            vector=vector,
            vector_type=binary.check_vector_type(self.vector_type)
            or (last.vector_type if vector == last.vector else None),
            text=text,
            text_rules=(state.feed if state and state.records else Feed()).text_rules,
            table=self.table,
            copy=last.copy if self.copy is None else self.copy,
            cursor=None if self.cursor == NO_ID else self.cursor or last.cursor,
        )


class TableRows:
    """Reads the table once. With a `tx`, what the collection has stored is put to use."""

    def __init__(
        self,
        connection: Any,
        asked: Asked,
        state: State | None,
        tx: Transaction | None,
        settings: Settings,
    ) -> None:
        self._settings = settings
        self._table = UserTable.find(connection, asked.table)
        self._feed = feed = asked.completed(state, list(self._table.types))
        self._key = feed.id or "id"
        self._stored = (tx, state) if tx and state else None
        self._model = asked.model
        if feed.text:
            recorded = tx and state and model_for(state.model, asked.model, tx.collection, True)
            self._model = model_name(recorded or asked.model)
        self._source = Table(f"Table {asked.table!r}", iter(()))
        self._listed = ListedVectors(self._source, "".join(feed.vector), feed.vector_type)
        self._dimension: int | None = None
        self.filtered = self._table.is_filtered()
        self.seen: list[Id] = []
        self.padded: list[str] = []
        """Keys that the collection holds with their padding."""
        self.waiting: list[Id] = []
        """The keys of the rows whose vector or text is empty."""
        self.bookmark = Bookmark.of(
            state.bookmark if state and tx else None, repr(replace(feed, vector_type=None))
        )
        self.greatest = self._table.greatest(feed.cursor) if feed.cursor else None

    def batches(self) -> Iterator[Batch]:
        feed = self._feed
        timed = [name for name in self._table.types if name == self._settings.time_field]
        kept = list(dict.fromkeys([*feed.text, *feed.copy, *timed]))
        beyond = None
        if feed.cursor and self.bookmark.safe is not None:
            beyond = Beyond(feed.cursor, self.bookmark.safe, self.bookmark.waiting)
        for rows in self._table.read([self._key, *feed.vector, *kept], beyond):
            stage("Reading the table")
            ids = self._ids([row[self._key] for row in rows])
            self.seen += ids
            ready = [at for at, row in enumerate(rows) if not self._is_empty(row)]
            self.waiting += [id_ for id_, row in zip(ids, rows, strict=True) if self._is_empty(row)]
            if ready and self._stored and self._settings.time_field:
                ready = self._unexpired(ready, ids, rows)
            if ready:
                ids, rows = [ids[at] for at in ready], [rows[at] for at in ready]
                vectors = self._embedded(ids, rows) if feed.text else self._vectors(ids, rows)
                self._dimension = vectors.shape[1]
                origins = Origins.of(self._source.source, ids)
                others = [{name: row[name] for name in kept} or None for row in rows]
                metadata = encode_metadata(others, len(rows), origins)
                yield Batch(vectors, ids, metadata, self._model, origins=origins)
        refuse_repeats(self.seen)

    def _unexpired(self, ready: list[int], ids: list[Id], rows: list[dict[str, Any]]) -> list[int]:
        """The table may keep its old rows, and they must not come back as new ones."""
        assert self._stored
        if (bar := self._stored[1].expired_before) is None:
            return ready
        values = [dig(row, self._settings.time_field or "") for row in rows]
        times = from_values(self._settings, values, ids)[0]
        return [at for at in ready if not times[at] < bar]

    def keys(self) -> set[str]:
        """Reads every row's id, and nothing else."""
        pages = self._table.read([self._key])
        found = {str(id_) for rows in pages for id_ in self._ids([row[self._key] for row in rows])}
        return found | set(self.padded)

    def joined(self, batches: Iterator[Batch]) -> Batch:
        stack = Stack()
        ids: list[Id] = []
        metadata: list[str | None] = []
        for batch in batches:
            stack.add(batch.vectors)
            ids += batch.ids or []
            metadata += batch.metadata
        source = self._source.source
        feed = replace(self._feed, vector_type=self._listed.vector_type)
        vectors = (
            stack.vectors if self._stored else as_numbers(source, stack.vectors, feed.vector_type)
        )
        return Batch(vectors, ids, metadata, self._model, (), feed, Origins.of(source, ids))

    @property
    def notes(self) -> tuple[str, ...]:
        feed, kind = self._feed, self._listed.vector_type
        if feed.text:
            content = f"text from {' and '.join(map(repr, feed.text))}, embedded by {self._model}"
        else:
            kind = binary.BITS if self._table.holds_bits(feed.vector[0]) else kind
            content = f"vectors from {feed.vector[0]!r}"
            if self._dimension:
                content += f", of {self._dimension:,} dimensions"
            content += f", as {kind}" if kind else ""
        copied = f"; metadata from {', '.join(map(repr, feed.copy))}" if feed.copy else ""
        notes = [f"ids from {self._key!r}; {content}{copied}."]
        if self.filtered:
            notes.append("It has row-level security, so this role may not see every row.")
        return tuple(f"{self._source.source}: {note}" for note in notes)

    def _is_empty(self, row: dict[str, Any]) -> bool:
        if self._feed.text:
            return not text_in(row, self._feed.text)
        return cells.is_empty_vector(row[self._feed.vector[0]])

    def _ids(self, keys: list[Any]) -> list[Id]:
        if self._table.is_padded(self._key):
            bare = [key and key.rstrip(" ") for key in keys]
            if self._stored:
                spelt = [key for key, short in zip(keys, bare, strict=True) if key != short]
                held = points.by_id(self._stored[0], spelt)
                self.padded += held
                bare = [
                    key if key in held else short for key, short in zip(keys, bare, strict=True)
                ]
            keys = bare
        try:
            return [as_id(int(k) if isinstance(k, Decimal) and k % 1 == 0 else k) for k in keys]
        except InputError as error:
            raise InputError(f"{self._source.source}, column {self._key!r}: {error}") from None

    def _vectors(self, ids: list[Id], rows: list[dict[str, Any]]) -> Floats:
        (name,) = self._feed.vector
        column = [row[name] for row in rows]
        if self._table.holds_bits(name):
            column = list(map(cells.from_bit_string, column))
        vectors = self._listed(Chunk({name: column}, ids))
        if self._listed.vector_type == binary.BITS:
            return as_numbers(self._source.source, vectors, binary.BITS)
        return vectors

    def _embedded(self, ids: list[Id], rows: list[dict[str, Any]]) -> Floats:
        """Only a text that is new or has changed goes to the model."""
        fields, rules = self._feed.text, self._feed.text_rules
        texts = [text_in(row, fields) for row in rows]
        if not self._stored:
            return embed_by(rules, texts, self._model)
        tx, state = self._stored
        known = points.by_id(tx, ids)
        stored = points.metadata_of(tx, [point.point for point in known.values()])
        before = {key: text_in(row, fields) for key, row in zip(known, stored, strict=True)}
        same = np.array(
            [before.get(str(id_)) == text for id_, text in zip(ids, texts, strict=True)]
        )
        vectors = np.empty((len(ids), state.dimension), dtype=state.precision)
        kept = np.array([known[str(ids[at])].vertex for at in np.flatnonzero(same)], dtype=np.int64)
        vectors[same] = StoredVectors(tx, state, kept)[:]
        if not same.all():
            fresh = embed_by(rules, [texts[at] for at in np.flatnonzero(~same)], self._model)
            vectors[~same] = Batch(fresh, None, [], None).vectors_for(state, tx.collection)
        return vectors
