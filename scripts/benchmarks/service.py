"""Loads the HTTP service: how fast it is, what it loses when killed, and whether it grows.

scripts/benchmark service speed|kills|outage|soak [--postgres] [--size 100000]
"""

import argparse
import asyncio
import itertools
import json
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path

import local_postgres
import numpy as np
import psutil
import sqlalchemy as sa

from benchmarks.data import generated, print_table, timed
from benchmarks.routine import database
from wfr_graph import FamilyStore

COMMAND = [sys.executable, "-m", "wfr_graph"]
CLIENTS = 32
SUPPLY = 30_000


@contextmanager
def serving(url: str, *flags: str) -> Iterator[tuple[psutil.Popen, int]]:
    """Yields the service and its port."""
    command = [*COMMAND, "serve", "--db", url, "--port", "0", *flags]
    with tempfile.TemporaryFile("a+") as log, psutil.Popen(command, stderr=log) as process:
        try:
            while not (found := re.search(r"http://\S+:(\d+)\n", (log.seek(0), log.read())[1])):
                assert process.poll() is None, "the service did not start"
                time.sleep(0.05)
            yield process, int(found[1])
        finally:
            with suppress(psutil.NoSuchProcess):
                process.terminate()
            process.wait()
        assert "Traceback" not in (said := (log.seek(0), log.read())[1]), said


class Connection:
    """A bare client, since the clients share the machine's cores with the service."""

    def __init__(self, port: int) -> None:
        self._port, self._streams = port, None

    async def send(self, path: str, body: bytes = b"") -> tuple[int, bytes]:
        self._streams = self._streams or await asyncio.open_connection("127.0.0.1", self._port)
        reader, writer = self._streams
        path = path if path.startswith("/") else f"/v1/collections/default/{path}"
        head = f"{'POST' if body else 'GET'} {path} HTTP/1.1\r\nHost: localhost\r\n"
        head += f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n"
        writer.write(head.encode() + body)
        answer = await reader.readuntil(b"\r\n\r\n")
        length = int(re.search(rb"content-length: (\d+)", answer)[1])
        return int(answer[9:12]), await reader.readexactly(length)


class Trial:
    def __init__(self, url: str, size: int) -> None:
        vectors = generated(size + SUPPLY + 3300)
        self.url, self.port, self.ids = url, 0, itertools.count(size + 3300)
        self.answered, self.statuses = set[int](), Counter[int]()
        self._tails = [
            json.dumps(v[1:].astype(float).round(5).tolist())[1:].encode()
            for v in vectors[-SUPPLY:]
        ]
        with FamilyStore(url) as store:
            store.fit(vectors[:size])
            store.insert(vectors[size : size + 50])
            batches = [
                timed(store.insert, each) for each in np.split(vectors[-SUPPLY - 3000 : -SUPPLY], 3)
            ]
            lone = [timed(store.insert, row[None]) for row in vectors[size + 50 : size + 300]]
        self.lone_rate = 1 / float(np.mean(lone))
        self.batch_rate = 1000 / float(np.median(batches))

    def body(self, id_: int) -> bytes:
        """The first number keeps a vector new when the supply comes round again."""
        first = np.sin(id_) / 4 * (id_ % 7 + 1) / 7
        return b'{"records":[{"id":%d,"vector":[%.6f,%b}]}' % (
            id_,
            first,
            self._tails[id_ % SUPPLY],
        )

    @contextmanager
    def serving(self, *flags: str) -> Iterator[psutil.Popen]:
        with serving(self.url, *flags) as (process, self.port):
            yield process

    @asynccontextmanager
    async def load(self, pause: float = 0) -> AsyncIterator[None]:
        async def client() -> None:
            connection = Connection(self.port)
            with suppress(OSError, asyncio.IncompleteReadError):
                while True:
                    status, _ = await connection.send("records", self.body(id_ := next(self.ids)))
                    self.statuses[status] += 1
                    self.answered |= {id_} if status == 200 else set()
                    await asyncio.sleep(pause if status == 200 else 0.1)

        await Connection(self.port).send("/health")
        clients = [asyncio.create_task(client()) for _ in range(CLIENTS)]
        yield
        for each in clients:
            each.cancel()

    async def predictions(self, going: object, bare: bool = False) -> np.ndarray:
        """A `bare` request is parsed whole, and then refused for a key that it should not have."""
        connection, seconds = Connection(self.port), []
        while going():
            start = time.perf_counter()
            body = self.body(len(seconds))[:-1] + (b',"spare":0}' if bare else b"}")
            assert (await connection.send("predict", body))[0] == (422 if bare else 200)
            seconds.append(time.perf_counter() - start)
            await asyncio.sleep(0.01)
        return 1000 * np.percentile(seconds, [50, 99])

    def lost(self) -> int:
        with FamilyStore(self.url) as store:
            assert store.check() == []
            return len(self.answered - set(store.membership().ids))


