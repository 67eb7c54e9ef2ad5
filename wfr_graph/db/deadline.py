"""One budget of waiting for a whole call, however many locks it has to queue for."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from wfr_graph.values.errors import StoreError


@dataclass(frozen=True)
class Deadline:
    seconds: float
    where: str
    _start: float = field(default_factory=time.monotonic)

    @property
    def left(self) -> float:
        return max(0.0, self._start + self.seconds - time.monotonic())

    def missed(self) -> StoreError:
        return StoreError(
            f"Another writer has held {self.where} for {self.seconds:g} seconds. Try again once "
            "it is done.",
            "`timeout=` allows more time.",
        )

    @contextmanager
    def holding(self, lock: Any) -> Iterator[None]:
        """Holds one of `threading`'s locks."""
        if not lock.acquire(timeout=self.left):
            raise self.missed()
        try:
            yield
        finally:
            lock.release()
