"""However a store came by its records, it holds what one fit on them would."""

import itertools
import json
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from helpers import (
    dump,
    edge_components,
    families_of,
    files_holding,
    hierarchy_cut,
    on_sqlite,
    partition,
    replayed,
)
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
from reference import Made, Said, distances

from wfr_graph import WFR, ContradictionError, FamilyStore, watch

# Drawing from a pool makes copies likely and ties in distance impossible.
POOL = np.random.default_rng(0).normal(size=(40, 3))
picks = st.lists(st.integers(0, len(POOL) - 1), min_size=1, max_size=8)
names = itertools.count()
START = datetime(2021, 1, 1, tzinfo=UTC)
ODD_TIMES = {"none": None, "past": -18_000, "mistyped": 700, "future": 30_000}
oddities = st.sampled_from([None, None, None, *ODD_TIMES])


def secret(number):
    """A word that only one record has, ever."""
    return "zq" + "".join(chr(97 + int(digit)) for digit in str(number)) + "qz"


class History(RuleBasedStateMachine):
    def __init__(self, url, sql, linkage, folder):
        super().__init__()
        self.url, self.sql, self.name = url, sql, f"run {next(names)}"
        self.handles = [FamilyStore(url, self.name) for _ in range(2)]
        self.settings = {"linkage": linkage, "outliers": "none", "time_field": "at"}
        self.rows, self.ids = {}, (f"r{n}" for n in itertools.count())
        self.pool, self.said, self.folder = POOL, Said(), folder
        self.day, self.days, self.words, self.expired, self.former = 0, {}, {}, [], set()

    def describe(self, id_, oddity=None):
        """Returns new metadata for a record."""
        self.day += 1
        self.days[id_] = ODD_TIMES[oddity] if oddity else self.day
        self.former |= {self.words.get(id_)} - {None}
        self.words[id_] = secret(next(names))
        return self.metadata(id_)

    def metadata(self, id_):
        day = self.days[id_]
        at = None if day is None else (START + timedelta(day)).isoformat()
        return {"at": at, "text": f"about {self.words[id_]} again"}

    def forget(self, gone):
        self.said.forget(gone, named_too=True)
        self.former |= {self.words[id_] for id_ in gone}
        self.rows = {id_: pick for id_, pick in self.rows.items() if id_ not in gone}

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
        metadata = list(map(self.describe, self.rows))
        self.store.fit(self.pool[picks], list(self.rows), metadata, **self.settings)

    @rule(picks=picks, oddity=oddities)
    def insert(self, picks, oddity=None):
        before, new = self.labels(), {next(self.ids): pick for pick in picks}
        metadata = [self.describe(id_, None if at else oddity) for at, id_ in enumerate(new)]
        answer = self.store.insert(self.pool[picks], list(new), metadata)
        self.rows |= new
        assert self.labels() == before | dict(zip(answer.ids, answer.labels, strict=True))

    @precondition(lambda self: self.rows)
    @rule(data=st.data(), pick=st.integers(0, len(POOL) - 1))
    def replace(self, data, pick):
        id_ = data.draw(st.sampled_from(list(self.rows)))
        self.store.insert(self.pool[[pick]], [id_], [self.describe(id_)], replace=True)
        self.replaced(id_, pick)

    def replaced(self, id_, pick):
        if self.rows[id_] != pick:
            self.said.forget([id_], named_too=pick in self.rows.values())
            del self.rows[id_]
        self.rows[id_] = pick

    @precondition(lambda self: self.rows)
    @rule(data=st.data(), tau=st.floats(0.5, 1))
    def delete(self, data, tau):
        gone = data.draw(st.sets(st.sampled_from(list(self.rows)), min_size=1, max_size=6))
        before, cut = self.labels(), edge_components(self.sql, tau, self.name)
        self.store.delete(sorted(gone))
        self.forget(gone)
        assert self.labels() == {id_: before[id_] for id_ in self.rows}
        if self.settings["linkage"] == "weighted":
            survivors = {family - gone for family in cut} - {frozenset()}
            assert edge_components(self.sql, tau, self.name) == survivors

    @precondition(lambda self: self.rows)
    @rule(days=st.integers(2, 12))
    def keep_a_window(self, days):
        before, dated = self.labels(), [self.days[id_] for id_ in self.rows]
        count = self.store.expire(window=f"{days}d")
        gone = before.keys() - self.labels().keys()
        assert len(gone) == count < len(before)
        assert None not in [self.days[id_] for id_ in gone]
        ordinary = [day for day in dated if day not in ODD_TIMES.values()]
        if len(ordinary) > 2 * dated.count(ODD_TIMES["mistyped"]):
            assert all(self.days[id_] < max(ordinary) - days for id_ in gone)
        self.expired += gone
        self.forget(gone)
        assert self.labels() == {id_: before[id_] for id_ in self.rows}

    @precondition(lambda self: self.rows)
    @rule(data=st.data(), picks=picks, oddity=st.sampled_from([None, "none", "future"]))
    def follow_a_table(self, data, picks, oddity):
        """It has a bad row, rows that have expired, and one row fewer or changed."""
        ids, new = list(self.rows), {next(self.ids): pick for pick in picks}
        chosen, pick = data.draw(st.sampled_from(ids)), data.draw(st.none() | st.integers(0, 39))
        self.synced(self.rows)  # The table adopts the records that were inserted.
        for at, id_ in enumerate([*new, *[chosen] * (pick is not None)]):
            self.describe(id_, None if at else oddity)
        self.synced(dict.fromkeys(self.expired, 0) | self.rows | new | {chosen: pick})
        self.rows |= new
        if pick is None:
            self.forget({chosen})
        else:
            self.replaced(chosen, pick)
        assert self.labels().keys() == self.rows.keys()
        self.rows = {id_: self.rows[id_] for id_ in self.labels()}

    def synced(self, wanted):
        rows = [
            {"id": id_, "vector": json.dumps(self.pool[row].tolist()), **self.metadata(id_)}
            for id_, row in wanted.items()
            if row is not None
        ]
        self.sql("CREATE TABLE feed (id TEXT PRIMARY KEY, embedding TEXT, at TEXT, text TEXT)")
        try:
            for row in [rows[0] | {"id": "bad", "at": "some day"}, *rows]:
                self.sql("INSERT INTO feed VALUES (:id, :vector, :at, :text)", **row)
            done = self.store.sync("feed", copy=["at", "text"], delete=True)
        finally:
            self.sql("DROP TABLE feed")
        assert len(done.refused) == 1

    @rule()
    def purge(self):
        self.store.purge()
        for word in sorted(self.former)[-2:]:
            assert not files_holding(self.folder, word.encode())

    @invariant()
    def no_table_or_answer_holds_a_text_that_has_gone(self):
        told = dump(self.sql), self.store.summaries(), self.store.corrections()
        found = set(re.findall("zq[a-j]+qz", repr(told)))
        assert {self.words[id_] for id_ in self.rows} <= found
        assert not found & self.former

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
        if self.settings["linkage"] == "single" and not self.store.corrections():
            once = WFR(**self.settings).fit_predict(self.pool[list(self.rows.values())])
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

    def correct(self, call, *arguments, **options):
        """Returns the correction, or None if it is refused, which must change nothing."""
        before, agreed = self.labels(), not self.store.info().changed_since_refresh
        try:
            made = call(*arguments, **options)
        except ContradictionError as error:
            made, blamed = None, set(error.corrections)
        if made is None:
            assert blamed <= {each.id for each in self.store.corrections()}
            assert self.labels() == before
            return None
        assert made.moved == sum(before[id_] != now for id_, now in self.labels().items())
        if agreed or self.settings["linkage"] == "weighted":
            self.the_cuts_agree_with_the_labels()
        return made

    def families(self):
        members = {}
        for id_, family in self.labels().items():
            members.setdefault(family, set()).add(id_)
        return {family: ids for family, ids in members.items() if family >= 0}

    def some(self, data, among, least=1, most=2):
        among = st.sampled_from(sorted(among))
        return data.draw(st.lists(among, min_size=least, max_size=most, unique=True))

    @rule(data=st.data())
    def merge(self, data):
        if len(before := self.families()) > 1:
            chosen = self.some(data, before, 2, 3)
            if made := self.correct(self.store.merge, *chosen):
                self.said.add(made, [set().union(*(before[family] for family in chosen))])
                assert made.families == (chosen[0],)

    @rule(data=st.data(), parts=st.integers(2, 3))
    def split(self, data, parts):
        distinct = {f: {self.rows[id_] for id_ in ids} for f, ids in self.families().items()}
        large = [family for family in distinct if len(distinct[family]) >= parts]
        if large and (made := self.correct(self.store.split, self.some(data, large)[0], parts)):
            self.said.allow_exceptions(set().union(*map(self.families().get, made.families)))
            self.said.add(made, [self.families()[family] for family in made.families])
            assert len(made.families) == parts

    @precondition(lambda self: self.rows)
    @rule(data=st.data(), spread=st.booleans())
    def move(self, data, spread):
        before, ids = self.labels(), self.some(data, self.rows)
        target = data.draw(st.sampled_from([None, *self.families()]))
        if made := self.correct(self.store.move, ids, target, spread=spread):
            after, picks = self.labels(), {self.rows[id_] for id_ in ids}
            going = {id_ for id_ in after if after[id_] != before[id_]}
            assert spread or {self.rows[id_] for id_ in going} <= picks
            assert {after[id_] for id_ in ids} == set(made.families)
            assert made.families == (target,) or made.families[0] > max(before.values())
            self.said.allow_exceptions(going | {id_ for id_ in after if self.rows[id_] in picks})
            self.said.add(made, [set(ids)])

    @precondition(lambda self: len(self.rows) > 1)
    @rule(data=st.data())
    def keep_apart(self, data):
        a, b = self.some(data, self.rows, 2)
        if made := self.correct(self.store.keep_apart, a, b):
            self.said.add(made, [{a}, {b}])

    @precondition(lambda self: self.rows)
    @rule(data=st.data())
    def teach(self, data):
        labels = {
            id_: data.draw(st.sampled_from("xyz")) for id_ in self.some(data, self.rows, 1, 4)
        }
        labels = {
            id_: labels[min(i for i in labels if self.rows[i] == self.rows[id_])] for id_ in labels
        }
        if made := self.correct(self.store.teach, labels):
            self.said.add(made, [{id_ for id_ in labels if labels[id_] == x} for x in "xyz"])
            assert {id_: self.store.names()[self.labels()[id_]] for id_ in labels} == labels

    @rule(data=st.data())
    def undo(self, data):
        numbers = [each.id for each in self.store.corrections()]
        if numbers and (made := self.correct(self.store.undo, self.some(data, numbers)[0])):
            self.said.sides.pop(Made(made.id, made.kind))

    @precondition(lambda self: self.rows)
    @rule(seed=st.integers(0, 2), arrival=st.integers(0, len(POOL) - 1))
    def reembed(self, seed, arrival):
        pool, late = np.random.default_rng(seed).normal(size=(len(POOL), 3 + seed)), [[arrival]]

        def embed(members):
            while late:
                self.insert(late.pop())
            return pool[[self.rows[member.id] for member in members]]

        self.handles[1].reembed(embed)
        self.pool = pool

    @invariant()
    def every_correction_is_in_force(self):
        listed = {Made(each.id, each.kind) for each in self.store.corrections()}
        lapsed = {event.other for event in self.store.events() if event.kind == "lapse"}
        assert self.said.in_force() <= listed <= set(self.said.sides)
        assert {each.id for each in self.said.sides.keys() - listed - self.said.overruled} <= lapsed
        cut = edge_components(self.sql, self.store.info().tau, self.name)
        self.said.verify({id_: at for at, part in enumerate(cut) for id_ in part})
        self.said.verify(self.labels())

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
        order = np.argsort(
            distances(self.pool, self.pool[present], self.settings["metric"]), axis=1
        )
        nearest = present[order[:, 1 : self.settings["n_neighbors"] + 1]]
        assert stored == {id_: nearest[pick].tolist() for id_, pick in self.rows.items()}

    @invariant()
    def the_logs_tell_the_membership_and_only_undo_brings_an_id_back(self):
        assert replayed(self.sql, self.name) == self.labels()
        query = "SELECT revision, action FROM wfr_revisions WHERE collection = :c"
        action, seen, alive = dict(self.sql(query, c=self.name)), set(), set()
        for event in self.store.events():
            if event.kind in ("birth", "split"):
                assert event.family not in (alive if action[event.revision] == "undo" else seen)
                seen.add(event.family)
                alive.add(event.family)
            elif event.kind in ("merge", "end"):
                alive.remove(event.family)
        assert alive == set(self.labels().values()) - {-1}

    @invariant()
    def check_finds_nothing(self):
        assert not (problems := self.store.check()), problems


def test_any_history_gives_the_graph_of_one_fit(url, sql, linkage, monkeypatch, tmp_path):
    # In stores this small, no change would ever be slight enough to mend the hierarchy.
    monkeypatch.setattr("wfr_graph.store.clustering.computing._REGROWN_AFTER", 1)
    run_state_machine_as_test(
        lambda: History(url, sql, linkage, tmp_path),
        settings=settings(
            max_examples=9 if url.startswith("sqlite") else 4, stateful_step_count=18
        ),
    )


@on_sqlite
@pytest.mark.parametrize("dimension", [2, 40])
def test_batch_size_changes_no_label(url, linkage, dimension):
    points = np.random.default_rng(1).normal(size=(100, dimension))
    points[80:90] = points[60:70]
    answers = []
    for size in (1, 7, 100):
        with FamilyStore(url, f"by {size}") as store:
            store.fit(points[:50], linkage=linkage, n_families=5, outliers="none")
            parts = [store.insert(points[at : at + size]) for at in range(50, 100, size)]
        answers.append(
            [pair for part in parts for pair in zip(part.labels, part.nearest, strict=True)]
        )
    assert answers[0] == answers[1] == answers[2]
