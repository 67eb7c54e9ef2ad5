"""No one record decides the fate of the others, and what people added outlasts the records."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from helpers import dump, embeddings, families_of

from wfr_graph import InputError

POINTS, CLASSES = embeddings(480, centres=4)
START = datetime(2021, 1, 1, tzinfo=UTC)


def days(*numbers):
    return [{"at": (START + timedelta(float(n))).isoformat()} for n in numbers]


@pytest.fixture
def dated(store):
    store.fit(POINTS[:120], None, days(*np.linspace(0, 60, 120)), time_field="at")
    return store


@pytest.mark.parametrize("odd", [[{}], [{"at": ""}], days(1500), days(400, 800, 1200), days(9e4)])
def test_a_few_odd_times_move_neither_the_window_nor_the_trends(dated, odd):
    end = dated.timeline().starts[-1]
    list(
        dated.stream(
            [{"vector": POINTS[120 + n], **each} for n, each in enumerate(odd)], window="90d"
        )
    )
    assert len(dated) == 120 + len(odd)
    assert dated.timeline().starts[-1] == end


def test_a_record_without_a_time_has_none_and_never_expires(dated):
    dated.insert(POINTS[120:121], ["timeless"])
    assert dated.record("timeless").member.time is None
    assert dated.expire("1d", force=True) == 120
    assert dated.membership().ids == ["timeless"]


def test_a_window_follows_when_many_records_agree_that_time_has_passed(dated):
    dated.insert(POINTS[120:150], None, days(*range(400, 430)))
    assert dated.expire(window="90d") == 120


@pytest.mark.parametrize("age", ["2592000000", 2592000, "30", 90.0, "2099-01-01", "1d"])
def test_a_slip_does_not_empty_the_store(dated, sql, age):
    before = dump(sql)
    with pytest.raises(InputError, match=r"bare number|delete all 120 records"):
        dated.expire(age)
    assert dump(sql) == before


def test_the_command_asks_for_a_yes_to_delete_everything(dated, cli, url):
    assert "--yes" in cli("expire", "1d", "--db", url, status=2).err
    cli("expire", "1d", "--yes", "--db", url)
    assert len(dated) == 0


def turn_over(store):
    """Three times, all the records give way to as many others."""
    for step in (1, 2, 3):
        rows = list(range(120 * step, 120 * step + 120))
        store.insert(POINTS[rows], rows, days(*[100 * step] * 120))
        store.refresh()
        assert store.expire(window="30d") == 120
    now = store.recluster()
    assert not store.check()
    return [set(now.labels[CLASSES[now.ids] == each].tolist()) for each in range(4)]


def test_a_merge_and_a_name_outlast_their_records(dated):
    labels = dated.membership().labels
    a, b = (int(labels[CLASSES[:120] == each][0]) for each in (0, 1))
    made = dated.merge(a, b)
    dated.name(a, "Both")
    assert turn_over(dated)[:2] == [{a}, {a}]
    assert (dated.names(), dated.corrections()) == ({a: "Both"}, [made])


def test_a_split_outlasts_its_records(store):
    store.fit(POINTS[:120], None, days(*[0] * 120), time_field="at", tau=0)
    points = POINTS[:120]
    whole = int(store.predict(points[:1]).labels[0])
    made = store.split(whole, 2)
    found = turn_over(store)
    assert store.corrections() == [made]
    assert set(made.families) <= set().union(*found)


def test_taught_classes_outlast_their_records(dated):
    first = [int(np.flatnonzero(each == CLASSES)[0]) for each in range(4)]
    dated.teach(dict(zip(first, ["one", "one", "two", "three"], strict=True)))
    found = turn_over(dated)
    assert [[dated.names()[f] for f in each] for each in found] == [
        ["one"],
        ["one"],
        ["two"],
        ["three"],
    ]


def test_an_event_tells_of_a_correction_that_lapses(dated):
    a, b = np.flatnonzero(CLASSES[:120] == 0)[:2].tolist()
    made = dated.keep_apart(a, b)
    dated.delete([a])
    assert [e.other for e in dated.events(made.revision) if e.kind == "lapse"] == [made.id]
    assert dated.corrections() == []


@pytest.mark.parametrize("blur", [lambda v: v.astype("f2"), lambda v: v.round(2)])
def test_nearly_the_same_vectors_keep_families_ids_and_corrections(store, linkage, blur):
    store.fit(POINTS[:120], linkage=linkage, tau=0.7)
    made = store.merge(0, 1)
    store.name(2, "Refunds")
    before = store.membership()
    store.insert(blur(POINTS[:120]), range(120), replace=True)
    after = store.membership()
    assert dict(zip(after.ids, after.labels, strict=True)) == dict(enumerate(before.labels))
    assert (store.names(), store.corrections(), store.check()) == ({2: "Refunds"}, [made], [])
    assert families_of(store.recluster(tau=before.tau)) == families_of(before)


def test_undo_gives_a_family_its_old_id_back(dated):
    before = dated.membership().labels
    dated.name(2, "Refunds")
    dated.undo(dated.merge(0, 2, 3).id)
    assert dated.membership().labels.tolist() == before.tolist()
    assert dated.names() == {2: "Refunds"}
