"""What each kind of correction asks of the records that it has pinned.

| kind | sides | rule |
| --- | --- | --- |
| merge, keep_whole | the former families | all together |
| split, keep_apart | the parts | different sides apart |
| teach | the classes, shared by all such corrections | one side together, different ones apart |
| move_family | the theme | none, but the pins keep the family alive |
| move | see below | apart from any `source`, and the others together |

A move pins the records that were `moved`, and those `drawn` along with them. It also pins a
*stand-in*: one typical member that stands for the `target` family, or for each `source` family if
the move starts a new one. When a record goes, a neighbour may inherit its pin: see `lapse.py`.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wfr_graph.db.tables import corrections, points
from wfr_graph.db.tables.corrections import Pins
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.corrections.rules import Rules
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.publish.groups import as_groups
from wfr_graph.values.arrays import Bools, Ints, locate
from wfr_graph.values.results import Correction

MERGE, KEEP_WHOLE, SPLIT, KEEP_APART = "merge", "keep_whole", "split", "keep_apart"
TEACH, MOVE = "teach", "move"
MOVED, DRAWN, TARGET, SOURCE = "moved", "drawn", "target", "source"
_SHOWN = 3


def of_kind(pins: Pins, *kinds: str) -> Bools:
    return np.asarray(np.any([pins.kind == kind for kind in kinds], axis=0))


def in_a_move(pins: Pins, *sides: str) -> Bools:
    return np.asarray(of_kind(pins, MOVE) & np.any([pins.side == side for side in sides], axis=0))


def named(pins: Pins) -> Bools:
    """Marks the records that a person named, unlike those pinned as members of a family."""
    return (of_kind(pins, KEEP_APART, TEACH) | in_a_move(pins, MOVED)) & ~pins.inherited


def rules_of(pins: Pins, numbering: Numbering) -> Rules:
    """Returns a rule for each pin on the numbering's records, in the order of the pins."""
    pins = pins[locate(numbering.roster.point, pins.point) >= 0]
    numbers: dict[str, int] = {}
    side = np.array([numbers.setdefault(s, len(numbers)) for s in pins.side], dtype=np.int64)
    taught, move, source = of_kind(pins, TEACH), of_kind(pins, MOVE), in_a_move(pins, SOURCE)
    whole = of_kind(pins, MERGE, KEEP_WHOLE)
    return Rules(
        vertex=numbering.vertex[locate(numbering.roster.point, pins.point)],
        correction=pins.correction,
        bond=np.select([taught, whole | (move & ~source)], [2 * side + 1, 2 * pins.correction], -1),
        dispute=np.select([taught, whole], [0, -1], pins.correction),
        side=np.where(move, source, side),
        moved=in_a_move(pins, MOVED, DRAWN),
        taught=taught & ~pins.inherited,
    )


def pins_on(tx: Transaction, state: State, point: Ints) -> Pins:
    """Returns the pins on these points, without a query if there can be none."""
    return (
        corrections.pins_on(tx, point) if state.counts.n_corrections and len(point) else Pins.none()
    )


def all_rules(tx: Transaction, state: State, numbering: Numbering) -> Rules:
    return rules_of(
        corrections.pins_on(tx) if state.counts.n_corrections else Pins.none(), numbering
    )


def taught_pins(tx: Transaction, classes: Sequence[str] | None = None) -> Pins:
    """Returns the pins of all that has been taught, or only of these classes."""
    lessons = [each.id for each in corrections.listed(tx) if each.kind == TEACH]
    return corrections.pins_of(tx, lessons, classes)


def taught_families(tx: Transaction, classes: Sequence[str] | None = None) -> dict[str, int]:
    """Returns the family of each class that has been taught, or only of these classes."""
    pins = taught_pins(tx, classes)
    example = dict(zip(pins.side, pins.point.tolist(), strict=True))
    found = points.by_point(tx, list(example.values()))
    return {taught: found[point].family for taught, point in example.items()}


def illustrated(tx: Transaction, state: State, listed: list[Correction]) -> list[Correction]:
    """Gives each correction a record from each of its first three sides, and all sides'
    families."""
    sides = corrections.first_of_each_side(tx, [each.id for each in listed])
    stored = points.by_point(tx, [point for *_, point in sides])
    moves = {each.id for each in listed if each.kind == MOVE}
    families, said = defaultdict[Any, list[int]](list), defaultdict[Any, list[int]](list)
    # The records that a move has only drawn along come last, since nobody named them.
    for number, side, point in sorted(
        (s for s in sides if s[2] in stored), key=lambda s: s[1] == DRAWN
    ):
        families[number].append(stored[point].family)
        if len(said[number]) < _SHOWN and not (number in moves and side in (SOURCE, TARGET)):
            said[number].append(point)
    shown = iter(members_of(tx, state, [p for each in listed for p in said[each.id]]))
    return [
        replace(
            each,
            families=tuple(dict.fromkeys(f for f in families[each.id] if f >= 0)),
            records=tuple(next(shown) for _ in said[each.id]),
        )
        for each in listed
    ]


def pinned_records(handle: Handle) -> dict[str, list[Any]]:
    """Returns all the pins as the columns of an export."""
    with handle.open() as (tx, _):
        pins = corrections.pins_on(tx)
        ids = points.ids_of(tx, set(pins.point.tolist()))
    columns = {name: getattr(pins, name).tolist() for name in ("correction", "kind", "side")}
    return columns | {"id": [ids[point] for point in pins.point.tolist()]}


def groups_of(numbering: Numbering) -> Ints:
    """Returns each vertex's family, and a negative number of its own for an outlier."""
    return as_groups(numbering.families, np.arange(len(numbering.numbers)))
