"""How the following of a table is going, for metrics and for the readiness route."""

import time
from dataclasses import dataclass, field

from wfr_graph.values.results import Synced

_PATIENCE = 60
"""Seconds that a round may take. One as slow as the last good one gets three times its time."""
_FAILURES = 2


@dataclass
class Following:
    interval: float
    """Infinite if no table is followed."""
    last: Synced = field(default_factory=lambda: Synced(False, 0, 0, 0, 0))
    _good_at: float = field(default_factory=time.monotonic)
    _took: float = 0
    _failures: int = 0

    @property
    def age(self) -> float:
        """Seconds since the last good round ended."""
        return time.monotonic() - self._good_at

    def note(self, done: Synced | None, seconds: float) -> None:
        """`done` is None for a round that raised."""
        self.last, self._failures = done or self.last, self._failures + 1
        if done and not done.error:
            self._good_at, self._took, self._failures = time.monotonic(), seconds, 0

    def stall(self) -> str | None:
        """Gives the cause, if it has stalled. It names nothing, as anyone may ask."""
        overdue = self.age > self.interval + max(_PATIENCE, 3 * self._took)
        if self._failures >= (1 if overdue else _FAILURES):
            return "The log says why."
        return "A round is taking long, or waits for a lock on the table." if overdue else None