def for_seconds(seconds: float) -> object:
    end = time.monotonic() + seconds
    return lambda: time.monotonic() < end


async def speed(trial: Trial, options: argparse.Namespace) -> None:
    with trial.serving():
        await trial.predictions(for_seconds(3))
        idle = await trial.predictions(for_seconds(15))
        parsing = await trial.predictions(for_seconds(3), bare=True)
        async with trial.load():
            await asyncio.sleep(2)
            before = len(trial.answered)
            await asyncio.sleep(15)
            rate = (len(trial.answered) - before) / 15
            # The service's own reclusters run at this priority.
            command = ["nice", "-15", *COMMAND, "recluster", "--db", trial.url]
            with subprocess.Popen(command, stderr=subprocess.DEVNULL) as recluster:
                start, going = time.monotonic(), for_seconds(40)
                busy = await trial.predictions(lambda: recluster.poll() is None and going())
                print(f"The recluster ran for {time.monotonic() - start:.0f} s of the measurement.")
    rows = [
        ["records a second, 32 clients / lone `insert` calls", rate, trial.lone_rate],
        ["the same / batches of 1,000 in Python", rate, trial.batch_rate],
        ["`predict`, median ms, idle / a route that only parses it", idle[0], parsing[0]],
        ["`predict`, median ms, loaded and reclustering / idle", busy[0], idle[0]],
        ["`predict`, 99th percentile, likewise", busy[1], idle[1]],
    ]
    header = ["measure", "ours", "against", "ratio"]
    print_table(
        f"Statuses {dict(trial.statuses)}", header, ([*row, row[1] / row[2]] for row in rows)
    )


async def kills(trial: Trial, options: argparse.Namespace) -> None:
    """Every second time, the workers are killed as well."""
    rng = np.random.default_rng(0)
    for number in range(options.kills):
        with trial.serving() as process:
            async with trial.load():
                await asyncio.sleep(rng.uniform(0.1, 1.2))
                for each in (process, *(process.children() if number % 2 else ())):
                    each.kill()
                await asyncio.sleep(0.05)
    print(f"{options.kills} kills: {trial.lost()} of {len(trial.answered):,} answered records lost")


async def outage(trial: Trial, options: argparse.Namespace) -> None:
    """Stops PostgreSQL without warning, and starts it again."""
    folder = Path(sa.make_url(trial.url).query["host"])
    steps = {"up": None, "stopped": local_postgres.stop, "back": local_postgres.start}
    with trial.serving():
        async with trial.load(pause=0.05):
            for name, step in steps.items():
                if step:
                    await asyncio.to_thread(step, folder)
                await asyncio.sleep(1)
                trial.statuses.clear()
                await asyncio.sleep(5)
                print(
                    name,
                    dict(trial.statuses),
                    "health",
                    (await Connection(trial.port).send("/health"))[0],
                )
    print(f"{trial.lost()} of {len(trial.answered):,} answered records lost")


def _footprints(service: psutil.Process) -> list[tuple[int, int]]:
    """Megabytes and open files of the service, its writer and its finder, which start first."""
    workers = (each for each in service.children() if "spawn_main" in " ".join(each.cmdline()))
    lasting = service, *sorted(workers, key=psutil.Process.create_time)[:2]
    return [(each.memory_info().rss >> 20, each.num_fds()) for each in lasting]


async def soak(trial: Trial, options: argparse.Namespace) -> None:
    """A window keeps the store at one size. Memory rises and falls as the index wears and is
    built anew, so a leak would show in the least of each five minutes."""
    rows = []
    with trial.serving("--window", "5min") as process:
        async with trial.load(pause=0.4):
            for minute in range(5, options.minutes + 1, 5):
                seen, reader = [], Connection(trial.port)
                for _ in range(100):
                    await trial.predictions(for_seconds(3))
                    path = ("families", "trends", "families/0/members", "levels", "/metrics")
                    await reader.send(path[len(seen) % len(path)])
                    with suppress(psutil.Error):
                        seen.append(_footprints(process))
                records = json.loads((await reader.send("/v1/collections/default"))[1])["n_records"]
                megabytes, files = np.array(seen).T
                least, most = megabytes.min(axis=1).tolist(), megabytes.max(axis=1).tolist()
                rows.append([minute, records, least, most, int(np.median(files.sum(axis=0)))])
                print(rows[-1], file=sys.stderr, flush=True)
    header = ["minute", "records", "least MB by process", "most", "open files"]
    print_table(f"Statuses {dict(trial.statuses)}", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trial", choices=["speed", "kills", "outage", "soak"])
    parser.add_argument("--postgres", action="store_true")
    parser.add_argument("--size", type=int, default=100_000)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--minutes", type=int, default=30)
    options = parser.parse_args()
    kind = "PostgreSQL" if options.postgres or options.trial == "outage" else "SQLite"
    with tempfile.TemporaryDirectory() as folder, database(kind, Path(folder)) as url:
        asyncio.run(globals()[options.trial](Trial(url, options.size), options))
