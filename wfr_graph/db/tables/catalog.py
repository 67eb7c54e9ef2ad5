"""A collection's own row."""

import json
from collections.abc import Mapping
from dataclasses import fields
from functools import lru_cache
from operator import itemgetter
from typing import Any, cast

from sqlalchemy import select

from wfr_graph.db.tables import schema
from wfr_graph.db.tables.state import Backlog, Chosen, Counts, Found, History, State
from wfr_graph.db.transaction import Transaction
from wfr_graph.values.errors import NoStoreError, some
from wfr_graph.values.provenance import Columns, Followed, TextOptions
from wfr_graph.values.results import Findings, Reaches
from wfr_graph.values.settings import Settings
from wfr_graph.values.worth import Worth

_STORED: dict[str, Any] = {"columns": Columns, "followed": Followed, "text_options": TextOptions}
_COUNTED = {
    "n_vertices": schema.vertices,
    "n_edges": schema.edges,
    "n_families": schema.family_rows,
    "n_moves": schema.moves,
    "n_corrections": schema.corrections,
    "n_vanished": schema.vanished,
}


_NAMES = [column.name for column in schema.collections.c if column.name != "collection"]
_PARTS: list[Any] = [
    (part, itemgetter(*(each.name for each in fields(part))))
    for part in (Chosen, Found, Counts, Backlog, History)
]


def find_state(tx: Transaction) -> State | None:
    rows = tx.fetch(schema.collections, "collection", [tx.collection], *_NAMES)
    if not rows:
        return None
    tx.stored_states[tx.collection] = row = dict(zip(_NAMES, rows[0][1:], strict=True))
    return state_of(row)


@lru_cache(256)
def _parsed(name: str, text: str) -> Any:
    """The values are frozen and seldom change, and every call begins by reading them."""
    if name in _STORED:
        return _STORED[name].from_json(text)
    said = json.loads(text)
    if name == "findings":
        return Findings(**said | {"reaches": Reaches(*said["reaches"])})
    if worth := said.pop("worth", None):
        said["resemblance"] = Worth(**worth)
    return Settings(**said)


def state_of(row: Mapping[Any, Any]) -> State:
    values = {
        **row,
        **{n: _parsed(n, row[n]) for n in ("requested", "settings", "findings", *_STORED)},
    }
    return State(*(part(*own(values)) for part, own in _PARTS))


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
    grown = {name: tx.grown.pop(table.name, 0) for name, table in _COUNTED.items()}
    state.counts = state.counts.plus(**grown)


def _row_of(state: State) -> dict[str, Any]:
    chosen, found = state.chosen, state.found
    worth = found.settings.resemblance
    learnt = {"worth": vars(worth)} if isinstance(worth, Worth) else {}
    return {
        **{k: v for part in fields(state) for k, v in vars(getattr(state, part.name)).items()},
        "requested": json.dumps(chosen.requested.to_dict()),
        "settings": json.dumps(found.settings.to_dict() | learnt),
        "columns": chosen.columns.to_json(),
        "text_options": chosen.text_options.to_json(),
        "followed": chosen.followed.to_json(),
        "findings": json.dumps(vars(found.findings)),
    }


def save_state(tx: Transaction, state: State) -> None:
    """Writes what differs from the row that `find_state` read, or a new row if it found none."""
    count_rows(tx, state)
    old, row = tx.stored_states.get(tx.collection), _row_of(state)
    if old is None:
        tx.insert(schema.collections, **{name: [value] for name, value in row.items()})
    elif changes := {name: [value] for name, value in row.items() if old[name] != value}:
        tx.update(schema.collections, "collection", collection=[tx.collection], **changes)
    tx.stored_states[tx.collection] = row


def true_counts(tx: Transaction) -> dict[str, int]:
    return {name: tx.count(table) for name, table in _COUNTED.items()}


def recount(tx: Transaction, state: State) -> None:
    state.counts = state.counts.but(**true_counts(tx))
    tx.grown.clear()


def spelling(tx: Transaction) -> bytes | None:
    return cast(bytes | None, tx.connection.scalar(tx.select(schema.spellings, "rarity")))


def set_spelling(tx: Transaction, rarity: bytes | None) -> None:
    tx.clear(schema.spellings)
    if rarity:
        tx.insert(schema.spellings, rarity=[rarity])


def collection_names(tx: Transaction) -> list[str]:
    return sorted(tx.connection.scalars(select(schema.collections.c.collection)))


def clear_corrections(tx: Transaction) -> None:
    for table in (schema.corrections, schema.pins, schema.undoings, schema.vanished):
        tx.clear(table)


def drop(tx: Transaction) -> None:
    tx.require_own_schema()
    for table in schema.metadata.tables.values():
        tx.clear(table)
