"""The metadata fields that a person may want to filter by, from a sample of the records."""

from collections import Counter, defaultdict

from wfr_graph.db.tables import points
from wfr_graph.store.core.handle import Handle
from wfr_graph.values.records import Id
from wfr_graph.values.slices import Slice, values_in

_SAMPLE, _FIELDS, _VALUES, _LONGEST = 2_000, 100, 100, 100


def common_fields(handle: Handle) -> list[dict[str, object]]:
    """Returns each field but the text, with its commonest values, and whether values recur."""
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


def within(handle: Handle, ids: list[Id], wanted: Slice) -> list[bool]:
    """Tells which of these records are in a slice. One that is gone is not."""
    with handle.open() as (tx, _):
        found = points.by_id(tx, ids)
        rows = points.metadata_of(tx, [record.point for record in found.values()])
    inside = {
        key
        for (key, record), row in zip(found.items(), rows, strict=True)
        if wanted.matches(row) and wanted.spans(record.time)
    }
    return [str(id_) in inside for id_ in ids]
