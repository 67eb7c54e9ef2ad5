import numpy as np
from helpers import embeddings

from wfr_graph import FamilyStore
from wfr_graph.db.tables import vertices
from wfr_graph.store.corrections import suggest


def test_a_sample_of_the_lists_finds_the_same_doubts(monkeypatch):
    points, classes = embeddings(3000, centres=6, spread=1.3)
    # Two of the clumps get two halves that touch, so two merges are far likelier than the rest.
    points[:1500, 0] += 5 * (classes[:1500] < 2)
    read, counted = vertices.read_lists, []
    with FamilyStore(":memory:") as store:
        store.fit(points, n_families=8)
        in_full = store.suggestions(2)
        monkeypatch.setattr(suggest, "_LISTS", 600)
        monkeypatch.setattr(suggest, "_FOR_A_SPLIT", 100)
        monkeypatch.setattr(
            vertices, "read_lists", lambda *a: counted.append(len(a[1])) or read(*a)
        )
        sampled = store.suggestions(20)
    pairs = [
        {(s.kind, s.first.family, s.second.family) for s in each} for each in (in_full, sampled[:2])
    ]
    assert pairs[0] == pairs[1]
    assert 0 < sum(counted) <= 600
    assert np.unique([s.kind for s in sampled]).tolist() == ["merge", "move", "split"]
