"""Following single records through `wfr_moves`, and how long the logs are kept."""

import numpy as np
import pytest
from freeze import restore
from helpers import embeddings, replayed

from wfr_graph import WFR, FamilyStore
from wfr_graph.db.tables import history

POINTS, CLASSES = embeddings(900)


def labels(store):
    published = store.membership()
    return dict(zip(map(str, published.ids), published.labels.tolist(), strict=True))


def test_each_change_of_a_family_is_one_move(store, sql):
    old = store.fit(POINTS[:100]).labels
    other = np.flatnonzero(CLASSES[0] != CLASSES)[0]
    store.insert(POINTS[[other, 1]] + 0.01, [0, 1], replace=True)
    store.delete([2])
    moves = sql("SELECT revision, id, old_family, new_family FROM wfr_moves WHERE revision > 1")
    assert sorted(moves) == [(2, "0", old[0], old[other]), (3, "2", old[2], None)]
    store.fit(POINTS[50:200], range(50, 200), replace=True)
    assert replayed(sql) == labels(store)


@pytest.fixture
def short_logs(monkeypatch):
    monkeypatch.setattr(history, "_LEAST_KEPT", 50)
    monkeypatch.setattr(history, "_SLACK", 10)


def test_the_logs_stop_growing_and_say_from_where_they_are_whole(
    url, store, sql, short_logs, linkage
):
    store.fit(POINTS[:100], linkage=linkage)
    seen = {1: labels(store)}
    with FamilyStore(url) as idle:
        idle.predict(POINTS[:1])
        for start in range(100, 500, 20):
            store.insert(POINTS[start : start + 20])
            store.delete(range(start - 100, start - 80))
            store.refresh()
            seen[store.info().revision] = labels(store)
        assert min(idle.predict(POINTS[:50]).nearest) >= 400
    ((revision, after),) = sql("SELECT revision, logged_after FROM wfr_history")
    assert revision == max(seen) > after > 40
    for since in (at for at in seen if at >= after):
        assert replayed(sql, since=since, start=seen[since]) == labels(store)
    for table, most in {"moves": 260, "revisions": 25, "traces": 25, "events": 25}.items():
        assert sql(f"SELECT count(*) FROM wfr_{table}")[0][0] < most


def test_a_refresh_that_the_logs_no_longer_reach_still_gives_the_right_families(store, short_logs):
    points = np.random.default_rng(0).uniform(0, 3, (500, 2))
    settings = {"tau": 0.85, "outliers": "none"}
    store.fit(points[:100], **settings)
    for start in range(100, 500, 50):
        store.insert(points[start : start + 50])
        store.delete(range(start - 100, start - 50))
    store.refresh()
    assert store.membership().n_families == WFR(**settings).fit(points[400:]).n_families_ > 1


def test_a_released_store_is_refreshed_and_logs_its_moves_from_the_upgrade_on(url, sql):
    for name, expected in restore(url, "0001").items():
        with FamilyStore(url, name) as store:
            start, revision = labels(store), store.info().revision
            query = "SELECT logged_after FROM wfr_history WHERE collection = :c"
            assert sql(query, c=name) == [(revision,)]
            store.insert([np.add(expected["r2"], 1e-3)], ["new"])
            store.refresh()
            assert replayed(sql, name, revision, start) == labels(store)
            assert (store.info().changed_since_refresh, store.check()) == (0, [])
