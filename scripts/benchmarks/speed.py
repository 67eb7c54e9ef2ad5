"""Times wfr-graph beside its peers in one run, and prints ratios. Needs the `bench` extra.

scripts/benchmark speed FOLDER [--only SECTION ...]
"""

import argparse
import itertools
import json
import sqlite3
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import faiss
import local_postgres
import numpy as np

from benchmarks.data import (
    all_embeddings,
    apart,
    embedding_names,
    generated,
    peak_bytes,
    print_table,
    recall,
    stages,
    texts,
    timed,
)
from wfr_graph import WFR, FamilyStore, embed, read_records, write_report
from wfr_graph.text.embedding.embed import DEFAULT_MODEL

HEADER = ["work", "ours", "against", "theirs", "ratio"]
_names = itertools.count()


def versus(work: str, ours: float, peer: str, theirs: float) -> list[object]:
    return [work, float(ours), peer, float(theirs), float(ours / theirs)]


def sqlite_url(scratch: Path) -> str:
    return f"sqlite:///{scratch}/{next(_names)}.db"


def stored_fit(url: str, vectors: np.ndarray) -> float:
    def work() -> None:
        with FamilyStore(url) as store, stages(f"fit on {url.partition(':')[0]}"):
            store.fit(vectors[:-1])
            store.insert(vectors[-1:])

    return timed(work)


def fit(folder: Path, scratch: Path) -> None:
    from evoc import EVoC

    vectors = all_embeddings(folder)
    EVoC().fit(vectors[:5000])
    WFR().fit(vectors[:500])
    evoc = min(timed(EVoC().fit, vectors) for _ in range(2))
    with stages("WFR().fit"):
        memory = timed(WFR().fit, vectors)
    fixed = timed(WFR(0.7).fit, vectors)
    sqlite = stored_fit(url := sqlite_url(scratch), vectors)
    with local_postgres.server() as server:
        postgres = stored_fit(local_postgres.url(server), vectors)

    file = folder / "embeddings" / "banking77.npy"
    script = f"import evoc, numpy; evoc.EVoC().fit(numpy.load({str(file)!r}).astype('f4'))"
    commands = ["-m", "wfr_graph", "fit", file, "--db", sqlite_url(scratch)], ["-c", script]
    whole = [
        timed(subprocess.run, [sys.executable, *c], check=True, capture_output=True)
        for c in commands
    ]
    rows = [
        versus("`WFR().fit`", memory, "EVoC, warm", evoc),
        versus("automatic τ", memory, "a fixed τ", fixed),
        versus("`FamilyStore.fit` and one insert, SQLite", sqlite, "EVoC, warm", evoc),
        versus("the same on PostgreSQL", postgres, "SQLite", sqlite),
        versus("`wfr-graph fit` on banking77, whole process", whole[0], "an EVoC script", whole[1]),
    ]
    print_table(f"Seconds on {len(vectors):,} real embeddings", HEADER, rows)
    print(f"\nNeighbour recall: {recall(vectors, url):.3f}")


