"""What a change did: events, moves, and the results of `refresh` and `sync`."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Event:
    """A family's `birth`, `merge` into `other`, `split` from `other`, or `end`.

    `name` and `label` are the family's. A new family has a name if it got a lost one back.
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
    id: str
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
