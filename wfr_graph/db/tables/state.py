"""A collection's state: five frozen values, which together are its row of `wfr_collections`."""

import json
from dataclasses import dataclass, field
from secrets import token_hex
from typing import Any, Self

from wfr_graph.values.provenance import Columns, Followed, TextOptions
from wfr_graph.values.results import Findings
from wfr_graph.values.settings import AUTO, ENTITIES, Settings

_SMALL = 20_000
"""Fewer vertices than this are clustered in a second or two."""


class _Part:
    def but(self, **changes: Any) -> Self:
        """Returns a copy with these values."""
        return type(self)(**vars(self) | changes)

    def plus(self, **amounts: int) -> Self:
        """Returns a copy in which these counters have risen."""
        return self.but(**{name: getattr(self, name) + more for name, more in amounts.items()})


@dataclass(frozen=True)
class Chosen(_Part):
    """What the user has chosen."""

    requested: Settings
    """The settings as they were given, so that `auto` can be decided afresh."""
    model: str | None = None
    columns: Columns = field(default_factory=Columns)
    fingerprint: str | None = None
    """A digest of a model's folder, which may be trained again, or of what spelling has learnt."""
    embedder: str | None = None
    """`LOCAL`, `FUNCTION` or an endpoint's address. None if the fit was given vectors."""
    tenant_field: str | None = None
    """Set if it holds no records itself, but what the operator has set for the collections
    `name:key`."""
    text_options: TextOptions = field(default_factory=TextOptions)
    followed: Followed = field(default_factory=Followed)
    expired_before: float | None = None
    """Records from before this time have been expired, and `sync` does not bring them back."""


@dataclass(frozen=True)
class Found(_Part):
    """What the last clustering found."""

    settings: Settings
    """With what each `auto` turned out to mean."""
    dimension: int = 0
    precision: str = "float32"
    tau: float = 0.0
    anchor: float | None = None
    """The τ that a weighted hierarchy was grown around."""
    findings: Findings = field(default_factory=Findings)
    low: float = 0.0
    high: float = 1.0
    """The resemblances that score 0 and 1."""
    min_resemblance: float | None = None
    levels: str | None = None
    """The levels that are worth a look, as JSON."""
    before: str | None = None
    """If it changed the level: its revision, and the settings, τ and grain before it, as JSON."""


@dataclass(frozen=True)
class Counts(_Part):
    """How much the collection holds, and the numbers that it gives out next."""

    records: int = 0
    n_vertices: int = 0
    n_edges: int = 0
    n_families: int = 0
    n_outliers: int = 0
    n_moves: int = 0
    n_corrections: int = 0
    n_vanished: int = 0
    """Deleted records that are remembered, in case their rows return to the followed table."""
    next_id: int = 0
    next_point: int = 0
    next_vertex: int = 0
    next_family: int = 0
    next_theme: int = 0
    last_correction: int = 0


@dataclass(frozen=True)
class Backlog(_Part):
    """What has changed since each kind of upkeep last ran."""

    clustered_below: int = 0
    """Points numbered below this were placed by the last clustering."""
    placed_below: int = 0
    """Points numbered below this were placed by the last refresh or clustering."""
    leaves_below: int = 0
    """A correction has given the points below this a place in the hierarchy."""
    refreshed_at: int = 0
    """The revision that the last refresh or clustering took into account."""
    unrefreshed: int = 0
    """Records that came or went after that revision."""
    refused: int = 0
    """Those of them that were inserted as outliers."""
    deleted: int = 0
    """Records deleted since the last clustering."""
    grafted: int = 0
    """Records that came or went before the last clustering, but after the hierarchy was grown."""
    unreviewed: int = 0
    """Records that came or went before the last clustering, but after the last review."""
    reviewed_vertices: int = 0
    outgrown_at: int = 0
    """Beyond so many vertices, the level is chosen again."""

    def level_chosen(self, vertices: int, growing: bool = False) -> Self:
        """Choosing it again each time that the size has grown by half costs a constant a record.

        A small collection that is `growing` changes its nature sooner, and is soon clustered.
        """
        return self.but(
            outgrown_at=vertices + vertices // (4 if growing and vertices < _SMALL else 2)
        )


