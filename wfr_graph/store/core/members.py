"""Records with their metadata, as a caller sees them."""

from wfr_graph.db.tables import points
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.values.arrays import blocks
from wfr_graph.values.results import Member
from wfr_graph.values.times import as_datetime


def members_of(tx: Transaction, state: State, numbers: list[int]) -> list[Member]:
    """Returns the records with these point numbers, in the order given."""
    members = []
    for part in blocks(len(numbers), cells=1 << 14):
        found = points.by_point(tx, numbers[part])
        records = [found[number] for number in numbers[part]]
        sure = zip(*(each.tolist() for each in points.confidences(tx, records)), strict=True)
        for point, metadata in zip(records, points.metadata_of(tx, numbers[part]), strict=True):
            placed = point.family, point.score, point.typicality
            time = None if point.time is None else as_datetime(point.time)
            members.append(
                Member(point.id, *placed, metadata, state.text_fields, time, *next(sure))
            )
    return members
