"""How long work tells a listener what it is doing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

EMBEDDING, STORING_TENANTS = "Embedding text", "Storing the tenants"
COMMITTING, UPKEEP = "Committing", "Bringing the families up to date"
"""The stages that our own listeners tell from the others."""

Listener = Callable[[str, float | None], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def watch(listener: Listener) -> Iterator[None]:
    """Calls `listener(stage, share done or None)` as work inside the block advances."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def stage(name: str, share: float | None = None) -> None:
    if listener := _listener.get():
        listener(name, share)