def insert(folder: Path, scratch: Path) -> None:
    from incdbscan_rs import IncrementalDBSCAN

    def in_turn(stored: np.ndarray, batches: list[np.ndarray], *peers: Callable) -> np.ndarray:
        """Returns our mean seconds and each peer's. Taking turns evens out the machine's moods."""
        with FamilyStore(url := sqlite_url(scratch)) as store:
            store.fit(stored)
            seconds = [[timed(add, batch) for add in (store.insert, *peers)] for batch in batches]
        grown = np.vstack([stored, *batches])
        print(f"Recall from {len(stored):,} to {len(grown):,}: {recall(grown, url, 2000):.3f}")
        return np.mean(seconds, axis=0)

    vectors = all_embeddings(folder)
    batches, stored = np.split(vectors[:8000], 8), vectors[8000:]
    index = faiss.index_factory(vectors.shape[1], "HNSW16")
    index.add(stored)
    index.hnsw.efSearch = 48
    large, bare = in_turn(stored, batches, lambda b: (index.search(b, 20), index.add(b)))
    peer = IncrementalDBSCAN(eps=0.6, min_pts=5)
    peer.insert(stored[:20_000].astype(float))
    small, theirs = in_turn(stored[:20_000], batches[:3], lambda b: peer.insert(b.astype(float)))
    in_turn(vectors[: len(vectors) // 10], np.array_split(vectors[len(vectors) // 10 :], 60))
    rows = [
        versus(f"into {len(stored):,}", large, "bare HNSW16", bare),
        versus("into 20,000", small, "incdbscan-rs", theirs),
    ]
    print_table("Seconds to commit 1,000 inserts", HEADER, rows)


def latency(folder: Path, scratch: Path) -> None:
    """Takes turns with a bare index, and with one row that is committed as durably as ours."""
    vectors, rows = all_embeddings(folder), []
    stored, new = vectors[:-5000], vectors[-5000:]
    (built := faiss.index_factory(vectors.shape[1], "HNSW16")).add(stored)
    with local_postgres.server() as server:
        for name, url in (
            ("SQLite", sqlite_url(scratch)),
            ("PostgreSQL", local_postgres.url(server)),
        ):
            index, wide = faiss.clone_index(built), faiss.SearchParametersHNSW(efSearch=48)
            with FamilyStore(url) as store, _committing(url, store, stored) as run:

                def bare_insert(
                    row: np.ndarray, index: faiss.Index = index, run: Callable = run
                ) -> None:
                    (
                        index.search(row, 30),
                        index.add(row),
                        run("INSERT INTO bare VALUES ({})", row.tobytes()),
                    )

                def bare_search(
                    row: np.ndarray,
                    index: faiss.Index = index,
                    run: Callable = run,
                    far: bool = name != "SQLite",
                ) -> None:
                    index.search(row, 30), far and run("SELECT {}", 1)

                batches = [
                    [
                        timed(store.insert, b),
                        timed(index.search, b, 20, params=wide) + timed(index.add, b),
                    ]
                    for b in np.split(new[:4000], 4)
                ]
                reads = [
                    [timed(f, row[None]) for f in (store.predict, bare_search)]
                    for row in new[4000:4500]
                ]
                writes = [
                    [timed(f, row[None]) for f in (store.insert, bare_insert)] for row in new[4500:]
                ]
            for work, peer, found in (
                ("one `predict`", "a bare search, and a round trip to a server", reads),
                ("one `insert`", "a bare search, add and commit", writes),
                ("1,000 inserts", "a bare search and add", batches),
            ):
                ours, theirs = 1000 * np.median(found, axis=0)
                rows.append(versus(f"{work}, {name}", ours, peer, theirs))
    print_table(f"Median milliseconds among {len(stored):,} real embeddings", HEADER, rows)


@contextmanager
def _committing(url: str, store: FamilyStore, stored: np.ndarray) -> Iterator[Callable]:
    """Fits the store, and yields a function that commits one statement by the bare driver."""
    import psycopg

    store.fit(stored)
    local = url.startswith("sqlite")
    mark, blob = ("?", "blob") if local else ("%s", "bytea")
    with closing(
        sqlite3.connect(url.partition("///")[2], isolation_level=None)
        if local
        else psycopg.connect(url.replace("+psycopg", ""), autocommit=True)
    ) as connection:
        connection.execute(f"CREATE TABLE bare (vector {blob})")
        yield lambda sql, value: connection.execute(sql.format(mark), [value])


def texts_from_a_file(folder: Path, scratch: Path) -> None:
    """The texts are of mixed length. The peers only embed them, with the same model."""
    every = [
        t
        for name in embedding_names(folder)
        for t in texts(folder, name, 0)
        if t.isascii() and t.strip()
    ]
    chosen = np.random.default_rng(0).choice(np.array(every, dtype=object), 20_000, replace=False)
    (file := scratch / "texts.jsonl").write_text(
        "".join(json.dumps({"text": t}) + "\n" for t in chosen)
    )
    embed(chosen[:2].tolist())
    read = "import json, sys; texts = [json.loads(line)['text'] for line in open(sys.argv[1])]\n"
    peers = {
        "sentence-transformers": (
            "from sentence_transformers import SentenceTransformer\n"
            "SentenceTransformer('sentence-transformers/all-MiniLM-L6-v2').encode(texts)"
        ),
        "fastembed": (
            "from fastembed import TextEmbedding as Model\n"
            "from fastembed.common.model_description import ModelSource, PoolingType\n"
            f"name = {DEFAULT_MODEL!r}\n"
            "Model.add_custom_model(name, PoolingType.MEAN, True, ModelSource(hf=name), 384)\n"
            "list(Model(name).embed(texts))"
        ),
    }

    def run(*arguments: object) -> float:
        return timed(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)

    ours = run("-m", "wfr_graph", "fit", file, "--text", "text", "--db", sqlite_url(scratch))
    rows = [versus("`wfr-graph fit`", ours, n, run("-c", read + s, file)) for n, s in peers.items()]
    print_table("Seconds for 20,000 texts", HEADER, rows)


def wide(folder: Path, scratch: Path) -> None:
    from evoc import EVoC

    vectors = generated(44_000, 1536)
    stored, batches = vectors[:40_000], np.split(vectors[40_000:], 4)
    EVoC().fit(stored[:5000])
    WFR().fit(stored[:500])
    ours, evoc = np.min([[timed(m().fit, stored) for m in (WFR, EVoC)] for _ in range(3)], axis=0)
    bare = faiss.index_factory(1536, "HNSW16")
    bare.add(stored)
    bare.hnsw.efSearch = 48
    with FamilyStore(url := sqlite_url(scratch)) as store:
        store.fit(stored)
        print(f"Neighbour recall: {recall(stored, url):.3f}")
        rounds = [
            [timed(store.insert, b), timed(bare.search, b, 20) + timed(bare.add, b)]
            for b in batches
        ]
    insert, peer = np.mean(rounds, axis=0)
    rows = [
        versus("`WFR().fit`", ours, "EVoC, warm", evoc),
        versus("1,000 inserts", insert, "bare HNSW16", peer),
    ]
    print_table("Seconds on 40,000 generated vectors of 1,536 dimensions", HEADER, rows)


def _at_size(count: int, scratch: Path) -> dict[str, float]:
    vectors, path = generated(count + 2), scratch / f"size-{count}" / "store.db"
    path.parent.mkdir()
    with FamilyStore(path) as store, stages(f"fit of {count:,}"):
        seconds = timed(store.fit, vectors[:count]) + timed(store.insert, vectors[[count]])
    found = {
        "fit and one insert, s": seconds,
        "peak memory / vectors": peak_bytes() / vectors.nbytes,
    }
    disk = sum(file.stat().st_size for file in path.parent.rglob("*") if file.is_file())
    found["database and cache / vectors"] = disk / vectors.nbytes
    found["neighbour recall"] = recall(vectors[: count + 1], f"sqlite:///{path}", 200)
    found["open and predict one row / fit"] = (
        timed(lambda: FamilyStore(path).predict(vectors[-1:])) / seconds
    )
    with FamilyStore(path) as store:
        found["`families(tau)` / fit"] = timed(store.families, store.info().tau) / seconds
        found["the report, s"] = timed(write_report, store, scratch / "report.html")
    return found


def scale(folder: Path, scratch: Path) -> None:
    small, large = (apart(_at_size, count, scratch) for count in (100_000, 1_000_000))
    rows = ([name, small[name], large[name], large[name] / small[name]] for name in small)
    print_table("Generated embeddings, SQLite", ["measure", "100,000", "1,000,000", "ratio"], rows)


def plane(folder: Path, scratch: Path) -> None:
    from fast_hdbscan import HDBSCAN

    rng = np.random.default_rng(0)
    points = rng.uniform(0, 100, (50, 2))[rng.integers(50, size=10**6)] + rng.normal(
        size=(10**6, 2)
    )
    HDBSCAN(min_cluster_size=15).fit(points[:5000])
    peer = timed(HDBSCAN(min_cluster_size=15).fit, points)
    rows = [
        versus(f"{linkage} linkage", timed(WFR(linkage=linkage).fit, points), "fast_hdbscan", peer)
        for linkage in ("weighted", "single")
    ]
    print_table("Seconds on a million 2-D points", HEADER, rows)


def _write_parquet(path: Path) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    values = np.random.default_rng(0).standard_normal(384 * 10**6, dtype=np.float32)
    lists = pa.ListArray.from_arrays(np.arange(0, len(values) + 1, 384, dtype=np.int32), values)
    parquet.write_table(pa.table({"id": [f"r{n}" for n in range(10**6)], "embedding": lists}), path)


def _read_parquet(path: Path) -> list[float]:
    return [timed(read_records, path), peak_bytes() / (4 * 384 * 10**6)]


def parquet(folder: Path, scratch: Path) -> None:
    apart(_write_parquet, path := scratch / "million.parquet")
    header = ["seconds", "peak memory / vectors"]
    print_table("Reading a million vectors from Parquet", header, [apart(_read_parquet, path)])


def main() -> None:
    by_name = {
        section.__name__: section
        for section in (fit, insert, latency, texts_from_a_file, wide, plane, parquet, scale)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=by_name, default=list(by_name))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.only:
        with tempfile.TemporaryDirectory() as scratch:
            by_name[name](options.folder, Path(scratch))
