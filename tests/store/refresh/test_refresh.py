"""A refresh follows the change, and does no more than that."""

import json
import threading

import numpy as np
import pytest
from helpers import (
    as_text,
    dump,
    edge_components,
    embeddings,
    families_of,
    hierarchy_cut,
    on_sqlite,
    partition,
    replayed,
)
from offers import OFFERS, THING, around, directions
from scipy.sparse import csr_array
from sklearn.metrics import adjusted_rand_score as ari

from wfr_graph import WFR, FamilyStore, Refreshed, watch
from wfr_graph.db.tables import leaves
from wfr_graph.graph.upkeep.settle import Region, settle
from wfr_graph.store.feeds import upkeep


def assert_sound(store, sql):
    published = store.membership()
    families, outliers = families_of(published)
    cut = edge_components(sql, published.tau)
    assert hierarchy_cut(sql, published.tau) == cut
    assert {part for part in cut if not part <= set(map(str, outliers))} == as_text(families)
    assert replayed(sql) == dict(zip(map(str, published.ids), published.labels, strict=True))
    assert store.check() == []


def test_a_new_topic_is_born_and_a_second_refresh_writes_nothing(store, sql, linkage):
    points, classes = embeddings(400, centres=5)
    old = store.fit(
        points[classes > 0], linkage=linkage, tau=0.6 if linkage == "single" else "auto"
    ).labels
    store.name(2, "Billing")
    store.insert(points[classes == 0])
    done = store.refresh()
    assert [(e.kind, e.family, e.records) for e in done.events] == [("birth", 4, 80)]
    assert (done.moved, store.names()) == (80, {2: "Billing"})
    assert np.array_equal(store.membership().labels, [*old, *[4] * 80])
    assert_sound(store, sql)
    before = dump(sql)
    assert (store.refresh(), dump(sql), store.info().recluster_due) == (Refreshed(), before, None)


@on_sqlite
def test_a_topic_that_is_admitted_into_another_family_splits_off_as_it_trickles_in(store, sql):
    centres = directions(5)
    centres[4] = centres[0] + 0.6 * centres[4]
    topic = np.append(np.arange(800) % 4, [4] * 100)
    points = around(centres, topic, 0.6)
    old = store.fit(points[:800], min_resemblance=0.3).labels
    for start in range(800, 900, 5):
        store.insert(points[start : start + 5])
        store.refresh()
    labels = store.membership().labels
    assert np.array_equal(labels[:800], old)
    assert partition(labels) == partition(topic)
    assert_sound(store, sql)


def line(start, stop, seed):
    count = int(40 * (stop - start))
    noise = np.random.default_rng(seed).normal(scale=0.002, size=(count, 2))
    return np.column_stack([np.linspace(start, stop, count), np.zeros(count)]) + noise


def test_single_linkage_merges_over_a_bridge_and_splits_when_it_goes(store, sql):
    store.fit(np.vstack([line(0, 6, 0), line(7, 10, 1)]), tau=0.9)
    bridge = store.insert(line(6, 7, 2)).ids
    assert [(e.kind, e.family, e.other) for e in store.refresh().events] == [("merge", 1, 0)]
    assert_sound(store, sql)
    store.delete(bridge)
    assert [(e.kind, e.family, e.other) for e in store.refresh().events] == [("split", 2, 0)]
    assert store.membership().sizes == {0: 240, 2: 120}
    assert_sound(store, sql)


def test_weighted_linkage_splits_a_family_whose_middle_is_deleted(store, sql):
    points = np.vstack([line(0, 6, 0), line(20, 26, 1)])
    store.fit(points, linkage="weighted", n_families=2)
    store.delete(np.arange(100, 140))
    assert [event.kind for event in store.refresh().events] == ["split"]
    assert sorted(store.membership().sizes.values()) == [100, 100, 240]
    assert_sound(store, sql)


@pytest.mark.parametrize("seed", range(3))
def test_single_linkage_refreshed_is_one_fit_at_the_same_tau(store, sql, seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 4, (600, 2))
    settings = {"tau": 0.87, "n_neighbors": 4, "outliers": "none"}
    store.fit(points[:300], **settings)
    for start in range(300, 600, 60):
        store.insert(points[start : start + 60])
        store.delete(rng.choice(store.membership().ids, 25, replace=False))
        store.refresh()
        result = store.membership()
        assert families_of(result) == partition(
            WFR(**settings).fit_predict(points[result.ids]), result.ids
        )
    assert_sound(store, sql)


@on_sqlite
def test_entities_find_their_matches_and_others_stand_alone(store, sql):
    order = np.random.default_rng(0).permutation(len(THING))
    store.fit(OFFERS[order[:700]], grain="entities")
    for part in np.array_split(order[700:], 7):
        store.insert(OFFERS[part])
        store.refresh()
    assert ari(THING[order], store.membership().labels) > 0.97
    assert_sound(store, sql)


