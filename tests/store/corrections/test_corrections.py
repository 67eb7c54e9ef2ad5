"""Merges, splits, moves and the rest: what each does at once, and that it lasts."""

import csv
import io
import json
import logging

import numpy as np
import pytest
from helpers import dump, edge_components, embeddings, families_of, on_sqlite, partition
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

from wfr_graph import ContradictionError, FamilyStore, InputError, export, watch
from wfr_graph.graph.corrections.enforce import enforced
from wfr_graph.graph.corrections.rules import Rules
from wfr_graph.graph.corrections.subgraph import Subgraph

POINTS, CLASSES = embeddings(300, centres=6)
OLD = 240


def ids_of(number, stop=OLD):
    return np.flatnonzero(CLASSES[:stop] == number).tolist()


def family_of(store, *ids):
    (family,) = {store.record(id_).member.family for id_ in ids}
    return family


@pytest.fixture
def fitted(store, linkage):
    metadata = [{"text": f"about topic{'abcdef'[number]}"} for number in CLASSES[:OLD]]
    single = {"tau": 0.7} if linkage == "single" else {}
    store.fit(POINTS[:OLD], None, metadata, linkage=linkage, **single)
    assert partition(store.membership().labels) == partition(CLASSES[:OLD])
    return store


def upheavals(store, sql):
    """Yields after each kind of change that a correction has to outlast."""
    steps = [
        lambda: store.insert(POINTS[OLD:]),
        store.refresh,
        store.recluster,
        lambda: store.recluster(tau=0.97),
        lambda: store.recluster(tau=0.0),
        lambda: store.recluster(tau=0.7, rebuild=True),
        lambda: store.reembed(np.hstack([POINTS[:, ::-1], POINTS])),
        lambda: store.recluster(linkage="weighted", grain="entities", tau="auto"),
    ]
    for step in steps:
        step()
        families, outliers = families_of(result := store.membership())
        cut = {frozenset(map(int, part)) for part in edge_components(sql, result.tau)}
        assert (store.check(), families) == ([], {part for part in cut if not part <= outliers})
        yield result.labels


def test_corrections_hold_through_every_change(fitted, sql):
    a, b, c, d, e, f = map(ids_of, range(6))
    fitted.merge(family_of(fitted, *a), family_of(fitted, *b))
    parts = fitted.split(family_of(fitted, *c)).parts
    fitted.move(d[:1], family_of(fitted, *e))
    fitted.keep_apart(*f[:2])
    fitted.teach({d[1]: "x", d[2]: "y", f[2]: "x"})
    for labels in upheavals(fitted, sql):
        assert len(set(labels[a + b])) == 1
        assert not set(labels[list(parts[0].ids)]) & set(labels[list(parts[1].ids)])
        assert labels[d[0]] in labels[e]
        assert labels[f[0]] != labels[f[1]]
        assert labels[d[2]] != labels[d[1]] == labels[f[2]]
        assert (fitted.names()[labels[d[1]]], fitted.names()[labels[d[2]]]) == ("x", "y")
    kinds = sql("SELECT kind FROM wfr_corrections ORDER BY correction")
    assert kinds == [("merge",), ("split",), ("move",), ("keep_apart",), ("teach",)]


def test_a_merge_keeps_the_first_id_and_steers_inserts(fitted, sql):
    fitted.delete(ids_of(0)[20:])
    small, large = family_of(fitted, ids_of(0)[0]), family_of(fitted, *ids_of(1))
    fitted.name(large, "Billing")
    made = fitted.merge(small, "Billing")
    assert [(e.kind, e.family, e.other, e.name) for e in made.events] == [
        ("merge", large, small, "Billing")
    ]
    assert (made.moved, fitted.names()) == (len(ids_of(1)), {small: "Billing"})
    assert len(sql("SELECT * FROM wfr_moves WHERE revision = :r", r=made.revision)) == made.moved
    arrivals = fitted.insert(POINTS[OLD:][CLASSES[OLD:] == 1])
    fitted.refresh()
    assert family_of(fitted, *arrivals.ids) == small

    fitted.undo(made)
    back = family_of(fitted, *ids_of(1), *arrivals.ids)
    assert back == large
    assert (fitted.names(), fitted.corrections()) == ({back: "Billing"}, [])
    assert family_of(fitted, *ids_of(0)[:20]) == small


