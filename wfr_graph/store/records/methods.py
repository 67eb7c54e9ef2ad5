"""Storing, labelling and removing records."""

from datetime import timedelta
from pathlib import Path
from typing import Any

from wfr_graph.store.core.handle import Methods
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import InputError
from wfr_graph.values.records import Records, as_ids
from wfr_graph.values.results import Assignment, Insertion
from wfr_graph.values.times import duration, moment


class RecordsMethods(Methods):
    def read(self, source: Any, **options: Any) -> Records:
        """Like `read_records`, but by the columns and the model that this collection is fed by."""
        from wfr_graph.store.records.intake import Intake

        metadata = options.pop("metadata", None)
        records = Intake(self._handle, options, stored=False).take(
            Path(source) if isinstance(source, str) else source, None, metadata
        )
        records.finish()
        return records

    def _embedded(self, texts: list[str]) -> Floats:
        """Returns the vectors by which these texts would be searched for."""
        from wfr_graph.store.records.intake import Intake, vectors_for

        found = Intake(self._handle, {}, stored=False).take_queries(texts)
        found.finish()
        with self._handle.open() as (_, state):
            return vectors_for(found, state, self.collection)

    def predict(
        self, vectors: Any, ids: Any = None, *, model: str | None = None, **reading: Any
    ) -> Assignment:
        """Labels vectors, texts or one bare text by the out-of-sample rule, and writes nothing."""
        from wfr_graph.store.records import intake, predict

        metadata = reading.pop("metadata", None)
        way_in = intake.Intake(self._handle, reading | {"model": model}, stored=False)
        bare = isinstance(vectors, str) and not reading.keys() - {"endpoint"}
        return predict.predict(
            self._handle, way_in.take([vectors] if bare else vectors, ids, metadata)
        )

    def insert(
        self,
        vectors: Any,
        ids: Any = None,
        metadata: Any = None,
        *,
        replace: bool = False,
        model: str | None = None,
        **reading: Any,
    ) -> Insertion:
        """Labels and stores records; no other label changes.

        A stored id with the same vector gets its stored answer. With another vector it is
        refused, unless `replace` is set.
        """
        from wfr_graph.store.records import insert, intake

        records = intake.Intake(self._handle, reading | {"model": model}).take(
            vectors, ids, metadata
        )
        return insert.insert(self._handle, records, replace)

    def delete(self, ids: Any, *, missing_ok: bool = False) -> int:
        """Removes records, with their vectors and metadata, and returns how many."""
        from wfr_graph.store.records import delete

        return delete.delete(self._handle, as_ids(ids), missing_ok)

    def expire(
        self, before: Any = None, *, window: str | timedelta | None = None, force: bool = False
    ) -> int:
        """Deletes the records whose time is before a datetime or date, and returns how many.

        A timedelta, or a text such as "90d", means that long ago. A time without a zone is UTC.
        A `window` instead counts back from the newest records, as in `stream`. To delete every
        record that has a time takes `force`.
        """
        from wfr_graph.store.records import expire

        if window is not None and before is not None:
            raise InputError("Give before or window, not both: each says what is too old.")
        if window is not None:
            return expire.keep_window(self._handle, duration(window, "window"))
        return expire.expire(self._handle, moment(before, "before"), force)

    def purge(self) -> None:
        """Clears what deletes have left behind in files and caches, in the whole database."""
        from wfr_graph.store.records import purge

        purge.purge(self._handle)
