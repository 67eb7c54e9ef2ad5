"""Wiring an HNSW index from neighbour lists that are already known.

Faiss would search again for every vector. Here it links only some *landmarks*, whose graph leads
a search to the right region, and the lists do the rest. That takes a fifth of the time.
"""

from typing import Any

import faiss
import numpy as np

from wfr_graph.values.arrays import Ints, blocks, rank_in_run, through
from wfr_graph.values.progress import stage

SHORTEST_LIST = 7
"""A landmark stands for so many neighbours. More gives fewer: quicker, and less sure."""

_LONGEST_LIST = 20
"""Further neighbours would find no room among a vector's links."""
_SPARE_LINKS = 8
"""A landmark keeps so many links free for its own neighbours."""
_EXTRA_LINKS = 3
"""More makes an inserted vector surer to be found, and displaces more of Faiss's links."""


def wire(index: Any, empty: Any, neighbors: Ints, seed: int) -> None:
    """Links the vectors in the index's storage. `empty` is a trained twin, which is used up."""
    count, graph, upper = len(neighbors), index.hnsw, empty.hnsw
    landmarks = _landmarks(neighbors, seed)
    for part in blocks(len(landmarks), index.d):
        stage("Building the index", part.start / len(landmarks))
        empty.add(index.storage.reconstruct_batch(landmarks[part]))

    # A vector's links lie together, bottom level first; `room` counts them up to each level.
    room = faiss.vector_to_array(upper.cum_nneighbor_per_level)
    levels = np.ones(count, dtype=np.int32)
    levels[landmarks] = faiss.vector_to_array(upper.levels)
    offsets = np.append(0, np.cumsum(room[levels], dtype=np.int64))
    graph.neighbors.resize(int(offsets[-1]))
    links = faiss.rev_swig_ptr(graph.neighbors.data(), graph.neighbors.size())
    links[:] = -1
    slots = np.repeat(landmarks, room[levels[landmarks]])
    links[offsets[slots] + rank_in_run(slots)] = through(
        landmarks, faiss.vector_to_array(upper.neighbors)
    )

    # Row i of this view starts at links[i], so each vector's offset picks its bottom level.
    rows = np.lib.stride_tricks.sliding_window_view(links, room[1], writeable=True)
    rows[offsets[:-1]] = _bottom_level(rows[offsets[:-1]], neighbors)
    faiss.copy_array_to_vector(levels, graph.levels)
    faiss.copy_array_to_vector(offsets.astype(np.uint64), graph.offsets)
    graph.entry_point, graph.max_level = int(landmarks[upper.entry_point]), upper.max_level
    index.ntotal = count


def _landmarks(neighbors: Ints, seed: int) -> Ints:
    """Picks the vectors whose random rank is lower than those of their nearest neighbours.

    That gives about one in eight, and at least one in every group that no list leaves.
    """
    rank = np.append(np.random.default_rng(seed).permutation(len(neighbors)), len(neighbors))
    return np.flatnonzero(rank[:-1] < rank[neighbors[:, :SHORTEST_LIST]].min(axis=1))


def _bottom_level(links: Ints, neighbors: Ints) -> Ints:
    """Links each vector with its neighbours both ways, the nearest first, while there is room."""
    count, width = links.shape
    links[:, width - _SPARE_LINKS :] = -1
    used = (links >= 0).sum(axis=1)
    for column in neighbors.T[:_LONGEST_LIST]:
        stage("Building the index")
        listing = np.flatnonzero(column >= 0)
        by_neighbor = listing[np.argsort(column[listing])]
        for owner, other in ((listing, column[listing]), (column[by_neighbor], by_neighbor)):
            new = ~(links[owner] == other[:, None].astype(links.dtype)).any(axis=1)
            owner, other = owner[new], other[new]
            place = used[owner] + rank_in_run(owner)
            fits = place < width
            links[owner[fits], place[fits]] = other[fits]
            used += np.bincount(owner, minlength=count)
    return links


def link_to_nearest(index: Any, slots: Ints, neighbors: Ints) -> None:
    """Links added vectors with their nearest, both ways, in a free place or else the last.

    Faiss's own search for their links can go astray, and leave them where no query will look.
    """
    graph = index.hnsw
    links = faiss.rev_swig_ptr(graph.neighbors.data(), graph.neighbors.size())
    offsets = faiss.rev_swig_ptr(graph.offsets.data(), graph.offsets.size())
    row, column = np.nonzero(neighbors[:, :_EXTRA_LINKS] >= 0)
    ends, width = (slots[row], neighbors[row, column]), graph.nb_neighbors(0)
    pairs = np.concatenate(ends).astype(np.int64) << 32 | np.concatenate(ends[::-1])
    owner, other = np.divmod(np.unique(pairs), 1 << 32)
    start = offsets[owner].astype(np.int64)
    present = links[start[:, None] + np.arange(width)]
    new = (present != other[:, None]).all(axis=1)
    place = (present[new] >= 0).sum(axis=1) + rank_in_run(owner[new])
    links[start[new] + np.minimum(place, width - 1)] = other[new]
