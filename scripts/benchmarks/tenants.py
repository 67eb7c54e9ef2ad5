"""Measures many tenants: following one table for all, and their families when streamed.

scripts/benchmark tenants FOLDER [--seeds 1] [--only SECTION ...]
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import sqlalchemy as sa

from benchmarks.data import embeddings, generated, print_table, run_sections, timed
from benchmarks.peers import ari
from benchmarks.routine import database
from wfr_graph import WFR, Tenants

COMMAND = [sys.executable, "-m", "wfr_graph"]
TENANTS, RECORDS, CHANGED, ROUNDS = 1000, 200_000, 20, 15
COLUMNS = ["--table", "items", "--cursor", "updated_at", "--delete"]


def _load(engine: sa.Engine, start: int, vectors: np.ndarray, keys: np.ndarray) -> None:
    with engine.begin() as connection:
        cursor = connection.connection.driver_connection.cursor()
        with cursor.copy("COPY items (id, customer, embedding) FROM STDIN") as copy:
            for id_, (key, vector) in enumerate(zip(keys.tolist(), vectors, strict=True), start):
                copy.write_row((id_, f"c{key}", str(vector.astype(float).round(6).tolist())))


def _count(engine: sa.Engine) -> int:
    with engine.connect() as connection:
        return connection.scalar(sa.text("SELECT sum(records) FROM wfr_tenants"))


def _served(url: str, engine: sa.Engine, spare: np.ndarray) -> tuple[list[float], float]:
    """Returns the seconds until each change is stored, and the most memory of all processes."""
    command = [*COMMAND, "serve", "--db", url, "--port", "0", "--collection", "many", *COLUMNS]
    rng, waits, memory = np.random.default_rng(1), [], 0
    with tempfile.TemporaryFile("w+") as log, psutil.Popen(command, stderr=log) as process:
        try:
            while not re.search(r"http://", (log.seek(0), log.read())[1]):
                assert process.poll() is None, "the service did not start"
                time.sleep(0.1)
            time.sleep(5)
            for number in range(ROUNDS):
                keys = np.append(0, 1 + rng.choice(TENANTS - 1, CHANGED - 1, replace=False))
                start = RECORDS + number * CHANGED
                _load(engine, start, spare[start - RECORDS :][:CHANGED], keys)
                began = time.perf_counter()
                while _count(engine) < start + CHANGED:
                    time.sleep(0.1)
                    family = (process, *process.children(recursive=True))
                    memory = max(memory, sum(each.memory_info().rss for each in family))
                waits.append(time.perf_counter() - began)
                time.sleep(rng.uniform(1, 3))
        finally:
            process.terminate()
    return waits, memory / 1e6


def following(folder: Path, seeds: int) -> None:
    vectors, shares = generated(RECORDS + CHANGED * ROUNDS), 1 / np.arange(1, TENANTS + 1)
    keys = np.random.default_rng(0).choice(TENANTS, RECORDS, p=shares / shares.sum())
    with tempfile.TemporaryDirectory() as name, database("PostgreSQL", Path(name)) as url:
        engine = sa.create_engine(sa.make_url(url).set(drivername="postgresql+psycopg"))
        with engine.begin() as connection:
            connection.exec_driver_sql(
                "CREATE EXTENSION vector; CREATE TABLE items (id bigint PRIMARY KEY, customer text,"
                " embedding vector(384), updated_at timestamptz DEFAULT clock_timestamp());"
                "CREATE INDEX ON items (updated_at)"
            )
        _load(engine, 0, vectors[:RECORDS], keys)

        def first_sync(*flags: str) -> float:
            command = [*COMMAND, "sync", "--db", url, *COLUMNS, *flags]
            return timed(subprocess.run, command, check=True, capture_output=True)

        many = first_sync("--collection", "many", "--tenant-field", "customer")
        waits, memory = _served(url, engine, vectors[RECORDS:])
        one = first_sync("--collection", "one")
        engine.dispose()
    rows = {
        "first sync, s": many,
        "the same into one collection, s": one,
        "ratio": many / one,
        "the service's processes together, MB": memory,
        f"a change to {CHANGED} tenants is labelled, median s": float(np.median(waits)),
        "the same, longest": max(waits),
    }
    print_table(f"{TENANTS:,} tenants, {RECORDS:,} records", ["measure", "value"], rows.items())
    print("Each wait:", *(f"{wait:.1f}" for wait in waits))


def streamed(folder: Path, seeds: int) -> None:
    def scores(name: str, seed: int) -> list[float]:
        vectors, classes = embeddings(folder, name, seed)
        keys = np.random.default_rng(seed).integers(CHANGED, size=len(vectors))
        records = ({"id": n, "vector": v, "customer": keys[n]} for n, v in enumerate(vectors))
        pairs = []
        with Tenants(":memory:", field="customer") as tenants:
            list(tenants.stream(records, batch_size=200, refresh=True))
            for key in tenants:
                found = tenants[key].membership()
                once = WFR().fit_predict(vectors[found.ids])
                pairs.append([ari(classes[found.ids], labels) for labels in (found.labels, once)])
        return list(np.mean(pairs, axis=0))

    names = "clinc150", "banking77"
    rows = ([n, *np.mean([scores(n, seed) for seed in range(seeds)], axis=0)] for n in names)
    print_table("Dealt out to 20 tenants, mean ARI", ["set", "streamed", "one fit"], rows)


def main() -> None:
    run_sections(__doc__, [following, streamed])
