"""However a store came by its records, it holds what one fit on them would."""

import itertools

import numpy as np
import pytest
from helpers import edge_components, families_of, hierarchy_cut, partition, replayed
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

from wfr_graph import WFR, FamilyStore, watch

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
        self.rows, self.ids = {}, (f"r{n}" for n in itertools.count())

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
        least=st.sampled_from([1, 1, 3]),
    )
    def fit(self, picks, k, index, metric, least):
        self.settings |= {"min_family_size": least}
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
        before, cut = self.labels(), edge_components(self.sql, tau, self.name)
        self.store.delete(sorted(gone))
        self.rows = {id_: pick for id_, pick in self.rows.items() if id_ not in gone}
        assert self.labels() == {id_: before[id_] for id_ in self.rows}
        if self.settings["linkage"] == "weighted":
            survivors = {family - gone for family in cut} - {frozenset()}
            assert edge_components(self.sql, tau, self.name) == survivors

    def the_cuts_agree_with_the_labels(self):
        published = self.store.membership()
        families, outliers = families_of(published)
        for tau in (published.tau, 0.3, 0.8, 0.9, 0.95):
            cut = edge_components(self.sql, tau, self.name)
            if tau == published.tau:
                assert families == {part for part in cut if not part <= outliers}
            if tau == published.tau or self.settings["linkage"] == "weighted":
                assert hierarchy_cut(self.sql, tau, self.name) == cut

    @rule()
    def refresh(self):
        before = self.labels()
        result = self.store.refresh()
        assert result.moved == sum(before[id_] != now for id_, now in self.labels().items())
        assert self.store.refresh().moved == 0
        self.the_cuts_agree_with_the_labels()

    @precondition(lambda self: self.rows)
    @rule(k=st.none() | st.integers(1, 5))
    def recluster(self, k):
        changes = {"n_neighbors": k} if k else {}
        self.settings |= changes
        result = self.store.recluster(**changes)
        self.the_cuts_agree_with_the_labels()
        if self.settings["linkage"] == "single":
            once = WFR(**self.settings).fit_predict(POOL[list(self.rows.values())])
            assert families_of(result) == partition(once, self.rows)

    @precondition(lambda self: self.rows)
    @rule(
        data=st.data(),
        writes=st.lists(st.sampled_from(["insert", "delete", "refresh"]), min_size=1, max_size=4),
        changes=st.sampled_from([{}, {}, {"tau": 0.85}, {"tau": "auto"}, {"n_neighbors": 3}]),
        rebuild=st.booleans(),
    )
    def recluster_while_others_write(self, data, writes, changes, rebuild):
        def write(stage, share):
            while stage == "Choosing τ" and writes:
                action = writes.pop()
                if action == "insert":
                    self.insert(data.draw(picks))
                elif action == "delete" and self.rows:
                    self.delete(data, 0.9)
                else:
                    self.store.refresh()

        with watch(write):
            result = self.handles[1].recluster(rebuild=rebuild, **changes)
        self.settings |= changes
        assert not writes
        assert list(zip(result.ids, result.labels, strict=True)) == list(self.labels().items())
        assert not (problems := self.store.check()), problems
        if data.draw(st.booleans()):
            self.refresh()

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
    def the_logs_tell_the_membership_and_no_id_comes_back(self):
        assert replayed(self.sql, self.name) == self.labels()
        query = "SELECT kind, family FROM wfr_events WHERE collection = :c ORDER BY revision"
        events = self.sql(query, c=self.name)
        born = [family for kind, family in events if kind in ("birth", "split")]
        gone = {family for kind, family in events if kind in ("merge", "end")}
        assert len(born) == len(set(born))
        assert set(born) - gone == set(self.labels().values()) - {-1}

    @invariant()
    def check_finds_nothing(self):
        assert not (problems := self.store.check()), problems


def test_any_history_gives_the_graph_of_one_fit(url, sql, linkage, monkeypatch):
    # In stores this small, no change would ever be slight enough to mend the hierarchy.
    monkeypatch.setattr("wfr_graph.store.changes.redraw._REGROWN_AFTER", 1)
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
