"""A collection's own row."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from secrets import token_hex
from typing import Any

from sqlalchemy import insert, select, update

from wfr_graph.db.tables import schema
from wfr_graph.db.transaction import Transaction
from wfr_graph.values.errors import NoStoreError, some
from wfr_graph.values.provenance import Feed
from wfr_graph.values.results import Findings, Reaches
from wfr_graph.values.settings import AUTO, Settings

_SMALL = 20_000
_COUNTED = {
    "n_vertices": schema.vertices,
    "n_edges": schema.edges,
    "n_families": schema.family_rows,
    "n_moves": schema.moves,
    "n_corrections": schema.corrections,
}


@dataclass
class State:
    """A row of `wfr_collections`. Each transaction loads a copy of its own."""

    dimension: int
    precision: str
    model: str | None
    requested: Settings
    """The settings as the user gave them, so that `auto` can be decided afresh."""
    settings: Settings
    columns: Sequence[str] = ()
    """The dimensions' names, if the fit had any."""
    fingerprint: str | None = None
    """A digest of a model's folder, which may be trained again, or of what spelling has learnt."""
    embedder: str | None = None
    """`LOCAL`, `FUNCTION` or an endpoint's address. None if the fit was given vectors."""
    tenant_field: str | None = None
    """Set if it holds no records itself, but what the collections `name:key` have in common."""
    feed: Feed = field(default_factory=Feed)
    """How the first records were read."""
    followed: Feed = field(default_factory=Feed)
    """How the last `sync` read its table."""
    revision: int = 0
    stamp: str = ""
    """Random, so that a restored backup's new revisions are not taken for the lost ones."""
    tau: float = 0.0
    anchor: float | None = None
    findings: Findings = field(default_factory=Findings)
    low: float = 0.0
    high: float = 1.0
    min_resemblance: float | None = None
    records: int = 0
    next_id: int = 0
    next_point: int = 0
    next_vertex: int = 0
    next_family: int = 0
    clustered_below: int = 0
    """Points numbered below this were placed by the last clustering."""
    deleted: int = 0
    """Records deleted since the last clustering."""
    refused: int = 0
    """Records inserted as outliers since the last refresh or clustering."""
    placed_below: int = 0
    """Points numbered below this were placed by the last refresh or clustering."""
    refreshed_at: int = 0
    """The revision that the last refresh or clustering took into account."""
    unrefreshed: int = 0
    """Records that came or went after that revision."""
    grafted: int = 0
    """Records that came or went before the last clustering, but after the hierarchy was grown."""
    levels: str | None = None
    """The levels that the last clustering found worth a look, as JSON."""
    bookmark: str | None = None
    """How far `sync` has read its table, as JSON."""
    n_vertices: int = 0
    n_edges: int = 0
    n_families: int = 0
    n_outliers: int = 0
    n_moves: int = 0
    expired_before: float | None = None
    """Records from before this time have been expired, and `sync` does not bring them back."""
    n_corrections: int = 0
    last_correction: int = 0
    corrected_at: int = 0
    """The last revision that changed what the corrections ask for; 0 if none has left a mark."""
    leaves_below: int = 0
    """A correction has given the points below this a place in the hierarchy."""
    logged_after: int = 0
    """The logs are complete for every revision after this one."""
    unreviewed: int = 0
    """Records that came or went before the last clustering, but after the last review."""
    reviewed_vertices: int = 0
    outgrown_at: int = 0
    """Beyond so many vertices, the level is chosen again."""
    indexed_at: int = 0
    """An index from before this revision is useless."""
    removed_at: int = 0
    """The last revision that removed a vertex."""

    @property
    def fed(self) -> bool:
        """Whether it has records, or passes them on, so that new ones must be like them."""
        return bool(self.records or (self.tenant_field and self.dimension))

    @property
    def text_fields(self) -> tuple[str, ...]:
        return self.feed.text or self.followed.text

    @property
    def shown_settings(self) -> dict[str, Any]:
        """The settings with what every `auto` turned out to mean."""
        return self.settings.to_dict() | {"grain": self.findings.grain or self.settings.grain}

    @property
    def doubt(self) -> str | None:
        return self.findings.doubt_at(self.tau, self.anchor)

    @property
    def inserted(self) -> int:
        return self.next_point - self.clustered_below

    @property
    def changes_since_review(self) -> int:
        return self.unreviewed + self.inserted + self.deleted

    @property
    def outgrown(self) -> bool:
        """Whether the level was chosen on far fewer than today's vertices."""
        return self.settings.tau == AUTO and self.outgrown_at < self.n_vertices

    @property
    def unscaled(self) -> bool:
        """Whether its edges were scored on another scale, so only its families tell its level."""
        return self.settings.linkage == "weighted" and self.anchor is None

    def note_level_chosen(self, vertices: int, growing: bool = False) -> None:
        """Choosing it again each time that the size has grown by half costs a constant a record.

        A small collection that is `growing` changes its nature sooner, and is soon clustered.
        """
        self.outgrown_at = vertices + vertices // (4 if growing and vertices < _SMALL else 2)

    def catch_up_to(self, seen: "State", revision: int) -> None:
        """Notes that a clustering has taken in all that the state `seen` held, up to `revision`."""
        self.deleted -= seen.deleted
        self.clustered_below = self.placed_below = seen.next_point
        self.refreshed_at, self.unrefreshed = revision, self.inserted + self.deleted
        self.refused = 0

    def learn_date_order(self, order: str) -> None:
        self.requested, self.settings = (
            each.changed({"date_order": order}) for each in (self.requested, self.settings)
        )

    def advance(self) -> None:
        self.revision += 1
        self.stamp = token_hex(8)


