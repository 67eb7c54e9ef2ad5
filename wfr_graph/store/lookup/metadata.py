"""The metadata fields that a person may want to filter by, and their values."""

from collections import Counter, defaultdict

from wfr_graph.db.tables import points
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.sliced import Sliced, metadata_of
from wfr_graph.values.records import Id
from wfr_graph.values.slices import Slice, values_in

_SAMPLE, _FIELDS, _VALUES, _LONGEST = 2_000, 100, 100, 100


def common_fields(handle: Handle) -> list[dict[str, object]]:
    """Returns each field of a sample but the text, its commonest values, and whether they recur."""
    with handle.open() as (tx, state):
        rows = points.metadata_of(tx, points.spread_below(tx, state.counts.next_point, _SAMPLE))
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for row in rows:
        for name in row:
            if name not in state.text_fields and (name in counts or len(counts) < _FIELDS):
                counts[name].update(values_in(row, name))
    return [
        {
            "name": name,
            "values": [value for value, _ in seen.most_common(_VALUES) if len(value) <= _LONGEST],
            "recurs": 2 * len(seen) <= seen.total() and name != state.settings.time_field,
        }
        for name, seen in counts.items()
    ]


def counted_values(handle: Handle, field: str, containing: str) -> dict[str, int]:
    """Counts a field's values over all the records, the commonest first."""
    with handle.open() as (tx, _):
        rows = metadata_of(tx, points.families_by_point(tx)[0], [field])
        counts = Counter(value for row in rows for value in values_in(row, field))
    return {v: n for v, n in counts.most_common() if containing.casefold() in v.casefold()}


def within(handle: Handle, ids: list[Id], wanted: Slice) -> list[bool]:
    """Tells which of these records are in a slice. One that is gone is not."""
    with handle.open() as (tx, state):
        point = {key: record.point for key, record in points.by_id(tx, ids).items()}
        inside = set(Sliced.read(tx, state, wanted, among=list(point.values())).point.tolist())
    return [point.get(str(id_)) in inside for id_ in ids]
