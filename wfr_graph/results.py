"""What the public calls return. All of it is frozen."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from wfr_graph.arrays import Floats, Ints
from wfr_graph.errors import require
from wfr_graph.records import Id


class Tabular:
    """A result with one row a record."""

    def to_dict(self) -> dict[str, Any]:
        """Returns the columns by name, as any data frame library takes them."""
        raise NotImplementedError

    def to_pandas(self) -> Any:
        return require("pandas", "to_pandas()", "pandas").DataFrame(self.to_dict())

    def to_polars(self) -> Any:
        return require("polars", "to_polars()", "polars").DataFrame(self._typed())

    def to_arrow(self) -> Any:
        return require("pyarrow", "to_arrow()", "pyarrow").table(self._typed())

    def _typed(self) -> dict[str, Any]:
        return {
            name: one_type(values) if isinstance(values, list) else values
            for name, values in self.to_dict().items()
        }


def one_type(ids: list[Any]) -> list[Any]:
    """Turns ids to text unless all are 64-bit integers, since a typed column has one type."""
    if all(id_ is None or (isinstance(id_, int) and abs(id_) < 2**63) for id_ in ids):
        return ids
    return [None if id_ is None else str(id_) for id_ in ids]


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


class Reaches(NamedTuple):
    """Distances that tell a collection's neighbours apart."""

    copy: float = 0.0
    """Up to here, a neighbour is a near-copy."""
    chance: float = math.inf
    """Beyond this, luck explains a neighbour."""
    stranger: float = math.inf
    """A vertex whose nearest neighbour is beyond this resembles nothing."""


@dataclass(frozen=True)
class Findings:
    """What a clustering has learnt about the data."""

    grain: str | None = None
    doubt: str | None = None
    """Any reason not to trust the level that we chose."""
    reaches: Reaches = field(default_factory=Reaches)
    least_size: int = 1
    """The size of the smallest family that the rule for outliers allowed."""

    def doubt_at(self, tau: float, anchor: float | None) -> str | None:
        """A doubt about the level that we would choose is void once the user has chosen."""
        return self.doubt if tau == anchor else None


@dataclass(frozen=True)
class Refreshed:
    """What a `refresh` did to the families, and for how many records the label changed."""

    events: tuple[Event, ...] = ()
    moved: int = 0


@dataclass(frozen=True, eq=False)
class Clustering(Tabular):
    """Every record's family, in order of insertion. -1 is an outlier.

    After `fit` and `recluster`, `events` tells what happened to the families, and `moved`
    counts the records whose label changed.
    """

    ids: list[Id] = field(repr=False)
    labels: Ints
    tau: float
    events: tuple[Event, ...] = field(default=(), repr=False)
    moved: int = 0
    grain: str | None = None
    """`topics` or `entities`, where the level was chosen by grain."""
    doubt: str | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def sizes(self) -> dict[int, int]:
        """Each family's size, largest first."""
        families, sizes = np.unique(self.labels[self.labels >= 0], return_counts=True)
        order = np.argsort(-sizes, kind="stable")
        return dict(zip(families[order].tolist(), sizes[order].tolist(), strict=True))

    @property
    def n_families(self) -> int:
        return len(np.unique(self.labels[self.labels >= 0]))

    @property
    def n_outliers(self) -> int:
        return int((self.labels < 0).sum())

    @property
    def note(self) -> str | None:
        """Says so when the cut tells the records apart in no useful way, or is in doubt."""
        if len(self) < 2:
            return None
        if self.n_outliers == len(self):
            return "Every record is an outlier. Try a lower τ or a smaller min_family_size."
        if self.n_families == len(self):
            return "No edge reaches τ, so every record is a family of its own. Try a lower τ."
        if self.n_families == 1 and not self.n_outliers:
            return "All records form one family. If they differ, a higher τ will part them."
        return self.doubt

    def to_dict(self) -> dict[str, Any]:
        return {"id": self.ids, "family": self.labels}


@dataclass(frozen=True, eq=False)
class Assignment(Tabular):
    """New records' families, in the order given.

    `nearest` holds the id of the stored record that each resembles most, or None if there is
    none, and `scores` that resemblance on the scale of 0 to 1.
    """

    ids: list[Id] = field(repr=False)
    labels: Ints
    scores: Floats
    nearest: list[Id | None] = field(repr=False)

    def __len__(self) -> int:
        return len(self.ids)

    def to_dict(self) -> dict[str, Any]:
        return {
            "id": self.ids,
            "family": self.labels,
            "score": self.scores,
            "nearest": self.nearest,
        }


@dataclass(frozen=True)
class Answer:
    """One streamed record's family, given after its commit."""

    id: Id
    family: int
    score: float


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


@dataclass(frozen=True)
class Level:
    """The cut at one τ. `merit` is the criterion's opinion of it: higher is better."""

    tau: float
    n_families: int
    n_outliers: int
    largest_share: float
    merit: float
    grain: str | None = None
    """Set on the best cut of each grain."""


@dataclass(frozen=True)
class Evaluation:
    """The published families against some labels, counted in pairs of labelled records.

    `precision` is the share of the pairs in one family that have one label, and `recall` the share
    of those with one label that are in one family. An outlier is in none. `best_ari` is what the
    cut at `best_tau` reaches, before any small family is made an outlier.
    """

    ari: float
    precision: float
    recall: float
    best_tau: float
    best_ari: float
    n_labelled: int


@dataclass(frozen=True)
class Info:
    """The state of a collection. `recluster_due` gives the reason when one is due."""

    collection: str
    revision: int
    n_records: int
    n_distinct: int
    n_families: int
    n_outliers: int
    n_edges: int
    dimension: int
    model: str | None
    tau: float
    min_resemblance: float | None
    settings: dict[str, Any]
    inserted_since_recluster: int
    deleted_since_recluster: int
    recluster_due: str | None
    grain: str | None = None
    note: str | None = None
    text_fields: tuple[str, ...] = ()
    """The columns whose text is embedded."""
    changed_since_refresh: int = 0
    """The records that came or went since the last refresh or clustering."""
    n_corrections: int = 0


@dataclass(frozen=True)
class Problem:
    """Something that `check` found, and how to repair it."""

    what: str
    remedy: str
