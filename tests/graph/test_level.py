"""The automatic level of topics and shapes is right without help, and holds still."""

import numpy as np
import pytest
from helpers import embeddings, on_sqlite, partition
from offers import OFFERS, THING, around, directions
from sklearn.metrics import adjusted_rand_score as ari

from wfr_graph import WFR, FamilyStore


def diffuse(count=1500, topics=5, seed=0):
    """Broad topics without fine structure, in which most records have one chance look-alike."""
    topic = np.arange(count) % topics
    pairs = directions(count // 2, seed=seed + 7)[np.arange(count) // (2 * topics) * topics + topic]
    return around(directions(topics), topic, 1.9, seed) + 1.1 * pairs, topic


def test_without_fine_structure_the_families_are_few_and_broad():
    points, topic = diffuse()
    model = WFR().fit(points)
    assert (model.grain_, model.n_families_) == ("topics", 5)
    assert ari(topic, model.labels_) > 0.9


@pytest.mark.parametrize(("topics", "rows", "noise"), [(60, 15, 1.0), (30, 50, 2.6)])
def test_narrow_topics_stay_narrow_even_if_they_are_faint(topics, rows, noise):
    topic = np.arange(topics * rows) % topics
    found = WFR().fit(around(directions(topics), topic, noise)).n_families_
    assert topics / 2 < found < topics * 2


def test_rounding_errors_change_no_family():
    points = directions(1200, 12) @ directions(12, seed=3) + directions(1200, seed=4)
    moved = around(points, np.arange(1200), 1e-6)
    assert ari(WFR().fit_predict(points), WFR().fit_predict(moved)) > 0.95


@pytest.mark.parametrize("dimension", [2, 3, 6, 16, 64, 384])
@pytest.mark.parametrize("sizes", [[400, 12, 7], [1500, 9, 9], [300, 300, 6]], ids=str)
def test_small_groups_are_families_beside_large_ones(sizes, dimension):
    group = np.repeat(range(3), sizes)
    centres = (
        np.eye(3, dimension) * 9 * dimension**0.5 if dimension < 32 else directions(3, dimension)
    )
    points = around(centres, group, 0.7) + 50 * (dimension < 32)
    labels = WFR().fit_predict(points)
    assert partition(labels)[0] >= partition(np.where(group > 0, group, -1))[0]
    assert np.bincount(labels[group == 0]).max() >= 0.99 * sizes[0]


def test_two_villages_close_together_are_apart_in_a_wide_country():
    place = np.repeat(range(5), [200, 200, 200, 8, 8])
    towns = np.array([[0, 0], [100, 0], [0, 100], [60, 60], [63, 60]])
    assert ari(place, WFR().fit_predict(around(towns, place, 0.1))) == 1


CHOICES = {
    "nothing": lambda store: None,
    "a name": lambda store: store.name(0, "Phones"),
    "a correction": lambda store: store.keep_apart(0, 1),
    "a level": lambda store: store.recluster(tau=store.info().tau),
    "a number": lambda store: store.recluster(n_families=6),
}


@on_sqlite
@pytest.mark.parametrize("choice", CHOICES)
def test_an_outgrown_grain_changes_unless_a_person_has_chosen(store, choice):
    first = np.diff(THING, prepend=-1) > 0
    assert store.fit(OFFERS[first]).grain == "topics"
    CHOICES[choice](store)
    tau = store.info().tau
    store.insert(OFFERS[~first])
    after = store.recluster()
    things = np.append(THING[first], THING[~first])
    assert after.grain == ("entities" if choice == "nothing" else "topics")
    if choice == "a level":
        assert after.tau == tau
    else:
        assert ari(things if choice == "nothing" else things % 6, after.labels) > 0.95
    assert store.check() == []


def test_a_named_number_of_families_is_not_called_outgrown():
    points = embeddings(900, centres=4, spread=1.0)[0]
    with FamilyStore(":memory:") as store:
        store.fit(points[:400], n_families=4)
        store.name(0, "Mine")
        store.insert(points[400:])
        assert (store.recluster().note, store.info().n_families) == (None, 4)


@on_sqlite
@pytest.mark.parametrize("named", [False, True])
def test_an_outgrown_level_changes_unless_a_family_was_named(store, monkeypatch, named):
    points = embeddings(1100, centres=4, spread=1.0)[0]
    with monkeypatch.context() as then:
        then.setattr("wfr_graph.graph.level.grain.CutEvaluator.step", lambda *_: 38)
        before = store.fit(points[:1000], grain="topics")
    assert before.n_families > 20
    if named:
        store.name(0, "Mine")
    store.insert(points[1000:])
    after = store.recluster()
    if named:
        assert (after.n_families > 20, store.family("Mine").family) == (True, 0)
        assert np.mean(after.labels[:1000] == before.labels) > 0.8
        assert "lean=False" in after.note
        after = store.recluster(lean=False)
    assert (after.n_families, after.note) == (4, None)


@on_sqlite
def test_reembed_releases_a_fixed_tau_and_says_so(store, caplog):
    points, classes = embeddings()
    store.fit(points, tau=0.95)
    result = store.reembed(around(directions(6), classes, 0.5), list(range(len(points))))
    assert (store.info().settings["tau"], ari(classes, result.labels)) == ("auto", 1)
    assert "fixed τ of 0.95" in caplog.text
