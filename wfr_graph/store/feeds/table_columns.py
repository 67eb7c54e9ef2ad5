"""Which columns of a user's table to read: those asked for now, or else those of the last time."""

from dataclasses import dataclass
from typing import Any, Self

from wfr_graph.db.tables.state import State
from wfr_graph.inputs.columns import binary
from wfr_graph.values.errors import InputError
from wfr_graph.values.provenance import NO_ID, Feed, column_names, field_names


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
        last = (
            state.chosen.followed if state and state.chosen.followed.table == self.table else Feed()
        )
        text = field_names(self.text, columns)
        if text and self.vector:
            raise InputError(
                "Give --vector or --text, not both: text is embedded to make the vectors."
            )
        if not (text or self.vector):
            fitted = (
                state.chosen.feed.text
                if state and not last.table and "embedding" not in columns
                else ()
            )
            text = last.text or fitted
        vector = () if text else (self.vector,) if self.vector else last.vector or ("embedding",)
        return Feed(
            id=self.id or last.id or "id",
            vector=vector,
            vector_type=binary.check_vector_type(self.vector_type)
            or (last.vector_type if vector == last.vector else None),
            text=text,
            text_rules=(state.chosen.feed if state and state.fed else Feed()).text_rules,
            table=self.table,
            copy=last.copy if self.copy is None else self.copy,
            cursor=None if self.cursor == NO_ID else self.cursor or last.cursor,
        )
