import resource
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy as sa
from helpers import dump, embeddings, on_postgres

from wfr_graph import FamilyStore, StoreError, watch
from wfr_graph.store.core import open_index

POINTS, _ = embeddings(400)

WRITER = """
import sys, numpy as np, wfr_graph
url, name = sys.argv[1:]
rng = np.random.default_rng(int(name))
with wfr_graph.FamilyStore(url) as store:
    for step in range(10):
        store.insert(rng.normal(size=(5, 48)), [f"{name}-{step}-{row}" for row in range(5)])
        store.delete([f"{name}-{step}-0"])
    store.recluster()
"""


def test_kill_9_loses_and_doubles_nothing(url):
    script = Path(__file__).parents[2] / "scripts" / "kill_test.py"
    run = subprocess.run(
        [sys.executable, script, url, "--kills", "5"], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert "5 kills" in run.stdout


def test_four_writers_and_a_reader_lose_nothing(url, store):
    store.fit(POINTS[:100], linkage="single")
    writers = [subprocess.Popen([sys.executable, "-c", WRITER, url, str(n)]) for n in range(4)]
    while any(writer.poll() is None for writer in writers):
        assert store.check() == []
        store.predict(POINTS[100:105])
        time.sleep(0.3)
    assert [writer.returncode for writer in writers] == [0] * 4
    assert len(set(store.membership().ids)) == len(store) == 100 + 4 * 40
    assert store.check() == []


@pytest.mark.parametrize("index", ["flat", "hnsw"])
def test_threads_share_one_handle_and_a_small_pool(url, index):
    engine = sa.create_engine(url, pool_size=2, max_overflow=0, pool_timeout=10)
    store = FamilyStore(engine)
    store.fit(POINTS[:100], index=index)

    def work(start):
        for row in range(start, start + 10):
            (id_,) = store.insert(POINTS[[row]]).ids
            assert store.predict(POINTS[[row]] + 1e-3).nearest == [id_]

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(100, 140, 10)))
    assert store.membership().ids == list(range(140))
    engine.dispose()


def test_a_writer_blocks_other_writers_and_no_reader(url, store):
    before = store.fit(POINTS).labels
    writing, done = threading.Event(), threading.Event()

    def pause(stage, share):
        if stage == "Committing":
            writing.set()
            done.wait(60)

    def recluster():
        with watch(pause):
            store.recluster(n_families=50)

    with ThreadPoolExecutor(1) as pool, FamilyStore(url, timeout=0.2) as other:
        future = pool.submit(recluster)
        writing.wait(60)
        try:
            for handle in (store, other):
                assert np.array_equal(handle.membership().labels, before)
                assert np.array_equal(handle.predict(POINTS).labels, before)
            with pytest.raises(StoreError, match="Another writer"):
                other.delete([0])
        finally:
            done.set()
        future.result()
        assert other.membership().n_families == 50


def test_a_full_disk_is_a_clear_error_and_leaves_no_trace(tmp_path):
    engine = sa.create_engine(f"sqlite:///{tmp_path}/store.db", poolclass=sa.StaticPool)
    with FamilyStore(engine) as store:
        store.fit(POINTS[:50])
        with engine.connect() as connection:
            connection.exec_driver_sql("PRAGMA max_page_count = 1")
        with pytest.raises(StoreError, match="disk is full"):
            store.insert(POINTS[50:])
        assert max(store.predict(POINTS[50:]).nearest) < len(store) == 50
        with engine.connect() as connection:
            connection.exec_driver_sql("PRAGMA max_page_count = 1000000")
        assert store.insert(POINTS[50:]).ids[0] == 50
        assert store.check() == []


def test_a_commit_that_the_disk_refuses_leaves_no_trace(tmp_path):
    with FamilyStore(tmp_path / "store.db") as store:
        store.fit(POINTS[:50], index="hnsw")
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
        try:
            with pytest.raises(StoreError, match="disk"):
                store.insert(POINTS[50:])
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            signal.signal(signal.SIGXFSZ, handler)
        assert max(store.predict(POINTS[50:]).nearest) < len(store) == 50


@on_postgres
@pytest.mark.parametrize("moment", ["Inserting", "Storing vectors"])
def test_a_dropped_connection_is_a_clear_error_and_the_handle_recovers(store, sql, moment):
    def hang_up(stage=moment, share=None):
        if stage == moment:
            sql(
                "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity "
                "WHERE datname = current_database() AND pid <> pg_backend_pid()"
            )

    store.fit(POINTS[:50])
    before = dump(sql)
    with watch(hang_up), pytest.raises(StoreError, match="try again"):
        store.insert(POINTS[50:])
    assert dump(sql) == before
    hang_up()
    assert store.insert(POINTS[50:]).ids[0] == 50
    assert store.check() == []