def find_state(tx: Transaction) -> State | None:
    table = schema.collections
    query = select(table).where(table.c.collection == tx.collection)
    if (row := tx.connection.execute(query).mappings().first()) is None:
        return None
    return state_of(row)


def state_of(row: Mapping[Any, Any]) -> State:
    values = {name: value for name, value in row.items() if name != "collection"}
    for name in ("requested", "settings"):
        values[name] = Settings(**json.loads(values[name]))
    found = json.loads(values["findings"] or "{}")
    values["findings"] = Findings(**found | {"reaches": Reaches(*found.get("reaches", ()))})
    values["columns"] = json.loads(values["columns"])
    for name in ("feed", "followed"):
        values[name] = Feed.from_json(values[name])
    return State(**values)


def load_state(tx: Transaction) -> State:
    if (state := find_state(tx)) is None:
        others = collection_names(tx)
        hint = f"It has {some(others)}." if others else "Fit one first."
        if tx.session.row_security:
            hint += " If it exists, row-level security hides it from this role."
        place = f" in the schema {tx.session.schema!r}" if tx.session.schema else ""
        raise NoStoreError(f"{tx.backend.where} has no collection {tx.collection!r}{place}. {hint}")
    return state


def count_rows(tx: Transaction, state: State) -> None:
    """Brings the state's counts up to date with what the transaction has written so far."""
    for name, table in _COUNTED.items():
        setattr(state, name, getattr(state, name) + tx.grown.pop(table.name, 0))


def save_state(tx: Transaction, state: State) -> None:
    count_rows(tx, state)
    values = vars(state) | {
        name: json.dumps(getattr(state, name).to_dict()) for name in ("requested", "settings")
    }
    values["columns"] = json.dumps(state.columns)
    values |= {"feed": state.feed.to_json(), "followed": state.followed.to_json()}
    values["findings"] = json.dumps(vars(state.findings))
    if state.revision == 1:
        tx.connection.execute(insert(schema.collections), values | {"collection": tx.collection})
    else:
        _update(tx, values)


def true_counts(tx: Transaction) -> dict[str, int]:
    return {name: tx.count(table) for name, table in _COUNTED.items()}


def recount(tx: Transaction, state: State) -> None:
    vars(state).update(true_counts(tx))
    tx.grown.clear()


def _update(tx: Transaction, values: dict[str, Any]) -> None:
    table = schema.collections
    statement = update(table).where(table.c.collection == tx.collection)
    tx.require_all(table, tx.connection.execute(statement, values).rowcount, 1)


def set_followed(tx: Transaction, state: State, followed: Feed, bookmark: str | None) -> None:
    """This changes no record, so it makes no revision."""
    if (followed, bookmark) != (state.followed, state.bookmark):
        state.followed, state.bookmark = followed, bookmark
        _update(tx, {"followed": followed.to_json(), "bookmark": bookmark})


def set_settings(tx: Transaction, state: State) -> None:
    """For a setting that changes no record, and so makes no revision."""
    _update(tx, {n: json.dumps(getattr(state, n).to_dict()) for n in ("requested", "settings")})


def spelling(tx: Transaction) -> bytes | None:
    found = tx.connection.scalar(tx.select(schema.spellings, "rarity"))
    return None if found is None else bytes(found)


def set_spelling(tx: Transaction, rarity: bytes | None) -> None:
    tx.clear(schema.spellings)
    if rarity:
        row = {"collection": tx.collection, "rarity": rarity}
        tx.connection.execute(insert(schema.spellings), row)


def collection_names(tx: Transaction) -> list[str]:
    return sorted(tx.connection.scalars(select(schema.collections.c.collection)))


def clear_corrections(tx: Transaction) -> None:
    for table in (schema.corrections, schema.pins, schema.undoings):
        tx.clear(table)


def drop(tx: Transaction) -> None:
    tx.require_own_schema()
    for table in schema.metadata.tables.values():
        tx.clear(table)
