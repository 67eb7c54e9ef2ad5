import os
import signal
import subprocess
import sys
import sysconfig

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from helpers import dump, embeddings, families_of, partition

from wfr_graph import ClusterError, FamilyStore, InputError, Shards, watch
from wfr_graph.distributed import connect, search
from wfr_graph.distributed.partitions import Partitions

POINTS, CLASSES = embeddings(6000, centres=20)
POINTS[5000:5100], CLASSES[5000:5100] = POINTS[:100], CLASSES[:100]
NEIGHBORS = "SELECT id, neighbor FROM wfr_neighbors"


@pytest.fixture(scope="module")
def client():
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **place) as cluster,
        Client(cluster) as opened,
    ):
        yield opened


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / f"part{at}.npy" for at in range(3)]
    for path, part in zip(paths, np.split(POINTS, 3), strict=True):
        np.save(path, part)
    return paths


def test_it_gives_an_ordinary_store_with_nearly_the_exact_graph(
    client, store, sql, files, monkeypatch
):
    # A narrow fan makes the parcels pass through several rounds of sorting.
    monkeypatch.setattr(search, "_FAN", 3)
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
    frame[:2500].to_parquet(tmp_path / "a.parquet", row_group_size=1000)
    frame[2500:].to_parquet(tmp_path / "b.parquet")
    cli(
        "fit",
        "a.parquet",
        "b.parquet",
        "--id",
        "ref",
        "--db",
        "s.db",
        "--scheduler",
        client.scheduler.address,
    )
    with FamilyStore(tmp_path / "s.db") as store:
        assert families_of(store.membership()) == partition(CLASSES, frame["ref"])
        assert store.record("r4000").member.metadata == {"n": CLASSES[4000]}


@pytest.mark.parametrize("count", [1, 5, 3000])
def test_a_dask_array_uses_the_current_client(client, count):
    with FamilyStore(":memory:") as store:
        result = store.fit(da.from_array(POINTS[:count], chunks=(700, 20)), ids=range(5, count + 5))
        assert result.ids == list(range(5, count + 5))
        assert store.predict(POINTS[:count]).labels.tolist() == result.labels.tolist()


@pytest.mark.parametrize("url", ["sqlite"], indirect=True)
def test_a_worker_that_dies_changes_nothing(client, store, sql, files):
    labels = store.fit(files, scheduler=client).labels
    undisturbed, killed = sorted(sql(NEIGHBORS)), []
    victim = min(client.run(os.getpid).values())

    def kill(stage, share):
        if stage == "Finding neighbours" and share and not killed:
            killed.append(os.kill(victim, signal.SIGKILL))

    with watch(kill):
        again = store.fit(files, scheduler=client, replace=True)
    assert killed
    assert (partition(again.labels), sorted(sql(NEIGHBORS))) == (partition(labels), undisturbed)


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
