"""The names that people have given to families, and those whose families are gone."""

import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from wfr_graph.db.tables.schema import lost_names, names
from wfr_graph.db.transaction import Transaction, Values

_KEPT = 1_000
"""So many lost names wait for their families, the latest ones. Each birth looks at them all."""


class Lost(NamedTuple):
    family: int
    name: str
    revision: int
    size: int
    share: float
    """Of the collection's records."""
    witnesses: Sequence[tuple[str | None, int | None]]
    """Some members: each one's id and its vector's digest, as far as they can be trusted."""


def read(tx: Transaction, families: Values | None = None) -> dict[int, str]:
    """Returns the names of all the families, or of these families and keys of themes."""
    wanted = names.c.family >= 0 if families is None else tx.among(names.c.family, families)
    return dict(tx.rows(tx.select(names, "family", "name").where(wanted)))


def called(tx: Transaction, name: str) -> list[int]:
    query = tx.select(names, "family").where(names.c.name == name, names.c.family >= 0)
    return sorted(family for (family,) in tx.rows(query))


def write(tx: Transaction, changes: Mapping[int, str | None]) -> None:
    """None takes a name away."""
    if changes:
        tx.clear(names, tx.among(names.c.family, list(changes)))
        given = {family: name for family, name in changes.items() if name is not None}
        tx.insert(names, family=list(given), name=list(given.values()))


def keep_themes(tx: Transaction, keys: Values) -> None:
    """Forgets the names of all other themes."""
    tx.clear(names, names.c.family < 0, ~tx.among(names.c.family, keys))


def lost(tx: Transaction) -> list[Lost]:
    """The latest first."""
    query = tx.select(lost_names, *Lost._fields)
    rows = tx.rows(query.order_by(lost_names.c.revision.desc(), lost_names.c.size.desc()))
    return [Lost._make([*row[:-1], json.loads(row[-1])]) for row in rows]


def keep_lost(tx: Transaction, rows: Sequence[Lost]) -> None:
    if not rows:
        return
    forget_lost(tx, [row.family for row in rows])
    columns = {name: [getattr(row, name) for row in rows] for name in Lost._fields}
    tx.insert(lost_names, **columns | {"witnesses": list(map(json.dumps, columns["witnesses"]))})
    if tx.count(lost_names) > _KEPT:
        latest = max(row.revision for row in rows)
        forget_lost(tx, [row.family for row in lost(tx)[_KEPT:] if row.revision < latest])


def forget_lost(tx: Transaction, families: Values) -> None:
    if len(families):
        tx.clear(lost_names, tx.among(lost_names.c.family, families))
