"""Families as labels: of all the records, of new ones, and as levels and scores."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wfr_graph.values.arrays import Floats, Ints
from wfr_graph.values.errors import InputError, Message, require
from wfr_graph.values.records import Id
from wfr_graph.values.results.changes import ENDINGS, Event
from wfr_graph.values.results.display import html_table
from wfr_graph.values.settings import ENTITIES

_NEARLY_ALL = 0.85


@dataclass(frozen=True, eq=False)
class Tabular:
    """A result with one row a record."""

    ids: list[Id] = field(repr=False)
    labels: Ints

    def __len__(self) -> int:
        return len(self.ids)

    def to_dict(self, *, confidence: bool = False) -> dict[str, Any]:
        """Returns the columns by name, as any data frame library takes them.

        With `confidence`, the columns `confidence` and `runner_up` follow.
        """
        more = {name: getattr(self, name) for name in ("confidence", "runner_up") if confidence}
        if any(column is None for column in more.values()):
            raise InputError("Only published families have a confidence. See recluster(tau=...).")
        return self._columns() | more

    def to_pandas(self, *, confidence: bool = False) -> Any:
        """Returns the columns of `to_dict`. Merge them with your own frame on the column `id`."""
        pandas = require("pandas", "to_pandas()", "pandas")
        return pandas.DataFrame(self.to_dict(confidence=confidence))

    def to_polars(self, *, confidence: bool = False) -> Any:
        return require("polars", "to_polars()", "polars").DataFrame(self._typed(confidence))

    def to_arrow(self, *, confidence: bool = False) -> Any:
        return require("pyarrow", "to_arrow()", "pyarrow").table(self._typed(confidence))

    def _columns(self) -> dict[str, Any]:
        return {"id": self.ids, "family": self.labels}

    def _typed(self, confidence: bool) -> dict[str, Any]:
        return {
            name: one_type(values) if isinstance(values, list) else values
            for name, values in self.to_dict(confidence=confidence).items()
        }


def dominance_note(largest: int, records: int) -> str | None:
    """Returns a warning if the largest family holds nearly all of the records, but not all."""
    if largest < _NEARLY_ALL * records or largest == records:
        return None
    return Message(
        f"One family holds {100 * largest // records}% of the records.",
        "If they differ, `levels()` shows narrower families.",
    )


def one_type(ids: list[Any]) -> list[Any]:
    """Turns ids to text unless all are 64-bit integers, since a typed column has one type."""
    whole = all(id_ is None or (isinstance(id_, int) and abs(id_) < 2**63) for id_ in ids)
    return ids if whole else [None if id_ is None else str(id_) for id_ in ids]


@dataclass(frozen=True, eq=False)
class Clustering(Tabular):
    """Every record's family, in order of insertion. -1 is an outlier.

    After `fit` and `recluster`, `events` tells what happened to the families, and `moved`
    counts the records whose label changed.
    """

    tau: float
    events: tuple[Event, ...] = field(default=(), repr=False)
    moved: int = 0
    grain: str | None = None
    """`topics` or `entities`, where the level was chosen by grain."""
    doubt: str | None = field(default=None, repr=False)
    confidence: Floats | None = field(default=None, repr=False)
    """From 0 to 1, how surely each record belongs in its family. A cut at another τ has none."""
    runner_up: Ints | None = field(default=None, repr=False)
    """The family that each would join otherwise, or -1."""
    revision: int | None = field(default=None, repr=False)
    """The revision that a recluster has made, or that its dry run has looked at."""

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
    def ends(self) -> dict[int, str]:
        """The named families that the change ends, with their names."""
        return {e.family: e.name for e in self.events if e.name and e.kind in ENDINGS}

    @property
    def n_duplicates(self) -> int:
        """How many records there are beyond the first of each family."""
        return len(self) - self.n_outliers - self.n_families

    @property
    def note(self) -> str | None:
        """Says so when the cut tells the records apart in no useful way, or is in doubt."""
        if len(self) < 2 or (self.grain == ENTITIES and not self.n_duplicates):
            return None
        if self.n_outliers == len(self):
            return Message("Every record is an outlier.", "Try a smaller `min_family_size=`.")
        if self.n_families == len(self):
            return Message("Every record is a family of its own.", "`levels()` shows broader ones.")
        if self.n_families == 1 and not self.n_outliers:
            return self.doubt or Message(
                "All records form one family.", "If they differ, `levels()` shows narrower ones."
            )
        return dominance_note(max(self.sizes.values()), len(self)) or self.doubt

    def _repr_html_(self) -> str:
        counts = (
            f"{len(self):,} records, {self.n_families:,} families, {self.n_outliers:,} outliers"
        )
        counts += f", {self.n_duplicates:,} duplicates" if self.grain == ENTITIES else ""
        caption = f"{counts}. {self.note or ''}"
        rows = ((family, n, round(100 * n / len(self), 1)) for family, n in self.sizes.items())
        return html_table(caption, ("family", "size", "% of the records"), rows, self.n_families)


@dataclass(frozen=True, eq=False)
class Assignment(Tabular):
    """New records' families, in the order given.

    `nearest` holds the id of the stored record that each resembles most, or None if there is
    none, and `scores` that resemblance on the scale of 0 to 1.
    """

    scores: Floats
    nearest: list[Id | None] = field(repr=False)
    confidence: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    runner_up: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64), repr=False)

    def _columns(self) -> dict[str, Any]:
        return super()._columns() | {"score": self.scores, "nearest": self.nearest}

    def _repr_html_(self) -> str:
        columns = self.to_dict(confidence=True) | {"score": self.scores.round(3)}
        return html_table("", list(columns), zip(*columns.values(), strict=False), len(self))


@dataclass(frozen=True)
class Answer:
    """One streamed record's family, given after its commit."""

    id: Id
    family: int
    score: float
    confidence: float = field(default=0, compare=False)
    runner_up: int = field(default=-1, compare=False)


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
    of those with one label that are in one family. Each outlier counts as alone. `best_ari` is what
    the cut at `best_tau` reaches, before any small family is made an outlier.
    """

    ari: float
    precision: float
    recall: float
    best_tau: float
    best_ari: float
    n_labelled: int
