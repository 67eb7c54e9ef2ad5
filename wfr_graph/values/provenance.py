"""Where records come from: which columns a collection is fed by, and which file and row."""

import json
from collections.abc import Collection, Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from wfr_graph.values.arrays import Ints
from wfr_graph.values.cells import Row

NONE = "none"
"""Given for a column, it says that there is none."""
LOCAL, FUNCTION = "local", "function"
"""What embeds a collection's texts, if no endpoint does: we ourselves, or the user's function."""


class _Stored:
    def to_json(self) -> str:
        return json.dumps(vars(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(
            **{k: tuple(v) if isinstance(v, list) else v for k, v in json.loads(text).items()}
        )


@dataclass(frozen=True)
class Columns(_Stored):
    """Which column is what. A collection keeps those of its fit, and they bind every later row."""

    id: str | None = None
    row_labels: bool = False
    """Whether the ids are a frame's unnamed index of integers, which nobody may have meant."""
    numbered: bool = False
    """Whether the ids are a column such as `Ticket #`, which stays in the metadata too."""
    vector: tuple[str, ...] = ()
    listed: bool = True
    """Whether one column holds whole vectors, as opposed to a column for each dimension."""
    vector_type: str | None = None
    text: tuple[str, ...] = ()
    spare: tuple[str, ...] = ()
    """Columns that are named for a role, such as `text`, but were not chosen for it."""
    renamed: Mapping[str, str] = field(default_factory=dict)
    """Other names that a column has come under, in lower case, each with the collection's own."""
    optional: tuple[str, ...] = ()
    """`id` or `time_field`, if the user has said that rows may come without that."""

    def find(self, own: str, names: Collection[str]) -> str | None:
        """Returns the one among `names` that stands for a column, whatever its case."""
        alike = (n for n in names if n.lower() == own.lower() or self.renamed.get(n.lower()) == own)
        return own if own in names else next(alike, None)

    def learning_from(self, later: "Columns") -> "Columns":
        """Adds what the user has said about the columns of later rows."""
        optional = tuple(dict.fromkeys(self.optional + later.optional))
        return replace(self, renamed={**self.renamed, **later.renamed}, optional=optional)


@dataclass(frozen=True)
class Followed(_Stored):
    """How `sync` reads a table. Without a `vector`, it embeds the collection's columns of text."""

    table: str | None = None
    id: str = "id"
    vector: str | None = None
    vector_type: str | None = None
    copy: tuple[str, ...] = ()
    cursor: str | None = None
    """The column whose value rises with every new or changed row."""
    where: Mapping[str, Any] = field(default_factory=dict)
    """Only the rows that have one of these values in each of these columns are read."""
    mirrored: bool = False
    """Whether the records whose rows have gone are deleted."""
    adopted: bool = False
    """Whether the table's records have been told from those that were stored in another way."""


@dataclass(frozen=True)
class TextOptions(_Stored):
    """How texts are embedded. Vectors can be compared only if these are the same."""

    whole: bool = True
    """Whether a long text is read in pieces, and not cut off."""
    heeded: tuple[str, ...] | None = None
    """If not all of the model's settings count, those that do, each as `file:key`."""
    fixed: Mapping[str, Any] = field(default_factory=dict)
    """Parts of the model's recipe that hold whatever its files say."""
    clean: bool = True
    """Whether only a text's own words are embedded, without the `boilerplate`."""
    boilerplate: tuple[int, ...] = ()
    blank: bool = True
    """Whether a text that says nothing gets the blank vector."""
    english_only: bool = False
    """Whether a text in another language gets it too."""
    prefix: str = ""
    """What the model is given before each text, or each piece of one."""
    revision: str | None = "main"
    """A hub model's commit. `main` is replaced by one on loading; None takes whichever is there."""
    decoder_pooling: str = "lasttoken"
    """For a decoder whose files name none."""
    piece_tokens: int | None = 2048
    """The longest piece for a local model, whose memory grows with the square of this."""
    piece_bytes: int | None = None
    """The longest piece for an endpoint. None until it is known how much that reads."""
    counted_tokens: int | None = None
    """If an endpoint cuts texts off, but counts their tokens: a piece that has more is halved."""
    signs: bool = True
    """Whether spelling heeds quantities and signs, and may keep a row's cells."""
    cells: bool = False
    """Whether it was learnt from the rows of a table, whose cells its vectors then carry."""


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
        firsts = np.cumsum([0, *(len(part.sources) for part in parts)])
        starts = np.cumsum([0, *(len(part.number) + len(part.skipped) for part in parts)]).tolist()
        return cls(
            tuple(name for part in parts for name in part.sources),
            np.concatenate([part.source + at for at, part in zip(firsts, parts, strict=False)]),
            np.concatenate([part.number for part in parts if len(part.number)]),
            tuple(
                at + row for at, part in zip(starts, parts, strict=False) for row in part.skipped
            ),
        )

    def rows(self, rows: Sequence[int]) -> "Origins":
        return replace(self, source=self.source[rows], number=self.number[rows])

    def place(self, row: int) -> str:
        return f"{self.sources[self.source[row]]}, row {row_name(self.number[row])}"

    def metadata_place(self, row: int) -> str:
        return self.place(row) + (f" and {self.of_metadata.place(row)}" if self.of_metadata else "")


def row_name(row: object) -> str:
    """A table's row goes by its id, which may hold anything, even a line's end."""
    return str(row) if str(row).isprintable() else repr(str(row))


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
    row = Row.of(list(map(_as_text, parts)))
    return row if len(parts) > 1 else str(row)


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(filter(None, map(_as_text, value)))
    if isinstance(value, Mapping):
        return _as_text(list(value.values()))
    # A bare object is what readers put where a record lacks the key.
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
    return (given,) if isinstance(given, str) else tuple(map(str, () if given is None else given))
