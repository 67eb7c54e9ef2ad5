"""What the families are about, and how that changes."""

from collections.abc import Callable, Mapping
from typing import Any

from wfr_graph.db.tables import names
from wfr_graph.store.core.family_ids import require_family
from wfr_graph.store.core.handle import Methods
from wfr_graph.store.publish import ledger
from wfr_graph.store.topics import summaries, trends
from wfr_graph.values.errors import InputError, brief
from wfr_graph.values.periods import PERIODS
from wfr_graph.values.records import check_name
from wfr_graph.values.results import Breakdown, Member, Summary, Theme, Timeline, Trend
from wfr_graph.values.results.display import Shown
from wfr_graph.values.settings import POSITION, Allowed, check_limit
from wfr_graph.values.slices import Slice


class TopicsMethods(Methods):
    def summaries(
        self,
        count: int | None = None,
        *,
        start: int = 0,
        families: Any = None,
        where: Mapping[str, Any] | None = None,
        since: Any = None,
        until: Any = None,
        containing: str | None = None,
    ) -> list[Summary]:
        """Returns each family's size, name, label and keywords, the largest first.

        `count` and `start` take one page of them, and `families` only some, by id. With `where`,
        such as `{"country": ["DE", "AT"]}`, only those records count; with `since` and `until`,
        only those from the one time on, and before the other; with `containing`, only those whose
        text or id contains that, in any case.
        """
        among = (
            None
            if families is None
            else [int(Allowed((), int, -1, 2**62).check("A family", f)) for f in families]
        )
        page = check_limit(count), POSITION.check("start", start)
        return Shown(
            summaries.summaries(
                self._handle, *page, among, Slice.of(where, since, until, containing)
            )
        )

    def breakdown(
        self,
        field: str,
        *,
        where: Mapping[str, Any] | None = None,
        since: Any = None,
        until: Any = None,
        containing: str | None = None,
    ) -> list[Breakdown]:
        """Counts each family's records by a metadata field, and marks what is unusual.

        A field of numbers is also averaged. The slice is as for `summaries`, and each family is
        then compared with the rest of it.
        """
        from wfr_graph.store.topics.breakdown import breakdown

        wanted = Slice.of(where, since, until, containing)
        return Shown(breakdown(self._handle, check_name("A field's name", field), wanted))

    def themes(self, count: int | None = None) -> list[Theme]:
        """Groups the families under about `count` themes, from a coarser level of the hierarchy."""
        return summaries.themes(self._handle, check_limit(count))

    def trends(
        self,
        period: str = "week",
        *,
        until: Any = None,
        where: Mapping[str, Any] | None = None,
        since: Any = None,
        containing: str | None = None,
    ) -> list[Trend]:
        """Returns the families that are new, growing or fading, the most surprising first.

        `period` is `day`, `week` or `month`, counted back from the newest record or from an earlier
        `until`; or else `calendar-week`, `calendar-month`, `quarter` or `year`. The latest one is
        compared with the eleven before it. `where` and `since` are as for `summaries`, so `since`
        shortens that past, and must leave a whole period of it.
        """
        period = Allowed(PERIODS).check("period", period)
        return Shown(trends.trends(self._handle, period, Slice.of(where, since, until, containing)))

    def timeline(
        self,
        period: str = "week",
        periods: int = 26,
        *,
        until: Any = None,
        where: Mapping[str, Any] | None = None,
        since: Any = None,
        containing: str | None = None,
    ) -> Timeline:
        """Counts each family's records in the latest periods, which are those of `trends`."""
        period = Allowed(PERIODS).check("period", period)
        most = Allowed((), int, 1, 1000).check("periods", periods)
        return trends.timeline_of(
            self._handle, period, most, Slice.of(where, since, until, containing)
        )

    def name(self, family: int | str, name: str | None) -> None:
        """Names a published family. The name follows its id, and None takes the name away."""
        name = None if name is None else check_name("A family's name", name)
        with self._handle.open(write=True) as (tx, state):
            names.write(tx, {(number := require_family(tx, family)): name})
            state.advance()
            ledger.record(tx, state, "name", renamed=[number])

    def names(self) -> dict[int, str]:
        with self._handle.open() as (tx, _):
            return names.read(tx)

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