@pytest.mark.parametrize("kind", ["merge", "split", "move", "new", "keep_apart", "teach"])
def test_undo_gives_the_families_back(fitted, kind):
    a, b = ids_of(0), ids_of(1)
    fitted.name(family_of(fitted, *a), "mine")
    before, names = families_of(fitted.membership()), fitted.names()
    made = {
        "merge": lambda: fitted.merge("mine", family_of(fitted, *b)),
        "split": lambda: fitted.split("mine", 3),
        "move": lambda: fitted.move(b[:3], "mine"),
        "new": lambda: fitted.move(a[:30] + b[:1], None),
        "keep_apart": lambda: fitted.keep_apart(*a[:2]),
        "teach": lambda: fitted.teach({a[0]: 1, a[1]: 2, b[0]: 2}),
    }[kind]()
    assert made.moved
    assert fitted.corrections() == [made]
    fitted.recluster()
    fitted.undo(made.id)
    assert (families_of(fitted.membership()), fitted.names(), fitted.check()) == (before, names, [])
    assert families_of(fitted.recluster(lean=False)) == before
    with pytest.raises(InputError, match=f"No correction {made.id} is in force"):
        fitted.undo(made.id)


def two_in_one(store, linkage):
    """Two clumps of unequal size that touch, published as one family."""
    rng = np.random.default_rng(0)
    points = rng.normal(size=(200, 2)) * 0.5
    points[140:, 0] += 4
    points[130:140] = np.column_stack([np.linspace(1, 3, 10), np.zeros(10)])
    assert store.fit(points, linkage=linkage, n_families=1, outliers="none").n_families == 1
    return np.flatnonzero(points[:, 0] < 0.7).tolist(), np.flatnonzero(points[:, 0] > 3.4).tolist()


@on_sqlite
def test_keeping_apart_parts_the_groups_at_their_weakest_place(store, linkage):
    left, right = two_in_one(store, linkage)
    made = store.keep_apart(left[7], right[7])
    assert made.families == (family_of(store, *left), family_of(store, *right)) == (0, 1)
    assert store.explain(left[0], right[0]).corrections == (made,)
    assert store.explain(*left[:2]).corrections == ()


@on_sqlite
def test_a_split_can_show_its_parts_first(store, sql, linkage):
    left, right = two_in_one(store, linkage)
    before, shown = dump(sql), store.split(0, dry_run=True)
    assert (dump(sql), shown.id) == (before, None)
    assert set(left) <= set(shown.parts[0].ids)
    assert set(right) <= set(shown.parts[1].ids)
    assert [family_of(store, *part.ids) for part in store.split(0) and shown.parts] == [0, 1]


@on_sqlite
def test_a_move_draws_its_clump_along_only_if_asked_and_arrivals_follow(store):
    clump = POINTS[0] + 0.15 * np.random.default_rng(1).normal(size=(10, 48))
    store.fit(np.vstack([POINTS[:OLD], clump[:8]]))
    source, target = family_of(store, 0, OLD), family_of(store, *ids_of((CLASSES[0] + 1) % 6))
    assert store.move([OLD], target).moved == 1
    store.undo(1)
    made = store.move([OLD], target, spread=True)
    assert family_of(store, 0, *range(OLD, OLD + 8)) == target
    assert made.moved < 14
    arrivals = store.insert(clump[8:]).ids
    for change in (store.refresh, store.recluster, lambda: store.recluster(lean=False)):
        change()
        assert family_of(store, OLD, *arrivals) == target
        assert store.family(source).size == len(ids_of(CLASSES[0])) + 8 - made.moved
    assert store.explain(OLD, store.members(family=source)[0].id).corrections == (made,)


def test_a_new_topic_is_still_born_out_of_a_merged_family(store):
    points, classes = embeddings(600, centres=6)
    store.fit(points[classes > 0], min_resemblance=-1)
    store.merge(*store.membership().sizes)
    arrivals = store.insert(points[classes == 0])
    assert set(arrivals.labels) == {0}
    assert [(event.kind, event.records) for event in store.refresh().events] == [("split", 100)]


