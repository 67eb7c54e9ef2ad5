"""Doing a batch's work at once, and yet letting a bad item fail alone."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from wfr_graph.values.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_parts(
    items: Sequence[Item], attempt: Callable[[Sequence[Item]], Result]
) -> Iterator[tuple[Sequence[Item], Result | InputError]]:
    """Halves what is refused. Yields the parts in order, with a result or one item's error."""
    if not items:
        return
    try:
        outcome: Result | InputError = attempt(items)
    except InputError as error:
        outcome = error
    if isinstance(outcome, InputError) and (half := len(items) // 2):
        yield from in_parts(items[:half], attempt)
        yield from in_parts(items[half:], attempt)
    else:
        yield items, outcome
