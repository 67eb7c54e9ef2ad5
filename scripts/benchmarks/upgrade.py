"""Times the upgrade of a store that release 0.1 wrote. Run it in a git clone.

scripts/benchmark upgrade [--size 1000000]
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.data import generated, print_table, timed
from benchmarks.routine import database
from wfr_graph import FamilyStore

RELEASE = "1ab1665"
FIT = """
import sys, numpy, wfr_graph
assert wfr_graph.__version__.startswith("0.1")
with wfr_graph.FamilyStore(sys.argv[1]) as store:
    numpy.save("labels.npy", store.fit(numpy.load("vectors.npy")).labels)
"""


def unpack_release(folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[2])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    (folder / "migrations").rename(folder / "wfr_graph" / "migrations")


def upgrade(url: str, folder: Path) -> list[float]:
    fit = timed(subprocess.run, [sys.executable, "-c", FIT, url], cwd=folder, check=True)
    command = [sys.executable, "-m", "wfr_graph", "migrate", "--db", url]
    migration = timed(subprocess.run, command, check=True, capture_output=True)
    with FamilyStore(url) as store:
        assert np.array_equal(store.membership().labels, np.load(folder / "labels.npy"))
        assert store.check() == []
    return [fit, migration, migration / fit]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1_000_000)
    size, rows = parser.parse_args().size, []
    for kind in ("SQLite", "PostgreSQL"):
        with tempfile.TemporaryDirectory() as name, database(kind, folder := Path(name)) as url:
            unpack_release(folder)
            np.save(folder / "vectors.npy", generated(size))
            rows.append([kind, *upgrade(url, folder)])
    print_table(f"Seconds at {size:,} rows", ["database", "fit by 0.1", "upgrade", "ratio"], rows)
