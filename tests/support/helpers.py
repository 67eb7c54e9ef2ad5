"""Generated data, and independent ways to look at a result."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

from wfr_graph.db.tables import schema

on_postgres = pytest.mark.parametrize("url", ["postgres"], indirect=True)
on_sqlite = pytest.mark.parametrize("url", ["sqlite"], indirect=True)
"""Either is for a slow test of something in which the kind of database has little part."""


def blobs(count=120, dimension=2, centres=3, seed=0, spread=0.1):
    """Returns shuffled points in well-separated clumps, and each one's clump."""
    rng = np.random.default_rng(seed)
    middles = rng.normal(size=(centres, dimension))
    if dimension < 32:
        middles[:, 0] = 3 * np.arange(1, centres + 1)
    classes = rng.permutation(np.arange(count) % centres)
    return middles[classes] + spread * rng.normal(size=(count, dimension)), classes


def embeddings(count=240, centres=6, seed=0, spread=0.5, dimension=48):
    points, classes = blobs(count, dimension, centres, seed, spread)
    return points.astype(np.float32), classes


def partition(labels, ids=None):
    """Returns the families as a set of sets, and the outliers."""
    groups = {}
    for id_, label in zip(range(len(labels)) if ids is None else ids, labels, strict=True):
        groups.setdefault(int(label), set()).add(id_)
    outliers = groups.pop(-1, set())
    return {frozenset(group) for group in groups.values()}, outliers


def families_of(clustering):
    return partition(clustering.labels, clustering.ids)


def edge_components(sql, tau, collection="default"):
    """Returns NetworkX's components of the edge table, as sets of ids' text."""
    ids = dict(sql("SELECT point, id FROM wfr_membership WHERE collection = :c", c=collection))
    graph = nx.Graph()
    graph.add_nodes_from(ids)
    query = "SELECT source, target FROM wfr_edges WHERE collection = :c AND score >= :tau"
    graph.add_edges_from(sql(query, c=collection, tau=tau))
    return {frozenset(ids[point] for point in part) for part in nx.connected_components(graph)}


def hierarchy_cut(sql, tau, collection="default"):
    """Returns the cookbook's cut of `wfr_hierarchy`, as sets of ids' text."""
    query = (
        "SELECT SUM(CASE WHEN link < :tau THEN 1 ELSE 0 END) OVER (ORDER BY position), id "
        "FROM wfr_hierarchy WHERE collection = :c"
    )
    rows = sql(query, c=collection, tau=tau)
    return partition([row[0] for row in rows], [row[1] for row in rows])[0]


def replayed(sql, collection="default", since=0, start=None):
    """Follows `wfr_moves` as a downstream table would, and returns each id's family."""
    family = dict(start or {})
    query = (
        "SELECT id, old_family, new_family FROM wfr_moves "
        "WHERE collection = :c AND revision > :since ORDER BY revision"
    )
    for id_, old, new in sql(query, c=collection, since=since):
        assert family.pop(id_, None) == old != new
        family |= {} if new is None else {id_: new}
    return family


def files_holding(folder, content):
    """SQLite's locks would be lost if this process closed its file, so another one looks."""
    look = "import sys, pathlib; w = bytes.fromhex(sys.argv[2])\n"
    look += "for p in pathlib.Path(sys.argv[1]).rglob('*'):\n"
    look += "    if p.is_file() and w in p.read_bytes(): print(p)"
    command = [sys.executable, "-S", "-c", look, str(folder), content.hex()]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def as_text(families):
    return {frozenset(map(str, family)) for family in families}


def dump(sql):
    """Everything that a store holds, for showing that a failure changed nothing."""
    tables = [name.removeprefix("wfr_") for name in schema.metadata.tables if name != "wfr_points"]
    return [sorted(map(repr, sql(f"SELECT * FROM wfr_{name}"))) for name in [*tables, "membership"]]


def sharded():
    """Embeddings for Dask's workers, with their classes. A hundred are copies."""
    points, classes = embeddings(6000, centres=20)
    points[5000:5100], classes[5000:5100] = points[:100], classes[:100]
    return points, classes


def clustered(sql):
    """All that a clustering has written, but for the times."""
    tables = "neighbors", "edges", "links", "moves", "vectors", "families"
    queries = [f"SELECT * FROM wfr_{name}" for name in tables]
    queries.append("SELECT id, family, score, confidence, runner_up, metadata FROM wfr_membership")
    return [sorted(map(repr, sql(query))) for query in queries]