@on_sqlite
def test_near_copies_that_arrive_split_nothing(store, sql):
    topic = np.arange(120) % 4
    items = around(directions(4), topic, 0.8)
    labels = store.fit(items).labels
    item = np.arange(40).repeat(25)
    for part in np.array_split(np.arange(len(item)), 4):
        store.insert(around(items, item[part], 1e-4, seed=part[0]))
        assert store.refresh() == Refreshed()
    assert np.array_equal(store.membership().labels, [*labels, *labels[item]])
    assert_sound(store, sql)


def test_leaves_make_room_where_they_crowd(store, sql, monkeypatch):
    monkeypatch.setattr(leaves, "_ROOM", 8)
    points, _ = embeddings(200, centres=2)
    store.fit(points[:60])
    for start in range(60, 200, 35):
        store.insert(points[start : start + 35])
        store.refresh()
        for tau in (0.8, 0.9, 0.93):
            assert hierarchy_cut(sql, tau) == edge_components(sql, tau)
    positions = sql("SELECT position FROM wfr_hierarchy ORDER BY position")
    assert positions == [(at,) for at in range(200)]
    assert_sound(store, sql)


@pytest.mark.parametrize("in_the_background", [False, True])
def test_a_stream_into_an_empty_store_keeps_itself_current(
    store, sql, monkeypatch, in_the_background
):
    monkeypatch.setattr(upkeep, "_QUICK", 100 if in_the_background else 10**6)
    points, classes = embeddings(600, centres=6)
    order = np.argsort(classes // 2, kind="stable")
    assert (
        len(list(store.stream(list(enumerate(points[order])), batch_size=50, refresh=True))) == 600
    )
    store.refresh()
    assert partition(store.membership().labels) == partition(classes[order])
    assert {"refresh", "recluster"} < {
        action for (action,) in sql("SELECT action FROM wfr_revisions")
    }
    assert_sound(store, sql)


@pytest.mark.parametrize("changes", [{}, {"lean": False}, {"rebuild": True}, {"index": "flat"}])
def test_writers_finish_while_a_recluster_computes(url, store, sql, linkage, changes):
    points, classes = embeddings(700, centres=7)
    known, topic = points[classes > 0], points[classes == 0]
    store.fit(
        known[:540], index="hnsw", linkage=linkage, **({"tau": 0.6} if linkage == "single" else {})
    )
    store.insert(known[540:560])

    def write():
        with FamilyStore(url, timeout=0) as other:
            other.insert(np.vstack([known[560:], topic, known[:3]]))
            other.delete(list(range(10, 30)))
            born.extend(event.family for event in other.refresh().events)

    def meanwhile(stage, share):
        if stage == "Listing the levels":
            (thread := threading.Thread(target=write)).start()
            thread.join()

    born = []
    with watch(meanwhile):
        result = store.recluster(**changes)
    assert (len(result), result.events, result.sizes[born[0]]) == (683, (), 100)
    assert store.predict(topic[:5] + 0.01).labels.tolist() == born * 5
    assert store.refresh() == Refreshed()
    assert_sound(store, sql)


def test_a_recluster_that_is_overtaken_starts_again(url, store):
    points, _ = embeddings()
    store.fit(points)
    rounds = []

    def overtake(stage, share):
        if stage == "Listing the levels" and len(rounds) < 2:
            rounds.append(stage)
            with FamilyStore(url) as other, watch(lambda *_: None):
                other.fit(points[: 100 * len(rounds)], replace=True)

    with watch(overtake):
        assert len(store.recluster(n_families=9)) == 200
    assert (store.info().n_families, store.check()) == (9, [])


def test_after_a_slight_change_a_recluster_leaves_most_rows_as_they_are(store, sql):
    points, _ = embeddings(1030, centres=10)
    store.fit(points[:1000])
    store.insert(points[1000:])
    before = set(sql("SELECT * FROM wfr_edges"))
    store.recluster()
    assert len(before - set(sql("SELECT * FROM wfr_edges"))) <= 30
    assert all(store.families(level.tau).n_families == level.n_families for level in store.levels())
    assert_sound(store, sql)


def test_the_commands_refresh_and_recluster_only_when_due(cli, url, store):
    points, classes = embeddings(400, centres=5)
    store.fit(points[classes > 0])
    assert "No recluster is due" in cli("recluster", "--if-due", "--db", url).err
    assert "no settings" in cli("recluster", "--if-due", "--tau", 0.5, "--db", url, status=2).err
    store.insert(points[classes == 0][:15])
    printed = cli("refresh", "--json", "--db", url)
    assert (json.loads(printed.out)["moved"], "family 4 is born" in printed.err) == (15, True)
    store.insert(points[classes == 0][15:])
    assert "Published" in cli("recluster", "--if-due", "--db", url).err


@pytest.mark.parametrize(("imposed", "components"), [(False, 1), (True, 2)])
def test_old_families_that_an_imposed_level_has_parted_stay_apart(imposed, components):
    yes, no = np.ones(2, dtype=bool), np.zeros(2, dtype=bool)
    ties = csr_array([[0, 5.0], [5.0, 0]])
    region = Region(ties, np.full(2, 10.0), np.arange(2), yes, yes, no, no, imposed)
    assert len(set(settle(region, 0.5, False))) == components
