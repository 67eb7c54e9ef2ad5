"""A collection's own row."""

import json
from collections.abc import Mapping
from dataclasses import fields
from functools import lru_cache
from typing import Any

from sqlalchemy import insert, select, update

from wfr_graph.db.tables import schema
from wfr_graph.db.tables.state import Backlog, Chosen, Counts, Found, History, State
from wfr_graph.db.transaction import Transaction
from wfr_graph.values.errors import NoStoreError, some
from wfr_graph.values.provenance import Columns, Followed, TextOptions
from wfr_graph.values.results import Findings, Reaches
from wfr_graph.values.settings import Settings
from wfr_graph.values.worth import Worth

_COUNTED = {
    "n_vertices": schema.vertices,
    "n_edges": schema.edges,
    "n_families": schema.family_rows,
    "n_moves": schema.moves,
    "n_corrections": schema.corrections,
    "n_vanished": schema.vanished,
}


def find_state(tx: Transaction) -> State | None:
    table = schema.collections
    query = select(table).where(table.c.collection == tx.collection)
    if (row := tx.connection.execute(query).mappings().first()) is None:
        return None
    return state_of(row)


@lru_cache(64)
def _settings(text: str) -> Settings:
    said = json.loads(text)
    if worth := said.pop("worth", None):
        said["resemblance"] = Worth(**worth)
    return Settings(**said)


def state_of(row: Mapping[Any, Any]) -> State:
    values = {name: value for name, value in row.items() if name != "collection"}
    for name in ("requested", "settings"):
        values[name] = _settings(values[name])
    found = json.loads(values["findings"])
    values["findings"] = Findings(**found | {"reaches": Reaches(*found["reaches"])})
    values["columns"] = Columns.from_json(values["columns"])
    values["followed"] = Followed.from_json(values["followed"])
    values["text_options"] = TextOptions.from_json(values["text_options"])
    parts: Any = Chosen, Found, Counts, Backlog, History
    return State(*(part(*(values[each.name] for each in fields(part))) for part in parts))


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
    count_rows(tx, state)
    values = _row_of(state)
    if state.revision == 1:
        tx.connection.execute(insert(schema.collections), values | {"collection": tx.collection})
    else:
        _update(tx, values)


def true_counts(tx: Transaction) -> dict[str, int]:
    return {name: tx.count(table) for name, table in _COUNTED.items()}


def recount(tx: Transaction, state: State) -> None:
    state.counts = state.counts.but(**true_counts(tx))
    tx.grown.clear()


def _update(tx: Transaction, values: dict[str, Any]) -> None:
    table = schema.collections
    statement = update(table).where(table.c.collection == tx.collection)
    tx.require_all(table, tx.connection.execute(statement, values).rowcount, 1)


def amend(tx: Transaction, state: State) -> None:
    """Saves a change that touches no record, and so makes no revision."""
    count_rows(tx, state)
    _update(tx, _row_of(state))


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
    for table in (schema.corrections, schema.pins, schema.undoings, schema.vanished):
        tx.clear(table)


def drop(tx: Transaction) -> None:
    tx.require_own_schema()
    for table in schema.metadata.tables.values():
        tx.clear(table)
