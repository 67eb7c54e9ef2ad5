"""What the calls that question a clustering return. All of it is frozen."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from wfr_graph.feeds import text_in
from wfr_graph.records import Id
from wfr_graph.results import Event

UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")
"""Thai, Lao, Burmese, Khmer, Japanese and Chinese, which put no spaces between words."""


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
class Part:
    """One part of a family that is split. In a dry run it has no `family` yet."""

    family: int | None
    size: int
    keywords: tuple[str, ...]
    typical: tuple[Member, ...]
    ids: tuple[Id, ...] = field(repr=False)


@dataclass(frozen=True)
class Correction:
    """Something that a person has said about the families. In a dry run it has no `id`.

    The call that makes or undoes it also tells what happened: the `events`, how many records
    were `moved`, and the `families` that the records concerned are in now.
    """

    id: int | None
    kind: str
    revision: int | None
    summary: str
    events: tuple[Event, ...] = field(default=(), compare=False)
    moved: int = field(default=0, compare=False)
    families: tuple[int, ...] = field(default=(), compare=False)
    parts: tuple[Part, ...] = field(default=(), compare=False, repr=False)


@dataclass(frozen=True)
class Suggestion:
    """A question that is worth a person's time, shown by two records.

    `merge`: are their families one? `split`: is their family two, one around each?
    `move`: does the first belong in the family of the second? `records` is how many a yes moves.
    """

    kind: str
    first: Member
    second: Member
    records: int
    priority: float


@dataclass(frozen=True)
class Explanation:
    """A chain of neighbours from `start`, through `steps`, to `end`.

    `parting_tau` is the highest τ at which the two are together, or None if they never are.
    `corrections` are those that join or part the two, whatever their resemblance.
    """

    start: Member
    end: Member
    steps: tuple[Neighbor, ...]
    parting_tau: float | None
    corrections: tuple[Correction, ...] = ()

    @property
    def path(self) -> list[Id]:
        """The ids from one to the other; empty if no chain joins them."""
        if not self.steps and self.start.id != self.end.id:
            return []
        return [self.start.id, *(step.member.id for step in self.steps)]

    @property
    def weakest(self) -> Neighbor | None:
        return min(self.steps, key=lambda step: step.resemblance, default=None)


@dataclass(frozen=True)
class Relative:
    """Another family, with the share of this one's neighbour edges that lead there."""

    family: int
    name: str | None
    size: int
    share: float
    keywords: tuple[str, ...]
    label: str | None = None


@dataclass(frozen=True)
class FamilyView:
    family: int
    name: str | None
    size: int
    keywords: tuple[str, ...]
    typical: tuple[Member, ...]
    borderline: tuple[Member, ...]
    relatives: tuple[Relative, ...]
    label: str | None = None


@dataclass(frozen=True)
class Summary:
    """A family in a line. A `name` is given by a person; a `label` is made from its texts."""

    family: int
    size: int
    name: str | None
    label: str | None
    keywords: tuple[str, ...]
    typical: Member = field(repr=False)

    @property
    def title(self) -> str | None:
        return self.name or self.label


@dataclass(frozen=True)
class Theme:
    """Families that a coarser level of the hierarchy joins, the largest first.

    The last theme may have no label: it then gathers the small families that fit no other.
    """

    size: int
    label: str | None
    keywords: tuple[str, ...]
    families: tuple[Summary, ...] = field(repr=False)


@dataclass(frozen=True)
class Trend:
    """A family that is `new`, `growing` or `fading` in the period from `since` to `until`.

    It has `recent` records there, where its past and the overall volume made us expect
    `expected`. `surprise` is that difference in standard deviations, and `counts` has its records
    in each period up to this one.
    """

    family: int
    kind: str
    recent: int
    expected: float
    surprise: float
    counts: tuple[int, ...]
    since: datetime
    until: datetime
    name: str | None
    label: str | None


@dataclass(frozen=True)
class Timeline:
    """The records in each period, the latest last: in all, and by family. -1 is the outliers."""

    starts: tuple[datetime, ...]
    totals: tuple[int, ...]
    families: dict[int, tuple[int, ...]] = field(repr=False)


@dataclass(frozen=True)
class Duplicates:
    """Records that are nearly the same, the oldest first, each with its best resemblance here."""

    records: tuple[Neighbor, ...]

    @property
    def ids(self) -> list[Id]:
        return [record.member.id for record in self.records]


@dataclass(frozen=True)
class RecordView:
    """A record, its neighbours from the nearest on, and how many others have its vector."""

    member: Member
    neighbors: tuple[Neighbor, ...]
    copies: int


def text_of(metadata: Mapping[str, Any], fields: Sequence[str] = ()) -> str | None:
    """Returns the embedded `fields`, else a field `text`, else the longest of several words."""
    if fields and (embedded := text_in(metadata, fields)):
        return embedded
    strings = sorted(_strings(metadata, 0), key=lambda found: found[0])
    named = (value for _, key, value in strings if key.lower() == "text" and value)
    prose = [
        (-depth, len(value), -at) for at, (depth, _, value) in enumerate(strings) if is_prose(value)
    ]
    return next(named, None) or (strings[-max(prose)[2]][2] if prose else None)


def _strings(metadata: Mapping[str, Any], depth: int) -> Iterator[tuple[int, str, str]]:
    """Vector databases keep text inside an object such as `payload`."""
    for key, value in metadata.items():
        if isinstance(value, str):
            yield depth, key, value
        elif isinstance(value, Mapping):
            yield from _strings(value, depth + 1)


def is_prose(text: str, words: int = 2) -> bool:
    if len(text.split(maxsplit=words)) >= words:
        return True
    return not text.isascii() and len(UNSPACED.findall(text[:100])) >= 2 * words
