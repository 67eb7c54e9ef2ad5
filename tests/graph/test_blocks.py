"""Linkage gives the same hierarchy however its rows are cut into blocks."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pytest
from helpers import embeddings
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import random_array

from wfr_graph.graph.clustering import cluster, confidence_in, cut, link
from wfr_graph.graph.linkage import weights as sums
from wfr_graph.graph.linkage.components import components, joined_by, thinned
from wfr_graph.graph.neighbors.lists import Graph, search_here
from wfr_graph.graph.upkeep.leaning import Published
from wfr_graph.index.distinct import fingerprints
from wfr_graph.index.search import with_index
from wfr_graph.values.rowwise import Blocks, cut_to, rows_in, stacked, whole
from wfr_graph.values.settings import Settings


@dataclass
class Cut(Blocks):
    """Blocks in this process, which spares the round trips to Dask's workers."""

    bounds: np.ndarray
    parts: list
    most: int

    @classmethod
    def of(cls, table, count, rows, most):
        bounds = np.append(np.arange(0, count, rows), count)
        return cls(bounds, [table[a:b] for a, b in pairwise(bounds)], most)

    def each(self, work, *arguments):
        for at, span in enumerate(pairwise(self.bounds.tolist())):
            own = (a.parts[at] if isinstance(a, Cut) else cut_to(a, *span) for a in arguments)
            yield work(self.parts[at], *own)

    def mapped(self, work, *arguments):
        return replace(self, parts=list(self.each(work, *arguments)))

    def is_small(self, entries):
        return entries <= self.most / 4

    def bounds_for(self, entries):
        starts = np.unique(np.cumsum(entries) // self.most, return_index=True)[1]
        return np.append(starts if len(starts) else 0, len(entries))

    def redistributed(self, bounds, pack, unpack):
        goods, places = stacked(self.each(*pack))
        parts = []
        for start, stop in pairwise(bounds.tolist()):
            own = np.flatnonzero((places >= start) & (places < stop))
            parts.append(
                unpack[0](rows_in(goods, own), places[own] - start, stop - start, *unpack[1:])
            )
        return Cut(bounds, parts, self.most)


def graphs(**changes):
    vectors = embeddings(1500, centres=12, spread=1.3)[0]
    rng = np.random.default_rng(0)
    # Near-copies, a few of which fill whole lists, and records that belong nowhere.
    vectors[:200] = vectors[200 + rng.integers(60, size=200) ** 2 // 60] + rng.normal(
        0, 1e-4, (200, 48)
    )
    vectors[-40:] = rng.normal(size=(40, 48))
    settings = with_index(Settings(**changes).resolved(48, True), *vectors.shape)
    graph = Graph.of(vectors, np.ones(1500, int), fingerprints(vectors)[:, 0], settings)

    def search(some, digests, settings):
        lists = search_here(some[:], digests, settings)
        return Cut.of(lists, len(lists), 400, 7000)

    return (
        vectors,
        settings,
        graph,
        replace(graph, blocks=Cut.of(graph.lists, 1500, 400, 7000), search=search),
    )


def assert_alike(one, other):
    assert one.component.tolist() == other.component.tolist()
    assert (one.rule, one.linked.findings) == (other.rule, other.linked.findings)
    assert np.sort(one.linked.edges.score) == pytest.approx(np.sort(other.linked.edges.score))
    inner = [
        np.array(e[e.score >= one.rule.tau].arrays) for e in (one.linked.edges, other.linked.edges)
    ]
    assert inner[0].tolist() == inner[1].tolist()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"grain": "entities"},
        {"n_families": 5},
        {"outliers": "noise"},
    ],
)
def test_blocks_change_nothing_and_no_list_is_fetched(changes):
    vectors, settings, graph, blocked = graphs(**changes)
    expected = cluster(graph, vectors, settings)
    sure = confidence_in(graph, expected, settings)
    found = cluster(blocked, vectors, settings)
    assert "lists" not in vars(blocked)
    assert_alike(expected, found)
    assert np.array_equal(sure, confidence_in(blocked, found, settings))


@pytest.mark.parametrize("unreviewed", [0.001, 0.1])
def test_nor_do_they_when_leaning_on_published_families(unreviewed):
    vectors, settings, graph, blocked = graphs()
    first, settled = cluster(graph, vectors, settings), np.arange(1500) % 7 > 0
    labels = np.where(settled, first.component, -1)
    old = Published(
        labels, settled, first.rule.tau, False, False, unreviewed, first.linked.findings, False
    )
    assert_alike(
        *(cut(g, link(g, vectors, settings, old), vectors, settings) for g in (graph, blocked))
    )


@given(st.integers(1, 60), st.integers(1, 9), st.sampled_from([0, 256]), st.integers(0, 99))
def test_contracting_blocks_is_a_sum_by_group(rows, groups, travelling, seed):
    rng = np.random.default_rng(seed)
    weights = random_array((40, 40), density=0.2, format="csr", rng=rng)
    labels, sources = rng.integers(-1, groups, (2, 40))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sums, "_SENT_WHOLE", travelling)
        found = whole(sums.contract(Cut.of(weights, 40, rows, 50), labels, sources))
    member, source = (each[:, None] == np.arange(each.max() + 1) for each in (labels, sources))
    assert found.toarray() == pytest.approx(source.T @ weights.toarray() @ member)


@given(st.lists(st.lists(st.tuples(st.integers(0, 29), st.integers(0, 29))), max_size=6))
def test_components_can_be_found_part_by_part(parts):
    links = [tuple(np.array(part, dtype=int).reshape(-1, 2).T) for part in [[], *parts]]
    found = joined_by(30, (thinned(30, *part) for part in links))
    assert found.tolist() == components(30, *stacked(links)).tolist()
