"""Reading the families and their records."""

from typing import Any

from wfr_graph.descriptions import Explanation, FamilyView, Member, RecordView
from wfr_graph.records import Id, as_ids
from wfr_graph.results import (
    Clustering,
)
from wfr_graph.settings import check_count, check_level
from wfr_graph.store.methods.base import Methods
from wfr_graph.store.questions import cuts, members, show


class Asking(Methods):
    def membership(self) -> Clustering:
        """Returns the published families: what SQL readers see now."""
        return cuts.families(self._handle, None)

    def families(self, tau: float | None = None) -> Clustering:
        """Cuts the edge table at τ, numbering families by size. Without τ, `membership()`."""
        return cuts.families(self._handle, check_level(tau))

    def members(self, *, tau: float | None = None, family: int | str | None = None) -> list[Member]:
        """Returns the records with their metadata: all, or one family's; published, or at τ."""
        return members.members(self._handle, check_level(tau), show.id_of(self._handle, family))

    def family(self, family: int | str, count: int = 5) -> FamilyView:
        """Describes a published family, with `count` typical and borderline members."""
        return show.family(self._handle, family, check_count("count", count))

    def record(self, id: Id) -> RecordView:
        """Returns one record with its neighbours."""
        return show.record(self._handle, *as_ids([id]))

    def explain(self, id_a: Id, id_b: Id) -> Explanation:
        """Returns a short, strong chain of neighbours from one record to the other."""
        from wfr_graph.store.questions import explain

        return explain.explain(self._handle, *as_ids([id_a, id_b]))

    def to_networkx(
        self, tau: float | None = None, family: int | str | None = None, *, neighbors: bool = False
    ) -> Any:
        """Returns the records, by id, joined by the edges whose score reaches τ.

        τ defaults to the published one, and `family` keeps one family. With `neighbors`, the
        edges are those of all the neighbour lists instead.
        """
        from wfr_graph.store.questions import graphs

        return graphs.network(
            self._handle, check_level(tau), show.id_of(self._handle, family), neighbors
        ).to_networkx()

    def to_igraph(
        self, tau: float | None = None, family: int | str | None = None, *, neighbors: bool = False
    ) -> Any:
        """Returns the same graph as `to_networkx`; each vertex has its `id`."""
        from wfr_graph.store.questions import graphs

        return graphs.network(
            self._handle, check_level(tau), show.id_of(self._handle, family), neighbors
        ).to_igraph()

    def names(self) -> dict[int, str]:
        return show.names(self._handle)
