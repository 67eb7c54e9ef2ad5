"""What a change did: events, moves, and the results of `refresh` and `sync`."""

from dataclasses import dataclass, field
from typing import Any

from wfr_graph.values.records import Id
from wfr_graph.values.results.members import Member, Neighbor

ENDINGS = ("merge", "end")
"""The kinds of event after which a family exists no more."""


@dataclass(frozen=True)
class Event:
    """A family's `birth`, `merge` into `other`, `split` from `other`, or `end`.

    `name` and `label` are the family's. A new family has a name if it got a lost one back.
    A `lapse` is the end of the correction `other`, whose last `records` in the family have gone.
    """

    kind: str
    family: int
    other: int | None
    records: int
    name: str | None = field(default=None, compare=False)
    label: str | None = field(default=None, compare=False)
    revision: int | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Move:
    """A change of a record's family, which is None before it is stored and after it is deleted."""

    revision: int
    id: Id
    old_family: int | None
    new_family: int | None


@dataclass(frozen=True)
class Refreshed:
    """What a `refresh` did to the families, and for how many records the label changed."""

    events: tuple[Event, ...] = ()
    moved: int = 0


@dataclass(frozen=True)
class Synced:
    """What a `sync` did. `waiting` counts the rows whose vector or text is still empty."""

    fitted: bool
    inserted: int
    replaced: int
    deleted: int
    waiting: int
    notes: tuple[str, ...] = field(default=(), repr=False, compare=False)
    """How the table was read."""
    refreshed: Refreshed = field(default_factory=Refreshed, repr=False, compare=False)
    refused: tuple[str, ...] = field(default=(), repr=False, compare=False)
    """What is wrong with each row that was passed over."""
    error: str | None = field(default=None, repr=False, compare=False)
    """Why this round of `follow` left some or all of its work for a later one."""
    unchanged: int = field(default=0, repr=False, compare=False)
    """The rows that were read, and are stored as they are."""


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
    were `moved`, and the `families` that the records concerned are in now. The list of
    corrections has the `families` too, and up to three `records`, one from each side.
    """

    id: int | None
    kind: str
    revision: int | None
    summary: str
    events: tuple[Event, ...] = field(default=(), compare=False)
    moved: int = field(default=0, compare=False)
    families: tuple[int, ...] = field(default=(), compare=False)
    parts: tuple[Part, ...] = field(default=(), compare=False, repr=False)
    records: tuple[Member, ...] = field(default=(), compare=False, repr=False)
    unmatched: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """The categories that were taught, and fit no record."""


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
class Evidence:
    """Two records' values in one column, and what they count for being one thing, or against it.

    Each point of `weight` doubles the odds. It is None if the columns were compared as one text.
    """

    field: str
    first: Any
    second: Any
    weight: float | None


@dataclass(frozen=True)
class Explanation:
    """A chain of neighbours from `start`, through `steps`, to `end`.

    `parting_tau` is the highest τ at which the two are together, or None if they never are.
    `corrections` are those that join or part the two, whatever their resemblance. `fields` sets
    the two side by side, if their text has several columns.
    """

    start: Member
    end: Member
    steps: tuple[Neighbor, ...]
    parting_tau: float | None
    corrections: tuple[Correction, ...] = ()
    fields: tuple[Evidence, ...] = ()

    @property
    def path(self) -> list[Id]:
        """The ids from one to the other; empty if no chain joins them."""
        joined = self.steps or self.start.id == self.end.id
        return [self.start.id, *(step.member.id for step in self.steps)] if joined else []

    @property
    def weakest(self) -> Neighbor | None:
        return min(self.steps, key=lambda step: step.resemblance, default=None)
