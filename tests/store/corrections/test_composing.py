"""Corrections can be made on top of each other, and undone in any order."""

from contextlib import suppress

import numpy as np
import pytest
from helpers import embeddings, partition
from hypothesis import given, settings
from hypothesis import strategies as st

from wfr_graph import ContradictionError, FamilyStore, InputError

POINTS, CLASSES = embeddings(200, centres=5, spread=0.7)
records = st.integers(0, 99)
steps = st.lists(
    st.tuples(
        st.sampled_from(
            ["merge", "split", "move", "new", "teach", "insert", "recluster", "undo", "undo"]
        ),
        records,
        records,
    ),
    min_size=4,
    max_size=10,
)


@given(steps, st.randoms(use_true_random=False))
@settings(max_examples=40)
def test_undoing_everything_in_any_order_gives_the_first_families(steps, random):
    with FamilyStore(":memory:") as store:
        first, more = store.fit(POINTS[:100]).labels, iter(np.split(POINTS[100:], 10))

        def family(record):
            return store.record(record).member.family

        def undo(number):
            try:
                store.undo(number)
            except ContradictionError as error:
                undo(*error.corrections)

        for kind, a, b in steps:
            made = store.corrections()
            with suppress(InputError):
                {
                    "merge": lambda a=a, b=b: store.merge(family(a), family(b)),
                    "split": lambda a=a: store.split(family(a)),
                    "move": lambda a=a, b=b: store.move([a % 8], family(b)),
                    "new": lambda a=a: store.move(range(a % 8, a % 8 + 3), None),
                    "teach": lambda a=a, b=b: store.teach({a: "one", b: "other"}),
                    "insert": lambda: store.insert(next(more)),
                    "recluster": store.recluster,
                    "undo": lambda a=a, made=made: made and undo(made[a % len(made)].id),
                }[kind]()
            assert not store.check()
        while made := store.corrections():
            undo(random.choice(made).id)
        if any(kind == "recluster" for kind, *_ in steps):
            store.recluster()
        assert partition(store.membership().labels[:100]) == partition(first)


def test_the_latest_word_wins_and_undoing_it_restores_the_one_before(store):
    labels = store.fit(POINTS).labels
    first = store.move([0], (labels[0] + 1) % 5)
    second = store.move([0], (labels[0] + 2) % 5)
    assert store.corrections() == [second]
    store.undo(second)
    store.recluster()
    assert (store.corrections(), store.record(0).member.family) == ([first], (labels[0] + 1) % 5)


@pytest.mark.parametrize("how", ["move", "merge", "teach"])
def test_a_family_that_a_person_made_can_be_split_and_lose_a_stray(store, how):
    labels = store.fit(POINTS).labels
    both = np.flatnonzero(labels < 2).tolist()
    made = {
        "move": lambda: store.move(both, None),
        "merge": lambda: store.merge(0, 1),
        "teach": lambda: store.teach(dict.fromkeys(both, "both")),
    }[how]()
    store.move(both[:1], 4)
    store.split(made.families[0])
    store.recluster()
    labels[both[0]] = 4
    assert (partition(store.membership().labels), store.check()) == (partition(labels), [])


def test_undo_brings_the_labels_back(store):
    texts = [{"text": f"kind{c} sort{c} " + ("shared words" if c < 2 else "")} for c in CLASSES]
    family = store.fit(POINTS, metadata=texts).labels
    before = store.summaries()
    store.undo(store.merge(*(family[np.argmax(c == CLASSES)] for c in (0, 1))))
    assert [each.label for each in store.summaries()] == [each.label for each in before]


def test_a_move_lapses_with_its_record_in_a_large_delete(store):
    labels = store.fit(POINTS).labels
    store.move([199], (labels[199] + 1) % 5)
    store.delete([*np.flatnonzero(labels == (labels[199] + 1) % 5)[:-3], 199])
    assert not store.corrections()


def test_named_families_outlive_routine_upkeep(store):
    vectors = embeddings(900, centres=30, spread=2.5)[0]
    for family in store.fit(vectors[:300], n_families=20).sizes:
        store.name(family, f"topic {family}")
    for part in (vectors[300:400], vectors[400:]):
        store.insert(part)
        store.refresh()
    store.recluster()
    assert (len(store.names()), store.check()) == (20, [])


@pytest.mark.parametrize("change", [{"n_families": 2}, {"n_families": 12}, {"grain": "entities"}])
def test_a_change_of_level_names_what_it_ends_and_can_be_undone(store, change):
    first = store.fit(POINTS[:190])
    for family in first.sizes:
        store.name(family, f"topic {family}")
    names, planned = store.names(), store.recluster(dry_run=True, **change)
    store.recluster(**change)
    ended = {each.name for each in planned.events if each.kind in ("merge", "end")}
    assert ended == set(names.values()) - set(store.names().values())
    store.insert(POINTS[190:])
    store.recluster(undo=True)
    now = store.membership()
    assert (now.labels[:190].tolist(), store.names()) == (first.labels.tolist(), names)
    assert (partition(now.labels), store.info().settings["n_families"]) == (
        partition(CLASSES),
        None,
    )
    assert not store.check()
    store.recluster()
    with pytest.raises(InputError, match="no change"):
        store.recluster(undo=True)
