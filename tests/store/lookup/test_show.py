from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from helpers import blobs, embeddings, families_of
from reference import distances

from wfr_graph import InputError

POINTS, CLASSES = embeddings(240, centres=3, spread=1.6)
TOPICS = ["refund", "password", "delivery"]
METADATA = [{"body": f"my {TOPICS[c]} ticket number {n}", "n": n} for n, c in enumerate(CLASSES)]


@pytest.mark.parametrize("index", ["flat", "kd_tree", "hnsw"])
def test_a_search_among_no_records_finds_none(store, index):
    store.fit(POINTS[:40], None, METADATA[:40], index=index)
    assert store.search(POINTS[0], where={"n": -1}) == []
    store.delete(range(40))
    assert store.search(POINTS[0]) == store.search(POINTS[0], where={"n": 1}) == []


def test_a_chain_is_made_of_neighbour_edges_and_parts_where_it_says(store, linkage):
    points = blobs(150, dimension=3, centres=2, spread=0.9)[0]
    labels = store.fit(points, linkage=linkage, n_families=4, n_neighbors=6).labels
    table = distances(points, points)
    listed = table <= np.sort(table, axis=1)[:, [6]]
    for a, b in np.random.default_rng(0).permutation(150)[:24].reshape(-1, 2).tolist():
        found = store.explain(a, b)
        assert (found.path[0], found.path[-1]) == (a, b)
        steps = list(pairwise(found.path))
        assert all(listed[x, y] or listed[y, x] for x, y in steps)
        expected = [1 / (1 + np.log(table[step] + 1 + 1e-6)) for step in steps]
        assert [link.resemblance for link in found.steps] == pytest.approx(expected)
        assert found.weakest.resemblance == pytest.approx(min(expected))
        if labels[a] == labels[b] >= 0:
            assert set(labels[found.path]) == {labels[a]}
        at, above = (
            store.families(t).labels for t in (found.parting_tau, found.parting_tau + 1e-9)
        )
        assert at[a] == at[b]
        assert above[a] != above[b] or above[a] == -1


def test_copies_the_record_itself_and_strangers(store):
    points, classes = embeddings()
    store.fit([*points, points[0]])
    assert store.explain(0, 0).path == [0]
    assert (store.explain(240, 0).path, store.explain(240, 0).parting_tau) == ([240, 0], 1)
    stranger = store.explain(0, np.flatnonzero(classes != classes[0])[0])
    assert stranger.path == []
    assert stranger.parting_tau < store.info().tau
    assert store.record(0).copies == 1
    with pytest.raises(InputError, match="'nobody'"):
        store.explain(0, "nobody")


def test_a_family_has_keywords_a_core_a_border_and_relatives(store):
    result = store.fit(POINTS, metadata=METADATA, n_families=3)
    view = store.family(0)
    rows = np.flatnonzero(result.labels == 0)
    assert (view.size, view.keywords[0]) == (len(rows), TOPICS[np.bincount(CLASSES[rows]).argmax()])
    to_centre = distances(POINTS, POINTS[rows].mean(axis=0, keepdims=True), "cosine")[:, 0]
    typical, borderline = (to_centre[[m.id for m in ms]] for ms in (view.typical, view.borderline))
    assert typical.max() < borderline.min()
    assert {relative.family for relative in view.relatives} == {1, 2}
    nearest = np.argsort(distances(POINTS[:1], POINTS, "cosine")[0])[1:21]
    assert [link.member.id for link in store.record(0).neighbors] == nearest.tolist()


def test_the_commands_print_users_text_without_its_control_characters(cli, url, store):
    store.fit(POINTS, metadata=[{"text": f"\x1b[2J{row['body']}"} for row in METADATA])
    for arguments in (["show", 0], ["show", "--id", 5], ["explain", 0, 1]):
        printed = cli(*arguments, "--db", url).out
        assert "ticket number" in printed
        assert "\x1b" not in printed
        assert cli(*arguments, "--db", url, "--json").out.startswith("{")
    assert "show --id" in cli("show", "--db", url, status=2).err


def test_graphs_have_the_families_as_components(store, linkage):
    ids = [f"r{n}" for n in range(241)]
    result = store.fit(
        [*POINTS, POINTS[0]], ids, [*METADATA, {"name": "mine"}], linkage=linkage, outliers="none"
    )
    for tau in (None, 0.7, 0.9):
        graph, other = store.to_networkx(tau), store.to_igraph(tau)
        assert (
            set(map(frozenset, nx.connected_components(graph)))
            == families_of(store.families(tau))[0]
        )
        pairs = {frozenset(other.vs[edge.tuple]["id"]) for edge in other.es}
        assert (pairs, other.ecount()) == (set(map(frozenset, graph.edges)), len(pairs))
    assert store.to_networkx().nodes["r7"] == METADATA[7] | {"family": result.labels[7]}
    assert store.to_igraph().vs.find("r240")["metadata_name"] == "mine"
    tree, full = (store.to_networkx(family=0, neighbors=flag) for flag in (False, True))
    assert len(tree) == len(full) == result.sizes[0]
    assert set(map(frozenset, tree.edges)) < set(map(frozenset, full.edges))
