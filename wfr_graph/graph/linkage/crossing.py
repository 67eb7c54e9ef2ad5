"""The neighbours that best stand for each merge of a hierarchy."""

import numpy as np

from wfr_graph.graph.linkage.hierarchy import Leaves
from wfr_graph.graph.neighbors.lists import Lists
from wfr_graph.values.arrays import Floats, Ints, row_blocks
from wfr_graph.values.rowwise import FIRST, Blocks, each


def strongest_across(
    leaves: Leaves, lists: Lists | Blocks[Lists], listed: Ints | Blocks[Ints]
) -> tuple[Ints, Ints, Floats]:
    """For each merge, finds the entry between its two sides that has the greatest resemblance.

    The leaves' edges are the merges, in the order they happened. Returns the entry's row, or -1
    where there is none, what `listed` has in its place, and the resemblance.
    """
    merges = int(leaves.edge.max(initial=-1)) + 1
    latest = np.where(leaves.edge < 0, merges, leaves.edge).astype(np.int32)
    rows, targets = np.full((2, merges), -1, dtype=np.int32)
    greatest, common = np.full(merges, -np.inf), (leaves.position, latest, merges)
    for merge, row, target, strength in each(lists, _strongest, listed, FIRST, *common):
        wins = strength >= greatest[merge]
        won = merge[wins]
        rows[won], targets[won], greatest[won] = row[wins], target[wins], strength[wins]
    return rows, targets, greatest


def _strongest(
    lists: Lists, listed: Ints, first: int, position: Ints, latest: Ints, merges: int
) -> tuple[Ints, Ints, Ints, Floats]:
    """Returns the merges that these lists cross, each with the last of its strongest entries."""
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
    """The merge that joins two leaves is the latest after the one's position, up to the other's.

    Two windows of the same power of two cover that range. Only one width is held at a time.
    """
    low, high = (np.minimum(a, b) + 1).ravel(), (np.maximum(a, b) + 1).ravel()
    level = (np.frexp(high - low)[1].clip(min=1) - 1).astype(np.int8)
    found, windows = np.empty(len(low), dtype=np.int32), values
    for power in range(int(level.max(initial=0)) + 1):
        if half := 1 << power >> 1:
            windows = np.maximum(windows[:-half], windows[half:])
        at = np.flatnonzero(level == power)
        found[at] = np.maximum(windows.take(low[at], mode="clip"), windows[high[at] - (1 << power)])
    return found.reshape(b.shape)
