import subprocess
import sys

import numpy as np
import pytest
from helpers import blobs, dump, embeddings, families_of, on_sqlite, partition

from wfr_graph import WFR, FamilyStore, InputError, watch
from wfr_graph.graph.upkeep.matching import match_families
from wfr_graph.index import search


def test_a_record_delivered_twice_is_stored_once_with_the_same_answer(store, sql, linkage):
    points, _ = embeddings()
    store.fit(points[:200], linkage=linkage)
    first = store.insert(points[[200, 201, 200]], ["a", "b", "a"])
    store.insert(points[202:])
    before = dump(sql)
    again = store.insert(points[[200, 201, 200]].tolist(), ["a", "b", "a"])
    assert (dump(sql), len(store)) == (before, 240)
    assert repr(again.to_dict()) == repr(first.to_dict())


def test_replacing_moves_the_record_and_keeps_metadata_unless_given(store, sql):
    points, classes = embeddings()
    labels = store.fit(points, metadata=[{"v": 1}] * 240).labels
    other = np.flatnonzero(classes != classes[0])[0]
    assert store.insert(points[[other]], [0], replace=True).labels[0] == labels[other]
    store.insert(points[[1]], [1], [{"v": 2}], replace=True)
    values = dict(sql("SELECT id, CAST(metadata ->> 'v' AS INTEGER) FROM wfr_membership"))
    assert (values["0"], values["1"], len(values)) == (1, 2, 240)


@pytest.mark.parametrize("index", ["flat", "hnsw"])
def test_a_deleted_record_is_never_a_neighbour_again(url, store, sql, index):
    points, _ = embeddings()
    store.fit(points, index=index)
    with FamilyStore(url) as other:
        other.predict(points[:1])
        assert store.delete([*range(60), "nobody"], missing_ok=True) == 60
        for handle in (store, other):
            assert min(handle.predict(points[:60]).nearest) >= 60
    assert sql("SELECT count(*) FROM wfr_neighbors") == [(180 * 20,)]
    assert sql("SELECT count(*) FROM wfr_vectors") == [(180,)]


def test_a_deleted_records_bytes_leave_the_sqlite_file(tmp_path):
    points, _ = embeddings()
    with FamilyStore(path := tmp_path / "store.db") as store:
        store.fit(points, metadata=[{"secret": f"code-{n}-"} for n in range(240)])
        store.delete([7])
    data = path.read_bytes()
    assert [b"code-7-" in data, points[7].tobytes() in data] == [False, False]
    assert [b"code-8-" in data, points[8].tobytes() in data] == [True, True]


def test_a_new_topic_gets_a_family_and_old_ones_keep_id_and_name(store, sql, linkage):
    points, classes = embeddings(400, centres=5)
    old = store.fit(points[classes > 0], linkage=linkage)
    store.name(2, "Billing")
    assert (store.insert(points[classes == 0]).labels == -1).all()
    assert "80 records" in store.info().recluster_due
    before, planned = dump(sql), store.recluster(dry_run=True)
    assert dump(sql) == before

    result = store.recluster()
    assert np.array_equal(result.labels, planned.labels)
    assert np.array_equal(result.labels, [*old.labels, *[4] * 80])
    assert (result.moved, store.info().recluster_due) == (80, None)
    assert sql("SELECT kind, family FROM wfr_events WHERE revision > 1") == [("birth", 4)]
    assert sql("SELECT family, name FROM wfr_families WHERE name IS NOT NULL") == [(2, "Billing")]


def test_events_let_a_downstream_table_follow_the_families(store, sql):
    points, _ = embeddings(spread=2)
    store.fit(points, n_families=6)
    store.recluster(n_families=3)
    families = store.recluster(n_families=9)
    store.delete(np.flatnonzero(families.labels == families.labels[0]))
    live = set()
    events = sql("SELECT kind, family FROM wfr_events ORDER BY revision")
    for kind, family in events:
        assert (family in live) == (kind in ("merge", "end"))
        live ^= {family}
    assert live == set(store.membership().sizes)
    assert {kind for kind, _ in events} == {"birth", "merge", "split", "end"}


def test_an_id_stays_with_the_placed_records_when_a_new_topic_swamps_them():
    new, settled = np.repeat([1, 0], [10, 50]), np.arange(60) < 10
    matching = match_families(np.full(60, 7), new, settled, next_family=9)
    assert matching.labels.tolist() == [7] * 10 + [9] * 50
    assert [(event.kind, event.family, event.other) for event in matching.events] == [
        ("split", 9, 7)
    ]


