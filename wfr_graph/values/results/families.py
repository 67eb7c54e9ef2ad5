"""Families as a person sees them: in a line, in detail, under themes and over time."""

from dataclasses import dataclass, field
from datetime import datetime

from wfr_graph.values.results.members import Member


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
    theme: int | None = None
    description: str | None = None
    """A sentence that a chat model has written."""

    @property
    def title(self) -> str | None:
        return self.name or self.label


@dataclass(frozen=True)
class Theme:
    """Families about one broad subject, the largest first. Only a stored one has an id, `theme`."""

    size: int
    label: str | None
    keywords: tuple[str, ...]
    families: tuple[Summary, ...] = field(repr=False)
    theme: int | None = None
    name: str | None = None
    description: str | None = None

    @property
    def title(self) -> str | None:
        """A theme that is one family goes by that one's name, unless it has its own."""
        return self.name or (len(self.families) == 1 and self.families[0].name) or self.label


@dataclass(frozen=True)
class Trend:
    """A family that is `new`, `growing` or `fading` in the period from `since` to `until`.

    It has `recent` records there, where its past and the overall volume made us expect
    `expected`. `surprise` is that difference in standard deviations, and `counts` has its records
    in each period up to this one. The trend of a whole `theme` has no `family`.
    """

    family: int | None
    kind: str
    recent: int
    expected: float
    surprise: float
    counts: tuple[int, ...]
    since: datetime
    until: datetime
    name: str | None
    label: str | None
    theme: int | None = None


@dataclass(frozen=True)
class Timeline:
    """The records in each period, the latest last: in all, and by family. -1 is the outliers."""

    starts: tuple[datetime, ...]
    totals: tuple[int, ...]
    families: dict[int, tuple[int, ...]] = field(repr=False)


@dataclass(frozen=True)
class Cell:
    """How many of a family's records have a value, which is None for those that have none.

    `expected` is what the value's share of all the records would give. `surprise` is the difference
    in standard deviations, and `unusual` says that it is both large and beyond chance.
    """

    value: str | None
    count: int
    expected: float
    surprise: float
    unusual: bool


@dataclass(frozen=True)
class Mean:
    """The mean `value` of the `count` members that have a number. All records' is `expected`."""

    value: float
    count: int
    expected: float
    surprise: float
    unusual: bool


@dataclass(frozen=True)
class Breakdown:
    """One family by a field: its values, the commonest first, and the mean of numbers.

    That of a whole `theme` has no `family`.
    """

    family: int | None
    size: int
    name: str | None
    label: str | None
    cells: tuple[Cell, ...]
    mean: Mean | None
    theme: int | None = None

    @property
    def unusual(self) -> tuple[Cell, ...]:
        """The greatest excess first, and the greatest lack last."""
        return tuple(sorted((c for c in self.cells if c.unusual), key=lambda c: -c.surprise))