@pytest.fixture
def builds(monkeypatch):
    calls, build = [], open_index.build_index
    monkeypatch.setattr(open_index, "build_index", lambda *a: calls.append(1) or build(*a))
    return calls


def test_a_sound_cache_is_caught_up_and_never_rebuilt(url, store, builds):
    store.fit(POINTS[:300], index="hnsw")
    store.insert(POINTS[300:])
    store.delete([0])
    store.recluster()
    with FamilyStore(url) as other:
        nearest = other.predict(POINTS + 1e-3).nearest
    assert nearest[0] != 0
    assert nearest[1:] == list(range(1, 400))
    assert builds == []


@pytest.mark.parametrize("damage", ["missing", "truncated", "zeroed", "of another fit"])
def test_an_unsound_cache_is_rebuilt(url, store, tmp_path, builds, damage):
    store.fit(POINTS[::-1], index="hnsw")
    (cache,) = (tmp_path / "cache").iterdir()
    earlier = cache.read_bytes()
    store.fit(POINTS, index="hnsw", replace=True)
    data = cache.read_bytes()
    cache.unlink()
    if damage != "missing":
        zeroed = data[:-30_000] + bytes(20_000) + data[-10_000:]
        cache.write_bytes({"truncated": data[:999], "zeroed": zeroed}.get(damage, earlier))
    for _ in range(2):
        with FamilyStore(url) as other:
            assert other.predict(POINTS + 1e-3).nearest == list(range(400))
    assert builds == [1]


def test_a_restored_backup_does_not_trust_the_cache_of_the_lost_future(tmp_path):
    path, backup = tmp_path / "store.db", tmp_path / "backup.db"
    with FamilyStore(path) as store:
        store.fit(POINTS[:100], index="hnsw")
    shutil.copy(path, backup)
    with FamilyStore(path) as store:
        store.insert(embeddings(600, seed=1)[0])
    with FamilyStore(backup) as store:
        store.insert(POINTS[100:])
    shutil.copy(backup, path)
    with FamilyStore(path) as store:
        assert store.predict(POINTS + 1e-3).nearest == list(range(400))


REPAIRABLE = [
    "UPDATE wfr_points SET family = (family + 1) % 6 WHERE point = 5",
    "UPDATE wfr_points SET family = -1 WHERE family = 2",
    "UPDATE wfr_points SET family = 99 WHERE point = 65",
    "DELETE FROM wfr_points WHERE point = 5",
    "DELETE FROM wfr_edges WHERE source = 5 OR target = 5",
    "DELETE FROM wfr_edges WHERE source = 65",
    "UPDATE wfr_edges SET score = score / 2 WHERE source = 5 OR target = 5",
    "UPDATE wfr_edges SET resemblance = 0",
    "INSERT INTO wfr_edges VALUES ('default', 0.99, 1, 9999, 0.5)",
    "INSERT INTO wfr_edges VALUES ('default', 0.99, 1, 2, 0.5)",
    "DELETE FROM wfr_links WHERE point = 5",
    "UPDATE wfr_family_rows SET size = size + 1",
    "DELETE FROM wfr_family_rows WHERE family = 0",
    "DELETE FROM wfr_vertices WHERE vertex = 5",
    "UPDATE wfr_vertices SET point = 6 WHERE vertex = 5",
    "UPDATE wfr_vertices SET measures = neighbors WHERE vertex = 5",
    "UPDATE wfr_vertices SET neighbors = (SELECT neighbors FROM wfr_vertices WHERE vertex = 1) "
    "WHERE vertex = 0",
]
BEYOND_REPAIR = [
    "DELETE FROM wfr_vectors WHERE vertex = 5",
    "UPDATE wfr_vectors SET vector = substr(vector, 5) WHERE vertex = 5",
    "UPDATE wfr_vectors SET vector = (SELECT vector FROM wfr_vectors WHERE vertex = 1) "
    "WHERE vertex = 0",
]


def test_check_catches_damage_and_its_remedy_works(store, sql, linkage):
    for damage in REPAIRABLE + BEYOND_REPAIR:
        if len(store):
            store.drop()
        store.fit(POINTS[:60], linkage=linkage)
        store.insert(POINTS[200:210])
        sql(damage)
        remedies = " ".join(problem.remedy for problem in store.check())
        assert ("rebuild=True" if damage in REPAIRABLE else "backup") in remedies, damage
        if damage in REPAIRABLE:
            store.recluster(rebuild=True)
            assert store.check() == [], damage
