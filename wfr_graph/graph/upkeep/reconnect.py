"""Single linkage: what has become of the families, from the edges near the change alone.

A family stays whole if the ends of each edge that it lost are still joined. So the search spreads
from those ends until they meet, or until all sides but one have nowhere left to go.
"""

from collections.abc import Callable

import numpy as np

from wfr_graph.graph.linkage.components import components
from wfr_graph.values.arrays import Bools, Ints, best_of_each, locate


class Reconnection:
    def __init__(
        self, edges_at: Callable[[Ints], tuple[Ints, Ints]], unplaced: Callable[[Ints], Bools]
    ) -> None:
        """`edges_at` returns the ends of the edges that reach τ and touch some points.

        `unplaced` marks the points that have no family to stand for their surroundings.
        """
        self._edges_at, self._unplaced = edges_at, unplaced
        self._found: list[Ints] = [np.empty((2, 0), dtype=np.int64)]
        self._seen: set[int] = set()
        self._expanded: set[int] = set()

    def run(self, seeds: Ints, lost: Ints) -> tuple[Ints, Ints, Bools]:
        """Returns the points met, ascending, their components, and which of those are complete.

        `lost` is (n, 2). A negative end stands for a point that has been deleted.
        """
        ends = np.unique(lost)
        self._expanded.update(ends[ends < 0].tolist())
        self._seen.update(ends.tolist(), seeds.tolist())
        self._expand(np.union1d(seeds, ends[ends >= 0]))
        depth = 1
        while True:
            point = np.array(sorted(self._seen), dtype=np.int64)
            component = components(len(point), *locate(point, np.hstack(self._found)))
            frontier = ~np.isin(point, list(self._expanded))
            is_open = np.bincount(component, frontier) > 0
            wanted = _in_doubt(component, is_open, component[locate(point, lost)])
            if not wanted.any():
                return point[point >= 0], component[point >= 0], ~is_open
            layer = point[frontier & wanted[component]]
            # Twice as many layers each time, so that a long way round needs few looks.
            for _ in range(depth):
                layer = self._expand(layer)
            depth *= 2

    def _expand(self, points: Ints) -> Ints:
        """Reads these points' edges, and on through unplaced points. Returns the others met."""
        placed = [points[:0]]
        while len(points):
            self._found.append(ends := np.array(self._edges_at(points)))
            self._expanded.update(points.tolist())
            met = np.array(sorted(set(ends.ravel().tolist()) - self._seen), dtype=np.int64)
            self._seen.update(met.tolist())
            onward = self._unplaced(met)
            placed.append(met[~onward])
            points = met[onward]
        return np.concatenate(placed)


def _in_doubt(component: Ints, is_open: Bools, lost: Ints) -> Bools:
    """Marks the components that must be searched further.

    A component is open if it has points whose edges are unread. Of the open ones that lost edges
    once joined, all but the largest are in doubt.
    """
    once_joined = components(len(is_open), lost[:, 0], lost[:, 1])
    doubt = is_open.copy()
    doubt[best_of_each(once_joined, np.bincount(component) * is_open)] = False
    return doubt
