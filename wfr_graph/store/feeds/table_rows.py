"""The rows of a user's table as records. A row that cannot be one is noted and passed over."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wfr_graph.db.tables import points
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.db.transaction import Transaction
from wfr_graph.inputs.columns import binary, cells
from wfr_graph.inputs.columns.vectors import ListedVectors, Stack, as_numbers
from wfr_graph.inputs.table import Chunk
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.record_times import from_values
from wfr_graph.store.feeds.table_columns import Asked
from wfr_graph.store.feeds.table_keys import Keyed, Row, TableKeys
from wfr_graph.store.records.insert import plan_insert
from wfr_graph.store.records.intake import Batch
from wfr_graph.store.records.models import embedder_of, model_for, new_embedder
from wfr_graph.text.embedding.embedder import Embedder, too_long
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import InputError
from wfr_graph.values.failing_alone import in_parts
from wfr_graph.values.progress import stage
from wfr_graph.values.provenance import Origins, field_in, text_in
from wfr_graph.values.records import Id, check_vectors, encode_metadata, is_centred
from wfr_graph.values.settings import AUTO, Settings
from wfr_graph.values.times import order_shown

_HOPELESS = 1_000
"""If so many rows are bad before one is good, the fault is not in the rows."""


class TableRows(TableKeys):
    """Reads the table once. With a `tx`, what the collection has stored is put to use."""

    def __init__(
        self,
        handle: Handle,
        connection: Any,
        asked: Asked,
        state: State | None,
        tx: Transaction | None,
        settings: Settings,
    ) -> None:
        super().__init__(connection, asked, state, tx)
        feed = self._feed
        self._settings, self._bar = settings, state.chosen.expired_before if state else None
        self._model = asked.model
        self._embedder: Embedder | None = None
        if feed.text and tx and state:
            self._embedder = embedder_of(handle, tx, state, asked.model)
        elif feed.text:
            self._embedder = new_embedder(handle, asked.model)
        elif tx and state:
            self._model = model_for(state, asked.model, tx.collection, required=False)
        if self._embedder:
            self._model = self._embedder.model
        self._listed = ListedVectors(self._source, "".join(feed.vector), feed.vector_type)
        timed = [name for name in self._table.types if name == settings.time_field]
        apart = [state.chosen.tenant_field] if state and state.chosen.tenant_field else []
        self._kept = list(dict.fromkeys([*feed.text, *feed.copy, *timed, *apart]))
        self._dimension: int | None = None
        self._seen: set[str] = set()
        self._good = 0
        self.emptied: list[Id] = []
        """The keys of the stored records whose rows have no text any more."""

    def batches(self, reconcile: bool = False, hurry: bool = False) -> Iterator[Batch]:
        """With a cursor, `reconcile` also reads the next stretch of the rows behind it. In a
        `hurry`, rows that may have committed late are left for another time."""
        feed, beyond = self._feed, self._beyond(reconcile, hurry)
        if not self._stored and (field := self._settings.time_field) in self._kept:
            # A later page may give away the order of day and month.
            for rows in self._table.read([self._key, str(field)]):
                self._learn_order(rows)
        if self._embedder and not self._stored:
            self._embedder.prepare(self._all_texts())
        for rows in self._table.read([self._key, *feed.vector, *self._kept], beyond):
            stage("Reading the table")
            self._learn_order(rows)
            keyed = self._admitted(self._keyed(rows, self._seen))
            empty = {id_: row for id_, row in keyed if self._is_empty(row)}
            ready = [each for each in keyed if each[0] not in empty]
            self.waiting += empty
            yield from self._without_content(empty)
            self._prepare(ready)
            yield from self._sound(ready, self._batch)
            if len(self.refused) >= _HOPELESS and not (self._good or self._stored):
                break

    def _all_texts(self) -> Iterator[str]:
        for rows in self._table.read([self._key, *self._feed.text]):
            texts = (text_in(row, self._feed.text) for row in rows)
            yield from (text for text in texts if text and not too_long(text))

    def _learn_order(self, rows: list[Row]) -> None:
        settings = self._settings
        if (field := settings.time_field) and settings.date_order == AUTO:
            order = order_shown([field_in(row, field) for row in rows])
            self._settings = settings.changed({"date_order": order or AUTO})

    def _admitted(self, rows: list[Keyed]) -> list[Keyed]:
        return rows

    def _is_empty(self, row: Row) -> bool:
        if self._feed.text:
            return not text_in(row, self._feed.text)
        return cells.is_empty_vector(row[self._feed.vector[0]])

    def _held(self, ids: Iterable[Id]) -> dict[str, Any]:
        return points.by_id(self._stored[0], list(ids)) if self._stored else {}

    def _without_content(self, rows: dict[Id, Row]) -> Iterator[Batch]:
        """A record goes with its text. One whose vector is being made anew keeps the old one."""
        held = self._held(rows)
        stored = [(id_, row) for id_, row in rows.items() if str(id_) in held]
        if self._feed.text:
            self.emptied += [id_ for id_, _ in stored]
        elif self._kept:
            yield from self._sound(stored, lambda some: self._batch(some, held))

    def _prepare(self, ready: list[Keyed]) -> None:
        """Raises what is wrong with the model or with a whole column, lest the rows be blamed."""
        if self._embedder and ready:
            self._embedder.prepare(())
        elif ready and cells.raw_bytes(ready[len(ready) // 2][1][self._listed.name]):
            self._listed.settle_type(self._chunk(ready))

    def _sound(
        self, rows: list[Keyed], make: Callable[[Sequence[Keyed]], Batch | None]
    ) -> Iterator[Batch]:
        for part, made in in_parts(rows, make):
            if isinstance(made, InputError):
                self.refused[part[0][0]] = str(made)
                continue
            self._good += len(part)
            if made:
                yield made

    def _batch(self, rows: Sequence[Keyed], held: dict[str, Any] | None = None) -> Batch | None:
        """With `held`, the rows keep those records' vectors."""
        if not (rows := self._unexpired(rows)):
            return None
        ids = [id_ for id_, _ in rows]
        origins = Origins.of(self._source.source, ids)
        others = [{name: row[name] for name in self._kept} or None for _, row in rows]
        metadata = encode_metadata(others, len(rows), origins)
        if held:
            vectors = self._stored_vectors([held[str(id_)] for id_ in ids])
        else:
            vectors = (
                self._embedded(self._embedder, rows) if self._embedder else self._vectors(rows)
            )
        batch = Batch(vectors, ids, metadata, self._model, origins=origins)
        if self._stored:
            batch = replace(
                batch, vectors=batch.vectors_for(self._stored[1], self._stored[0].collection)
            )
        self._dimension = batch.vectors.shape[1]
        return batch

    def _unexpired(self, rows: Sequence[Keyed]) -> Sequence[Keyed]:
        """The table may keep its old rows, and they must not come back as new ones."""
        if not (field := self._settings.time_field):
            return rows
        ids = [id_ for id_, _ in rows]
        times = from_values(self._settings, [field_in(row, field) for _, row in rows], ids)[0]
        bars = zip(ids, times, map(self._bar_for, ids), strict=True)
        old = {id_ for id_, at, bar in bars if bar and at < bar}
        held = self._held(old)
        return [each for each in rows if each[0] not in old or str(each[0]) in held]

    def _bar_for(self, id_: Id) -> float | None:
        return self._bar

    def _chunk(self, rows: Sequence[Keyed]) -> Chunk:
        column = [row[self._listed.name] for _, row in rows]
        if self._table.holds_bits(self._listed.name):
            column = list(map(cells.from_bit_string, column))
        return Chunk({self._listed.name: column}, [id_ for id_, _ in rows])

    def _vectors(self, rows: Sequence[Keyed]) -> Floats:
        """Each part is read by itself, so that no odd row sets the dimension for the others."""
        vectors = replace(self._listed)(self._chunk(rows))
        if self._listed.vector_type == binary.BITS:
            return as_numbers(self._source.source, vectors, binary.BITS)
        return vectors

    def _stored_metadata(self, records: list[Any]) -> list[dict[str, Any]]:
        assert self._stored
        return points.metadata_of(self._stored[0], [record.point for record in records])

    def _stored_vectors(self, records: list[Any]) -> Floats:
        assert self._stored
        vertex = np.array([record.vertex for record in records], dtype=np.int64)
        return StoredVectors(*self._stored, vertex)[:]

    def _embedded(self, embed: Embedder, rows: Sequence[Keyed]) -> Floats:
        """Only a text that is new or has changed goes to the model."""
        fields = self._feed.text
        texts = {str(id_): text_in(row, fields) for id_, row in rows}
        if not self._stored:
            return embed(list(texts.values()))
        (tx, state), known = self._stored, self._held(texts)
        stored = self._stored_metadata(list(known.values()))
        before = {key: text_in(row, fields) for key, row in zip(known, stored, strict=True)}
        same = np.array([before.get(key) == text for key, text in texts.items()])
        keys = np.array(list(texts), dtype=object)
        vectors = np.empty((len(texts), state.found.dimension), dtype=state.found.precision)
        vectors[same] = self._stored_vectors([known[key] for key in keys[same]])
        if not same.all():
            fresh = embed([texts[key] for key in keys[~same]])
            vectors[~same] = Batch(fresh, None, [], None).vectors_for(state, tx.collection)
        return vectors

    def changes(self, reconcile: bool, hurry: bool) -> Iterator[Batch]:
        """Yields the rows that differ from their records."""
        for batch in self.batches(reconcile, hurry):
            if rows := self._differing(batch):
                yield batch.rows(rows)

    def _differing(self, batch: Batch) -> list[int]:
        assert self._stored
        (tx, state), ids = self._stored, batch.ids or []
        plan = plan_insert(tx, state, ids, batch.vectors, batch.metadata, replace=True)
        retitled = {str(point.id) for point in points.where(tx, "point", list(plan.metadata))}
        return sorted({*plan.rows, *(row for row, id_ in enumerate(ids) if str(id_) in retitled)})

    def gone(self, sweep: bool) -> list[Any]:
        """Returns the records to delete. To `sweep`, it reads every row's id, and nothing else."""
        if not (sweep and self._stored):
            return self.emptied
        present, stored = self._keys(), points.ids_with(self._stored[0])[0]
        return [*self.emptied, *(id_ for id_ in stored if str(id_) not in present)]

    def refuse_doubts(self) -> None:
        """Raises if going on might delete records that are not this table's."""

    def joined(self, batches: Iterator[Batch]) -> Batch:
        """Before a first fit, most of the rows say what the dimension is."""
        stacks: dict[int, Stack] = defaultdict(Stack)
        named: dict[int, list[tuple[Id, str | None]]] = defaultdict(list)
        for batch in batches:
            stacks[dimension := batch.vectors.shape[1]].add(batch.vectors)
            named[dimension] += zip(batch.ids or [], batch.metadata, strict=True)
        usual = max(named, key=lambda each: len(named[each]), default=0)
        for dimension in named.keys() - {usual}:
            problem = f"{dimension} dimensions, where most rows have {usual}."
            for id_, _ in named[dimension]:
                self.refused[id_] = str(self._source.error(id_, self._listed.name, problem))
        source, self._dimension = self._source.source, usual or self._dimension
        ids, metadata = [id_ for id_, _ in named[usual]], [text for _, text in named[usual]]
        feed, vectors = (
            replace(self._feed, vector_type=self._listed.vector_type),
            stacks[usual].vectors,
        )
        vectors = vectors if self._stored else as_numbers(source, vectors, feed.vector_type)
        batch = Batch(
            vectors, ids, metadata, self._model, (), feed, Origins.of(source, ids), self._embedder
        )
        batch = batch if self._stored or not ids else self._fit_for_a_fit(batch)
        most = self.records // 2 if self._stored else len(batch)
        if len(self.refused) > most and not (self._stored and self._good):
            raise InputError(next(iter(self.refused.values())))
        return batch

    def _fit_for_a_fit(self, batch: Batch) -> Batch:
        """Only now can it be known whether zero vectors will do."""
        settings = self._settings.resolved(batch.vectors.shape[1], is_centred(batch.vectors))

        def check(rows: Sequence[int]) -> None:
            origins = batch.origins and batch.origins.rows(rows)
            check_vectors(
                batch.vectors[rows[0] : rows[-1] + 1],
                batch.vectors.dtype.name,
                settings,
                origins=origins,
            )

        good: list[int] = []
        for rows, error in in_parts(range(len(batch)), check):
            if error:
                self.refused[(batch.ids or [])[rows[0]]] = str(error)
            else:
                good += rows
        return batch if len(good) == len(batch) else batch.rows(good)

    @property
    def settings(self) -> Settings:
        """With the order of day and month that the rows have shown."""
        return self._settings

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
