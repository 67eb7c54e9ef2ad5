"""Array types, and the few array idioms that every layer uses."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]


class Matrix(Protocol):
    """Vectors that can be picked by row, wherever they are kept."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, rows: Any, /) -> Floats: ...


@dataclass(frozen=True)
class Picked:
    """Some rows of a matrix, without a copy of them."""

    base: Matrix
    rows: Ints

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.rows.shape, *self.base.shape[1:]

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Any, /) -> Floats:
        return self.base[self.rows[rows]]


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


def best_of_each(groups: Ints, merit: NDArray[Any]) -> Ints:
    """Returns the position of each group's greatest merit, by group; the first wins a tie."""
    order = np.lexsort((-merit, groups))
    return order[run_starts(groups[order])]


def locate(ascending: Ints, wanted: Ints) -> Ints:
    """Returns the position of each wanted value, or -1 where it is absent."""
    if not len(ascending):
        return np.full(np.shape(wanted), -1)
    positions = np.searchsorted(ascending, wanted).clip(max=len(ascending) - 1)
    return np.where(ascending[positions] == wanted, positions, -1)


def inverse_of(order: Ints) -> Ints:
    """Returns each element's position in a permutation."""
    position = np.empty(len(order), dtype=np.int32)
    position[order] = np.arange(len(order))
    return position


def through(table: Ints, positions: Ints) -> Ints:
    """Returns `table[positions]`, where -1 stays -1."""
    if not len(table):
        return np.full(positions.shape, -1)
    found: Ints = table[positions]
    found[positions < 0] = -1
    return found
