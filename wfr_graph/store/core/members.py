"""Records with their metadata, as a caller sees them."""

from wfr_graph.db.tables import points
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core.record_times import as_shown
from wfr_graph.values.arrays import blocks
from wfr_graph.values.results import Member


def members_of(tx: Transaction, state: State, numbers: list[int]) -> list[Member]:
    """Returns the records with these point numbers, in the order given."""
    members: list[Member] = []
    for part in blocks(len(numbers), cells=1 << 14):
        found = points.by_point(tx, numbers[part])
        records = [found[number] for number in numbers[part]]
        runners_up = points.confidences(tx, records)[1].tolist()
        rows = points.metadata_in_turn(tx, numbers[part])
        members += (
            Member(
                record.id,
                record.family,
                record.score,
                record.typicality,
                metadata,
                state.text_fields,
                None if record.time is None else as_shown(state.settings, record.time, metadata),
                record.confidence,
                runner_up,
            )
            for record, metadata, runner_up in zip(records, rows, runners_up, strict=True)
        )
    return members
