"""What describes each family and theme: its label, its keywords and its most typical member."""

import json
from collections.abc import Sequence
from typing import NamedTuple

from wfr_graph.db.tables.schema import labels
from wfr_graph.db.transaction import Transaction, Values

OURS, THEIRS, THEIRS_BUT_STALE = 0, 1, 2
"""Who made a label: we, or the user's function, and whether the family has changed much since."""


class Label(NamedTuple):
    family: int
    """Or a theme's key."""
    label: str | None
    keywords: str | None
    """Separated by a comma and a space."""
    gist: int | None
    """A digest that is the same for labels which are alike."""
    point: int
    """The most typical member."""
    size: int
    """The family's size when it was described."""
    maker: int = OURS
    sources: str = "{}"
    """JSON that gives, for each term quoted, a member that has it."""
    description: str | None = None
    """A sentence from a chat model. Its label is from that model too."""

    @property
    def quoted(self) -> set[int]:
        """The members whose going or changing may leave this row with words that nobody has."""
        return {self.point, *json.loads(self.sources).values()}

    @property
    def words(self) -> tuple[str, ...]:
        return tuple(self.keywords.split(", ")) if self.keywords else ()


def read(tx: Transaction, families: Values | None = None) -> dict[int, Label]:
    rows = (
        tx.rows(tx.select(labels, *Label._fields))
        if families is None
        else tx.fetch(labels, "family", families, *Label._fields[1:])
    )
    return {row[0]: Label._make(row) for row in rows}


def holders(tx: Transaction, gists: Values) -> dict[int, int]:
    """Returns the family that has each of these gists, as far as any has."""
    query = tx.look_up(labels, "gist", "family")
    return dict(tx.rows(query.where(tx.among(labels.c.gist, gists))))


def write(tx: Transaction, rows: Sequence[Label]) -> None:
    if rows:
        remove(tx, [row.family for row in rows])
        tx.insert(labels, **dict(zip(Label._fields, zip(*rows, strict=True), strict=True)))


def remove(tx: Transaction, families: Values) -> None:
    if len(families):
        tx.clear(labels, tx.among(labels.c.family, families))
