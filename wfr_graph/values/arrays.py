"""Array types, and the few array idioms that every layer uses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]


class Matrix(Protocol):
    """Vectors that can be picked by row, wherever they are kept."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any, /) -> Floats: ...


@dataclass(frozen=True)
class Picked(Matrix):
    """Some rows of a matrix, without a copy of them."""

    base: Matrix
    rows: Ints

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.rows.shape, *self.base.shape[1:]

    def __getitem__(self, rows: Any, /) -> Floats:
        return self.base[self.rows[rows]]


class Columnar:
    """A base for dataclasses whose fields are arrays of one length: the columns of a table."""

    @property
    def arrays(self) -> tuple[Any, ...]:
        return tuple(vars(self).values())

    def __len__(self) -> int:
        return len(self.arrays[0])

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*[column[rows] for column in vars(self).values()])

    def __setitem__(self, rows: Any, other: Self) -> None:
        for column, values in zip(self.arrays, other.arrays, strict=True):
            column[rows] = values

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Returns a new table with the rows of all the parts, in order."""
        columns = zip(*(part.arrays for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))


def blocks(count: int, width: int = 1, cells: int = 1 << 22) -> Iterator[slice]:
    """Splits `count` rows of `width` cells into slices of about `cells` cells."""
    step = max(1, cells // max(1, width))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def row_blocks(array: Matrix | NDArray[Any], cells: int = 1 << 22) -> Iterator[slice]:
    return blocks(len(array), array.shape[1], cells)


def in_turn(*columns: NDArray[Any]) -> Iterator[tuple[Any, ...]]:
    """Yields the rows as Python values, without making them all at once."""
    parts = blocks(len(columns[0]), cells=1 << 14)
    return chain.from_iterable(
        zip(*(c[part].tolist() for c in columns), strict=True) for part in parts
    )


def spread(count: int, most: int) -> Ints:
    """Returns at most `most` positions, evenly spread over `count`."""
    return np.linspace(0, count - 1, min(count, most)).astype(np.int64)


def run_starts(keys: NDArray[Any]) -> Bools:
    """Marks the first element of each run of equal keys."""
    starts = np.ones(len(keys), dtype=bool)
    starts[1:] = keys[1:] != keys[:-1]
    return starts


def rank_in_run(keys: NDArray[Any]) -> Ints:
    """Numbers the elements of each run of equal keys from 0."""
    positions = np.arange(len(keys))
    return positions - np.maximum.accumulate(np.where(run_starts(keys), positions, 0))


def consecutive_pairs(keys: Ints, values: Ints) -> Ints:
    """Pairs each value with the next that has the same key. Returns the pairs as two rows."""
    order = np.lexsort((values, keys))
    same_key = ~run_starts(keys[order])[1:]
    return np.array([values[order[:-1][same_key]], values[order[1:][same_key]]])


def best_of_each(groups: Ints, merit: NDArray[Any]) -> Ints:
    """Returns the position of each group's greatest merit, by group; the first wins a tie."""
    order = np.lexsort((-merit, groups))
    return order[run_starts(groups[order])]


def locate(ascending: Ints, wanted: Ints) -> Ints:
    """Returns the position of each wanted value, or -1 where it is absent."""
    if not len(ascending):
        return np.full(np.shape(wanted), -1)
    positions = np.minimum(ascending.searchsorted(wanted), len(ascending) - 1)
    return np.where(ascending[positions] == wanted, positions, -1)


def inverse_of(order: Ints, count: int | None = None) -> Ints:
    """Returns where each number below `count` is in `order`, or -1. By default all are there."""
    position = np.full(len(order) if count is None else count, -1, dtype=np.int32)
    position[order] = np.arange(len(order))
    return position


def through(table: Ints, positions: Ints) -> Ints:
    """Returns `table[positions]`, where -1 stays -1."""
    if not len(table):
        return np.full(positions.shape, -1)
    found: Ints = table[positions]
    found[positions < 0] = -1
    return found


def positive(divisors: Floats) -> Floats:
    """Raises zeros to a tiny number, so that 0 divided by them is 0 and not NaN."""
    return divisors.clip(min=1e-30 if divisors.dtype == np.float32 else 1e-300)
