"""A row for each live family, so that no question about sizes has to count records."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from sqlalchemy import func

from wfr_graph.db.tables.schema import family_rows
from wfr_graph.db.transaction import Transaction, Values
from wfr_graph.values.arrays import Columnar, Floats, Ints, locate


@dataclass(frozen=True)
class FamilyRows(Columnar):
    """Columns, ascending by family."""

    family: Ints
    size: Ints
    mass: Floats
    """About how many members it has when copies and near-copies count once."""
    changes: Floats
    """How much has come and gone since it was last tested for a split."""
    reviewed_below: Ints
    """The points below this number existed at that test."""
    curated: Ints
    """1 if a correction may have pinned some of its members."""

    @classmethod
    def fresh(cls, family: Ints, size: Ints, mass: Floats, reviewed_below: Ints | int) -> Self:
        none = np.zeros(len(family), dtype=np.int64)
        return cls(family, size, mass, none.astype(float), none + reviewed_below, none)

    def of(self, families: Ints) -> "FamilyRows":
        """Returns the rows of these families, and empty ones for those that have none."""
        at, none = locate(self.family, families), np.zeros(len(families))
        rows = FamilyRows.fresh(families.copy(), none.astype(np.int64), none, 0)
        rows[at >= 0] = self[at[at >= 0]]
        return rows


def read(tx: Transaction, families: Values | None = None) -> FamilyRows:
    names = [field.name for field in fields(FamilyRows)]
    if families is not None:
        return FamilyRows(*tx.columns(family_rows, "family", families, *names[1:]))
    query = tx.select(family_rows, *names).order_by(family_rows.c.family)
    return FamilyRows(*tx.arrays(query, *(family_rows.c[name].type.python_type for name in names)))


def sizes(tx: Transaction, families: Values | None = None) -> dict[int, int]:
    rows = read(tx, families)
    return dict(zip(rows.family.tolist(), rows.size.tolist(), strict=True))


def largest(tx: Transaction) -> int:
    query = tx.select(family_rows).add_columns(func.max(family_rows.c.size))
    return int(tx.rows(query)[0][0] or 0)


def write(tx: Transaction, old: FamilyRows, new: FamilyRows) -> None:
    """Turns the stored rows `old` into `new`. A family that is empty or missing there goes."""
    new = new[new.size > 0]
    if not np.array_equal(old.family, new.family):
        tx.delete(family_rows, family=np.setdiff1d(old.family, new.family, assume_unique=True))
        stays = locate(old.family, new.family) >= 0
        tx.insert(family_rows, **vars(new[~stays]))
        old, new = old.of(new.family[stays]), new[stays]
    tx.update(family_rows, "family", **vars(new[np.not_equal(old.arrays, new.arrays).any(axis=0)]))
