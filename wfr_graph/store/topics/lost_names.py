"""A name outlives its family, and goes back to a new family that has the same members."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from wfr_graph.db.tables import families, labels, names, points, vertices
from wfr_graph.db.tables.names import Lost
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.values.arrays import Ints, spread
from wfr_graph.values.records import Id, is_whole_number
from wfr_graph.values.results import Event
from wfr_graph.values.results.changes import ENDINGS

_WITNESSES = 15
"""So many members are remembered with a name. More is surer, and each birth looks them up."""
_GROWTH = 2
"""A family that is this much larger, in records and in its share of them, is another one."""


def retire(
    tx: Transaction, state: State, events: Sequence[Event], ids: Sequence[Id], old: Ints
) -> list[str]:
    """Takes the names off the families that end, and returns them.

    `ids` are the records that have moved, and `old` their former families. Some are kept with each
    name as its witnesses.
    """
    ended = names.read(tx, [event.family for event in events if event.kind in ENDINGS])
    rows = []
    for family, name in ended.items():
        members = np.flatnonzero(old == family)
        sample = [str(ids[row]) for row in members[spread(len(members), _WITNESSES)].tolist()]
        digest = vertices.digests_by_id(tx, sample)
        share = len(members) / max(state.counts.records, len(members))
        witnesses = [(id_, digest.get(id_)) for id_ in sample]
        rows.append(Lost(family, name, state.revision, len(members), share, witnesses))
    names.keep_lost(tx, rows)
    names.write(tx, dict.fromkeys(ended))
    return list(ended.values())


def distrust_numbers(tx: Transaction) -> None:
    """Forgets the witnesses' ids that are whole numbers, which a new fit gives to other records."""
    rows = [
        row._replace(
            witnesses=[(i if i and not is_whole_number(i) else None, d) for i, d in row.witnesses]
        )
        for row in names.lost(tx)
        if row.witnesses
    ]
    names.keep_lost(tx, rows)


def give_back(tx: Transaction, state: State, events: Sequence[Event]) -> None:
    """Gives lost names to the new families that have the same members."""
    born = {event.family for event in events if event.kind not in ENDINGS}
    if not (born and (lost := names.lost(tx))):
        return
    seen = [witness for row in lost for witness in row.witnesses]
    by_id = points.by_id(tx, [id_ for id_, _ in seen if id_ is not None])
    by_digest = vertices.families_by_digest(tx, [d for _, d in seen if d is not None])
    known, sizes = names.read(tx), Counter(families.sizes(tx, np.array(sorted(born))))
    taken, born, found = set(known.values()), born - known.keys(), {}

    def successor(row: Lost) -> int | None:
        """Returns the family that has most of the witnesses, unless it is far larger."""
        votes = Counter(
            by_digest[digest] if digest in by_digest else by_id[str(id_)].family
            for id_, digest in row.witnesses
            if digest in by_digest or id_ in by_id
        )
        family, count = max(votes.items(), key=lambda vote: vote[1], default=(-1, 0))
        most = 2 * count > votes.total() and 4 * count >= len(row.witnesses)
        alike = sizes[family] <= _GROWTH * max(row.size, row.share * state.counts.records)
        return family if most and alike else None

    for row in lost:
        # An undo brings the family itself back, under its old id.
        family = row.family if row.family in born else successor(row)
        if family in born and row.name not in taken:
            born.remove(family)
            taken.add(row.name)
            found[family] = row
    names.write(tx, {family: row.name for family, row in found.items()})
    names.forget_lost(tx, [row.family for row in found.values()])


def with_names(tx: Transaction, events: Sequence[Event]) -> tuple[Event, ...]:
    """Adds each family's name and label, if it has them at this moment."""
    concerned = [event.family for event in events]
    called, known = names.read(tx, concerned), labels.read(tx, concerned)
    return tuple(
        Event(
            e.kind,
            e.family,
            e.other,
            e.records,
            called.get(e.family, e.name),
            known[e.family].label if e.family in known else e.label,
        )
        for e in events
    )
