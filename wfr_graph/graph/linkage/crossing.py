"""Storing each merge of a hierarchy as an edge between two neighbours."""

import numpy as np

from wfr_graph.graph.linkage.agglomerate import Merges
from wfr_graph.graph.linkage.edges import Edges
from wfr_graph.graph.linkage.hierarchy import Leaves
from wfr_graph.graph.neighbors.lists import Lists
from wfr_graph.graph.neighbors.near_copies import Deduplicated
from wfr_graph.graph.neighbors.resemblance import resemblances_between
from wfr_graph.values.arrays import Floats, Ints, Matrix, row_blocks
from wfr_graph.values.rowwise import FIRST, each
from wfr_graph.values.settings import Settings


def edges_for(
    merges: Merges, deduplicated: Deduplicated, vectors: Matrix, settings: Settings
) -> Edges:
    """Returns for each merge, the best first, the list entry that best joins its two sides.

    If no list joins them, the edge runs between the two vertices that the merge names.
    """
    graph, number = deduplicated.graph, deduplicated.representatives
    merges = merges[np.argsort(-merges.score, kind="stable")]
    leaves = Leaves.of(len(graph), *merges.arrays)
    common = leaves.position, np.where(leaves.edge < 0, len(merges), leaves.edge), len(merges)
    # To save memory, the edges take the place of the merges.
    source, target, score = number[merges.left], number[merges.right], merges.score
    del merges
    greatest = np.full(len(score), -np.inf)
    for merge, row, listed, best in each(
        graph.blocks, _strongest, deduplicated.listed, FIRST, *common
    ):
        wins = best >= greatest[merge]
        won = merge[wins]
        source[won], target[won], greatest[won] = number[row[wins]], listed[wins], best[wins]
    unlisted = np.isinf(greatest)
    greatest[unlisted] = resemblances_between(vectors, source[unlisted], target[unlisted], settings)
    return Edges(source, target, score, greatest)


def _strongest(
    lists: Lists, listed: Ints, first: int, position: Ints, latest: Ints, merges: int
) -> tuple[Ints, Ints, Ints, Floats]:
    """Finds, for each merge, the best-resembling entry of these lists that joins its two sides.

    Returns the merges that have one, and its row, its vertex in `listed` and its resemblance. Of
    equal entries the last wins. `latest` has the merge that joins each leaf to the one before.
    """
    neighbors, strength = lists.neighbors, lists.resemblances
    crossed, own = np.empty(neighbors.shape, dtype=np.int32), position[first : first + len(lists)]
    for part in row_blocks(neighbors):
        found = _greatest_between(latest, own[part, None], position[neighbors[part]])
        crossed[part] = np.where(neighbors[part] >= 0, found, merges)
    greatest, strongest = np.full(merges + 1, -np.inf), np.full(merges + 1, -1)
    np.maximum.at(greatest, crossed.ravel(), strength.ravel())
    for part in row_blocks(neighbors, 1 << 18):
        rows, columns = np.nonzero(strength[part] == greatest[crossed[part]])
        entries = (rows + part.start) * neighbors.shape[1] + columns
        np.maximum.at(strongest, crossed[part][rows, columns], entries)
    merge = np.flatnonzero(strongest[:merges] >= 0).astype(np.int32)
    row, column = np.divmod(strongest[merge], neighbors.shape[1])
    return merge, (row + first).astype(np.int32), listed[row, column], greatest[merge]


def _greatest_between(values: Ints, a: Ints, b: Ints) -> Ints:
    """Returns the greatest of `values` after each lower position, up to the higher one.

    For two leaves, that is the merge which joins them. Two windows of the same power of two cover
    any such range, and only the windows of one width are held at a time.
    """
    low, high = (np.minimum(a, b) + 1).ravel(), (np.maximum(a, b) + 1).ravel()
    level = (np.frexp(high - low)[1].clip(min=1) - 1).astype(np.int8)
    found, windows = np.empty(len(low), dtype=np.int32), values
    for power in range(int(level.max(initial=0)) + 1):
        if half := 2**power // 2:
            windows = np.maximum(windows[:-half], windows[half:])
        at = np.flatnonzero(level == power)
        found[at] = np.maximum(windows.take(low[at], mode="clip"), windows[high[at] - 2**power])
    return found.reshape(b.shape)