def test_leaning_keeps_more_labels_than_starting_afresh(store):
    points = embeddings(1100, centres=12, spread=2.6)[0]
    old = store.fit(points[:1000]).labels
    store.insert(points[1000:])
    leaning, afresh = (
        store.recluster(dry_run=True, lean=lean).labels[:1000] for lean in (True, False)
    )
    assert (leaning == old).mean() > max(0.92, (afresh == old).mean())


def test_recluster_searches_only_when_a_setting_needs_it(store, monkeypatch):
    searches = []
    monkeypatch.setattr(
        "wfr_graph.graph.neighbors.lists.all_neighbors",
        lambda *a: searches.append(1) or search.all_neighbors(*a),
    )
    points, _ = blobs(spread=0.5)
    store.fit(points, linkage="single")
    for changes in ({"tau": 0.9}, {"resemblance": "rbf"}, {"n_neighbors": 4}, {"outliers": "none"}):
        result = store.recluster(**changes)
    assert len(searches) == 1
    once = WFR(0.9, resemblance="rbf", n_neighbors=4, outliers="none").fit_predict(points)
    assert families_of(result) == partition(once)
    store.recluster(n_neighbors=12)
    store.recluster(metric="cosine")
    assert len(searches) == 4
    assert store.check() == []


def test_a_growing_store_leaves_the_exact_index_behind(store, monkeypatch):
    monkeypatch.setattr(search, "_EXACT_ROWS", 150)
    points, classes = embeddings()
    store.fit(points[:100])
    store.insert(points[100:140])
    assert store.info().settings["index"] == "flat"
    store.insert(points[140:])
    assert store.info().settings["index"] == "hnsw"
    assert families_of(store.recluster()) == partition(classes)
    assert store.check() == []


def test_only_a_live_family_takes_a_name(store):
    store.fit(blobs()[0])
    for family in (-1, 3, "0"):
        with pytest.raises(InputError, match="no family"):
            store.name(family, "Billing")


@on_sqlite
def test_a_small_change_is_fitted_in_without_a_draft_until_such_changes_add_up(store):
    points, classes = embeddings(1500, centres=10)
    topic = embeddings(25, centres=1, seed=1)[0]
    old = store.fit(points[:1480])

    def drafts():
        stages = set()
        with watch(lambda stage, share: stages.add(stage)):
            store.recluster()
        return "Drafting the hierarchy" in stages

    store.insert(np.vstack([points[1480:1483], topic]))
    assert not drafts()
    labels = store.membership().labels
    assert np.array_equal(labels[:1480], old.labels)
    assert partition(labels) == partition([*classes[:1483], *[10] * 25])
    assert store.check() == []

    store.delete([0, 1, 2])
    assert drafts()
    store.delete([3])
    assert not drafts()


@pytest.mark.parametrize("steering", [{"tau": 0.95}, {"n_families": 40}])
def test_giving_up_a_fixed_level_finds_the_automatic_one_again(store, steering):
    points, classes = embeddings(400, centres=5)
    store.fit(points[:399], **steering)
    store.insert(points[399:])
    assert store.recluster().n_families > 5
    assert partition(store.recluster(tau="auto").labels) == partition(classes)


def test_the_level_follows_growth_that_comes_in_small_steps():
    points, _ = embeddings(900, centres=6, spread=1)

    def grown(step):
        with FamilyStore(":memory:") as store:
            store.fit(points[:600])
            for start in range(600, 900, step):
                store.insert(points[start : start + step])
                result = store.recluster()
        return result

    slow, quick = grown(10), grown(100)
    assert slow.tau == pytest.approx(quick.tau, abs=0.008)
    assert slow.n_families == quick.n_families == 6


def test_records_can_be_flushed_while_the_interpreter_exits(tmp_path):
    script = """
import atexit, sys, numpy, wfr_graph
points = numpy.random.default_rng(0).normal(size=(700, 64))
store = wfr_graph.FamilyStore(sys.argv[1])
store.fit(points[:100])
atexit.register(store.insert, points[100:])
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "late.db"], check=True)
    with FamilyStore(tmp_path / "late.db") as store:
        assert len(store) == 700


@on_sqlite
def test_a_collection_that_was_emptied_has_no_level_to_undo(store):
    ids = store.fit(blobs()[0]).ids
    store.recluster(tau=0.9)
    store.delete(ids)
    with pytest.raises(InputError, match="no change of the level"):
        store.recluster(undo=True)
