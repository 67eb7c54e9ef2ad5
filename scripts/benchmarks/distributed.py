"""Measures fits and reclusters on worker processes of this machine. Needs the `dask` extra.

scripts/benchmark distributed FOLDER [--only quality scaling] [--sizes 200000 800000]
                                     [--database SQLite] [--fit-only]
"""

import argparse
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np
import psutil
from distributed import Client, LocalCluster
from sqlalchemy import make_url

from benchmarks.data import (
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
from benchmarks.routine import database
from wfr_graph import FamilyStore
from wfr_graph.distributed import local, search, workers

BUDGET = "4.5GB"
ARRIVING = 1000


def save_shards(vectors: np.ndarray, scratch: Path) -> list[Path]:
    files = [scratch / f"shard-{at}.npy" for at in range(4)]
    for file, part in zip(files, np.array_split(vectors, 4), strict=True):
        np.save(file, part)
    return files


def quality(options: argparse.Namespace, scratch: Path) -> None:
    """These sets would be one partition and one block, so they are also cut as large ones are."""
    from sklearn.metrics import adjusted_rand_score

    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 40}
    rows, url, usual = [], f"sqlite:///{scratch}/store.db", (workers.SMALL, search._PARTITION_BYTES)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **place) as dask,
        FamilyStore(url) as store,
    ):
        for name in embedding_names(options.folder, nested=False):
            vectors, classes = embeddings(options.folder, name, 0)
            files = save_shards(vectors, scratch)
            workers.SMALL, search._PARTITION_BYTES = usual
            found = [
                store.fit(vectors, replace=True),
                store.fit(files, scheduler=dask, replace=True),
            ]
            workers.SMALL, search._PARTITION_BYTES = 5 * len(vectors), vectors.nbytes // 2
            found.append(store.fit(files, scheduler=dask, replace=True))
            share = recall(vectors, url, 200)
            found += [store.recluster(lean=False, dry_run=True, scheduler=s) for s in (None, dask)]
            rows.append([name, *(adjusted_rand_score(classes, f.labels) for f in found), share])
    header = ["local fit", "on Dask", "cut up", "local recluster", "cut up", "recall, cut up"]
    mean = ["mean", *np.mean([row[1:] for row in rows], axis=0)]
    print_table("ARI", ["set", *header], [*rows, mean])


class Together(threading.Thread):
    """Watches the memory and the processor time of some processes and their descendants."""

    def __init__(self, *roots: psutil.Process) -> None:
        super().__init__(daemon=True)
        self._roots, self.peak, self.seconds = roots, 0, dict[int, float]()
        self.over = False
        self.start()

    def run(self) -> None:
        while not self.over:
            total = 0
            for root in self._roots:
                for each in (root, *root.children(recursive=True)):
                    with suppress(psutil.Error):
                        memory = each.memory_info()
                        # Mapped files and the server's buffers are not counted for each process.
                        total += memory.rss - memory.shared
                        self.seconds[each.pid] = sum(each.cpu_times()[:2])
            self.peak = max(self.peak, total)
            time.sleep(0.5)


def _client(
    work: Callable[..., object], url: str, scratch: Path, cluster: dict[str, object]
) -> tuple[float, float, float, float]:
    with (
        Client(**cluster) if cluster else nullcontext("local") as scheduler,
        FamilyStore(url, cache_dir=scratch) as store,
        stages(work.__name__) as spent,
    ):
        seconds = timed(work, store, scratch, scheduler)
    waiting = sum(spent[name] for name in ("Publishing", "Labelling the families", "Committing"))
    return seconds, peak_bytes() / 1e6, time.process_time(), waiting / seconds


def _measured(work: Callable[..., object], url: str, scratch: Path) -> list[float]:
    """A fit has its scheduler in this process, so that the client is measured alone."""
    host = make_url(url).query.get("host")
    server = [int(Path(host, "data/postmaster.pid").read_text().split()[0])] if host else []
    ours, theirs = Together(psutil.Process()), Together(*map(psutil.Process, server))
    before = time.process_time()
    with local.started(local.budget_of(BUDGET)) if work is fit else nullcontext() as started:
        cluster = started and {"address": started.scheduler_address, "security": started.security}
        seconds, peak, own, waiting = apart(_client, work, url, scratch, cluster)
    ours.over = theirs.over = True
    share = own / (sum(ours.seconds.values()) - before)
    return [seconds, peak, (ours.peak + theirs.peak) / 1e6, share, waiting]


def fit(store: FamilyStore, scratch: Path, scheduler: str) -> None:
    store.fit(sorted(scratch.glob("shard-*.npy")), scheduler=scheduler)


def query_and_insert(store: FamilyStore, scratch: Path, _: str) -> None:
    new = np.load(scratch / "new.npy")
    assert store.predict(new[:1]).labels[0] == store.insert(new).labels[0]
    assert len(store.search(new[0], 10)) == len(store.summaries(count=10)) == 10
    store.refresh()


def recluster(store: FamilyStore, scratch: Path, scheduler: str) -> None:
    store.recluster(lean=False, scheduler=scheduler, memory=BUDGET)


def _generate(count: int, scratch: Path) -> None:
    vectors = generated(count + ARRIVING)
    np.save(scratch / "new.npy", vectors[count:])
    save_shards(vectors[:count], scratch)


def scaling(options: argparse.Namespace, scratch: Path) -> None:
    rows, peaks = [], []
    for count in options.sizes:
        apart(_generate, count, scratch)
        with (
            tempfile.TemporaryDirectory() as folder,
            database(options.database, Path(folder)) as url,
        ):
            for work in (fit, query_and_insert, recluster)[: 1 if options.fit_only else 3]:
                found = _measured(work, url, scratch)
                rows.append([f"{count:,}", work.__name__, *found])
                peaks += [found[1]] * (work is fit)
                print(rows[-1], flush=True)
    header = [
        "vectors",
        "work",
        "seconds",
        "client's MB",
        "all processes' MB",
        "client's share of time",
        "publishing's share",
    ]
    print_table(f"Generated embeddings, {options.database}, a budget of {BUDGET}", header, rows)
    if len(peaks) > 1:
        further = 1e6 * (peaks[-1] - peaks[0]) / (options.sizes[-1] - options.sizes[0])
        print(f"\nThe client's bytes for each further vector of a fit: {further:.0f}")


def main() -> None:
    by_name = {"quality": quality, "scaling": scaling}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=by_name, default=list(by_name))
    parser.add_argument("--sizes", type=int, nargs="+", default=[200_000, 800_000])
    parser.add_argument("--database", choices=["PostgreSQL", "SQLite"], default="PostgreSQL")
    parser.add_argument("--fit-only", action="store_true")
    options = parser.parse_args()
    for name in options.only:
        with tempfile.TemporaryDirectory() as scratch:
            by_name[name](options, Path(scratch))
