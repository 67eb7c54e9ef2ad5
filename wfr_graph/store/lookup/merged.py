"""One row for each family, with the best value of each column."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from wfr_graph.text.own_words import is_no_answer
from wfr_graph.values.cells import plain
from wfr_graph.values.results import Member, Merged
from wfr_graph.values.slices import as_text


def merged(members: Iterable[Member]) -> list[Merged]:
    """An outlier is a row of its own."""
    groups = defaultdict[object, list[Member]](list)
    for member in members:
        groups[member.family if member.family >= 0 else (member.id,)].append(member)
    return [
        Merged(
            own[0].family,
            tuple(each.id for each in own),
            own[0].metadata if len(own) == 1 else _row(own),
        )
        for own in groups.values()
    ]


def _row(members: list[Member]) -> dict[str, Any]:
    fields = dict.fromkeys(name for each in members for name in each.metadata)
    return {name: _best([each.metadata.get(name) for each in members]) for name in fields}


def _best(values: list[Any]) -> Any:
    """Returns the commonest value, whatever its case and punctuation. Among equally common ones the
    longest wins, and then the latest. So does the commonest way to write it."""
    filled = [value for value in values if not is_no_answer(as_text(value))]
    filled = filled or [value for value in values if as_text(value)] or values
    for spelling in (plain, str):
        alike = defaultdict[str, list[Any]](list)
        for value in reversed(filled):
            alike[spelling(as_text(value))].append(value)
        filled = max(alike.items(), key=lambda each: (len(each[1]), len(each[0])))[1][::-1]
    return filled[-1]
