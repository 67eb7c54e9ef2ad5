"""The theme that each family is under. A theme exists for as long as a live family is under it.

The row of a family that has ended stays, so that the family has its theme again if it comes back.
A theme's name and label are stored like a family's, under a *key* that no family can have.
"""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import func

from wfr_graph.db.tables.schema import family_rows, family_themes
from wfr_graph.db.transaction import Transaction, Values

FIRST_KEY = -3
"""That of theme 0. The family -1 is the outliers, and the logs use -2."""


def key_of(theme: int) -> int:
    """Returns a theme's key. Given a key, it returns the theme."""
    return FIRST_KEY - theme


def of(tx: Transaction, families: Values) -> dict[int, int]:
    """Returns the themes of those of these families that have, or had, one."""
    return dict(tx.fetch(family_themes, "family", families, "theme"))


def _live(tx: Transaction, themes: Values | None, *names: str) -> Any:
    query = tx.select(family_themes, *names)
    if themes is not None:
        query = tx.look_up(family_themes, *names).where(tx.among(family_themes.c.theme, themes))
    same = family_rows.c.collection == tx.collection, family_rows.c.family == family_themes.c.family
    return query.where(*same)


def members(tx: Transaction, themes: Values | None = None) -> dict[int, int]:
    """Returns the live families under these themes, or under any, each with its theme."""
    return dict(sorted(tx.rows(_live(tx, themes, "family", "theme"))))


def sizes(tx: Transaction, themes: Values | None = None) -> dict[int, int]:
    """Returns how many records each of these themes has, or each of all, by its key."""
    query = _live(tx, themes, "theme").add_columns(func.sum(family_rows.c.size))
    return {key_of(t): int(size) for t, size in tx.rows(query.group_by(family_themes.c.theme))}


def write(tx: Transaction, placed: Mapping[int, int]) -> None:
    tx.clear(family_themes, tx.among(family_themes.c.family, list(placed)))
    tx.insert(family_themes, family=list(placed), theme=list(placed.values()))


def clear(tx: Transaction) -> None:
    tx.clear(family_themes)