@on_sqlite
def test_a_contradiction_is_refused_by_name(fitted, sql):
    a, b, c, d, e, _ = map(ids_of, range(6))
    one, two, three, four = (family_of(fitted, *ids) for ids in (a, b, c, d))
    fitted.merge(one, two)
    fitted.keep_apart(c[0], d[0])
    fitted.teach({e[0]: "x", e[1]: "x"})
    fitted.move(e[2:3], three)
    before = dump(sql)
    for earlier, call, *arguments in [
        (1, fitted.keep_apart, a[0], b[0]),
        (1, fitted.teach, {a[0]: "p", b[0]: "q"}),
        (2, fitted.merge, three, four),
        (2, fitted.move, [c[0]], four),
        (2, fitted.teach, {c[0]: "p", d[0]: "p"}),
        (3, fitted.teach, {e[0]: "y"}),
        (4, fitted.keep_apart, e[2], c[5]),
    ]:
        with pytest.raises(ContradictionError, match=f"contradicts correction {earlier} ") as error:
            call(*arguments)
        assert error.value.corrections == (earlier,)
    assert dump(sql) == before


@on_sqlite
def test_a_record_can_be_moved_out_of_a_merge_until_that_is_undone(fitted):
    a, b, c = map(ids_of, range(3))
    merged = fitted.merge(family_of(fitted, *a), family_of(fitted, *b)).families[0]
    moved = fitted.move(b[:1], family_of(fitted, *c))
    fitted.recluster(lean=False)
    assert family_of(fitted, *c, b[0]) != family_of(fitted, *a, *b[1:]) == merged
    fitted.undo(moved)
    fitted.recluster(tau=0.99)
    assert family_of(fitted, *a, *b) == merged


def test_copies_go_together_and_cannot_be_kept_apart(fitted):
    fitted.insert(POINTS[:1], ["copy"])
    with pytest.raises(ContradictionError, match="identical vectors"):
        fitted.keep_apart(0, "copy")
    assert fitted.move("copy", None).moved == 2
    assert fitted.check() == []


def test_a_correction_lapses_with_its_records_and_not_before(fitted):
    a, b, c, d = map(ids_of, range(4))
    fitted.keep_apart(*c[:2])
    target = family_of(fitted, *a)
    fitted.move(b[:1], target)
    fitted.teach({d[0]: "x", d[1]: "y"})
    fitted.delete(
        [*(member.id for member in fitted.family(target, 20).typical if member.id in a), c[0], d[0]]
    )
    assert [each.kind for each in fitted.corrections()] == ["move", "teach"]
    fitted.insert(POINTS[c[2:3]] + 0.01, b[:1], replace=True)
    assert family_of(fitted, b[0]) == target
    fitted.recluster(lean=False)
    target = family_of(fitted, *set(a) & set(fitted.membership().ids))
    assert (family_of(fitted, b[0]), len({family_of(fitted, id_) for id_ in c[1:]})) == (target, 1)
    fitted.delete([b[0], *d[1:]])
    assert (fitted.corrections(), fitted.info().n_corrections, fitted.check()) == ([], 0, [])


def test_a_correction_made_during_a_recluster_is_not_lost(url):
    with FamilyStore(url) as store, FamilyStore(url) as other:
        store.fit(POINTS[:OLD])
        store.insert(POINTS[OLD:])
        with watch(
            lambda stage, _: stage != "Choosing τ" or other.corrections() or other.merge(0, 1)
        ):
            assert store.recluster().n_families == 5


def test_check_finds_a_broken_correction_and_a_rebuild_mends_it(fitted, sql):
    a, b = ids_of(0), ids_of(1)
    source = family_of(fitted, *b)
    fitted.move(b[:1], family_of(fitted, *a))
    fitted.keep_apart(a[3], b[3])
    sql("UPDATE wfr_points SET family = :f WHERE id = :id", f=source, id=str(b[0]))
    sql("UPDATE wfr_pins SET point = 9999 WHERE correction = 2 AND side = '1'")
    found = " ".join(problem.what for problem in fitted.check())
    assert "do not obey correction 1" in found
    assert "Correction 2 names a record" in found
    fitted.recluster(rebuild=True)
    assert (fitted.check(), family_of(fitted, b[0])) == ([], family_of(fitted, *a))


