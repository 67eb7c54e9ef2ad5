"""The classes that a user gives some records, to teach or to evaluate with."""

import logging
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import multimode
from typing import Any

import numpy as np

from wfr_graph.values.errors import InputError, brief, some
from wfr_graph.values.records import Id, as_id, refuse_repeats

_GAPS = {"", "nan", "<na>", "nat"}
_NO_CLASS = {"-1", "-1.0", "na", "n/a", "n.a.", "#n/a", "null", "none", "\\n", "-", "--", "?"}
"""What people and their tools write where a record has no class."""

logger = logging.getLogger("wfr_graph")


def as_classes(given: Any) -> dict[Id, str]:
    """Returns a mapping of ids to classes as text, without the records that have none."""
    if not hasattr(given, "items"):
        raise InputError(f"Give a mapping from ids to classes; got {brief(given)}.")
    pairs = [(as_id(id_), _as_text(each)) for id_, each in given.items() if each is not None]
    refuse_repeats([id_ for id_, _ in pairs])
    found = {id_: each for id_, each in pairs if each.lower() not in _GAPS}
    # If the classes are just -1 and 1, then -1 is a real one.
    signs = set(found.values()) in ({"-1", "1"}, {"-1", "+1"})
    unclassed = Counter(each for each in found.values() if each.lower() in _NO_CLASS and not signs)
    if unclassed:
        logger.warning(
            "Left out %s records whose class is %s, which stands for none. If it is a real class, "
            "give it another name.",
            f"{unclassed.total():,}",
            some(list(unclassed)),
        )
    return {id_: each for id_, each in found.items() if each not in unclassed}


def _as_text(value: Any) -> str:
    """Classes that look the same must be the same, or teaching would part their records."""
    if isinstance(value, float | np.floating) and value.is_integer():
        value = int(value)  # pandas makes floats of a column of integers that has a gap.
    return unicodedata.normalize("NFC", str(value)).strip()


def agreed(classes: dict[Id, str], vertices: Sequence[int]) -> list[bool]:
    """Tells which of the records have the class that most of their copies have.

    Copies cannot be parted, so the others teach nothing. In a tie, none of them does.
    """
    votes: defaultdict[int, list[str]] = defaultdict(list)
    for vertex, each in zip(vertices, classes.values(), strict=True):
        votes[vertex].append(each)
    winners = {vertex: multimode(each) for vertex, each in votes.items()}
    kept = [winners[v] == [each] for v, each in zip(vertices, classes.values(), strict=True)]
    if not any(kept):
        raise InputError(
            f"The records {some(list(classes))} are copies of each other with different classes, "
            "and copies cannot be parted."
        )
    if left := [id_ for id_, keep in zip(classes, kept, strict=True) if not keep]:
        logger.warning(
            "Left out %s records that have a copy with another class: %s. Copies stay together, "
            "in the class that most of them have; a tie teaches nothing.",
            f"{len(left):,}",
            some(left),
        )
    return kept
