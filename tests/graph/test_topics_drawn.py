"""Topics at any breadth, with their confidence and their noise."""

import numpy as np
import pytest
from helpers import embeddings, on_sqlite
from offers import around, directions
from sklearn.metrics import adjusted_rand_score as ari

from wfr_graph import WFR

POINTS, CLASSES = embeddings(600, centres=6, spread=1.0, dimension=128)
STRAYS = 1.4 * directions(25, 128, seed=9).astype("f4")
MIXED = np.vstack([POINTS, STRAYS])


@pytest.mark.parametrize("wanted", [2, 3, 6, 11])
@on_sqlite
def test_a_number_of_families_is_met_by_real_ones(store, wanted):
    store.fit(MIXED)
    for labels in (
        WFR(n_families=wanted).fit_predict(MIXED),
        store.recluster(n_families=wanted).labels,
    ):
        assert len(sizes := np.unique(labels, return_counts=True)[1]) == wanted
        assert sizes.min() >= (90 if wanted <= 6 else 5)
        assert wanted != 6 or ari(CLASSES, labels[:600]) > 0.98
    store.insert(POINTS[:80] + 0.3)
    assert (store.recluster().n_families, store.check()) == (wanted, [])


@on_sqlite
def test_levels_are_also_broader_and_one_lump_has_a_note(store):
    found = store.fit(embeddings(900, centres=18)[0])
    counts = [level.n_families for level in store.levels()]
    assert 1 < min(counts) < counts[0] == found.n_families < max(counts)
    lump = np.vstack([POINTS[CLASSES == 0], STRAYS[:3]])
    assert (
        "holds 9" in store.fit(lump, replace=True, linkage="single", tau=0.5, outliers="none").note
    )
    assert "holds 9" in store.info().note


def test_stretches_of_a_chain_are_not_taken_for_entities():
    frames = np.random.default_rng(0).normal(size=(1205, 96))
    speaker = np.arange(1200) // 300
    windows = sum(frames[at : at + 1200] for at in range(6)) / 6**0.5 + 0.7 * directions(4)[speaker]
    assert ari(speaker, WFR().fit_predict(windows)) > 0.95


def test_no_lone_record_is_a_topic_after_a_fit_or_a_refresh(store):
    assert min(store.fit(MIXED[:610]).sizes.values()) >= 90
    store.insert(MIXED[610:])
    assert store.refresh().events == ()
    assert (store.info().n_outliers, store.check()) == (0, [])


def test_noise_is_the_same_in_a_fit_an_insert_and_a_refresh_until_it_gains_company(store):
    labels = store.fit(MIXED[:615], outliers="noise").labels
    assert np.flatnonzero(labels < 0).tolist() == list(range(600, 615))
    late = np.vstack([POINTS[:10] + 0.3, STRAYS[15:]])
    expected = [*labels[:10], *[-1] * 10]
    assert store.predict(late).labels.tolist() == store.insert(late).labels.tolist() == expected
    assert store.refresh().moved == 0
    assert store.recluster().n_outliers == 25
    store.insert(around(STRAYS, np.zeros(8, int), 0.5))
    assert [event.records for event in store.refresh().events] == [9]
    assert (store.info().n_outliers, store.check()) == (24, [])
    assert store.recluster(outliers="none").n_outliers == 0
    assert (WFR(outliers="noise").fit_predict(POINTS) >= 0).all()


@pytest.mark.parametrize(
    "settings", [{"linkage": "single"}, {"linkage": "weighted"}, {"grain": "topics"}]
)
def test_noise_among_points_in_a_plane(settings):
    rng = np.random.default_rng(0)
    points = np.vstack(
        [
            rng.normal(size=(400, 2)) * 0.3 + np.tile([[0, 0], [6, 0]], (200, 1)),
            [[3, 9], [-9, 4], [15, -7]],
        ]
    )
    labels = WFR(outliers="noise", **settings).fit_predict(points)
    assert (labels[400:] < 0).all()
    assert (labels[:400] < 0).mean() < 0.05


def test_confidence_and_runner_up_are_the_same_everywhere_and_follow_corrections(
    store, sql, linkage
):
    def agree():
        found = store.membership()
        told = list(zip(found.confidence.tolist(), found.runner_up.tolist(), strict=True))
        assert sql("SELECT confidence, runner_up FROM wfr_membership ORDER BY point") == told
        assert [(each.confidence, each.runner_up) for each in store.members()] == told
        return found

    settings = {"linkage": linkage} | ({"tau": 0.4} if linkage == "single" else {})
    fitted = store.fit(POINTS, **settings)
    assert np.array_equal(fitted.confidence, WFR(**settings).fit(POINTS).probabilities_)
    assert np.array_equal(fitted.runner_up, agree().runner_up)
    a, b = (POINTS[fitted.labels == family].mean(axis=0) for family in (0, 1))
    queries = np.array([a, (a + b) / 2, POINTS[7]])
    asked, stored = store.predict(queries), store.insert(queries)
    assert {int(asked.labels[1]), int(asked.runner_up[1])} == {0, 1}
    assert asked.confidence[1] < asked.confidence[0] <= 1
    assert stored.confidence[2] == asked.confidence[2] == fitted.confidence[7]
    assert stored.runner_up[1] == asked.runner_up[1]
    made = store.move([601], int(stored.runner_up[1]))
    assert agree().confidence[601] == store.recluster(dry_run=True).confidence[601] == 1
    store.undo(made)
    assert agree().confidence[601] < 0.9
    store.merge(0, 1)
    assert 1 not in agree().runner_up
    for _ in range(2):
        found = agree()
        assert len(set(found.confidence[found.labels == 0])) > 20 or linkage == "single"
        store.recluster()


@pytest.mark.parametrize("first", [1, 10])
@on_sqlite
def test_refresh_alone_keeps_up_from_a_handful(store, first):
    store.fit(POINTS[:first])
    for start in range(first, 600, 100):
        store.insert(POINTS[start : start + 100])
        store.refresh()
    assert ari(CLASSES, store.membership().labels) > 0.95
