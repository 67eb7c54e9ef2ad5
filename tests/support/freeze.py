"""Records this release for test_promises: `PYTHONPATH=scripts python tests/support/freeze.py`.

Existing dumps are kept.
"""

import dataclasses
import gzip
import inspect
import json
import sqlite3
import tempfile
from pathlib import Path

import local_postgres
import sqlalchemy as sa
import typer
from helpers import embeddings
from servers import plain_engine

import wfr_graph
from wfr_graph import FamilyStore
from wfr_graph.cli.app import app
from wfr_graph.db.tables.schema import VERSIONS
from wfr_graph.service.app import build
from wfr_graph.service.config import Config

FROZEN = Path(__file__).parents[1] / "frozen"
SURFACE = FROZEN / f"surface-{wfr_graph.__version__.rpartition('.')[0]}.txt"
VIEWS = ["membership", "families", "edges", "neighbors", "hierarchy", "events", "revisions"]
VIEWS += ["moves", "history", "corrections", "tenants"]


def flags():
    """Yields (command, flag) for every option."""
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            for spelling in (*parameter.opts, *parameter.secondary_opts):
                yield name, spelling


def _parameters(name, function):
    yield name
    for at, p in enumerate(inspect.signature(function).parameters.values()):
        place = f" at {at}" if p.kind == p.POSITIONAL_OR_KEYWORD else ""
        yield f"{name}({p.replace(annotation=p.empty)}{place})"


def surface():
    lines = [f"wfr-graph {command} {flag}" for command, flag in flags()]
    for name in wfr_graph.__all__:
        value = getattr(wfr_graph, name)
        if not inspect.isclass(value):
            lines += _parameters(name, value)
            continue
        lines += (
            f"{name} is {base.__name__}" for base in value.__mro__ if issubclass(base, Exception)
        )
        lines += (
            _parameters(name, value) if name in ("WFR", "FamilyStore", "Records", "Shards") else []
        )
        if dataclasses.is_dataclass(value):
            lines += (f"{name}.{field.name}" for field in dataclasses.fields(value))
        for member, item in inspect.getmembers(value):
            ours = inspect.isfunction(item) and item.__module__.startswith("wfr_graph")
            if member.startswith("_"):
                continue
            if ours:
                lines += _parameters(f"{name}.{member}", item)
            elif isinstance(item, property):
                lines.append(f"{name}.{member}")
    paths = build(Config({"collection": "default"})).openapi()["paths"]
    lines += (f"{method.upper()} {path}" for path in paths for method in paths[path])
    engine = sa.create_engine("sqlite://", poolclass=sa.StaticPool)
    FamilyStore(engine).close()
    for view in VIEWS:
        lines += (f"wfr_{view}.{c['name']}" for c in sa.inspect(engine).get_columns(f"wfr_{view}"))
    return sorted(set(lines))


def fill(url):
    """Writes a collection of each linkage, with a history, and returns what they should hold."""
    expected = {}
    for linkage, dimension, index in (("single", 2, "kd_tree"), ("weighted", 32, "hnsw")):
        points = embeddings(48, centres=3, spread=0.1, dimension=dimension)[0]
        ids = [n if n % 2 else f"r{n}" for n in range(48)]
        with FamilyStore(url, linkage) as store:
            metadata = [{"text": f"é {n}"} for n in range(41)]
            store.fit(
                points[[*range(40), 0]], [*ids[:40], "copy"], metadata, index=index, n_neighbors=6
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


def main():
    FROZEN.mkdir(exist_ok=True)
    SURFACE.write_text("\n".join(surface()) + "\n")
    if (target := FROZEN / f"{VERSIONS[-1]}.json.gz").exists():
        return
    with tempfile.TemporaryDirectory() as folder:
        frozen = {"expected": fill(path := Path(folder, "store.db"))}
        frozen["sqlite"] = "\n".join(sqlite3.connect(path).iterdump())
        with local_postgres.server() as server:
            url = local_postgres.url(server)
            assert fill(url) == frozen["expected"]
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
