"""Measures the distributed fit on worker processes of this machine. Needs the `dask` extra.

scripts/benchmark distributed FOLDER [--only quality scaling]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from distributed import LocalCluster

from benchmarks.data import (
    all_embeddings,
    apart,
    embedding_names,
    embeddings,
    generated,
    peak_bytes,
    print_table,
    recall,
    stages,
    timed,
)
from wfr_graph import WFR, FamilyStore

WORKER_BYTES = 700 * 10**6


def cluster_of(workers: int) -> LocalCluster:
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 40}
    return LocalCluster(n_workers=workers, threads_per_worker=1, memory_limit=WORKER_BYTES, **place)


def save_shards(vectors: np.ndarray, scratch: Path) -> list[Path]:
    files = [scratch / f"shard-{at}.npy" for at in range(4)]
    for file, part in zip(files, np.array_split(vectors, 4), strict=True):
        np.save(file, part)
    return files


def quality(folder: Path, scratch: Path) -> None:
    from sklearn.metrics import adjusted_rand_score

    rows, url = [], f"sqlite:///{scratch}/store.db"
    with cluster_of(2) as cluster, FamilyStore(url) as store:
        for name in embedding_names(folder):
            vectors, classes = embeddings(folder, name, 0)
            spread = store.fit(
                save_shards(vectors, scratch), scheduler=cluster, replace=True
            ).labels
            rows.append(
                [
                    name,
                    *(
                        adjusted_rand_score(classes, x)
                        for x in (WFR().fit_predict(vectors), spread)
                    ),
                ]
            )
        vectors = all_embeddings(folder)
        store.fit(save_shards(vectors, scratch), scheduler=cluster, replace=True)
    print_table(
        "ARI",
        ["set", "local", "two workers"],
        [*rows, ["mean", *np.mean([row[1:] for row in rows], axis=0)]],
    )
    print(f"\nNeighbour recall on all the sets together: {recall(vectors, url):.3f}")


def _client(files: list[Path], address: str, path: Path) -> list[float]:
    with FamilyStore(path) as store, stages(path.stem):
        return [timed(store.fit, files, scheduler=address), peak_bytes() / 1e6]


def scaling(folder: Path, scratch: Path) -> None:
    rows = []
    for count, workers in ((100_000, 1), (100_000, 2), (1_000_000, 2)):
        vectors, path = generated(count), scratch / f"{count}-on-{workers}.db"
        with cluster_of(workers) as cluster:
            measured = apart(
                _client, save_shards(vectors, scratch), cluster.scheduler_address, path
            )
        (index,) = scratch.glob(f"{path.name}-wfr/*.index")
        sizes = (size / 1e6 for size in (vectors.nbytes, path.stat().st_size, index.stat().st_size))
        rows.append([count, workers, *measured, *sizes, recall(vectors, f"sqlite:///{path}", 200)])
    header = [
        "vectors",
        "workers",
        "seconds",
        "client's peak MB",
        "vectors MB",
        "database MB",
        "index MB",
        "recall",
    ]
    print_table(f"Generated embeddings, {WORKER_BYTES // 10**6} MB a worker", header, rows)


def main() -> None:
    by_name = {"quality": quality, "scaling": scaling}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=by_name, default=list(by_name))
    options = parser.parse_args()
    for name in options.only:
        with tempfile.TemporaryDirectory() as scratch:
            by_name[name](options.folder, Path(scratch))
