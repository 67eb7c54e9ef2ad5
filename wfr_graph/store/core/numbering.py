"""A collection's records and vertices, renumbered without the gaps that deletes leave."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wfr_graph.db.tables import points
from wfr_graph.db.tables.points import Roster
from wfr_graph.db.transaction import Transaction
from wfr_graph.values.arrays import Ints, locate
from wfr_graph.values.progress import stage


@dataclass(frozen=True)
class Numbering:
    """How some records map onto their vertices.

    A record goes by its row in the roster, which is ascending by point, and a vertex by its
    position in `numbers`.
    """

    roster: Roster
    numbers: Ints
    """Each vertex's number in the database."""
    vertex: Ints
    """Each record's vertex."""
    first: Ints
    """The row of each vertex's first record."""

    @classmethod
    def of(cls, roster: Roster) -> Self:
        numbers, first, vertex = np.unique(roster.vertex, return_index=True, return_inverse=True)
        return cls(roster, numbers, vertex, first)

    @classmethod
    def read(cls, tx: Transaction) -> Self:
        stage("Reading the records")
        return cls.of(points.roster(tx))

    @property
    def counts(self) -> Ints:
        return np.bincount(self.vertex)

    @property
    def first_points(self) -> Ints:
        return self.roster.point[self.first]

    @property
    def families(self) -> Ints:
        """Each vertex's published family."""
        return self.roster.family[self.first]


def rows_of(tx: Transaction, point: Ints, numbers: Ints) -> Ints:
    """Returns the rows, among all the records' `point`s, of those that edges name."""
    gapless = len(point) and point[-1] == len(point) - 1
    rows = numbers if gapless else locate(point, numbers)
    if len(rows) and (rows.min() < 0 or rows.max() >= len(point)):
        raise tx.damaged("an edge ends at a record that does not exist")
    return rows
