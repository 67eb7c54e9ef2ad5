"""What the families are about, and how that changes."""

from collections.abc import Callable
from typing import Any

from wfr_graph.store.core.handle import Methods
from wfr_graph.store.topics import naming, summaries, trends
from wfr_graph.values.errors import InputError, brief
from wfr_graph.values.results import Member, Summary, Theme, Timeline, Trend
from wfr_graph.values.settings import POSITION, Allowed, check_limit
from wfr_graph.values.times import moment


class TopicsMethods(Methods):
    def summaries(
        self, count: int | None = None, *, start: int = 0, families: Any = None
    ) -> list[Summary]:
        """Returns each family's size, name, label and keywords, the largest first.

        `count` and `start` take one page of them, and `families` only some, by id.
        """
        among = (
            None
            if families is None
            else [int(Allowed((), int, -1, 2**62).check("A family", f)) for f in families]
        )
        return summaries.summaries(
            self._handle, check_limit(count), POSITION.check("start", start), among
        )

    def themes(self, count: int | None = None) -> list[Theme]:
        """Groups the families under about `count` themes, from a coarser level of the hierarchy."""
        return summaries.themes(self._handle, check_limit(count))

    def trends(self, period: str = "week", *, until: Any = None) -> list[Trend]:
        """Returns the families that are new, growing or fading, the most surprising first.

        `period` is `day`, `week` or `month`. The latest one ends with the newest record, or at
        the time `until`, and is compared with the eleven before it.
        """
        period = Allowed(tuple(trends.PERIODS)).check("period", period)
        return trends.trends(
            self._handle, period, None if until is None else moment(until, "until")
        )

    def timeline(self, period: str = "week", periods: int = 26, *, until: Any = None) -> Timeline:
        """Counts each family's records in the latest periods, which are those of `trends`."""
        period = Allowed(tuple(trends.PERIODS)).check("period", period)
        most = Allowed((), int, 1, 1000).check("periods", periods)
        end = None if until is None else moment(until, "until")
        return trends.timeline_of(self._handle, period, most, end)

    def name(self, family: int | str, name: str | None) -> None:
        """Names a published family; None takes its name away."""
        naming.name_family(self._handle, family, name)

    def names(self) -> dict[int, str]:
        return naming.all_names(self._handle)

    def relabel(
        self,
        function: Callable[[tuple[str, ...], tuple[Member, ...]], str | None] | None = None,
        *,
        everything: bool = False,
    ) -> int:
        """Stores `function(keywords, typical_members)` as each family's label; returns how many.

        Unless `everything` is set, it is asked only about families that it has not labelled, or
        that have changed much since. None from it leaves a label as it is. Without a function,
        all the labels are made anew from the members' own words.
        """
        from wfr_graph.store.topics import labelling

        if function is None:
            return labelling.afresh(self._handle)
        if not callable(function):
            raise InputError(f"relabel takes a function; got {brief(function)}.")
        return labelling.by_function(self._handle, function, everything)
