"""The automatic level, on data of many kinds."""

import numpy as np
import pytest
from helpers import as_text, blobs, edge_components, families_of, on_sqlite
from hypothesis import given
from hypothesis import strategies as st
from offers import OFFERS, THING, THINGS, around, directions
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score as ari

from wfr_graph import WFR, InputError
from wfr_graph.graph.linkage.components import components


@on_sqlite
def test_each_grain_finds_its_own_level_and_levels_offers_both(store):
    result = store.fit(OFFERS)
    assert (result.grain, store.info().settings["grain"]) == ("entities", "entities")
    assert ari(THING, result.labels) > 0.95
    cuts = {level.grain: store.families(level.tau).labels for level in store.levels()}
    assert ari(THING % 6, cuts["topics"]) > 0.95
    assert ari(THING % 6, store.recluster(grain="topics").labels) > 0.95
    store.insert(OFFERS[:40] + 0.3)
    assert store.recluster().grain == "topics"
    assert store.check() == []


def test_the_rule_for_newcomers_follows_the_grain():
    known = around(THINGS, np.arange(100), 0.35, seed=3)
    unseen = around(directions(6), np.arange(100) % 6, 1.25, seed=4)
    entities, topics = (WFR(grain=grain).fit(OFFERS) for grain in ("entities", "topics"))
    assert (
        entities.predict(known) == entities.labels_[np.searchsorted(THING, range(100))]
    ).mean() > 0.95
    assert (entities.predict(unseen) == -1).all()
    assert (topics.predict(unseen) >= 0).mean() > 0.85


@pytest.mark.parametrize("grain", ["auto", "entities"])
def test_very_uneven_groups_are_found_and_strangers_stay_alone(grain):
    sizes = [300, 120, 40] + [6] * 20 + [2] * 30 + [1] * 200
    who = np.repeat(np.arange(len(sizes)), sizes)
    labels = WFR(grain=grain).fit_predict(around(directions(len(sizes), 256), who, 0.7))
    assert ari(who, labels) == 1
    assert (np.bincount(labels)[labels[-200:]] == 1).all()


@pytest.mark.parametrize(("topics", "rows"), [(3, 10), (6, 5), (15, 4)])
def test_a_small_store_keeps_its_topics_apart(topics, rows):
    topic = np.arange(topics * rows) % topics
    assert ari(topic, WFR().fit_predict(around(directions(topics), topic, 0.8))) == 1


@on_sqlite
@pytest.mark.parametrize(("copies", "jitter"), [(2, 1e-7), (25, 1e-7), (25, 0.03), (70, 1e-3)])
def test_near_copies_change_neither_the_topics_nor_who_is_admitted(store, sql, copies, jitter):
    topic = np.arange(160) % 4
    items = around(directions(4), topic, 0.8)
    item = np.arange(80).repeat(copies)
    result = store.fit(around(items, item, jitter, seed=5))
    assert ari(topic[item], result.labels) == 1
    assert as_text(families_of(result)[0]) == edge_components(sql, result.tau)
    assert (store.predict(items[80:]).labels == result.labels[topic[80:] * copies]).mean() > 0.85
    assert ari(item, store.recluster(grain="entities", dry_run=True).labels) == 1
    assert store.check() == []


@pytest.mark.parametrize("dimension", [5, 16, 64])
@pytest.mark.parametrize("groups", [3, 20, 90])
def test_very_tight_groups_are_not_taken_for_copies_within_one_topic(groups, dimension):
    group = np.arange(900) % groups
    assert ari(group, WFR().fit_predict(around(directions(groups, dimension), group, 0.01))) > 0.9


def test_unrelated_vectors_that_each_come_many_times_stay_apart():
    group = np.arange(300) % 30
    model = WFR().fit(directions(30)[group])
    assert (ari(group, model.labels_), model.note_) == (1, None)


@on_sqlite
def test_near_copies_that_arrive_later_leave_the_families_as_they_were(store):
    topic = np.arange(120) % 4
    items = around(directions(4), topic, 0.8)
    labels = store.fit(items).labels
    item = np.arange(120).repeat(22)
    assert np.array_equal(store.insert(around(items, item, 1e-5)).labels, labels[item])
    assert np.array_equal(store.recluster().labels, [*labels, *labels[item]])
    assert store.check() == []


@pytest.mark.parametrize("dimension", [7, 12, 31, 32])
def test_reduced_embeddings_meet_no_cliff(dimension):
    topic = np.arange(800) % 8
    reduced = PCA(dimension, random_state=0).fit_transform(around(directions(8), topic, 1.2))
    assert ari(topic, WFR().fit_predict(reduced)) > 0.9


def test_the_papers_method_is_chosen_by_name_by_its_criterion_or_by_a_tau(store):
    assert WFR().fit(blobs(dimension=3)[0]).settings_["linkage"] == "weighted"
    assert WFR(criterion="paper").fit(blobs(dimension=3)[0]).settings_["linkage"] == "single"
    points = blobs(dimension=16)[0]
    assert WFR(0.8).fit(points).settings_["linkage"] == "single"
    store.fit(points)
    store.recluster(tau=0.8)
    assert store.info().settings["linkage"] == "weighted"
    with pytest.raises(InputError, match="weighted linkage only"):
        WFR(linkage="single", grain="entities").fit(points)


@on_sqlite
@pytest.mark.parametrize("shape", [(40, 300), (600, 300), (600, 24)])
def test_one_cloud_gets_a_note_until_the_user_chooses_a_level(store, shape):
    assert "no distinct groups" in store.fit(directions(*shape)).note
    assert store.membership().note == store.info().note
    assert store.recluster(n_families=7).note is None


def test_clear_groups_get_no_note():
    assert WFR().fit(around(directions(5), np.arange(300) % 5, 1)).note_ is None


def test_levels_leave_no_wide_gap(store):
    store.fit(around(directions(30, 48), np.arange(1500) % 30, 2))
    counts = sorted(level.n_families for level in store.levels(10))
    assert len(counts) == 10
    assert max(np.divide(counts[1:], counts[:-1])) < 4


@given(st.lists(st.tuples(st.integers(0, 29), st.integers(0, 29)), max_size=40))
def test_few_edges_give_the_components_that_scipy_finds(edges):
    source, target = np.array(edges, dtype=int).reshape(-1, 2).T
    links = coo_array((np.ones(len(source)), (source, target)), shape=(30, 30))
    assert np.array_equal(components(30, source, target), connected_components(links, False)[1])
