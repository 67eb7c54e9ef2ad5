"""Records with the same value in one field never share a family."""

import numpy as np
import pandas as pd
import pytest
from helpers import as_text, edge_components, embeddings, families_of, on_sqlite, partition
from hypothesis import given, settings
from hypothesis import strategies as st
from people import COLUMNS, people

from wfr_graph import ContradictionError, FamilyStore, InputError

FRAME, PERSON = people(100, 60)
FRAME["list"] = ["ours"] * 100 + ["theirs"] * 60


def fit(store, frame=FRAME):
    return store.fit(frame, text=COLUMNS, model="spelling", distinct="list")


def holds(store, field):
    """Copies of a vector are exempt, and have the same `vector` in their metadata.

    A copy also joins its vector in a family that a correction holds together.
    """
    first, corrected = {}, {family for each in store.corrections() for family in each.families}
    for each in store.members():
        is_copy = (
            each.family in corrected and first.get(each.metadata["vector"], each.id) != each.id
        )
        first.setdefault(mine := each.metadata["vector"], each.id)
        if each.family >= 0 and each.metadata[field] and not is_copy:
            assert first.setdefault((each.family, each.metadata[field]), mine) == mine
    return True


def test_two_lists_link_one_to_one(store, sql):
    namesake = FRAME[:1].assign(phone="0123")
    found = fit(store, pd.concat([FRAME, namesake], ignore_index=True))
    assert families_of(found) == partition([*PERSON, 100])
    assert edge_components(sql, found.tau) == as_text(families_of(found)[0])
    with pytest.raises(ContradictionError, match="same 'list'"):
        store.merge(*found.labels[[70, 71]].tolist())
    assert all(
        s.kind == "split" or s.first.metadata["list"] != s.second.metadata["list"]
        for s in store.suggestions()
    )


@on_sqlite
def test_a_list_without_values_is_not_merged_with_strangers(store):
    frame, person = people(300, 40)
    found = fit(store, frame.assign(list=[None] * 200 + ["theirs"] * 140))
    assert families_of(found) == partition(person)


def test_newcomers_are_matched_to_a_master_list(store):
    master = fit(store, FRAME[:100]).labels
    assert len(set(master)) == 100
    again = FRAME[:1].assign(list="theirs", name=FRAME["name"][0] + "x", phone=None, street=None)
    new = pd.concat([again, FRAME[101:], FRAME[100:101]], ignore_index=True)
    assert list(store.insert(new).labels) == [master[0], *master[1:60], -1]
    store.refresh()
    labels = store.membership().labels
    assert (labels[-1] == master[0] != labels[100], store.check()) == (True, [])


@on_sqlite
def test_predict_names_no_family_that_an_insert_would_pass_over(store):
    master = fit(store, FRAME[:100]).labels
    slipped = FRAME[:1].assign(name=FRAME["name"][0] + "x")
    rows = pd.concat([slipped, *[slipped.assign(list="theirs")] * 2], ignore_index=True)
    assert list(store.predict(rows).labels) == [-1, master[0], master[0]]
    assert list(store.insert(rows[:1]).labels) == [-1]


@on_sqlite
def test_a_replaced_record_keeps_its_place_unless_its_value_is_taken(store):
    labels = fit(store, FRAME.assign(id=range(160))).labels
    assert (
        store.insert(FRAME[100:101].assign(id=100, town="Elsewhere"), replace=True).labels
        == labels[0]
    )
    assert (
        store.insert(FRAME[101:102].assign(id=101, list="ours"), replace=True).labels
        != store.record(1).member.family
    )


@on_sqlite
def test_two_faces_in_one_photo_are_two_people(store):
    points, _ = embeddings(80, centres=10, spread=0.2)
    rows = [{"photo": n, "vector": n} for n in range(80)] + [{"photo": 0, "vector": 80}]
    labels = store.fit(np.vstack([points, points[0] + 1e-3]), None, rows, distinct="photo").labels
    assert (labels[0] != labels[80], len(set(labels)), holds(store, "photo")) == (True, 11, True)
    assert store.recluster(distinct="none", grain="entities").n_families == 10


STEPS = st.lists(
    st.tuples(
        st.sampled_from(
            ["insert", "insert", "refresh", "recluster", "delete", "move", "undo", "lower"]
        ),
        st.integers(0, 999),
    ),
    min_size=4,
    max_size=12,
)


@settings(max_examples=20)
@given(STEPS)
def test_the_rule_holds_through_any_history(steps):
    points, _ = embeddings(90, centres=25, spread=0.3)

    def rows(numbers, seed):
        keys = np.random.default_rng(seed).choice(["a", "b", "c", ""], len(numbers)).tolist()
        return (
            points[numbers],
            None,
            [{"key": k, "vector": int(n)} for k, n in zip(keys, numbers, strict=True)],
        )

    with FamilyStore(":memory:") as store:
        store.fit(*rows(range(50), 0), distinct="key")
        for step, seed in steps:
            rng, now = np.random.default_rng(seed), store.membership()
            try:
                if step == "insert":
                    store.insert(*rows(rng.integers(90, size=12), seed))
                elif step == "delete":
                    store.delete(rng.choice(now.ids, 3, replace=False).tolist())
                elif step == "move":
                    store.move(
                        [int(rng.choice(now.ids))], int(rng.choice(now.labels[now.labels >= 0]))
                    )
                elif step == "undo" and store.corrections():
                    store.undo(store.corrections()[-1])
                elif step == "lower":
                    store.recluster(tau=0.5)
                elif step != "undo":
                    getattr(store, step)()
            except ContradictionError:
                assert families_of(store.membership()) == families_of(now)
            assert (holds(store, "key"), store.check()) == (True, [])


@on_sqlite
@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"distinct": "lists"}, "no record has"),
        ({"distinct": "list", "grain": "topics"}, "for entities"),
    ],
)
def test_a_setting_that_cannot_hold_is_refused(store, more, cause):
    with pytest.raises(InputError, match=cause):
        store.fit(FRAME, text=COLUMNS, model="spelling", **more)
