import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import sharded

from wfr_graph.distributed import search, shuffle, workers


@pytest.fixture(scope="module")
def client():
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1 hour"}),
        LocalCluster(n_workers=2, threads_per_worker=1, **place) as cluster,
        Client(cluster) as opened,
    ):
        yield opened


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / f"part{at}.npy" for at in range(3)]
    for path, part in zip(paths, np.split(sharded()[0], 3), strict=True):
        np.save(path, part)
    return paths


@pytest.fixture
def as_if_large(monkeypatch):
    """Several partitions and blocks, and a fan so narrow that parcels are sorted twice."""
    monkeypatch.setattr(workers, "SMALL", 45_000)
    monkeypatch.setattr(search, "_PARTITION_BYTES", 2_500_000)
    monkeypatch.setattr(shuffle, "_FAN", 3)
