"""What adding and removing vertices does to neighbour lists."""

from dataclasses import dataclass

import numpy as np

from wfr_graph.graph.neighbors.lists import Lists
from wfr_graph.graph.neighbors.resemblance import resemblances_to
from wfr_graph.index.distance import all_distances, distances_to
from wfr_graph.values.arrays import Columnar, Floats, Ints, Matrix, Picked, rank_in_run
from wfr_graph.values.settings import Settings


@dataclass(frozen=True)
class Offers(Columnar):
    """Neighbours offered to the lists of their owners."""

    owner: Ints
    neighbor: Ints
    distance: Floats
    resemblance: Floats

    @classmethod
    def measured(
        cls, owner: Ints, neighbor: Ints, left: Matrix, right: Floats, settings: Settings
    ) -> "Offers":
        """Offers `right[neighbor]` to `left[owner]`."""
        queries, partners = Picked(left, owner), neighbor[:, None]
        distance = distances_to(queries, right, partners, settings)
        resemblance = resemblances_to(queries, right, partners, distance, settings)
        return cls(owner, neighbor, distance[:, 0], resemblance[:, 0])

    def into(self, lists: Lists, numbers: Ints) -> Lists:
        """Returns `lists`, one for each owner, with the neighbours that are near enough."""
        return lists.admitting(self.owner, numbers[self.neighbor], self.distance, self.resemblance)


def meet_each_other(
    lists: Lists, vectors: Floats, numbers: Ints, settings: Settings
) -> tuple[Lists, Lists]:
    """Lets a batch of new vertices into each other's lists, which so far hold stored ones.

    Returns the lists as each vertex would have found them, arriving alone and in turn, and the
    lists once all have arrived.
    """
    if len(vectors) == 1:
        return lists, lists
    table = all_distances(vectors, vectors, settings.metric)
    near = table <= lists.radii[:, None] + 1e-7
    np.fill_diagonal(near, False)
    owner, neighbor = np.nonzero(near)
    order = np.lexsort((table[near], owner))
    owner, neighbor = owner[order], neighbor[order]
    earlier = neighbor < owner
    wanted = rank_in_run(owner) <= settings.k
    wanted[earlier] |= rank_in_run(owner[earlier]) <= settings.k
    offers = Offers.measured(owner[wanted], neighbor[wanted], vectors, vectors, settings)
    return offers[earlier[wanted]].into(lists, numbers), offers.into(lists, numbers)
