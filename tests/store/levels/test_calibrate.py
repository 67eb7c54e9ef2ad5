"""Holding the families against what the user knows."""

import io
import json
import sys

import numpy as np
import pytest
from helpers import dump, on_sqlite
from hypothesis import given, settings
from hypothesis import strategies as st
from offers import OFFERS, THING
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.metrics import pair_confusion_matrix

from wfr_graph import FamilyStore, InputError


@pytest.mark.parametrize(
    ("truth", "grain"), [(THING, "entities"), (THING % 6, "topics")], ids=["things", "topics"]
)
@pytest.mark.parametrize("slips", [(), (3, 11)])
@on_sqlite
def test_twenty_answers_find_the_users_level_and_reclusters_keep_it(store, truth, grain, slips):
    store.fit(OFFERS, n_families=60)
    asked = []

    def ask(a, b):
        asked.append(frozenset((a.id, b.id)))
        return (truth[a.id] == truth[b.id]) != (len(asked) in slips)

    result = store.calibrate(ask)
    assert (len(set(asked)), result.grain) == (20, grain)
    assert ari(truth, result.labels) > 0.9
    store.insert(OFFERS[:50] + 0.2)
    later = store.recluster()
    assert (later.tau, later.grain) == (result.tau, grain)
    assert ari(result.labels, later.labels[: len(truth)]) > 0.9


def test_without_an_answer_nothing_changes_and_others_may_write_meanwhile(url, store, sql):
    store.fit(OFFERS[:100])
    before = dump(sql)
    for answer, message in ((None, "No question"), ("yes", "True, False or None")):
        with pytest.raises(InputError, match=message):
            store.calibrate(lambda a, b, answer=answer: answer)
    assert dump(sql) == before
    with FamilyStore(url, timeout=0) as other:
        assert len(store.calibrate(lambda a, b: bool(other.delete([a.id])), questions=9)) == 91


def test_a_few_records_run_out_of_questions(store, linkage):
    store.fit(OFFERS[:3], linkage=linkage)
    asked = []
    store.calibrate(lambda a, b: bool(asked.append(1)))
    assert 1 <= len(asked) <= 3


@given(seed=st.integers(0, 999), count=st.integers(2, 40))
@settings(max_examples=10)
def test_evaluate_agrees_with_scikit_learn_at_every_cut(linkage, seed, count):
    rng = np.random.default_rng(seed)
    ids, truth = rng.permutation(40)[:count], rng.integers(4, size=count)
    with FamilyStore(":memory:") as store:
        labels = store.fit(
            rng.normal(size=(40, 2)).round(1), linkage=linkage, outliers="none", n_neighbors=3
        ).labels
        found = store.evaluate(dict(zip(ids, truth, strict=True)))
        scores = [score for *_, score in store.to_networkx(0).edges(data="score")]
        best = max(ari(truth, store.families(tau).labels[ids]) for tau in {1, *scores})
        assert ari(truth, store.families(found.best_tau).labels[ids]) == pytest.approx(best)
    (_, wrong), (missed, right) = pair_confusion_matrix(truth, labels[ids])
    assert (found.ari, found.best_ari) == pytest.approx((ari(truth, labels[ids]), best))
    assert found.precision == pytest.approx(right / (right + wrong) if right + wrong else 1)
    assert found.recall == pytest.approx(right / (right + missed) if right + missed else 1)


def test_the_commands_show_the_texts_and_read_labels(cli, url, store, tmp_path, monkeypatch):
    rows = [{"text": f"offer of {thing}", "label": thing} for thing in THING.tolist()]
    store.fit(OFFERS, metadata=rows)
    (tmp_path / "known.csv").write_text("id,kind\n1,a\n2,a\n3,b\n4,\n")
    assert json.loads(cli("evaluate", "--json", "--db", url).out)["ari"] > 0.95
    assert (
        "classes of 3 records"
        in cli("evaluate", "known.csv", "--class-field", "kind", "--db", url).out
    )
    assert "--class-field" in cli("evaluate", "known.csv", "--db", url, status=2).err
    monkeypatch.setattr(sys, "stdin", io.StringIO("y\nwhat\ns\nn\nd\n"))
    said = cli("calibrate", "--db", url).err
    assert (said.count("Question"), said.count(": offer of")) == (4, 8)
    assert store.info().settings["tau"] == store.info().tau


@pytest.mark.parametrize(
    ("spellings", "name"),
    [
        (["Café", " Café\t"], "Café"),
        (["Café\N{NO-BREAK SPACE}", "Cafe\N{COMBINING ACUTE ACCENT}"], "Café"),
        ([np.float32(7), 7], "7"),
    ],
)
def test_labels_that_only_seem_to_differ_are_one_label(spellings, name):
    with FamilyStore(":memory:") as store:
        family = store.fit(OFFERS).labels
        largest = np.bincount(family).argmax()
        ids = np.flatnonzero(family == largest)[:2]
        labels = dict(zip(ids, spellings, strict=True))
        assert store.evaluate(labels).precision == 1
        store.teach(labels)
        assert store.names() == {largest: name}


def test_the_column_of_labels_is_found_in_any_case(cli, tmp_path):
    with FamilyStore(tmp_path / "a.db") as store:
        store.fit(OFFERS)

    def counted(table):
        (tmp_path / "known.csv").write_text(table)
        return json.loads(cli("evaluate", "known.csv", "--json", "--db", "a.db").out)["n_labelled"]

    assert counted("ID,Label\n1,a\n2,a\n3,b\n") == 3
    assert counted("id,LABEL,label\n1,a,a\n2,a,a\n3,b,\n") == 2


def test_a_missing_column_of_labels_is_told_with_those_that_are_there(cli, tmp_path):
    with FamilyStore(tmp_path / "a.db") as store:
        store.fit(OFFERS)
    (tmp_path / "known.csv").write_text("id,kind\n1,a\n2,a\n")
    assert "'kind'" in cli("teach", "known.csv", "--db", "a.db", status=2).err
    (tmp_path / "known.csv").write_text("id,label\n")
    assert "no rows" in cli("teach", "known.csv", "--db", "a.db", status=2).err
