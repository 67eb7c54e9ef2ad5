"""Kills `fit`, `stream`, `delete` and `recluster` at random moments, and checks the store.

    python scripts/kill_test.py DATABASE [--kills 100] [--seed 0]

It uses a collection of its own, `kill test`. Each command is the real command line, in a process
that has already done its imports, so that the kill falls during the work.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from wfr_graph import FamilyStore

COLLECTION = "kill test"
CHILD = """
import sys, wfr_graph.cli.app, wfr_graph.store.changes.stream, wfr_graph.inputs.reader
import wfr_graph.store.serving, wfr_graph.db.database, scipy.sparse.csgraph
print(flush=True)
status = wfr_graph.cli.main(sys.argv[1:])
sys.stdout.flush()
import os; os._exit(status)
"""


class Trial:
    def __init__(self, database: str, folder: Path, seed: int) -> None:
        self.database, self.file = database, folder / "records.jsonl"
        self.rng = np.random.default_rng(seed)
        self.centres = self.rng.normal(size=(12, 48))
        self.next_id = 0
        self.seconds: dict[str, float] = {}
        self.store = FamilyStore(database, COLLECTION)

    def labels(self) -> dict[int | str, int]:
        if not len(self.store):
            return {}
        published = self.store.membership()
        assert len(set(published.ids)) == len(published) == len(self.store), "a record is doubled"
        return dict(zip(published.ids, published.labels.tolist(), strict=True))

    def write_records(self, count: int) -> list[int]:
        ids = list(range(self.next_id, self.next_id + count))
        self.next_id += count
        vectors = self.centres[self.rng.integers(12, size=count)] + self.rng.normal(
            size=(count, 48)
        )
        pairs = zip(ids, vectors.round(3).tolist(), strict=True)
        self.file.write_text("".join(json.dumps({"id": i, "vector": v}) + "\n" for i, v in pairs))
        return ids

    def run(self, command: str, *arguments: object) -> tuple[bool, str]:
        """Returns whether the command was killed, and what it printed. A first run is timed."""
        place = ["--db", self.database, "--collection", COLLECTION]
        with self.file.open() as records:
            process = subprocess.Popen(
                [sys.executable, "-c", CHILD, command, *map(str, arguments), *place],
                stdin=records,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                bufsize=0,
            )
        assert process.stdout
        process.stdout.read(1)
        start, usual = time.monotonic(), self.seconds.get(command)
        try:
            out, err = process.communicate(timeout=usual and self.rng.uniform(0.1, 1) * usual)
            self.seconds[command] = time.monotonic() - start
        except subprocess.TimeoutExpired:
            process.kill()
            out, err = process.communicate()
        assert process.returncode <= 0, err.decode()
        return process.returncode < 0, out.decode()

    def step(self, command: str) -> tuple[bool, bool]:
        """Returns whether the command was killed, and whether it had changed the store."""
        before = self.labels()
        if command == "fit":
            ids = self.write_records(1500)
            linkage, index = (
                self.rng.choice(["single", "weighted"]),
                self.rng.choice(["flat", "hnsw"]),
            )
            killed, _ = self.run(
                "fit", self.file, "--replace", "--linkage", linkage, "--index", index
            )
            after = self.labels()
            assert list(after) == ids or (killed and after == before), "half a fit"
        elif command == "stream":
            ids = self.write_records(400)
            killed, out = self.run("stream", "--batch-size", 20)
            answers = [json.loads(line) for line in out.split("\n")[:-1]]
            after = self.labels()
            acknowledged = before | {answer["id"]: answer["family"] for answer in answers}
            assert acknowledged.items() <= after.items(), "an acknowledged record is lost"
            assert list(after)[len(before) :] == ids[: len(after) - len(before)], "a gap"
        elif command == "delete":
            gone = set(self.rng.choice(list(before), 100, replace=False).tolist())
            killed, _ = self.run("delete", *gone)
            after, rest = self.labels(), {i: f for i, f in before.items() if i not in gone}
            assert after == rest or (killed and after == before), "half a delete"
        else:
            wanted = int(self.rng.integers(2, 30))
            planned = self.store.recluster(dry_run=True, n_families=wanted).labels.tolist()
            killed, _ = self.run("recluster", "--n-families", wanted)
            after = self.labels()
            done = after == dict(zip(before, planned, strict=True))
            assert done or (killed and after == before), "half a recluster"
        assert not (problems := self.store.check()), problems
        return killed, after != before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("database")
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    commands = ["fit", "stream", "delete", "recluster"]
    kills, committed = Counter[str](), 0
    with tempfile.TemporaryDirectory() as folder:
        trial = Trial(options.database, Path(folder), options.seed)
        for command in commands:
            trial.step(command)
        while kills.total() < options.kills:
            command = min(commands, key=kills.__getitem__)
            killed, changed = trial.step(command)
            kills[command] += killed
            committed += killed and changed
        trial.store.drop()
        trial.store.close()
    print(
        f"{kills.total()} kills {dict(kills)}, {committed} after a commit: nothing lost or doubled"
    )


if __name__ == "__main__":
    main()
