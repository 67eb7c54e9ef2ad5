"""Reading the families and their records."""

from typing import Any, Unpack

from wfr_graph.db.tables import history
from wfr_graph.store.core import cuts
from wfr_graph.store.core.family_ids import id_of
from wfr_graph.store.core.handle import Methods
from wfr_graph.store.lookup import metadata, paging, show
from wfr_graph.values import limits
from wfr_graph.values.errors import InputError
from wfr_graph.values.records import Id, as_ids, check_name
from wfr_graph.values.results import (
    Clustering,
    Duplicates,
    Event,
    Explanation,
    FamilyView,
    Member,
    Merged,
    Move,
    Neighbor,
    Page,
    RecordView,
)
from wfr_graph.values.settings import POSITION, Allowed, check_count, check_level, check_limit
from wfr_graph.values.slices import Slice, Slicing


class LookupMethods(Methods):
    def membership(self) -> Clustering:
        """Returns the published families: what SQL readers see now."""
        return cuts.families(self._handle, None)

    def families(self, tau: float | None = None) -> Clustering:
        """Cuts the edge table at τ, numbering families by size. Without τ, `membership()`."""
        return cuts.families(self._handle, check_level(tau))

    def search(
        self,
        query: Any,
        count: int = 10,
        *,
        model: str | None = None,
        **sliced: Unpack[Slicing],
    ) -> list[Neighbor]:
        """Returns the stored records that most resemble one text or one vector, best first.

        The slice is given as for `summaries`.
        """
        from wfr_graph.store.lookup import search
        from wfr_graph.store.records import intake

        most = Allowed((), int, 1, limits.NEIGHBORS).check("count", count)
        wanted = Slice.of(**sliced)
        records = intake.Intake(self._handle, {"model": model}, stored=False).take_one(query)
        found = search.search(self._handle, records, most, wanted)
        records.finish()
        return found

    def duplicates(self, resemblance: float = 0.95) -> list[Duplicates]:
        """Returns the groups of records that are nearly the same, the largest first.

        Each record has at least this resemblance to the first of its group. It reads the stored
        neighbour lists, and has nothing to do with the published families.
        """
        from wfr_graph.store.lookup import duplicates

        return duplicates.duplicates(
            self._handle, Allowed((), float).check("resemblance", resemblance)
        )

    def merged(self, **sliced: Unpack[Slicing]) -> list[Merged]:
        """Returns one record for each family, with the best value of each field.

        That is the commonest one that is not empty. Among equals it is the one that is commoner
        in the whole list, and then that of the fullest, oldest record.
        """
        from wfr_graph.store.lookup.merged import merged

        return merged(self.members(**sliced))

    def members(
        self,
        *,
        tau: float | None = None,
        family: int | str | None = None,
        count: int | None = None,
        start: int = 0,
        **sliced: Unpack[Slicing],
    ) -> list[Member]:
        """Returns the records with their metadata: all, or one family's; published, or at τ.

        With `count` or `start`, it returns a page of one published family, the most typical first.
        The slice is given as for `summaries`.
        """
        number, wanted = id_of(self._handle, family), Slice.of(**sliced)
        if count is None and not start:
            return cuts.members(self._handle, check_level(tau), number, wanted)
        if family is None or tau is not None:
            raise InputError("count and start take a page of one published family. Name it.")
        return self.page(number, count, start=start, **sliced).items

    def page(
        self,
        family: int | str | None = None,
        count: int | None = 100,
        *,
        start: int = 0,
        after: str | None = None,
        least_sure: bool = False,
        **sliced: Unpack[Slicing],
    ) -> Page[Any]:
        """Returns a page of one family's members or, with no family, of the summaries.

        Pass its `after` to get the next. Unlike `start`, that skips nothing while others write.
        Members come the most typical first, or the `least_sure`.
        """
        given = check_limit(count), POSITION.check("start", start), after, Slice.of(**sliced)
        if family is None:
            return paging.of_families(self._handle, *given)
        return paging.of_members(self._handle, family, *given, least_sure)

    def fields(self) -> list[dict[str, object]]:
        """Returns the commonest metadata fields, with their commonest values."""
        return metadata.common_fields(self._handle)

    def values(self, field: str, containing: str = "") -> dict[str, int]:
        """Counts the records by a field's values, the commonest first. "" stands for none.

        With `containing`, only the values that contain that text, in any case, are returned.
        """
        return metadata.counted_values(
            self._handle, check_name("A field's name", field), str(containing)
        )

    def within(self, ids: Any, **sliced: Any) -> list[bool]:
        """Tells which of these records are in a slice, which is given as for `summaries`."""
        return metadata.within(self._handle, as_ids(ids), Slice.of(**sliced))

    def family(self, family: int | str, count: int = 5) -> FamilyView:
        """Describes a published family, with `count` typical and borderline members."""
        return show.family(self._handle, family, check_count("count", count))

    def record(self, id: Id) -> RecordView:
        """Returns one record with its neighbours."""
        return show.record(self._handle, *as_ids([id]))

    def events(
        self,
        since: int = 0,
        count: int | None = None,
        *,
        after: int | None = None,
        stamp: str | None = None,
    ) -> list[Event]:
        """Returns what has happened to the families after a revision, in order.

        For the next page, pass the last event's revision as `since`, and its family as `after`.
        With the `stamp` that `info` gave for that revision, a restored backup raises `BehindError`.
        """
        last = None if after is None else POSITION.check("after", after)
        return paging.of_log(self._handle, history.events_since, since, count, last, stamp)

    def moves(
        self,
        since: int = 0,
        count: int | None = None,
        *,
        after: Id | None = None,
        stamp: str | None = None,
    ) -> list[Move]:
        """Returns each change of a record's family after a revision. Pages are as for `events`."""
        last = None if after is None else str(*as_ids([after]))
        return paging.of_log(self._handle, history.moves_since, since, count, last, stamp)

    def explain(self, id_a: Id, id_b: Id) -> Explanation:
        """Returns a short, strong chain of neighbours from one record to the other."""
        from wfr_graph.store.lookup import explain

        return explain.explain(self._handle, *as_ids([id_a, id_b]))

    def to_networkx(
        self, tau: float | None = None, family: int | str | None = None, *, neighbors: bool = False
    ) -> Any:
        """Returns the records, by id, joined by the edges whose score reaches τ.

        τ defaults to the published one, and `family` keeps one family. With `neighbors`, the
        edges are those of all the neighbour lists instead.
        """
        from wfr_graph.store.lookup import graphs

        return graphs.to_networkx(
            self._handle, check_level(tau), id_of(self._handle, family), neighbors
        )

    def to_igraph(
        self, tau: float | None = None, family: int | str | None = None, *, neighbors: bool = False
    ) -> Any:
        """Returns the same graph as `to_networkx`; each vertex has its `id`."""
        from wfr_graph.store.lookup import graphs

        return graphs.to_igraph(
            self._handle, check_level(tau), id_of(self._handle, family), neighbors
        )
