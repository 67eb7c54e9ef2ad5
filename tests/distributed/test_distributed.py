import subprocess
import sys
import sysconfig

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from helpers import clustered, dump, families_of, on_sqlite, partition, sharded

from wfr_graph import ClusterError, FamilyStore, InputError, Shards, watch
from wfr_graph.distributed import connect
from wfr_graph.distributed.search import Partitions
from wfr_graph.distributed.workers import Workers

POINTS, CLASSES = sharded()
NEIGHBORS = "SELECT id, neighbor FROM wfr_neighbors"


@pytest.mark.usefixtures("as_if_large")
@on_sqlite
def test_it_gives_an_ordinary_store_with_nearly_the_exact_graph(client, store, sql, files):
    store.fit(POINTS, index="flat")
    exact = set(sql(NEIGHBORS))
    result = store.fit(files, scheduler=client, replace=True)
    assert len(exact & set(sql(NEIGHBORS))) > 0.97 * len(exact)
    assert families_of(result) == partition(CLASSES)
    assert (store.info().n_distinct, store.info().settings["index"]) == (5900, "compressed")
    assert store.insert(POINTS[:50] + 1e-3).nearest == list(range(50))
    store.delete([0])
    store.refresh()
    store.merge(*list(result.sizes)[:2])
    assert store.recluster().n_families == 19
    assert store.check() == []


def test_parquet_from_the_command_line(client, cli, tmp_path):
    frame = pd.DataFrame({"ref": [f"r{n}" for n in range(6000)], "v": list(POINTS), "n": CLASSES})
    frame["day"] = ["03/04/2026"] * 5999 + ["25/04/2026"]
    frame[:2500].to_parquet(tmp_path / "a.parquet", row_group_size=1000)
    frame[2500:].to_parquet(tmp_path / "b.parquet")
    cli(
        "fit",
        "a.parquet",
        "b.parquet",
        "--id",
        "ref",
        "--time-field=day",
        "--db",
        "s.db",
        "--scheduler",
        client.scheduler.address,
    )
    with FamilyStore(tmp_path / "s.db") as store:
        assert families_of(store.membership()) == partition(CLASSES, frame["ref"])
        assert store.record("r4000").member.metadata == {"n": CLASSES[4000], "day": "03/04/2026"}
        assert str(store.record("r0").member.time).startswith("2026-04-03")


@pytest.mark.parametrize("count", [1, 5, 3000])
def test_a_dask_array_uses_the_current_client(client, count):
    with FamilyStore(":memory:") as store:
        result = store.fit(da.from_array(POINTS[:count], chunks=(700, 20)), ids=range(5, count + 5))
        assert result.ids == list(range(5, count + 5))
        assert store.predict(POINTS[:count]).labels.tolist() == result.labels.tolist()


def test_a_fit_of_one_partition_writes_what_a_local_one_does(client, store, sql, files):
    found = []
    for how in ({"vectors": POINTS}, {"vectors": files, "scheduler": client}):
        store.fit(**how, metadata=[{"n": int(n)} for n in CLASSES])
        found.append(clustered(sql))
        store.drop()
    assert found[0] == found[1]


def test_a_failed_fit_leaves_the_collection_as_it_was(client, store, sql, files):
    store.fit(POINTS[:50])
    before = dump(sql)

    def spoil(stage, share):
        if stage == "Storing vectors":
            np.save(files[2], POINTS[:2000])

    with watch(spoil), pytest.raises(InputError, match="changed while"):
        store.fit(Shards(files), scheduler=client, replace=True)
    np.save(files[1], np.where(np.arange(2000)[:, None] == 7, np.nan, POINTS[:2000]))
    with pytest.raises(InputError, match=r"part1.npy: NaN.* row 7"):
        store.fit(files, scheduler=client, replace=True)
    with pytest.raises(InputError, match=r"A worker cannot read.*nowhere.npy"):
        store.fit(["nowhere.npy"], scheduler=client, replace=True)
    assert dump(sql) == before


def test_a_crowded_cell_is_cut_into_slabs_that_cover_it():
    cells = np.array([[0, 1]] * 1000 + [[0, 2]] * 10)
    places = np.random.default_rng(0).random(1010)
    rows, partitions = Partitions.of(cells, places, most=300).holding(cells, places)
    assert np.bincount(partitions).max() == 300
    assert np.bincount(rows).min() >= 2


def test_an_unreachable_scheduler_and_a_worker_without_the_package(files, monkeypatch, tmp_path):
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with FamilyStore(":memory:") as store:
        with LocalCluster(n_workers=0, **place) as cluster:
            address = cluster.scheduler_address
            flags = ["--no-nanny", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
            # Without the site module, Python finds Dask by this path but not an editable install.
            worker = subprocess.Popen(
                [sys.executable, "-S", "-m", "distributed.cli.dask_worker", address, *flags],
                env={"PYTHONPATH": sysconfig.get_path("purelib")},
                cwd=tmp_path,
            )
            try:
                with pytest.raises(ClusterError, match="cannot import it"):
                    store.fit(files, scheduler=address)
            finally:
                worker.kill()
                worker.wait()
        monkeypatch.setattr(connect, "_CONNECT_SECONDS", 0.5)
        with pytest.raises(ClusterError, match="Cannot reach"):
            store.fit(files, scheduler=address)


@pytest.mark.usefixtures("as_if_large")
@on_sqlite
def test_a_recluster_keeps_ids_names_and_corrections_as_a_local_one_does(client, store):
    first = store.fit(POINTS[:5500], index="hnsw")
    a, b, c = list(first.sizes)[:3]
    store.name(c, "kept")
    store.merge(a, b)
    store.teach({7: "seven"})
    store.insert(POINTS[5500:])
    store.delete(range(200, 230))
    for how in ({"lean": False}, {}):
        expected = store.recluster(dry_run=True, **how)
        found = store.recluster(scheduler=client, dry_run=bool(how), **how)
        assert (found.labels.tolist(), found.tau) == (expected.labels.tolist(), expected.tau)
        assert found.confidence.tolist() == expected.confidence.tolist()

    def write_meanwhile(stage, share):
        if stage == "Listing the levels":
            with FamilyStore(store.location) as other:
                other.delete([300])
                other.insert(POINTS[300:301] + 1e-2, ["late"])

    with watch(write_meanwhile):
        again = store.recluster(scheduler=client, n_neighbors=25)
    assert again.labels[-1] == first.labels[300] or first.labels[300] == b
    assert (again.n_families, store.members(family="kept")[0].family, store.check()) == (19, c, [])


def test_a_script_starts_its_own_workers_under_a_budget(files, tmp_path):
    (tmp_path / "job.py").write_text(
        "import sys, wfr_graph\n"
        "with wfr_graph.FamilyStore('s.db') as store:\n"
        "    print(store.fit(sys.argv[1:], scheduler='local', memory='1GB').n_families)\n"
    )
    done = subprocess.run(
        [sys.executable, "job.py", *files], cwd=tmp_path, capture_output=True, check=False
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, b"20\n", b"")
    with FamilyStore(tmp_path / "s.db") as store:
        for memory, problem in (("8", "unit missing"), ("lots", "such as 8GB")):
            with pytest.raises(InputError, match=problem):
                store.recluster(scheduler="local", memory=memory)
        with pytest.raises(InputError, match="scheduler='local'"):
            store.recluster(memory="2GB")
    with pytest.raises(InputError, match="need a memory budget of"):
        Workers(None, 1, 1e9, 4e9).require_room(10**7)
