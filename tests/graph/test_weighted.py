import random

import numpy as np
import pytest
from helpers import blobs, embeddings, families_of, on_sqlite, partition
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import distances
from scipy.cluster import hierarchy
from scipy.sparse import coo_array, csr_array
from scipy.spatial.distance import squareform
from sklearn.datasets import make_circles, make_moons
from sklearn.metrics import adjusted_rand_score

from wfr_graph import WFR
from wfr_graph.graph.linkage import agglomerate as merging


def test_it_parts_families_that_stray_edges_join():
    points, classes = embeddings(900, centres=9, spread=1.5)
    assert adjusted_rand_score(classes, WFR().fit_predict(points)) > 0.9
    assert adjusted_rand_score(classes, WFR(linkage="single").fit_predict(points)) < 0.6


@pytest.mark.parametrize("make", [make_moons, lambda *a, **k: make_circles(*a, factor=0.5, **k)])
def test_shapes_come_out_whole(make):
    points, classes = make(600, noise=0.05, random_state=0)
    assert adjusted_rand_score(classes, WFR(linkage="weighted").fit_predict(points)) == 1


@given(seed=st.integers(0, 999), ties=st.booleans())
@settings(max_examples=15)
def test_row_order_does_not_matter(seed, ties, linkage):
    rng = np.random.default_rng(seed)
    points = rng.integers(1, 4, size=(150, 5)) if ties else rng.normal(size=(150, 40))
    order = rng.permutation(150)
    model = WFR(linkage=linkage, n_families=8)
    assert partition(model.fit_predict(points[order]), order) == partition(
        model.fit_predict(points)
    )


def test_approximate_runs_repeat_and_leave_global_seeds_alone():
    points, _ = embeddings(2500, spread=2)
    state = random.getstate()
    assert np.array_equal(*(WFR(index="hnsw").fit_predict(points) for _ in range(2)))
    assert random.getstate() == state


def test_each_edge_is_a_real_neighbour_edge(store, sql):
    points = np.random.default_rng(0).normal(size=(150, 40)).astype(np.float32)
    store.fit(points, n_neighbors=5)
    table = distances(points.astype(float), points.astype(float), "cosine")
    source, target, resemblance = map(
        np.array, zip(*sql("SELECT source, target, resemblance FROM wfr_edges"), strict=True)
    )
    assert len(source) == 149
    assert (table[source, target] <= np.sort(table, axis=1)[source, 5]).all()
    assert np.allclose(resemblance, 1 - table[source, target] ** 2 / 2)


@on_sqlite
def test_the_hierarchy_does_not_depend_on_where_it_is_cut(store):
    points, _ = embeddings(spread=1.5)
    store.fit(points)
    for level in store.levels():
        cut = store.families(level.tau)
        assert np.array_equal(cut.labels, WFR(level.tau).fit_predict(points))
        assert families_of(store.recluster(tau=level.tau)) == families_of(cut)


def test_levels_describe_their_cuts(store, linkage):
    result = store.fit(blobs(200, centres=5, spread=0.6)[0], linkage=linkage, min_family_size=4)
    levels, sweep = store.levels(), store.sweep()
    assert levels[0].tau == result.tau
    assert [level.tau for level in sweep] == [n / 100 for n in range(100, -1, -1)]
    for level in levels + sweep[::9]:
        cut = store.families(level.tau)
        assert (level.n_families, level.n_outliers) == (cut.n_families, cut.n_outliers)
        assert level.largest_share == pytest.approx(max(cut.sizes.values(), default=0) / 200)
        assert min(cut.sizes.values(), default=4) >= 4


def test_levels_offer_both_families_and_their_themes(store):
    rng = np.random.default_rng(0)
    theme, family = np.arange(120) % 8, np.arange(1440) % 120
    centres = rng.normal(size=(8, 64))[theme] + 0.7 * rng.normal(size=(120, 64))
    store.fit(centres[family] + 0.4 * rng.normal(size=(1440, 64)))
    cuts = [store.families(level.tau).labels for level in store.levels()]
    for truth in (family, theme[family]):
        assert max(adjusted_rand_score(truth, labels) for labels in cuts) > 0.95


@pytest.mark.parametrize("wanted", [1, 2, 17, 60])
def test_n_families_is_met(wanted):
    assert WFR(n_families=wanted).fit(embeddings(spread=2)[0]).n_families_ == wanted


def test_strangers_are_refused_by_a_learnt_and_adjustable_bar(store):
    points, classes = embeddings(700, centres=7)
    known = points[classes > 0]
    store.fit(known[:400])
    assert (store.predict(known[400:]).labels >= 0).mean() > 0.9
    assert (store.predict(points[classes == 0]).labels == -1).all()
    store.recluster(min_resemblance=-1)
    assert (store.predict(points[classes == 0]).labels >= 0).all()


def test_a_new_point_hangs_on_one_edge_that_agrees_with_its_label(store):
    points, classes = embeddings()
    tau = store.fit(points[classes > 0][:150]).tau
    before = store.info().n_edges
    store.insert([*points[classes > 0][150:], points[classes == 0][0]])
    families, outliers = families_of(store.membership())
    assert 200 in outliers
    assert families <= families_of(store.families(tau))[0]
    assert store.info().n_edges == before + 51


def test_merging_is_average_linkage():
    weights = squareform(np.random.default_rng(0).random(40 * 39 // 2))
    merges = merging.agglomerate(csr_array(weights), np.ones(40, dtype=int))
    heights = hierarchy.average(1 - squareform(weights))[:, 2]
    assert np.allclose(np.sort(merges.score), np.sort(merging.score_of(1 - heights)))


@pytest.mark.parametrize("shape", ["hub", "ties", "chain"])
def test_awkward_graphs_take_few_rounds(monkeypatch, shape):
    count, rounds, contract = 20_000, [], merging.contract
    each = np.arange(1, count)
    weight = np.linspace(1, 0.5, count - 1) if shape == "chain" else np.ones(count - 1)
    half = coo_array((weight, (each, each * 0 if shape == "hub" else each - 1)), (count, count))
    monkeypatch.setattr(merging, "contract", lambda *a: rounds.append(1) or contract(*a))
    merges = merging.agglomerate((half + half.T).tocsr(), np.ones(count, dtype=int))
    assert len(merges.score) == count - 1
    assert len(rounds) < 60
