"""What a change did: events, moves, and the results of `refresh` and `sync`."""

from dataclasses import dataclass, field

from wfr_graph.values.records import Id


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
