"""Records, alone or with their neighbours, and which of their fields is their text."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Generic, TypeVar

from wfr_graph.values.provenance import text_in
from wfr_graph.values.records import Id

UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")
"""Thai, Lao, Burmese, Khmer, Japanese and Chinese, which put no spaces between words."""

Listed = TypeVar("Listed")


@dataclass(frozen=True)
class Page(Generic[Listed]):
    """Part of a long list. `after` leads to the next page, and is None on the last.

    `records` counts all the records that the whole list is about, and `outliers` those among them.
    """

    items: list[Listed]
    after: str | None
    records: int
    outliers: int


@dataclass(frozen=True)
class Member:
    """A record. `typicality` is None for one inserted since the last refresh or clustering."""

    id: Id
    family: int
    score: float
    typicality: float | None
    metadata: dict[str, Any]
    text_fields: tuple[str, ...] = field(default=(), repr=False, compare=False)
    """The metadata fields whose text the collection embeds."""
    time: datetime | None = field(default=None, compare=False)
    confidence: float = field(default=0, compare=False)
    runner_up: int = field(default=-1, compare=False)

    @property
    def text(self) -> str | None:
        return text_of(self.metadata, self.text_fields)

    @property
    def caption(self) -> str:
        """The text if there is any, or else all of the metadata on one line."""
        return self.text or ", ".join(f"{key}={value}" for key, value in self.metadata.items())


@dataclass(frozen=True)
class Neighbor:
    """A record, with its resemblance to the one that led to it."""

    member: Member
    resemblance: float


@dataclass(frozen=True)
class RecordView:
    """A record, its neighbours from the nearest on, and how many others have its vector."""

    member: Member
    neighbors: tuple[Neighbor, ...]
    copies: int


@dataclass(frozen=True)
class Duplicates:
    """Records that are nearly the same, the oldest first, each with its resemblance to that one."""

    records: tuple[Neighbor, ...]

    @property
    def ids(self) -> list[Id]:
        return [record.member.id for record in self.records]


@dataclass(frozen=True)
class Merged:
    """A family as one record: its lasting id, its records' `ids`, and each field's best value."""

    family: int
    ids: tuple[Id, ...]
    metadata: dict[str, Any]


def text_of(metadata: Mapping[str, Any], fields: Sequence[str] = ()) -> str | None:
    """Returns the embedded `fields`, else a field `text`, else the longest of several words."""
    if fields and (embedded := text_in(metadata, fields)):
        return embedded
    strings = sorted(_strings(metadata, 0), key=lambda found: found[0])
    named = (value for _, key, value in strings if key.lower() == "text" and value)
    prose = [(depth, value) for depth, _, value in strings if is_prose(value)]
    # A field at the top counts for more than one inside an object.
    outermost = (value for depth, value in prose if depth == prose[0][0])
    return next(named, None) or max(outermost, key=len, default=None)


def _strings(metadata: Mapping[str, Any], depth: int) -> Iterator[tuple[int, str, str]]:
    """Yields each string with its depth and key. Vector databases nest text, as in `payload`."""
    for key, value in metadata.items():
        if isinstance(value, str):
            yield depth, key, value
        elif isinstance(value, Mapping):
            yield from _strings(value, depth + 1)


def is_prose(text: str, words: int = 2) -> bool:
    """Tells whether a text has at least so many words, in any script."""
    return len(text.split(maxsplit=words)) >= words or (
        not text.isascii() and len(UNSPACED.findall(text[:100])) >= 2 * words
    )
