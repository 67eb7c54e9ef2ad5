"""Work on a table of rows, wherever the rows are.

A table is either an ordinary object in this process, such as an array or a sparse matrix, or
`Blocks` of such objects that stay with workers. The work is always a function of one block, and an
ordinary object is the table of one block. So an algorithm is written once for both.

Further arguments reach every block whole, except that `Own` values and other `Blocks` are cut to
its rows, and that `FIRST` becomes the number of its first row.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields, is_dataclass
from itertools import pairwise
from typing import Any, Generic, TypeVar, cast

import numpy as np

from wfr_graph.values.arrays import Ints, inverse_of

T = TypeVar("T")
R = TypeVar("R")
FIRST = object()


@dataclass(frozen=True)
class Own:
    """One value for each row of a table, or None."""

    values: Any


class Blocks(ABC, Generic[T]):
    bounds: Ints
    """Where each block starts, and where the last one ends."""

    def __len__(self) -> int:
        return int(self.bounds[-1])

    @property
    def shape(self) -> tuple[int]:
        return (len(self),)

    @abstractmethod
    def each(self, work: Callable[..., R], *arguments: Any) -> Iterator[R]: ...

    @abstractmethod
    def mapped(self, work: Callable[..., R], *arguments: Any) -> "Blocks[R]": ...

    @abstractmethod
    def is_small(self, entries: int) -> bool:
        """Tells whether a table of that size is better worked on in this process."""

    @abstractmethod
    def bounds_for(self, entries: Ints) -> Ints:
        """Cuts rows with so many entries each into blocks that suit the workers."""

    @abstractmethod
    def redistributed(
        self,
        bounds: Ints,
        pack: tuple[Any, ...],
        unpack: tuple[Any, ...],
    ) -> "Blocks[Any]":
        """Makes a table with other bounds. `pack` and `unpack` are a function with its arguments.

        The first turns a block into rows of any kind, and the new row that each is bound for. The
        second gets those that arrive at a new block, in their old order, the place of each in the
        block, and the block's length.
        """


def cut_to(argument: Any, start: int, stop: int | None) -> Any:
    """Returns an argument as the block of the rows from `start` to `stop` gets it."""
    if isinstance(argument, Own):
        whole_of_it = argument.values is None or stop is None
        return argument.values if whole_of_it else argument.values[start:stop]
    return start if argument is FIRST else argument


def mapped(table: Any, work: Callable[..., R], *arguments: Any) -> R | Blocks[R]:
    """Returns the table of the results, which stay where they were made."""
    if isinstance(table, Blocks):
        return table.mapped(work, *arguments)
    return next(each(table, work, *arguments))


def each(table: Any, work: Callable[..., R], *arguments: Any) -> Iterator[R]:
    """Brings the result for each block here, in order."""
    if isinstance(table, Blocks):
        return table.each(work, *arguments)
    return iter([work(table, *(cut_to(argument, 0, None) for argument in arguments))])


def gathered(table: Any, work: Callable[..., R], *arguments: Any) -> R:
    """Brings the results here, joined end to end."""
    return stacked(each(table, work, *arguments))


def visit(table: Any, work: Callable[..., object], *arguments: Any) -> None:
    """Brings the blocks here one by one, and does the work in this process."""
    bounds: list[Any] = table.bounds.tolist() if isinstance(table, Blocks) else [0, None]
    for block, span in zip(each(table, itself), pairwise(bounds), strict=True):
        work(block, *(cut_to(argument, *span) for argument in arguments))


def itself(block: T) -> T:
    return block


def whole(table: T | Blocks[T]) -> T:
    """Brings all the rows here."""
    return cast(T, gathered(table, itself))


def stacked(parts: Iterable[T]) -> T:
    """Joins arrays or sparse matrices, or else tuples or dataclasses of them."""
    listed: list[Any] = list(parts)
    first: T = listed[0]
    if len(listed) == 1:
        return first
    if isinstance(first, np.ndarray):
        return cast(T, np.concatenate(listed))
    if isinstance(first, tuple):
        return cast(T, tuple(map(stacked, zip(*listed, strict=True))))
    if is_dataclass(first):
        columns = ([getattr(part, field.name) for part in listed] for field in fields(first))
        return cast(T, type(listed[0])(*map(stacked, columns)))
    from scipy.sparse import vstack

    return cast(T, vstack(listed, format="csr"))


def rows_in(block: Any, rows: Any) -> Any:
    return tuple(part[rows] for part in block) if isinstance(block, tuple) else block[rows]


def picked(table: T | Blocks[T], rows: Ints) -> T:
    """Brings a few rows here, in the order given."""
    if isinstance(table, Blocks):
        wanted, rows = np.unique(rows, return_inverse=True)
        table = gathered(table, _among, FIRST, wanted)
    return cast(T, rows_in(table, rows))


def _among(block: Any, first: int, wanted: Ints) -> Any:
    low, high = np.searchsorted(wanted, [first, first + len(block)])
    return block[wanted[low:high] - first]


def taken(table: T | Blocks[T], rows: Ints, width: int) -> T | Blocks[T]:
    """Returns the table of these distinct rows in this order. Each has `width` entries."""
    if not isinstance(table, Blocks) or table.is_small(len(rows) * width):
        return picked(table, rows)
    place = inverse_of(rows, len(table))
    bounds = table.bounds_for(np.broadcast_to(width, len(rows)))
    return table.redistributed(bounds, (bound_for, Own(place)), (_in_place,))


def bound_for(block: T, place: Ints) -> tuple[T, Ints]:
    """Packs the rows as they are. One whose place is -1 goes nowhere."""
    return block, place


def _in_place(arrived: Any, place: Ints, length: int) -> Any:
    return arrived[np.argsort(place)]
