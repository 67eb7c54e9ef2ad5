"""Released stores and saved estimators keep opening."""

import pickle
import re
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy as sa
from freeze import FROZEN, restore
from helpers import embeddings, on_postgres
from people import people
from servers import plain_engine
from sklearn.base import clone

from wfr_graph import WFR, FamilyStore, StoreError
from wfr_graph.db.tables.schema import VERSIONS


@on_postgres
def test_a_role_that_may_not_upgrade_a_store_is_told_who_can(url, sql):
    restore(url, VERSIONS[0])
    sql("CREATE ROLE not_the_owner LOGIN IN ROLE pg_read_all_data, pg_write_all_data")
    with FamilyStore(sa.make_url(url).set(username="not_the_owner"), "single") as store:
        with pytest.raises(StoreError, match="migrate"):
            store.membership()
        assert sql("SELECT version_num FROM wfr_version") == [(VERSIONS[0],)]
        with FamilyStore(url) as owner:
            assert owner.migrate() == (VERSIONS[0], VERSIONS[-1])
        assert len(store) == 48


@pytest.mark.parametrize("version", VERSIONS)
def test_a_released_store_opens_whole_and_goes_on_working(url, sql, version):
    for collection, expected in restore(url, version).items():
        with FamilyStore(url, collection) as store:
            assert store.check() == []
            published = store.membership()
            assert (published.ids, published.labels.tolist()) == (
                expected["ids"],
                expected["labels"],
            )
            kinds = ["keep_apart", "move", "teach"] if version > VERSIONS[0] else []
            assert [each.kind for each in store.corrections()] == kinds
            assert store.record("r2").member.metadata == {"text": "é 2"}
            answer = store.insert([expected["r2"], np.add(expected["r2"], 1e-4)], ["r2", "new"])
            assert answer.labels.tolist() == [expected["labels"][2]] * 2
            store.refresh()
            assert store.recluster().labels[2] == expected["labels"][2]
            assert (len(store), store.check()) == (len(published) + 1, [])
            for made in store.corrections()[::-1]:
                store.undo(made)
            assert store.check() == []
    assert sql("SELECT family FROM wfr_families WHERE name = 'one'") == [(1,), (1,)]


@pytest.mark.parametrize("version", VERSIONS[3:])
def test_released_themes_and_linked_lists_go_on_working(url, version):
    restore(url, version)
    with FamilyStore(url, "themed") as store:
        (moved,), before = store.corrections(), store.themes()
        store.recluster()
        assert (store.themes(), store.check()) == (before, [])
        assert [s.theme for s in store.summaries() if s.family in moved.families] == [0]
        assert sorted(theme.name or "" for theme in before) == ["", "", "first"]
    with FamilyStore(url, "linked") as store:
        later = people(40, 10)[0][48:].assign(source="theirs")
        assert store.insert(later).nearest == [8, 9]
        store.refresh()
        assert (store.recluster().n_families, store.check()) == (40, [])


def test_a_store_of_the_first_release_gains_all_that_is_new(url, sql):
    for collection, expected in restore(url, VERSIONS[0]).items():
        with FamilyStore(url, collection) as store:
            assert {
                each.family: each.size for each in store.summaries()
            } == store.membership().sizes
            assert {member.time for member in store.members()} == {None}
            assert (store.trends(), store.expire("1s")) == ([], 0)
            made = store.merge("one", 0)
            store.refresh()
            store.recluster()
            assert store.record("r2").member.family == (1 if expected["labels"][2] < 2 else 2)
            store.undo(made)
            assert (store.check(), store.corrections()) == ([], [])


@pytest.mark.parametrize("version", VERSIONS[:2])
@pytest.mark.parametrize("fixed", [False, True])
def test_a_store_of_another_weighting_goes_on_from_its_families(url, sql, version, fixed):
    expected = restore(url, version)["weighted"]
    for column in ("requested", "settings")[: 2 * fixed]:
        fixing = f"""replace({column}, '"tau": "auto"', '"tau": 0.97')"""
        sql(f"UPDATE wfr_collections SET {column} = {fixing}")
    with FamilyStore(url, "weighted") as store:
        old = np.append(expected["labels"], store.insert([np.add(expected["r2"], 0.01)]).labels)
        store.refresh()
        assert np.array_equal(store.membership().labels[old >= 0], old[old >= 0])
        info = store.info()
        assert (info.settings["criterion"], "weighting" in info.settings) == ("consensus", False)
        assert info.settings["tau"] == (info.tau if fixed else "auto")
        assert np.array_equal(store.recluster().labels[old >= 0], old[old >= 0])
        assert store.check() == []


def test_a_saved_estimator_of_another_weighting_gets_the_tau_nearest_to_its_families():
    points = embeddings()[0]
    state = WFR().fit(points).__getstate__() | {"_format": 3, "tau": 0.99, "weighting": "gap"}
    state["_model"]["settings"] = state["_model"]["settings"] | {"weighting": "gap"}
    (loaded := WFR.__new__(WFR)).__setstate__(state)
    assert np.array_equal(clone(loaded).fit_predict(points), loaded.labels_)


_KILLED_MIGRATION = """
import os, signal, sys
import sqlalchemy as sa
from wfr_graph import FamilyStore

@sa.event.listens_for(sa.Engine, "after_cursor_execute")
def die(connection, cursor, statement, *rest):
    if sys.argv[2] in statement:
        os.kill(os.getpid(), signal.SIGKILL)

FamilyStore(sys.argv[1]).migrate()
"""


def test_a_migration_that_is_killed_leaves_the_old_store(url, sql):
    def everything():
        inspector = sa.inspect(plain_engine(url))
        names = inspector.get_table_names() + inspector.get_view_names()
        return {name: sorted(map(repr, sql(f"SELECT * FROM {name}"))) for name in names}

    restore(url, VERSIONS[0])
    before = everything()
    for statement in ("UPDATE wfr_links", "wfr_version SET"):
        done = subprocess.run(
            [sys.executable, "-c", _KILLED_MIGRATION, url, statement], check=False
        )
        assert (done.returncode, everything()) == (-signal.SIGKILL, before)
    with FamilyStore(url, "weighted") as store:
        assert (len(store), store.check()) == (48, [])


def test_every_package_is_shipped():
    root = Path(__file__).parents[1]
    listed = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent.relative_to(root) for path in root.glob("wfr_graph/**/*.py")}
    assert {".".join(folder.parts) for folder in folders} <= set(listed)


@pytest.mark.parametrize("path", sorted(FROZEN.glob("estimators-*.pickle")), ids=lambda p: p.stem)
def test_a_saved_estimator_of_any_release_loads_and_predicts_as_it_did(path):
    *fitted, (unfitted, _, _) = pickle.loads(path.read_bytes())
    assert unfitted.get_params() == WFR(tau=0.5).get_params()
    for estimator, queries, expected in fitted:
        assert {-1, 0, 1, 2} == set(expected)
        assert estimator.predict(queries).tolist() == expected
        assert pickle.loads(pickle.dumps(estimator)).predict(queries).tolist() == expected
        assert len(clone(estimator).fit_predict(queries)) == len(queries)


def test_a_pickle_names_no_class_of_ours_but_the_estimator():
    saved = pickle.dumps(WFR().fit(np.eye(40)), protocol=2)
    assert re.findall(rb"wfr_graph[\w.]*\n\w+", saved) == [b"wfr_graph.estimator\nWFR"]
