"""Keeping the families current, and finding their level."""

from collections.abc import Callable, Mapping
from typing import Any

from wfr_graph.errors import InputError, brief
from wfr_graph.results import Clustering, Evaluation, Level, Member, Refreshed
from wfr_graph.settings import check_count
from wfr_graph.store.methods.base import Methods


class Tuning(Methods):
    def refresh(self) -> Refreshed:
        """Brings the families up to date with the inserts and deletes since the last refresh.

        New topics are born, outliers settle, borders move, and families split or merge. The level
        stays, and the cost follows the change, not the size of the collection.
        """
        from wfr_graph.store.changes import refresh

        return refresh.refresh(self._handle)

    def recluster(
        self,
        *,
        dry_run: bool = False,
        lean: bool = True,
        rebuild: bool = False,
        if_due: bool = False,
        **settings: Any,
    ) -> Clustering:
        """Publishes the families of the present records. Families keep their ids.

        Omitted settings stay as recorded. `lean=False` disregards the published borders and
        level. `rebuild` also searches for neighbours again, which repairs what `check` finds.
        With `if_due`, it only returns the published families unless a recluster is due.
        """
        from wfr_graph.store.changes import recluster

        handle = self._handle
        result = recluster.recluster(
            handle, settings, dry_run=dry_run, lean=lean, rebuild=rebuild, if_due=if_due
        )
        if not dry_run:
            self._remember_function(settings)
        return result

    def levels(self, count: int = 5) -> list[Level]:
        """Returns up to `count` cuts that are worth a look, best first."""
        from wfr_graph.store.questions import levels

        return levels.levels(self._handle, check_count("count", count))

    def sweep(self) -> list[Level]:
        """Returns the cuts at τ = 1.00, 0.99, … 0.00."""
        from wfr_graph.store.questions import levels

        return levels.sweep(self._handle)

    def calibrate(
        self, ask: Callable[[Member, Member], bool | None], questions: int = 20
    ) -> Clustering:
        """Asks about pairs of records, and publishes the τ that fits the answers.

        `ask(a, b)` returns whether the two belong in one family, or None if unsure. It may raise
        StopIteration to make do with the answers so far. Later reclusters keep that τ.
        """
        from wfr_graph.store.changes import calibrate

        if not callable(ask):
            raise InputError(f"ask must be a function of two records; got {brief(ask)}.")
        return calibrate.calibrate(self._handle, ask, check_count("questions", questions))

    def evaluate(self, labels: Mapping[Any, Any]) -> Evaluation:
        """Scores the families against a mapping from some ids to their labels. Writes nothing."""
        from wfr_graph.store.questions import evaluate

        return evaluate.evaluate(self._handle, labels)