@on_sqlite
def test_labels_spread_and_leave_the_other_classes_to_be_found(store):
    points, classes = embeddings(600, centres=8, spread=0.8)
    points[classes == 1] += 0.65 * (points[classes == 0].mean(0) - points[classes == 1].mean(0))
    store.fit(points, n_families=7)
    assert family_of(store, *np.flatnonzero(classes < 2)) >= 0
    rows = np.concatenate([np.flatnonzero(classes == number)[:5] for number in (0, 1, 4)])
    store.teach({row: f"class {classes[row]}" for row in rows})
    labels = store.membership().labels
    assert partition(labels[classes > 1]) == partition(classes[classes > 1])
    assert adjusted_rand_score(classes[classes < 2], labels[classes < 2]) > 0.5
    assert {store.names()[labels[row]] for row in rows} == {"class 0", "class 1", "class 4"}


def test_suggestions_find_what_is_wrong_and_are_not_repeated():
    points, classes = embeddings(600, centres=6, spread=1.3)
    with FamilyStore(":memory:") as store:
        before = store.fit(points, n_families=12).labels
        asked = []
        for _ in range(20):
            first, *_ = store.suggestions(5)
            asked.append((first.kind, first.first.id, first.second.id))
            same = bool(classes[first.first.id] == classes[first.second.id])
            assert store.decide(first, same != (first.kind == "split"))
        scores = [adjusted_rand_score(classes, f) for f in (before, store.membership().labels)]
        assert scores[0] + 0.02 < scores[1]
        assert len(set(asked)) == 20
        assert {each.kind for each in store.suggestions(40)} >= {"move"}


def test_a_lost_name_is_reported_and_comes_back(store, sql, caplog):
    points, _ = embeddings(240, centres=4, spread=1.3)
    store.fit(points, n_families=4)
    for family in range(4):
        store.name(family, f"name {family}")
    names = {id_: f"name {family}" for id_, family in enumerate(store.membership().labels)}

    def named():
        return {m.id: store.names().get(m.family) for m in store.members()}

    assert store.recluster(n_families=3, dry_run=True).events[0].name
    with caplog.at_level(logging.WARNING, "wfr_graph"):
        (lost,) = store.recluster(n_families=3).events
    assert lost.name in caplog.text
    assert sql("SELECT name FROM wfr_events WHERE kind = 'merge'") == [(lost.name,)]
    (born,) = store.recluster(n_families=4).events
    assert (born.name, named()) == (lost.name, names)

    store.fit(points[::-1], replace=True, n_families=4)
    assert named() == {239 - id_: name for id_, name in names.items()}
    ended = store.fit(embeddings(240, seed=5)[0], replace=True).events
    assert {event.name for event in ended if event.kind == "end"} == set(names.values())
    assert store.names() == {}


def test_a_family_is_taken_by_its_name(fitted):
    fitted.name(2, "two")
    assert fitted.family("two").family == 2
    assert fitted.members(family="two") == fitted.members(family=2)
    with pytest.raises(InputError, match="Did you mean 'two'"):
        fitted.split("twoo")
    fitted.name(3, "two")
    with pytest.raises(InputError, match="families 2, 3 are all called 'two'"):
        fitted.merge(0, "two")


@pytest.mark.parametrize(
    ("call", "arguments", "message"),
    [
        ("merge", (0, 0), "two different"),
        ("merge", (0, 99), "no family 99"),
        ("merge", (0, -1), "outliers"),
        ("split", (0, 1), "parts must be"),
        ("split", (0, 500), "too few distinct vectors"),
        ("move", ([], 0), "Give the ids"),
        ("move", (["nobody"], 0), "no record"),
        ("keep_apart", (1, "1"), "twice"),
        ("teach", ({1: None},), "no label"),
        ("teach", ({1: "a\0"},), "NUL"),
        ("undo", ("1",), "No correction"),
        ("decide", (None, True), "Suggestion"),
    ],
)
def test_a_bad_request_says_what_is_wrong(call, arguments, message):
    with FamilyStore(":memory:") as store:
        store.fit(POINTS[:60])
        with pytest.raises(InputError, match=message):
            getattr(store, call)(*arguments)


