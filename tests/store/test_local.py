"""Routine work costs what the change costs. SQLite counts its own steps, so nothing is timed."""

import numpy as np
import pytest
import sqlalchemy as sa
from helpers import embeddings, on_sqlite

from wfr_graph import FamilyStore
from wfr_graph.store.lookup import explain
from wfr_graph.store.records import delete


def steps_of_each(count, linkage):
    engine, steps = sa.create_engine("sqlite://", poolclass=sa.StaticPool), []
    points, classes = embeddings(count + 30, centres=count // 50, spread=0.3)
    kin = np.flatnonzero(classes[:count] == classes[0])[-1]
    with FamilyStore(engine) as store, engine.connect() as reader:
        settings = {"tau": 0.8, "outliers": "none"} if linkage == "single" else {}
        store.fit(points[:count], linkage=linkage, index="hnsw", **settings)
        raw = reader.connection.driver_connection
        raw.set_progress_handler(lambda: steps.append(1), 20)

        def move_as_seen():
            with store.as_seen(store.info().revision - 1):
                store.move([7], store.record(7).member.family)

        work = {
            "insert": lambda: store.insert(points[count : count + 20]),
            "replace": lambda: store.insert(points[-10:], range(20, 30), replace=True),
            "delete": lambda: store.delete(range(10, 20)),
            "refresh": store.refresh,
            "explain": lambda: (store.explain(0, kin), store.explain(1, 2)),
            "show": lambda: (store.record(3), store.members(family=1)),
            "within": lambda: store.within([3, 4], since="1d"),
            "move": lambda: store.move([5], store.record(6).member.family, spread=True),
            "merge": lambda: store.merge(2, 3),
            "split": lambda: store.split(4),
            "teach": lambda: store.teach({0: "a", 1: "a"}),
            "undo": lambda: store.undo(4),
            "corrected": lambda: (store.insert(points[-20:] + 0.1), store.delete(range(30, 40))),
            "seen": move_as_seen,
            "info": lambda: (store.info(), store.levels()),
            "sizes": lambda: raw.execute(
                "SELECT size FROM wfr_families WHERE collection = 'default' AND family = 1"
            ).fetchall(),
        }
        counted = {}
        for name, call in work.items():
            steps.clear()
            call()
            counted[name] = len(steps) + 20
    return counted


def test_eight_times_the_records_take_about_the_same_steps(linkage, monkeypatch):
    monkeypatch.setattr(explain, "_SMALL", 500)
    monkeypatch.setattr("wfr_graph.db.tables.leaves._NEARBY", 100)
    monkeypatch.setattr(delete, "_LISTS_FOR_A_SEARCH", 0)
    small, large = steps_of_each(1000, linkage), steps_of_each(8000, linkage)
    assert {name: large[name] for name in small if large[name] > 1.7 * small[name]} == {}, small


@on_sqlite
def test_a_search_explains_as_the_whole_graph_does(store, monkeypatch):
    points, _ = embeddings(330, centres=4, spread=1.6)
    store.fit(points[:300], n_neighbors=6)
    store.insert(points[300:])
    pairs = np.random.default_rng(0).integers(260, 330, size=(25, 2)).tolist()
    whole = [store.explain(*pair) for pair in pairs]
    monkeypatch.setattr(explain, "_SMALL", 320)
    monkeypatch.setattr("wfr_graph.db.tables.leaves._NEARBY", 20)
    for (a, b), expected in zip(pairs, whole, strict=True):
        found = store.explain(a, b)
        assert (found.parting_tau, found.path[:1], found.path[-1:]) == (
            expected.parting_tau,
            [a],
            [b],
        )
        for here, there in zip(found.path, found.path[1:], strict=False):
            listed = {(x, n.member.id) for x in (here, there) for n in store.record(x).neighbors}
            assert listed & {(here, there), (there, here)}


@pytest.mark.parametrize("index", ["flat", "kd_tree", "hnsw"])
def test_a_delete_finds_the_lists_that_name_a_record_by_searching(store, sql, monkeypatch, index):
    monkeypatch.setattr(delete, "_LISTS_FOR_A_SEARCH", 0)
    store.fit(embeddings(300)[0], index=index)
    for start in range(0, 100, 10):
        store.delete(range(start, start + 10))
    assert (sql("SELECT count(*) FROM wfr_neighbors"), store.check()) == ([(200 * 20,)], [])


def test_a_list_that_an_approximate_delete_missed_is_only_one_short(store, monkeypatch):
    points, _ = embeddings(300)
    old = store.fit(points[:290], index="hnsw").labels
    gone = store.record(0).neighbors[0].member.id
    monkeypatch.setattr(delete, "_listing", lambda tx, state, index, dead: dead)
    store.delete([gone])
    assert len(store.record(0).neighbors) == 19
    assert store.family(int(old[0])).size == (old == old[0]).sum() - 1
    store.insert(points[290:])
    store.refresh()
    assert (store.check(), store.recluster().moved, store.check()) == ([], 0, [])
