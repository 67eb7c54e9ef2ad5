"""What the families are about, and how that changes."""

from collections.abc import Callable, Iterable
from typing import Any, Unpack

from wfr_graph.db.tables import names
from wfr_graph.db.tables.themes import key_of
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core import seen
from wfr_graph.store.core.family_ids import require_family, require_theme
from wfr_graph.store.core.handle import Methods
from wfr_graph.store.publish import ledger
from wfr_graph.store.topics import summaries, trends
from wfr_graph.values.errors import InputError, brief
from wfr_graph.values.periods import PERIODS
from wfr_graph.values.records import check_name
from wfr_graph.values.results import Breakdown, Member, Summary, Theme, Timeline, Trend
from wfr_graph.values.results.display import Shown
from wfr_graph.values.settings import POSITION, Allowed, check_limit
from wfr_graph.values.slices import Slice, Slicing


class TopicsMethods(Methods):
    def summaries(
        self,
        count: int | None = None,
        *,
        start: int = 0,
        families: Any = None,
        **sliced: Unpack[Slicing],
    ) -> list[Summary]:
        """Returns each family's size, name, label and keywords, the largest first.

        `count` and `start` take one page of them, and `families` only some, by id. With `where`,
        `since`, `until`, `containing` or `theme`, only the records of that *slice* count.
        """
        if not isinstance(families, Iterable | None):
            raise InputError(f"families is a list of ids; got {brief(families)}.")
        among = (
            None
            if families is None
            else [int(Allowed((), int, -1, 2**62).check("A family", f)) for f in families]
        )
        page = check_limit(count), POSITION.check("start", start)
        with self._handle.open() as (tx, state):
            return Shown(summaries.largest_first(tx, state, Slice.of(**sliced), among, *page))

    def breakdown(
        self,
        field: str,
        *,
        themes: bool = False,
        **sliced: Unpack[Slicing],
    ) -> list[Breakdown]:
        """Counts each family's records by a metadata field, and marks what is unusual.

        A field of numbers is also averaged. The slice is as for `summaries`, and each family is
        then compared with the rest of it. With `themes`, here and for `trends` and `timeline`,
        whole themes take the place of the families.
        """
        from wfr_graph.store.topics.breakdown import breakdown

        field = check_name("A field's name", field)
        return Shown(breakdown(self._handle, field, Slice.of(**sliced), themes))

    def themes(self, count: int | None = None, **sliced: Unpack[Slicing]) -> list[Theme]:
        """Returns the stored themes with their families, the largest first. Entities have none.

        With `count`, it returns another grouping into so many, which is not stored.
        """
        most = None if count is None else Allowed((), int, 1).check("count", count)
        return summaries.themes_of(self._handle, most, Slice.of(**sliced))

    def trends(
        self,
        period: str = "week",
        *,
        themes: bool = False,
        **sliced: Unpack[Slicing],
    ) -> list[Trend]:
        """Returns the families that are new, growing or fading, the most surprising first.

        `period` is `day`, `week` or `month`, counted back from the newest record or from an earlier
        `until`; or else `calendar-week`, `calendar-month`, `quarter` or `year`. The latest one is
        compared with the eleven before it. `where` and `since` are as for `summaries`, so `since`
        shortens that past, and must leave a whole period of it.
        """
        period = Allowed(PERIODS).check("period", period)
        return Shown(trends.trends(self._handle, period, Slice.of(**sliced), themes))

    def timeline(
        self,
        period: str = "week",
        periods: int = 26,
        *,
        themes: bool = False,
        **sliced: Unpack[Slicing],
    ) -> Timeline:
        """Counts each family's records in the latest periods, which are those of `trends`."""
        period = Allowed(PERIODS).check("period", period)
        most = Allowed((), int, 1, 1000).check("periods", periods)
        return trends.timeline_of(self._handle, period, most, Slice.of(**sliced), themes)

    def name(self, family: int | str, name: str | None) -> None:
        """Names a published family. The name follows its id, and None takes the name away."""
        self._name(lambda tx: require_family(tx, family), name)

    def name_theme(self, theme: int | str, name: str | None) -> None:
        """Names a theme, which is given by its id or its name. None takes the name away."""
        self._name(lambda tx: key_of(require_theme(tx, theme)), name)

    def _name(self, find: Callable[[Transaction], int], name: str | None) -> None:
        name = None if name is None else check_name("A name", name)
        with self._handle.open(write=True) as (tx, state):
            seen.require(tx, named=[key := find(tx)])
            names.write(tx, {key: name})
            state.advance()
            ledger.record(tx, state, "name", renamed=[key])

    def names(self) -> dict[int, str]:
        with self._handle.open() as (tx, _):
            return names.read(tx)

    def relabel(
        self,
        function: Callable[[tuple[str, ...], tuple[Member, ...]], str | None] | None = None,
        *,
        chat_model: str | None = None,
        endpoint: str | None = None,
        everything: bool = False,
        dry_run: bool = False,
    ) -> int:
        """Stores `function(keywords, typical_members)` as each family's label; returns how many.

        Unless `everything` is set, it is asked only about families that it has not labelled, or
        that have changed much since. None from it leaves a label as it is. Without a function,
        all the labels are made anew from the members' own words.

        A `chat_model` at `endpoint`, any server with OpenAI's chat route, instead writes a title
        and a description for each family and theme. `dry_run` only counts those requests.
        """
        from wfr_graph.store.topics import relabelling
        from wfr_graph.text.embedding.embed import endpoint_in_environment
        from wfr_graph.text.labels.chat import ChatModel

        address = endpoint or self._handle.endpoint or endpoint_in_environment()
        if chat_model and address and function is None:
            model = ChatModel(check_name("A model's name", chat_model), address)
            return relabelling.by_chat(self._handle, model, everything, dry_run)
        if chat_model or endpoint or dry_run:
            raise InputError(
                "Titles from a chat model need its name and its server, and no function.",
                "Give both `chat_model=` and `endpoint=`.",
            )
        if function is None:
            return relabelling.afresh(self._handle)
        if not callable(function):
            raise InputError(f"relabel takes a function; got {brief(function)}.")
        return relabelling.by_function(self._handle, function, everything)
