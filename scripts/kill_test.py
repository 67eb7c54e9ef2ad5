"""Kills each kind of change at random moments, and checks the store.

    python scripts/kill_test.py DATABASE [--kills 100] [--seed 0]

It uses a collection of its own, `kill test`. Each command is the real command line, in a process
that has already done its imports, so that the kill falls during the work. In a `race`, this
process inserts, deletes and refreshes while the other reclusters.
"""

import argparse
import json
import multiprocessing
import os
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import numpy as np
import sqlalchemy as sa

from wfr_graph import FamilyStore
from wfr_graph.cli import main as command_line

COLLECTION = "kill test"
IMPORTS = ["cli.app", "store.feeds.stream", "store.refresh.refresh", "store.core.open_index"]
PROCESSES = multiprocessing.get_context("forkserver")


def child(arguments: list[str], folder: Path) -> None:
    sys.stdin = (folder / "records.jsonl").open()
    for number, name in ((1, "out"), (2, "err")):
        os.dup2(os.open(folder / name, os.O_WRONLY), number)
    status = command_line(arguments)
    sys.stdout.flush()
    os._exit(status)


class Trial:
    def __init__(self, database: str, folder: Path, seed: int) -> None:
        self.database, self.file = database, folder / "records.jsonl"
        self.rng = np.random.default_rng(seed)
        self.centres = self.rng.normal(size=(12, 48))
        self.next_id = 0
        self.seconds: dict[str, float] = {}
        self.store = FamilyStore(database, COLLECTION)
        url = database.replace("postgresql:", "postgresql+psycopg:")
        self.engine = sa.create_engine(
            url if "://" in url else f"sqlite:///{url}", poolclass=sa.NullPool
        )
        self.copy: dict[int | str, int] = {}
        self.followed = 0

    def labels(self) -> dict[int | str, int]:
        if not len(self.store):
            return {}
        published = self.store.membership()
        assert len(set(published.ids)) == len(published) == len(self.store), "a record is doubled"
        return dict(zip(published.ids, published.labels.tolist(), strict=True))

    def vectors(self, count: int) -> tuple[list[int], np.ndarray]:
        self.next_id += count
        centres = self.centres[self.rng.integers(12, size=count)]
        return list(range(self.next_id - count, self.next_id)), centres + self.rng.normal(
            size=(count, 48)
        )

    def write_records(self, count: int) -> list[int]:
        ids, vectors = self.vectors(count)
        pairs = zip(ids, vectors.round(3).tolist(), strict=True)
        self.file.write_text("".join(json.dumps({"id": i, "vector": v}) + "\n" for i, v in pairs))
        return ids

    def run(
        self, command: str, *arguments: object, meanwhile: Callable[[], None] | None = None
    ) -> tuple[bool, str]:
        """Returns whether the command was killed, and what it printed. A first run is timed."""
        words = [command, *map(str, arguments), "--db", self.database, "--collection", COLLECTION]
        out, err = (self.file.with_name(name) for name in ("out", "err"))
        out.write_text(""), err.write_text("")
        process = PROCESSES.Process(target=child, args=(words, self.file.parent))
        process.start()
        start, usual = time.monotonic(), self.seconds.get(command)
        killer = threading.Timer(self.rng.uniform(0.1, 1.2) * (usual or 600), process.kill)
        killer.start()
        while meanwhile and process.is_alive():
            meanwhile()
        process.join()
        killer.cancel()
        if len(self.store):
            # A server may still be committing for the dead process. A write waits for that.
            self.store.delete([])
        assert process.exitcode is not None
        assert process.exitcode <= 0, err.read_text()
        if not process.exitcode:
            self.seconds[command] = time.monotonic() - start
        elif usual:
            # The store grows, and some kills should still fall after the commit.
            self.seconds[command] = 1.05 * usual
        return process.exitcode < 0, out.read_text()

    def refresh(self) -> bool:
        self.centres[self.rng.integers(12)] = self.rng.normal(size=48)
        ids, vectors = self.vectors(200)
        self.store.insert(vectors, ids)
        before, revision = self.labels(), self.store.info().revision
        killed, _ = self.run("refresh")
        info, after = self.store.info(), self.labels()
        done = (info.revision, info.changed_since_refresh, list(after)) == (
            revision + 1,
            0,
            list(before),
        )
        assert done or (killed and (info.revision, after) == (revision, before)), "half a refresh"
        return killed

    def race(self) -> bool:
        expected = list(self.labels())

        def write() -> None:
            ids, vectors = self.vectors(5)
            expected.extend(self.store.insert(vectors, ids).ids)
            self.store.delete([expected.pop(self.rng.integers(len(expected)))])
            if self.rng.random() < 0.3:
                self.store.refresh()

        flags = [[], ["--no-lean"], ["--rebuild"]][self.rng.integers(3)]
        killed, _ = self.run("recluster", *flags, meanwhile=write)
        assert list(self.labels()) == expected, "a write is lost"
        return killed

    def follow_the_moves(self) -> None:
        """Keeps a copy of the membership by `wfr_moves` alone, as a downstream table would."""
        query = (
            "SELECT revision, id, new_family FROM wfr_moves WHERE collection = :c AND revision > :r"
        )
        with self.engine.connect() as connection:
            rows = connection.execute(sa.text(query), {"c": COLLECTION, "r": self.followed}).all()
        for revision, id_, family in sorted(rows, key=lambda row: row[0]):
            self.followed, self.copy[int(id_)] = revision, family
            if family is None:
                del self.copy[int(id_)]
        wrong = self.copy.items() ^ self.labels().items()
        assert not wrong, f"the moves up to {self.followed} miss {len(wrong)}: {self.store.info()}"

    def step(self, command: str) -> tuple[bool, bool]:
        """Returns whether the command was killed, and whether it had changed the store."""
        before = self.labels()
        if command == "fit":
            ids = self.write_records(1500)
            linkage = self.rng.choice(["single", "weighted"])
            index = self.rng.choice(["flat", "hnsw"])
            killed, _ = self.run(
                "fit", self.file, "--replace", "--linkage", linkage, "--index", index
            )
            after = self.labels()
            assert list(after) == ids or (killed and after == before), "half a fit"
        elif command == "stream":
            ids = self.write_records(400)
            refreshes = self.rng.random() < 0.5
            killed, out = self.run(
                "stream", "--batch-size", 20, *["--no-refresh"] * (not refreshes)
            )
            answers = [json.loads(line) for line in out.split("\n")[:-1]]
            after = self.labels()
            acknowledged = before | {answer["id"]: answer["family"] for answer in answers}
            assert acknowledged.keys() <= after.keys(), "an acknowledged record is lost"
            assert refreshes or acknowledged.items() <= after.items(), "a family has changed"
            assert list(after)[len(before) :] == ids[: len(after) - len(before)], "a gap"
        elif command == "delete":
            gone = set(self.rng.choice(list(before), 100, replace=False).tolist())
            killed, _ = self.run("delete", *gone)
            after, rest = self.labels(), {i: f for i, f in before.items() if i not in gone}
            assert after == rest or (killed and after == before), "half a delete"
        elif command in ("refresh", "race"):
            killed, after = getattr(self, command)(), before
        else:
            wanted = int(self.rng.integers(2, 30))
            planned = self.store.recluster(dry_run=True, n_families=wanted).labels.tolist()
            killed, _ = self.run("recluster", "--n-families", wanted)
            after = self.labels()
            done = after == dict(zip(before, planned, strict=True))
            assert done or (killed and after == before), "half a recluster"
        self.follow_the_moves()
        assert not (problems := self.store.check()), problems
        return killed, after != before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("database")
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    commands = ["fit", "stream", "delete", "refresh", "recluster", "race"]
    # The fork server would pass over a name that is out of date.
    modules = [import_module(f"wfr_graph.{name}").__name__ for name in IMPORTS]
    PROCESSES.set_forkserver_preload([*modules, "psycopg"])
    kills, committed = Counter[str](), 0
    with tempfile.TemporaryDirectory() as folder:
        trial = Trial(options.database, Path(folder), options.seed)
        for command in commands:
            trial.step(command)
        while kills.total() < options.kills:
            while len(trial.store) > 3000:
                trial.step("fit")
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
