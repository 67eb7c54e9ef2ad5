"""Finding how broad the families should be."""

from collections.abc import Callable, Mapping
from typing import Any

from wfr_graph.store.core.handle import Methods
from wfr_graph.values.errors import InputError, brief
from wfr_graph.values.results import Clustering, Evaluation, Level, Member
from wfr_graph.values.settings import check_count


class LevelsMethods(Methods):
    def levels(self, count: int = 5) -> list[Level]:
        """Returns up to `count` cuts that are worth a look, best first."""
        from wfr_graph.store.levels import levels

        with self._handle.open() as (tx, state):
            return levels.shortlist_of(tx, state, check_count("count", count))

    def sweep(self) -> list[Level]:
        """Returns the cuts at τ = 1.00, 0.99, … 0.00."""
        from wfr_graph.store.levels import levels

        return levels.sweep(self._handle)

    def calibrate(
        self,
        ask: Callable[[Member, Member], bool | None],
        questions: int = 20,
        *,
        dry_run: bool = False,
    ) -> Clustering:
        """Asks about pairs of records, and publishes the τ that fits the answers.

        `ask(a, b)` returns whether the two belong in one family, or None if unsure. It may raise
        StopIteration to make do with the answers so far. Later reclusters keep that τ. With
        `dry_run` nothing is published, and `recluster(tau=...)` can do that afterwards.
        """
        from wfr_graph.store.levels import calibrate

        if not callable(ask):
            raise InputError(f"ask must be a function of two records; got {brief(ask)}.")
        return calibrate.calibrate(self._handle, ask, check_count("questions", questions), dry_run)

    def evaluate(self, labels: Mapping[Any, Any]) -> Evaluation:
        """Scores the families against a mapping from some ids to their labels. Writes nothing."""
        from wfr_graph.store.levels import evaluate

        return evaluate.evaluate(self._handle, labels)
