"""What has happened since a revision, a page at a time."""

from wfr_graph.db.tables import history
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core.handle import Handle
from wfr_graph.values.errors import BehindError
from wfr_graph.values.records import check_name
from wfr_graph.values.results import Event, Move


def events(
    handle: Handle, since: int, count: int | None, after: int | None, stamp: str | None
) -> list[Event]:
    with handle.open() as (tx, state):
        _require_whole(tx, state, since, after is not None, stamp)
        return history.events_since(tx, since, after, count)


def moves(
    handle: Handle, since: int, count: int | None, after: str | None, stamp: str | None
) -> list[Move]:
    with handle.open() as (tx, state):
        _require_whole(tx, state, since, after is not None, stamp)
        return history.moves_since(tx, since, after, count)


def _require_whole(
    tx: Transaction, state: State, since: int, midway: bool, stamp: str | None
) -> None:
    if max(since - midway, 0) < state.history.logged_after:
        cause = (
            f"The logs are whole only after revision {state.history.logged_after}, not "
            f"{since - midway}"
        )
    elif since > state.revision or (
        since and stamp and not history.happened(tx, since, check_name("A stamp", stamp))
    ):
        cause = f"Revision {since} is from another history: the collection was restored or dropped"
    else:
        return
    raise BehindError(
        f"{cause}. Read the membership again, and go on from revision {state.revision}."
    )
