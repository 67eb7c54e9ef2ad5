"""Where records come from: which columns a collection is fed by, and which file and row."""

import json
from collections.abc import Container, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from wfr_graph.values.arrays import Ints

NO_ID = "none"

PLAIN_TEXT_RULES = 1
"""Collections from release 0.1 follow only a model's length limit and first-token pooling."""
TEXT_RULES = 3
"""Collections from release 0.2 have 2: they follow a model's files, but cut long texts off."""
LOCAL, FUNCTION = "local", "function"
"""What embeds a collection's texts, if no endpoint does: we ourselves, or the user's function."""


@dataclass(frozen=True)
class Feed:
    """The columns that records were read from. A collection reads later ones likewise."""

    id: str | None = None
    row_labels: bool = False
    """Whether the ids were a frame's unnamed index of integers, which nobody may have meant."""
    numbered: bool = field(default=False, repr=False)
    """Whether the ids are a column such as `Ticket #`, which stays in the metadata too."""
    vector: tuple[str, ...] = ()
    vector_type: str | None = None
    text: tuple[str, ...] = ()
    guessed_text: bool = False
    """Whether a column was embedded only because it is called `text`."""
    text_rules: int = TEXT_RULES
    """How a text model's files are understood. Vectors are comparable only under one rule."""
    spare: tuple[str, ...] = ()
    """Columns that are named for a role, such as `text`, but were not chosen for it."""
    table: str | None = None
    copy: tuple[str, ...] = ()
    cursor: str | None = None
    """The table's column whose value rises with every new or changed row."""
    mirrored: bool = field(default=False, repr=False)
    """Whether the records that the table lacks are deleted."""

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str | None) -> Self:
        values = json.loads(text) if text else {"text_rules": PLAIN_TEXT_RULES}
        return cls(**{k: tuple(v) if isinstance(v, list) else v for k, v in values.items()})  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Origins:
    """Each record's file and row, for error messages."""

    sources: tuple[str, ...]
    source: Ints
    number: NDArray[Any]
    skipped: tuple[int, ...] = ()
    """The positions, among all the rows that were read, of those that were left out."""
    of_metadata: "Origins | None" = None
    """Set if a second table gave metadata."""

    @classmethod
    def of(cls, source: str, numbers: Sequence[Any], skipped: Sequence[int] = ()) -> Self:
        return cls((source,), np.zeros(len(numbers), np.int32), np.asarray(numbers), tuple(skipped))

    @classmethod
    def joined(cls, parts: Sequence["Origins"]) -> Self:
        """Joins the origins of single files."""
        sizes = [len(part.number) for part in parts]
        starts = np.cumsum([0, *(len(part.number) + len(part.skipped) for part in parts)]).tolist()
        return cls(
            tuple(part.sources[0] for part in parts),
            np.repeat(np.arange(len(parts)), sizes),
            np.concatenate([part.number for part in parts if len(part.number)]),
            tuple(
                at + row for at, part in zip(starts, parts, strict=False) for row in part.skipped
            ),
        )

    def rows(self, rows: Sequence[int]) -> "Origins":
        return replace(self, source=self.source[rows], number=self.number[rows])

    def place(self, row: int) -> str:
        return f"{self.sources[self.source[row]]}, row {self.number[row]}"

    def metadata_place(self, row: int) -> str:
        return self.place(row) + (f" and {self.of_metadata.place(row)}" if self.of_metadata else "")


def dig(value: Any, path: str) -> Any:
    """Follows a dotted path such as `data.0.text`. None stands for a step that is not there."""
    if isinstance(value, Mapping):
        if path in value:
            return value[path]
        # A key may hold dots itself.
        key = next((key for key in value if path.startswith(f"{key}.")), None)
        return None if key is None else dig(value[key], path[len(str(key)) + 1 :])
    step, _, rest = path.partition(".")
    if isinstance(value, list | tuple) and step.isdecimal() and int(step) < len(value):
        return dig(value[int(step)], rest) if rest else value[int(step)]
    return None


def joined_text(parts: Sequence[Any]) -> str:
    """Returns several fields as the one text that is embedded. Empty ones are left out."""
    return "\n".join(text for text in map(_as_text, parts) if text.strip())


def _as_text(value: Any) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(filter(None, map(_as_text, value)))
    if isinstance(value, Mapping):
        return _as_text(list(value.values()))
    missing = (
        value is None or type(value) is object or (isinstance(value, float) and value != value)
    )
    return "" if missing or isinstance(value, bytes) else str(value)


def field_names(given: Sequence[str], known: Container[str] = ()) -> tuple[str, ...]:
    """Splits each name at its commas, unless a column is called just that."""
    parts = (part for name in given for part in ([name] if name in known else name.split(",")))
    return tuple(part if part in known else part.strip() for part in parts)


def field_in(metadata: Mapping[str, Any] | None, name: str) -> Any:
    """A field `metadata` is merged into a record's own, so paths through it lose that step."""
    found = dig(metadata, name)
    return dig(metadata, name.removeprefix("metadata.")) if found is None else found


def text_in(metadata: Mapping[str, Any], fields: Sequence[str]) -> str:
    return joined_text([field_in(metadata, name) for name in fields])


def labels_tell(labels: Sequence[Any]) -> bool:
    """Tells whether a frame's index can serve as ids, and says more than the rows' positions."""
    counting = all(at == label for at, label in enumerate(labels))
    return not counting and None not in labels and len(set(labels)) == len(labels)


def column_names(given: str | Sequence[str] | None) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given or ()))
