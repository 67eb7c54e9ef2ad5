"""What has happened since a revision, a page at a time."""

from wfr_graph.db import history
from wfr_graph.db.catalog import State
from wfr_graph.errors import BehindError
from wfr_graph.results import Event, Move
from wfr_graph.store.handle import Handle


def events(handle: Handle, since: int, count: int | None, after: int | None) -> list[Event]:
    with handle.open() as (tx, state):
        _require_whole(state, since - (after is not None))
        return history.events_since(tx, since, after, count)


def moves(handle: Handle, since: int, count: int | None, after: str | None) -> list[Move]:
    with handle.open() as (tx, state):
        _require_whole(state, since - (after is not None))
        return history.moves_since(tx, since, after, count)


def _require_whole(state: State, since: int) -> None:
    if max(since, 0) < state.logged_after:
        raise BehindError(
            f"The logs are whole only after revision {state.logged_after}, not {since}. "
            f"Read the membership again, and go on from revision {state.revision}."
        )
