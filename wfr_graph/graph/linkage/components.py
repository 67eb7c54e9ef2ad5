"""Families as connected components, and the rules that make outliers of the small ones."""

import math
from collections.abc import Iterable

import numpy as np

from wfr_graph.values.arrays import Bools, Floats, Ints, inverse_of
from wfr_graph.values.rowwise import stacked
from wfr_graph.values.settings import NOISE, Settings

_FEW = 3_000
"""With so few vertices and edges, igraph is done before SciPy has checked its arguments."""


def components(count: int, source: Ints, target: Ints) -> Ints:
    """Returns each vertex's component, numbered in the order of their first vertices."""
    if count + len(source) <= _FEW:
        return igraph_components(count, source, target)
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(source)), (source, target)), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1])


def joined_by(count: int, links: Iterable[tuple[Ints, Ints]]) -> Ints:
    """Returns the components of edges that come in parts, holding few of the parts at a time."""
    labels, waiting = np.arange(count, dtype=np.int32), []
    for part in links:
        waiting.append(part)
        if 2 * sum(len(source) for source, _ in waiting) > count:
            labels, waiting = _merged(labels, *stacked(waiting)), []
    return _merged(labels, *stacked(waiting)) if waiting else labels


def _merged(labels: Ints, source: Ints, target: Ints) -> Ints:
    return components(int(labels.max(initial=-1)) + 1, labels[source], labels[target])[labels]


def thinned(count: int, source: Ints, target: Ints) -> tuple[Ints, Ints]:
    """Returns fewer edges than vertices, which give the same components."""
    return to_first(components(count, source, target))


def to_first(labels: Ints) -> tuple[Ints, Ints]:
    """Returns an edge from each other member of a component to its first."""
    each = np.arange(len(labels), dtype=np.int32)
    first = np.empty(len(labels), dtype=np.int32)
    first[labels[::-1]] = each[::-1]
    others = each[first[labels] != each]
    return others, first[labels[others]]


def igraph_components(count: int, source: Ints, target: Ints) -> Ints:
    """As `components`, by igraph, which is quicker on small graphs and far quicker to import."""
    import igraph

    graph = igraph.Graph(n=count, edges=zip(source.tolist(), target.tolist(), strict=True))
    return np.array(graph.connected_components().membership, dtype=np.int32)


def least_size(count: int, total: float, squares: float, largest: float, settings: Settings) -> int:
    """Returns the size of the smallest family, by the rule for outliers.

    It takes the number of components, and the sum, sum of squares and maximum of their sizes.
    """
    least = 0.0
    if settings.outliers == NOISE and settings.linkage == "weighted":
        least = 2
    elif settings.outliers in ("ratio", NOISE):
        least = settings.outlier_ratio * largest
    elif settings.outliers == "statistical" and count > 1:
        deviation = math.sqrt(max(0, squares - total * total / count) / (count - 1))
        least = total / count - settings.outlier_deviations * deviation
    return max(settings.min_family_size, math.ceil(least))


def least_size_among(sizes: Floats | Ints, settings: Settings) -> int:
    sums = float(sizes.sum()), float(np.square(sizes).sum()), float(sizes.max(initial=0))
    return least_size(len(sizes), *sums, settings)


def large_enough(sizes: Floats | Ints, settings: Settings) -> Bools:
    """Marks the components that are families; the others' points are outliers."""
    return sizes >= least_size_among(sizes, settings)


def number_families(
    component: Ints, settings: Settings, counted: Bools | Ints, pinned: Bools | None = None
) -> Ints:
    """Labels records 0, 1, 2, … from the largest family down, and -1 for outliers.

    Each adds to its family's size what `counted` has for it. A component with a `pinned` record is
    a family, however small.
    """
    _, first, inverse = np.unique(component, return_index=True, return_inverse=True)
    sizes = np.bincount(inverse, counted)
    family = large_enough(sizes, settings)
    if pinned is not None:
        family[inverse[pinned]] = True
    order = np.lexsort((first, -sizes, ~family))
    return np.where(family, inverse_of(order), -1).astype(np.int64)[inverse]
