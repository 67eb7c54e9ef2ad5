"""Grouping families under themes, by their centres."""

import numpy as np

from wfr_graph.values.arrays import Bools, Floats, Ints

_GROUPED = 500
"""So many of the largest families are grouped, and the others join the nearest theme."""
_HEAVIEST = 6
"""The largest family counts as so many small ones. More lets large families stay alone."""
_NEARLY = 0.9
"""A family is far off beyond this share of the usual distance from a theme to the next."""


def natural_count(families: int) -> int:
    """A theme then has about half as many families as there are themes."""
    return min(families, round(1.5 * families**0.5))


def centres_of(vectors: Floats, group: Ints, metric: str) -> Floats:
    """Returns the mean of each group, which must be numbered without gaps."""
    from wfr_graph.index.distance import in_metric

    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    sums = np.add.reduceat(in_metric(vectors[order], metric), np.cumsum(sizes) - sizes)
    return in_metric(sums / sizes[:, None], metric)


def grouped(centres: Floats, sizes: Ints, count: int) -> Ints:
    """Returns each family's theme, by Ward's method. The largest theme is 0.

    A family weighs the root of its size, so that neither large nor numerous families decide alone.
    """
    from scipy.cluster.hierarchy import cut_tree, ward

    largest = np.argsort(-sizes, kind="stable")[: max(_GROUPED, count)]
    if (count := min(count, len(sizes))) == len(largest):
        theme = np.arange(count)
    else:
        # SciPy takes no weights, but merges equal rows first.
        weights = np.ceil(_HEAVIEST * np.sqrt(sizes[largest] / sizes.max())).astype(int)
        tree = ward(np.repeat(centres[largest], weights, axis=0))
        theme = cut_tree(tree, count)[np.cumsum(weights) - 1, 0]
    found = nearest(centres, centres_of(centres[largest], theme, "euclidean"))[0]
    found[largest] = theme
    return np.argsort(np.argsort(-np.bincount(found, sizes), kind="stable"))[found]


def nearest(centres: Floats, themes: Floats) -> tuple[Ints, Bools]:
    """Returns each family's nearest theme, and marks those about as far off as another theme."""
    from scipy.spatial.distance import cdist

    distances, between = cdist(centres, themes), cdist(themes, themes)
    usual = np.median(np.sort(between)[:, min(1, len(themes) - 1)])
    return distances.argmin(axis=1), distances.min(axis=1) > _NEARLY * usual
