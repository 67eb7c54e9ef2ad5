"""However a store came by its records, it holds what one fit on them would."""

import itertools

import numpy as np
import pytest
from helpers import as_text, edge_components, families_of, partition
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from reference import distances

from wfr_graph import WFR, FamilyStore

# Drawing from a pool makes copies likely and ties in distance impossible.
POOL = np.random.default_rng(0).normal(size=(40, 3))
picks = st.lists(st.integers(0, len(POOL) - 1), min_size=1, max_size=8)
names = itertools.count()


class History(RuleBasedStateMachine):
    def __init__(self, url, sql, linkage):
        super().__init__()
        self.url, self.sql, self.name = url, sql, f"run {next(names)}"
        self.handles = [FamilyStore(url, self.name) for _ in range(2)]
        self.settings = {"linkage": linkage, "outliers": "none"}
        self.rows, self.ids, self.retired = {}, (f"r{n}" for n in itertools.count()), set()

    @property
    def store(self):
        return self.handles[0]

    def teardown(self):
        for handle in self.handles:
            handle.close()

    def labels(self):
        published = self.store.membership()
        return dict(zip(published.ids, published.labels.tolist(), strict=True))

    @initialize(
        picks=picks,
        k=st.integers(1, 5),
        index=st.sampled_from(["flat", "kd_tree", "ball_tree"]),
        metric=st.sampled_from(["euclidean", "cosine"]),
    )
    def fit(self, picks, k, index, metric):
        self.settings |= {"n_neighbors": k, "index": index, "metric": metric}
        self.rows = {next(self.ids): pick for pick in picks}
        self.store.fit(POOL[picks], list(self.rows), **self.settings)

    @rule(picks=picks)
    def insert(self, picks):
        before, new = self.labels(), {next(self.ids): pick for pick in picks}
        answer = self.store.insert(POOL[picks], list(new))
        self.rows |= new
        assert self.labels() == before | dict(zip(answer.ids, answer.labels, strict=True))

    @precondition(lambda self: self.rows)
    @rule(data=st.data(), pick=st.integers(0, len(POOL) - 1))
    def replace(self, data, pick):
        id_ = data.draw(st.sampled_from(list(self.rows)))
        self.store.insert(POOL[[pick]], [id_], replace=True)
        if self.rows[id_] != pick:
            del self.rows[id_]
        self.rows[id_] = pick

    @precondition(lambda self: self.rows)
    @rule(data=st.data(), tau=st.floats(0.5, 1))
    def delete(self, data, tau):
        gone = data.draw(st.sets(st.sampled_from(list(self.rows)), min_size=1, max_size=6))
        before, cut = self.labels(), families_of(self.store.families(tau))[0]
        self.store.delete(sorted(gone))
        self.rows = {id_: pick for id_, pick in self.rows.items() if id_ not in gone}
        assert self.labels() == {id_: before[id_] for id_ in self.rows}
        if self.settings["linkage"] == "weighted":
            survivors = {family - gone for family in cut} - {frozenset()}
            assert families_of(self.store.families(tau))[0] == survivors

    @precondition(lambda self: self.rows)
    @rule(k=st.none() | st.integers(1, 5))
    def recluster(self, k):
        changes = {"n_neighbors": k} if k else {}
        self.settings |= changes
        before = set(self.labels().values())
        result = self.store.recluster(**changes)
        assert not set(result.sizes) & self.retired
        self.retired |= before - set(result.sizes)
        assert as_text(families_of(result)[0]) == edge_components(self.sql, result.tau, self.name)
        if self.settings["linkage"] == "single":
            once = WFR(**self.settings).fit_predict(POOL[list(self.rows.values())])
            assert families_of(result) == partition(once, self.rows)

    @rule()
    def use_the_other_handle(self):
        self.handles.reverse()

    @rule()
    def reopen(self):
        self.store.close()
        self.handles[0] = FamilyStore(self.url, self.name)

    @invariant()
    def lists_are_those_of_brute_force(self):
        assert self.store.membership().ids == list(self.rows)
        query = "SELECT id, neighbor FROM wfr_neighbors WHERE collection = :c ORDER BY rank"
        stored = {id_: [] for id_ in self.rows}
        for id_, neighbor in self.sql(query, c=self.name):
            stored[id_].append(self.rows[neighbor])
        present = np.array(sorted(set(self.rows.values())), dtype=int)
        order = np.argsort(distances(POOL, POOL[present], self.settings["metric"]), axis=1)
        nearest = present[order[:, 1 : self.settings["n_neighbors"] + 1]]
        assert stored == {id_: nearest[pick].tolist() for id_, pick in self.rows.items()}

    @invariant()
    def check_finds_nothing(self):
        assert self.store.check() == []


def test_any_history_gives_the_graph_of_one_fit(url, sql, linkage):
    run_state_machine_as_test(
        lambda: History(url, sql, linkage),
        settings=settings(max_examples=20, stateful_step_count=15),
    )


@pytest.mark.parametrize("dimension", [2, 40])
def test_batch_size_changes_no_label(url, linkage, dimension):
    points = np.random.default_rng(1).normal(size=(150, dimension))
    points[100:110] = points[70:80]
    answers = []
    for size in (1, 7, 100):
        with FamilyStore(url, f"by {size}") as store:
            store.fit(points[:50], linkage=linkage, n_families=5, outliers="none")
            parts = [store.insert(points[at : at + size]) for at in range(50, 150, size)]
        answers.append(
            [pair for part in parts for pair in zip(part.labels, part.nearest, strict=True)]
        )
    assert answers[0] == answers[1] == answers[2]
