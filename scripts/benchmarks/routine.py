"""Times routine work on a small and a large store, on both databases.

scripts/benchmark routine [--sizes 100000 1000000] [--dimension 384]
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path

import faiss
import local_postgres
import numpy as np

from benchmarks.data import apart, generated, print_table, stages, timed
from wfr_graph import FamilyStore

ARRIVING = 20_000


def median_ms(work: Callable[[int], object], times: int) -> float:
    return 1000 * float(np.median([timed(work, at) for at in range(times)]))


class Supply:
    """Vectors that are not stored yet."""

    def __init__(self, vectors: np.ndarray) -> None:
        self._vectors, self._next = vectors, 0

    def __call__(self, count: int) -> np.ndarray:
        self._next += count
        return self._vectors[self._next - count : self._next]


def small_changes(store: FamilyStore, new: Supply, size: int) -> dict[str, float]:
    store.insert(new(100))
    store.refresh()
    rounds = [[timed(store.insert, new(100)), timed(store.refresh)] for _ in range(15)]
    inserts, refreshes = 1000 * np.median(rounds, axis=0)
    ids = np.random.default_rng(0).choice(size, 120, replace=False).tolist()
    labels = store.membership().labels
    kin = [int(np.flatnonzero(labels == labels[id_])[-1]) for id_ in ids[:30]]
    return {
        "insert 100, ms": inserts,
        "`refresh` after them, ms": refreshes,
        "`explain` in one family, ms": median_ms(lambda at: store.explain(ids[at], kin[at]), 30),
        "`explain` any two, ms": median_ms(lambda at: store.explain(ids[at], ids[at + 30]), 30),
        "`info`, ms": median_ms(lambda _: store.info(), 30),
        "`levels`, ms": median_ms(lambda _: store.levels(), 30),
        "insert one, ms": median_ms(lambda _: store.insert(new(1)), 100),
        "delete one, ms": median_ms(lambda at: store.delete([ids[60 + at]]), 30),
        "replace one, ms": median_ms(
            lambda at: store.insert(new(1), [ids[90 + at]], replace=True), 30
        ),
    }


def batches(store: FamilyStore, new: Supply, stored: np.ndarray) -> dict[str, float]:
    """Takes turns with the peer, which evens out the machine's moods."""
    bare = faiss.index_factory(stored.shape[1], "HNSW16")
    bare.add(stored)
    bare.hnsw.efSearch = 48
    store.refresh()
    rounds = []
    for _ in range(8):
        batch = new(1000)
        peer = timed(bare.search, batch, 20) + timed(bare.add, batch)
        rounds.append([timed(store.insert, batch), timed(store.refresh), peer])
    ours, refreshes, theirs = np.mean(rounds, axis=0)
    return {
        "insert 1,000, ms": 1000 * ours,
        "that / bare HNSW16": ours / theirs,
        "rate with refreshes / without": ours / (ours + refreshes),
    }


def _recluster(url: str) -> float:
    with FamilyStore(url) as store, stages("recluster"):
        return timed(store.recluster)


def waiting(store: FamilyStore, new: Supply, url: str, size: int) -> dict[str, float]:
    """Another process reclusters, while this one inserts a record every 50 ms."""
    store.recluster(lean=False)
    store.insert(new(size // 40))
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        running, waits = pool.submit(_recluster, url), []
        while not running.done():
            waits.append(timed(store.insert, new(1)))
            time.sleep(0.05)
    seconds = running.result()
    return {
        "`recluster` after 2.5% growth, s": seconds,
        "longest insert meanwhile / that": max(waits) / seconds,
    }


def at_size(url: str, size: int, dimension: int, scratch: Path) -> dict[str, float]:
    vectors = generated(size + ARRIVING + size // 40, dimension)
    new = Supply(vectors[size:])
    with FamilyStore(url, cache_dir=scratch) as store:
        with stages(f"fit of {size:,}"):
            found = {"fit, s": timed(store.fit, vectors[:size], replace=True)}
        found |= small_changes(store, new, size) | batches(store, new, vectors[:size])
        found |= waiting(store, new, url, size)
        assert store.check() == []
    return found


@contextmanager
def database(kind: str, scratch: Path) -> Iterator[str]:
    if kind == "SQLite":
        yield f"sqlite:///{scratch}/store.db"
        return
    with local_postgres.server() as folder:
        yield local_postgres.url(folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--dimension", type=int, default=384)
    parser.add_argument("--databases", nargs="+", default=["SQLite", "PostgreSQL"])
    options = parser.parse_args()
    columns = {}
    for kind in options.databases:
        for size in options.sizes:
            with tempfile.TemporaryDirectory() as name, database(kind, Path(name)) as url:
                columns[f"{kind}, {size:,}"] = apart(
                    at_size, url, size, options.dimension, Path(name)
                )
    rows = ([name, *(c[name] for c in columns.values())] for name in next(iter(columns.values())))
    print_table(
        f"Generated embeddings of {options.dimension} dimensions", ["measure", *columns], rows
    )
