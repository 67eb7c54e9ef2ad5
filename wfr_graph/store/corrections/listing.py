"""The corrections in force: all of them, their records, or those that bear on two records."""

from collections.abc import Iterator

import numpy as np

from wfr_graph.db.tables import corrections, families, points
from wfr_graph.db.tables.points import Point
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core.handle import Handle
from wfr_graph.values.arrays import blocks
from wfr_graph.values.records import Id
from wfr_graph.values.results import Correction


def in_force(handle: Handle) -> list[Correction]:
    with handle.open() as (tx, _):
        return corrections.listed(tx)


def pinned_records(handle: Handle) -> Iterator[tuple[int, str, str, Id]]:
    """Yields each pin's correction, kind, side and record."""
    with handle.open() as (tx, _):
        pins = corrections.pins_on(tx)
        for part in blocks(len(pins), cells=1 << 14):
            some = pins[part]
            ids = points.ids_of(tx, set(point := some.point.tolist()))
            columns = some.correction.tolist(), some.kind, some.side, map(ids.__getitem__, point)
            yield from zip(*columns, strict=True)


def bearing_on(
    tx: Transaction, state: State, first: Point, last: Point, chained: bool
) -> tuple[Correction, ...]:
    """`chained` says that neighbours within their family lead from one record to the other."""
    rows = families.read(tx, [first.family, last.family]) if state.counts.n_corrections else None
    if rows is None or not rows.curated.any():
        return ()
    from wfr_graph.store.core.numbering import Numbering
    from wfr_graph.store.corrections.pins import rules_of

    numbering = Numbering.of(points.roster_of(tx, "family", rows.family))
    pins = corrections.pins_on(tx, numbering.roster.point)
    rules = rules_of(pins, numbering)
    own = [numbering.numbers[rules.vertex] == end.vertex for end in (first, last)]
    found = rules.moved & (own[0] | own[1])
    if first.family == last.family:
        shared = np.intersect1d(rules.bond[own[0]], rules.bond[own[1]])
        bound = np.isin(rules.bond, shared[shared >= 0]) & (own[0] | own[1])
        # Two members of one of the merged families were together before the merge.
        were_apart = [
            bond
            for bond in np.unique(rules.bond[bound]).tolist()
            if len(set(pins.side[bound & (rules.bond == bond)])) > 1
        ]
        found |= bound & (rules.taught | np.isin(rules.bond, were_apart))
        found = found if found.any() or chained else rules.bond >= 0
    else:
        ours = numbering.roster.family[numbering.first[rules.vertex]] == first.family
        for dispute in np.intersect1d(rules.dispute[ours], rules.dispute[~ours]).tolist():
            its = rules.dispute == dispute
            found |= its & (dispute >= 0) & (len(np.unique(rules.side[its])) > 1)
    return tuple(corrections.listed(tx, np.unique(rules.correction[found])))
