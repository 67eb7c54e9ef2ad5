"""Records that come one by one, each as an object with an id, a vector or a text, and metadata."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from wfr_graph.db.tables.state import State
from wfr_graph.inputs.columns import binary, cells
from wfr_graph.inputs.columns.nested import without
from wfr_graph.inputs.table import ABSENT
from wfr_graph.values.errors import InputError, brief, some
from wfr_graph.values.provenance import NO_ID, Feed, dig, text_in
from wfr_graph.values.records import Id, as_ids, as_matrix, encode_metadata


@dataclass(frozen=True)
class Item:
    id: Id | None
    value: Any
    """A vector, or a text to embed."""
    metadata: str | None

    @property
    def kind(self) -> tuple[bool, int]:
        """Only records of one kind can share a call."""
        return self.id is None, -1 if isinstance(self.value, str) else len(self.value)


@dataclass(frozen=True)
class Items:
    """Reads records by the names that a collection has been fed by."""

    usual: Feed
    text: tuple[str, ...] = ()
    """The fields to embed, if the user has named any."""

    @classmethod
    def of(cls, state: State | None, text: tuple[str, ...] = ()) -> Self:
        fed = state and state.fed
        return cls(
            replace(state.chosen.feed, text=state.text_fields) if state and fed else Feed(), text
        )

    def read(self, record: Any) -> Item:
        """Takes a dict with a vector or text, or an (id, vector[, metadata]) tuple."""
        if isinstance(record, InputError):
            raise record
        usual = self.usual
        if isinstance(record, tuple) and len(record) in (2, 3):
            record = dict(zip(("id", "vector", "metadata"), record, strict=False))
            usual = replace(usual, spare=())
        if not isinstance(record, Mapping):
            raise InputError(f'A record is an object with "id" and "vector"; got {brief(record)}.')
        rest = dict(record)
        keys = [usual.id] if usual.id and usual.id != NO_ID else []
        id_ = _pop(rest, [*keys, "id"])
        keys = [key for key in ("vector", "embedding") if key not in usual.spare]
        value = None if self.text else _pop(rest, [*keys, *usual.vector])
        if (nested := rest.pop("metadata", None)) is not None:
            rest |= nested if isinstance(nested, Mapping) else {"metadata": nested}
        value = self._text(rest) if value is None else _vector(value, usual.vector_type)
        metadata = encode_metadata([rest or None], 1)[0]
        return Item(None if id_ is None else as_ids([id_])[0], value, metadata)

    def _text(self, record: dict[str, Any]) -> str:
        usual, plain = self.usual, record.get("text")
        fields = self.text or usual.text
        if text := text_in(record, fields):
            return text
        if isinstance(plain, str) and not self.text and not (fields and "text" in usual.spare):
            return plain
        wanted = some(fields) if fields not in ((), ("text",)) else '"text"'
        vector = some(usual.vector) if usual.spare and usual.vector else '"vector"'
        raise InputError(f"The record has no {vector}, and no {wanted} to embed.")


def _pop(record: dict[str, Any], paths: list[str]) -> Any:
    """Takes the first of these values that the record has out of it."""
    for path in paths:
        value = dig(record, path)
        if path in record:
            del record[path]
        elif value is not None:
            head = path.partition(".")[0]
            record[head] = without(record.get(head), path[len(head) + 1 :])
            if record[head] is ABSENT:
                del record[head]
        if value is not None:
            return value
    return None


def _vector(value: Any, vector_type: str | None) -> Any:
    if isinstance(value, str | bytes | Mapping):
        if not vector_type and (blob := cells.raw_bytes(value)):
            binary.require_float32([blob])
        value = cells.vector(value, vector_type)
    vector = as_matrix([value])[0]
    if not np.isfinite(vector).all():
        raise InputError("The vector holds NaN, infinity or null.")
    return vector