@dataclass(frozen=True)
class History(_Part):
    """The present revision, and the last ones at which something particular happened."""

    revision: int = 0
    stamp: str = ""
    """Random, so that a restored backup's new revisions are not taken for the lost ones."""
    logged_after: int = 0
    """The logs are complete for every revision after this one."""
    indexed_at: int = 0
    """An index from before this revision is useless."""
    removed_at: int = 0
    """The last revision that removed a vertex."""
    corrected_at: int = 0
    """The last revision that changed what the corrections ask for; 0 if none has left a mark."""
    bookmark: str | None = None
    """How far `sync` has read its table, as JSON."""


@dataclass(slots=True)
class State:
    """Each transaction loads one of its own, and swaps its parts for changed copies."""

    chosen: Chosen
    found: Found
    counts: Counts = field(default_factory=Counts)
    backlog: Backlog = field(default_factory=Backlog)
    history: History = field(default_factory=History)

    @property
    def settings(self) -> Settings:
        return self.found.settings

    @property
    def revision(self) -> int:
        return self.history.revision

    @property
    def begun(self) -> bool:
        """Whether it has records, or awaits their return. If not, the next ones are fitted."""
        return bool(self.counts.records or self.counts.n_vanished)

    def can_go_back_before(self, revision: int) -> bool:
        """Tells whether the log of moves reaches so far, and nobody has corrected since."""
        return (
            revision > max(self.history.logged_after, 0) and self.history.corrected_at <= revision
        )

    @property
    def can_undo_level(self) -> bool:
        return self.can_go_back_before(json.loads(self.found.before or "[0]")[0])

    @property
    def has_topics(self) -> bool:
        return self.settings.linkage == "weighted" and self.found.findings.grain != ENTITIES

    @property
    def has_themes(self) -> bool:
        """Topics have themes, and so do any families that the user has asked to have grouped."""
        return self.has_topics or bool(self.settings.n_themes)

    @property
    def text_fields(self) -> tuple[str, ...]:
        return self.chosen.columns.text

    @property
    def shown_settings(self) -> dict[str, Any]:
        """The settings with what every `auto` turned out to mean."""
        return self.settings.to_dict() | {"grain": self.found.findings.grain or self.settings.grain}

    @property
    def doubt(self) -> str | None:
        return self.found.findings.doubt_at(self.found.tau, self.found.anchor)

    @property
    def inserted(self) -> int:
        """Records inserted since the last clustering."""
        return self.counts.next_point - self.backlog.clustered_below

    @property
    def changes_since_review(self) -> int:
        return self.backlog.unreviewed + self.inserted + self.backlog.deleted

    @property
    def outgrown(self) -> bool:
        """Whether the level was chosen on far fewer than today's vertices."""
        return self.settings.tau == AUTO and self.backlog.outgrown_at < self.counts.n_vertices

    @property
    def unscaled(self) -> bool:
        """Whether its edges were scored on another scale, so only its families tell its level."""
        return self.settings.linkage == "weighted" and self.found.anchor is None

    def advance(self) -> None:
        """Begins the next revision."""
        self.history = self.history.but(revision=self.revision + 1, stamp=token_hex(8))

    def outdate_indexes(self) -> None:
        """Says that every process must build its index anew, as of this revision."""
        self.history = self.history.but(indexed_at=self.revision)

    def catch_up_to(self, seen: "State", revision: int) -> None:
        """Notes that a clustering has taken in all that the state `seen` held, up to `revision`."""
        below, deleted = seen.counts.next_point, self.backlog.deleted - seen.backlog.deleted
        self.backlog = self.backlog.but(
            clustered_below=below,
            placed_below=below,
            refreshed_at=revision,
            unrefreshed=self.counts.next_point - below + deleted,
            deleted=deleted,
            refused=0,
        )

    def change_settings(self, requested: Settings, settings: Settings) -> None:
        self.chosen = self.chosen.but(requested=requested)
        self.found = self.found.but(settings=settings)

    def learn_date_order(self, order: str) -> None:
        both = self.chosen.requested, self.settings
        self.change_settings(*(each.changed({"date_order": order}) for each in both))
