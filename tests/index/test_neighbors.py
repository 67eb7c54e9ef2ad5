from unittest import mock

import numpy as np
import pytest
from helpers import embeddings
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import distances

from wfr_graph.index import vector_cache
from wfr_graph.index.distinct import find_distinct, fingerprints
from wfr_graph.index.projection import narrowed
from wfr_graph.index.search import all_neighbors, build_index
from wfr_graph.values.settings import Settings

EXACT = ["flat", "kd_tree", "ball_tree"]


def search(points, **chosen):
    return all_neighbors(points, fingerprints(points)[:, 0], Settings(**chosen).resolved(2))


def true_neighbors(points, k):
    from sklearn.neighbors import NearestNeighbors

    return NearestNeighbors(n_neighbors=k, metric="cosine").fit(points).kneighbors()[1]


def recall(found, truth):
    return np.mean([len(set(a) & set(b)) / len(b) for a, b in zip(found, truth, strict=True)])


@pytest.mark.parametrize("index", EXACT)
def test_exact_search_survives_tight_clumps_far_apart(index):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(700, 24)) + 1e6 * rng.integers(3, size=(700, 1))
    table = distances(points, points)
    neighbors, found = search(points, index=index, n_neighbors=5)
    assert np.array_equal(neighbors, np.argsort(table, axis=1)[:, 1:6])
    assert np.allclose(found, np.sort(table, axis=1)[:, 1:6])


def test_the_approximate_graph_is_nearly_exact():
    points, _ = embeddings(3000, centres=30)
    neighbors, _ = search(points, index="hnsw", metric="cosine")
    assert recall(neighbors, true_neighbors(points, 10)) > 0.97


@pytest.mark.parametrize("index", ["hnsw", "compressed"])
def test_a_trained_index_proposes_the_true_neighbours_and_never_a_removed_one(index):
    points, classes = embeddings(5000, centres=50)
    built = build_index(points, Settings(index=index).resolved(48))
    assert recall(built.nearest(points[:300], 11), true_neighbors(points, 10)[:300]) > 0.95
    removed = np.flatnonzero(classes < 5)
    built.remove(removed)
    found = built.nearest(points[removed], 10)
    assert found.min() >= 0
    assert not np.isin(found, removed).any()


@given(
    seed=st.integers(0, 999),
    index=st.sampled_from(EXACT),
    metric=st.sampled_from(["euclidean", "cosine"]),
)
@settings(max_examples=30)
def test_an_exact_index_finds_every_vertex_whose_radius_reaches_a_query(seed, index, metric):
    rng = np.random.default_rng(seed)
    points, queries, radii = rng.normal(size=(90, 3)), rng.normal(size=(9, 3)), rng.pareto(1, 90)
    chosen = Settings(index=index, metric=metric).resolved(3)
    built = build_index(points[:60], chosen, radii=radii[:60])
    built.around(queries, 3)
    built.add(np.arange(60, 90), points[60:], radii[60:])
    reached = np.nonzero(distances(queries, points, metric) < radii)
    assert set(zip(*built.around(queries, 3)[1], strict=True)) >= set(zip(*reached, strict=True))


@given(st.lists(st.tuples(*[st.sampled_from([0.0, -0.0, 1.0, 2.5])] * 2), min_size=1))
def test_equal_rows_and_only_those_share_a_vertex(rows):
    order = list(dict.fromkeys(rows))
    distinct = find_distinct(fingerprints(np.array(rows)))
    assert distinct.vertex.tolist() == [order.index(row) for row in rows]
    assert distinct.first.tolist() == [rows.index(row) for row in order]


def test_vertices_added_after_a_removal_are_all_found():
    points, _ = embeddings(300)
    built = build_index(points[:201], Settings(index="hnsw").resolved(48))
    built.remove(np.array([0]))
    for row in range(201, 300):
        built.add(np.array([row]), points[[row]])
        assert built.nearest(points[[row]], 1)[0, 0] == row


def wired(points, **settings):
    chosen = Settings(index="hnsw", **settings).resolved(points.shape[1])
    neighbors, found = all_neighbors(points, fingerprints(points)[:, 0], chosen)
    return build_index(points, chosen, radii=found[:, -1], neighbors=neighbors)


@pytest.mark.parametrize("k", [3, 7, 20])
def test_an_index_wired_from_lists_reaches_every_island_and_can_grow(k):
    points, _ = embeddings(6000, centres=200)
    stored, later = points[:5500], points[5500:]
    built = wired(stored, n_neighbors=k)
    truth = distances(later, stored, "cosine").argmin(axis=1)
    assert (built.nearest(later, k) == truth[:, None]).any(axis=1).mean() > 0.99
    built.add(np.arange(5500, 6000), later)
    assert (built.nearest(points, 1)[:, 0] == np.arange(6000)).mean() > 0.99


@given(st.lists(st.sets(st.integers(0, 60)), max_size=8))
def test_remembered_vectors_are_the_stored_ones_however_often_the_ring_turns(requests):
    stored = np.random.default_rng(0).normal(size=(61, 32))
    with mock.patch.object(vector_cache, "_BYTES", 5 * stored[0].nbytes):
        memory = vector_cache.VectorCache()
        for request in requests:
            wanted = np.array(sorted(request), dtype=int)
            assert np.array_equal(memory.fetch(wanted, stored.__getitem__), stored[wanted])


def test_remembered_vectors_are_not_read_again():
    stored, memory, read = np.eye(9), vector_cache.VectorCache(), []
    for wanted in ([1, 2, 3], [2, 3, 4]):
        memory.fetch(np.array(wanted), lambda rows: read.extend(rows) or stored[rows])
    assert read == [1, 2, 3, 4]


def test_a_vertex_that_faiss_linked_badly_is_found_through_its_true_neighbours():
    points, _ = embeddings(2300, centres=20)
    built, later = wired(points[:2200]), np.arange(2200, 2300)
    # Without this flag, Faiss gives the added vectors no links at the bottom level.
    built.inner.init_level0 = False
    built.add(later, points[later], np.full(100, 2.0))

    def found():
        return (built.nearest(points[later], 1)[:, 0] == later).mean()

    assert found() < 0.5
    built.learn(later, np.argsort(distances(points[later], points[:2200], "cosine"))[:, :20])
    assert found() > 0.95


@pytest.mark.parametrize(("directions", "narrows"), [(6, True), (200, True), (1024, False)])
def test_wide_vectors_are_narrowed_only_where_their_neighbours_survive_it(directions, narrows):
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=(2500, directions)) @ rng.normal(size=(directions, 1024))
    vectors = (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(np.float32)
    assert (narrowed(vectors, 20, 0) is not None) == narrows
    if directions == 6:
        settings = Settings(index="hnsw").resolved(1024)
        neighbors, found = all_neighbors(vectors, np.arange(2500), settings)
        cosines = vectors @ vectors.T
        true = np.argsort(-cosines, axis=1)[:, 1:21]
        assert (neighbors[:, :, None] == true[:, None, :]).any(axis=2).mean() > 0.97
        assert np.allclose(1 - found**2 / 2, np.take_along_axis(cosines, neighbors, 1), atol=1e-5)
