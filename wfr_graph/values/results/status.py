"""The state of a collection, and what is wrong with it."""

from dataclasses import dataclass
from typing import Any

from wfr_graph.values.results.clusterings import Assignment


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
    stamp: str = ""
    """Tells this revision from one of the same number in another history, as after a restore."""
    follows: str | None = None
    """The table that `sync` last read."""
    mirrors: bool = False
    """Whether that sync deletes the records which the table lacks."""
    endpoint: str | None = None
    """The server that embedded the texts of the last fit or reembed."""
    can_undo_level: bool = False
    """Whether the last change of the level can still be taken back."""


@dataclass(frozen=True)
class Problem:
    """Something that `check` found, and how to repair it."""

    what: str
    remedy: str


@dataclass(frozen=True, eq=False)
class Insertion(Assignment):
    """The families of records that have been stored, and what became of those."""

    n_new: int = 0
    n_replaced: int = 0
    """Those whose vector or metadata has changed."""
    n_skipped: int = 0
    """The empty rows that were left out. They have no answer."""

    @property
    def n_unchanged(self) -> int:
        return len(self) - self.n_new - self.n_replaced
