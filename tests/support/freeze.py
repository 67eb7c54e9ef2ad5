"""Records this release for test_promises: `PYTHONPATH=scripts python tests/support/freeze.py`.

Existing dumps and pickles are kept.
"""

import gzip
import json
import pickle
import sqlite3
import tempfile
from pathlib import Path

import local_postgres
from helpers import embeddings
from people import COLUMNS, people
from servers import plain_engine

from wfr_graph import WFR, FamilyStore, __version__
from wfr_graph.db.tables.schema import VERSIONS

FROZEN = Path(__file__).parents[1] / "frozen"


def fill(url):
    """Writes a collection of each linkage, with a history, and returns what they should hold."""
    expected = {}
    for linkage, dimension, index in (("single", 2, "kd_tree"), ("weighted", 32, "hnsw")):
        points = embeddings(48, centres=3, spread=0.1, dimension=dimension)[0]
        ids = [n if n % 2 else f"r{n}" for n in range(48)]
        with FamilyStore(url, linkage) as store:
            metadata = [{"text": f"é {n}"} for n in range(41)]
            store.fit(
                points[[*range(40), 0]],
                [*ids[:40], "copy"],
                metadata,
                index=index,
                n_neighbors=6,
                linkage=linkage,
            )
            store.insert(points[40:], ids[40:])
            store.delete([3])
            store.keep_apart("r0", "r4")
            store.move(["r6"], 0)
            store.teach({"r8": "taught"})
            store.name(1, "one")
            result = store.membership()
            expected[linkage] = {
                "ids": result.ids,
                "labels": result.labels.tolist(),
                "r2": points[2].tolist(),
            }
    return expected


def fill_further(url):
    """Writes named and corrected themes, and two lists that are linked column by column."""
    points, classes = embeddings(90, centres=9, spread=0.1, dimension=32)
    with FamilyStore(url, "themed") as store:
        store.fit(points, None, [{"text": f"subject{n} here"} for n in classes], n_themes=3)
        store.name_theme(0, "first")
        store.move_family(store.themes()[1].families[0].family, "first")
    with FamilyStore(url, "linked") as store:
        table = people(40, 10)[0].assign(source=["ours"] * 40 + ["theirs"] * 10)
        store.fit(table[:48], text=COLUMNS, model="spelling", distinct="source")


def estimators():
    """Returns estimators, each with some queries and its answers. The last is not fitted."""
    found = []
    for dimension, settings in ((2, {"linkage": "single"}), (2, {}), (32, {"outliers": "noise"})):
        points = embeddings(75, centres=3, spread=0.1, dimension=dimension)[0]
        fitted, queries = (
            WFR(**settings).fit(points[:60]),
            [*points[60:].tolist(), *(-9 * points[:2]).tolist()],
        )
        found.append((fitted, queries, fitted.predict(queries).tolist()))
    return [*found, (WFR(tau=0.5), None, None)]


def main():
    if not (saved := FROZEN / f"estimators-{__version__.rpartition('.')[0]}.pickle").exists():
        saved.write_bytes(pickle.dumps(estimators()))
    if (target := FROZEN / f"{VERSIONS[-1]}.json.gz").exists():
        return
    with tempfile.TemporaryDirectory() as folder:
        frozen = {"expected": fill(path := Path(folder, "store.db"))}
        fill_further(path)
        frozen["sqlite"] = "\n".join(sqlite3.connect(path).iterdump())
        with local_postgres.server() as server:
            url = local_postgres.url(server)
            assert fill(url) == frozen["expected"]
            fill_further(url)
            dump = local_postgres.run(server, "pg_dump", "--inserts", "--no-owner", url)
        unportable = "\\", "--", "SET transaction_timeout"  # that setting is new in version 17
        frozen["postgresql"] = "\n".join(
            line for line in dump.splitlines() if not line.startswith(unportable)
        )
    target.write_bytes(gzip.compress(json.dumps(frozen).encode(), mtime=0))


if __name__ == "__main__":
    main()


def restore(url, version):
    frozen = json.loads(gzip.decompress((FROZEN / f"{version}.json.gz").read_bytes()))
    with (engine := plain_engine(url)).begin() as connection:
        raw = connection.connection.driver_connection
        (raw.executescript if engine.name == "sqlite" else raw.execute)(frozen[engine.name])
    return frozen["expected"]