@given(seed=st.integers(0, 10**6), count=st.integers(2, 40), pins=st.integers(1, 25))
@settings(max_examples=150)
def test_any_rules_that_can_be_obeyed_are(seed, count, pins):
    rng = np.random.default_rng(seed)
    possible, vertex = rng.integers(4, size=count), rng.integers(count, size=pins)
    side, none = possible[vertex], np.full(pins, -1)
    bond = np.where(rng.random(pins) < 0.5, 4 * rng.integers(2, size=pins) + side, none)
    rules = Rules(
        vertex, none, bond, rng.integers(-1, 3, pins), side, rng.random(pins) < 0.2, none > 0
    )
    neighbors = np.where(rng.random((count, 3)) < 0.2, -1, rng.integers(count, size=(count, 3)))
    subgraph = Subgraph(neighbors, rng.random((count, 3), dtype=np.float32), neighbors < -1)
    free = rng.integers(5, size=count)
    found = enforced(subgraph, free, rules)
    for i, j in np.ndindex(pins, pins):
        together = found[vertex[i]] == found[vertex[j]]
        assert together or bond[i] != bond[j] or bond[i] < 0
        assert not (together and 0 <= rules.dispute[i] == rules.dispute[j] and side[i] != side[j])
    untouched = ~np.isin(free, free[vertex])
    assert partition(found[untouched]) == partition(free[untouched])


def test_the_commands(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("WFR_DB", "store.db")
    with FamilyStore("store.db") as store:
        store.fit(POINTS, None, [{"text": f"say \x1b[2J {n}", "kind": None} for n in range(300)])
        a, b = ([m.id for m in store.members(family=family)] for family in (4, 5))
        two = [m.id for m in store.members(family=0)[:2]]
    cli("name", 0, "2024")
    said = cli("merge", "2024", 1).err
    assert "merges into family 0" in said
    assert "\x1b" not in said
    assert (
        "contradicts correction 1 (merged families 0, 1)" in cli("keep-apart", *two, status=2).err
    )
    assert "Part 2: " in cli("split", 2, "--dry-run").out
    assert json.loads(cli("split", 2, "--json").out)["id"] == 2
    assert "either --to" in cli("move", a[0], status=2).err
    cli("move", a[0], "--to", "2024", "--spread")
    assert "Correction 3 parts them" in cli("explain", a[0], a[1]).out
    cli("keep-apart", b[0], b[1])
    (tmp_path / "labels.csv").write_text(f"id,label\n{a[2]},=x\n{a[3]},\n")
    cli("teach", "labels.csv")
    assert '"=x"' in cli("show", "=x").out
    assert "Undid correction 2" in cli("undo", 2).err
    assert [each["id"] for each in json.loads(cli("corrections", "--json").out)] == [1, 3, 4, 5]
    rows = list(csv.DictReader(cli("export", "--corrections").out.splitlines()))
    assert rows[-1] == {"correction": "5", "kind": "teach", "side": "'=x", "id": str(a[2])}
    assert "\x1b" not in cli("suggestions").out
    monkeypatch.setattr("sys.stdin", io.StringIO("n\ns\nd\n"))
    assert "Correction 6" in cli("suggestions", "--ask").err
    with FamilyStore("store.db") as store, pytest.raises(InputError, match="written whole"):
        export(store, "out.csv", corrections=True, tau=0.5)


@on_sqlite
def test_a_record_that_says_nothing_cannot_be_taught(store):
    texts = [f"{words} {n}" for words in ("apple pie", "zebra crossing") for n in range(20)]
    store.fit([*texts, "???"], model="spelling")
    with pytest.raises(InputError, match="says nothing"):
        store.teach({len(texts): "fruit"})
    assert store.corrections() == []
