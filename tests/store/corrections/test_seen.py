"""A change acts on what its user saw, and a correction shows what it is about."""

import numpy as np
import pytest
from helpers import dump, embeddings, on_sqlite

from wfr_graph import OutdatedError, Suggestion

POINTS, CLASSES = embeddings(260, centres=4)


@pytest.fixture
def ids(store):
    """Each family's records."""
    labels = store.fit(POINTS[:200], n_families=4).labels
    return [np.flatnonzero(labels == family).tolist() for family in range(4)]


def asked(store, kind, first, second):
    return Suggestion(kind, store.record(first).member, store.record(second).member, 0, 0)


def replace_vector(store, ids):
    store.insert((POINTS[[ids[0][0]]] + POINTS[[ids[0][1]]]) / 2, ids[0][:1], replace=True)
    store.refresh()
    assert store.record(ids[0][0]).member.family == 0


CASES = {
    "merged away": (lambda s, i: s.merge(1, 0), lambda s, i: s.name(0, "a"), "0 was merged into"),
    "merged into": (lambda s, i: s.merge(0, 1), lambda s, i: s.merge(0, 2), "1 was merged into"),
    "split": (lambda s, i: s.split(0), lambda s, i: s.move(i[1][0], 0), "split off from family 0"),
    "ended": (lambda s, i: s.delete(i[0]), lambda s, i: s.split(0), "0 has ended"),
    "renamed": (lambda s, i: s.name(0, "a"), lambda s, i: s.name(0, "b"), "0 was renamed"),
    "taught": (lambda s, i: s.teach({i[0][0]: "a"}), lambda s, i: s.merge(1, 0), "0 was renamed"),
    "moved": (
        lambda s, i: s.move(i[0][0], 1),
        lambda s, i: s.keep_apart(i[0][0], i[2][0]),
        "changed its family",
    ),
    "deleted": (lambda s, i: s.delete(i[0][:1]), lambda s, i: s.teach({i[0][0]: "a"}), "deleted"),
    "replaced": (replace_vector, lambda s, i: s.move(i[0][0], 1), "stored anew"),
    "suggested": (
        lambda s, i: s.merge(2, 0),
        lambda s, i: s.decide(asked(s, "merge", i[0][0], i[1][0]), True),
        "changed its family",
    ),
    "reclustered": (
        lambda s, i: s.recluster(n_families=3),
        lambda s, i: s.recluster(undo=True),
        "drawn anew",
    ),
    "corrected": (lambda s, i: s.merge(0, 1), lambda s, i: s.recluster(n_families=2), "merged"),
    "named": (
        lambda s, i: [s.name(family, f"n{family}") for family in range(4)],
        lambda s, i: s.recluster(n_families=2),
        "was renamed",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_change_that_has_been_overtaken_is_refused(store, sql, ids, case):
    (meanwhile, change, said), seen = CASES[case], store.info().revision
    meanwhile(store, ids)
    before = dump(sql)
    with pytest.raises(OutdatedError, match=said), store.as_seen(seen):
        change(store, ids)
    assert dump(sql) == before


def test_a_busy_store_can_be_curated(store, ids):
    store.insert(POINTS[200:210])
    seen = store.info().revision
    store.insert(POINTS[210:])
    store.delete(ids[0][-2:])
    store.refresh()
    store.move(ids[1][-1], 0)
    store.name(3, "another")
    store.relabel()
    for change in (lambda: store.move([ids[2][0], 209], 1), lambda: store.merge(0, 1)):
        with store.as_seen(seen):
            change()
    assert len(store.corrections()) == 3


@on_sqlite
def test_an_undo_and_a_name_are_guarded_too(store, ids):
    store.name(2, "old")
    made = store.merge(0, 1)
    store.name(0, "both")
    store.name(2, "new")
    for seen, change in (
        (made.revision, lambda: store.undo(made)),
        (made.revision, lambda: store.split("old")),
        (99, lambda: store.split(3)),
    ):
        with pytest.raises(OutdatedError), store.as_seen(seen):
            change()
    assert store.undo(made).id == made.id


@on_sqlite
def test_a_name_that_a_level_keeps_does_not_hold_it_up(store, ids):
    planned = store.recluster(n_families=3, dry_run=True)
    store.name(int(planned.labels[0]), "stays")
    with store.as_seen(planned.revision):
        assert store.recluster(n_families=3).revision == store.info().revision


def test_a_correction_shows_its_sides_and_says_what_was_decided(store, ids):
    store.decide(asked(store, "move", ids[0][0], ids[1][0]), False)
    store.decide(asked(store, "split", *ids[1][:2]), False)
    store.decide(asked(store, "merge", ids[0][1], ids[1][1]), False)
    store.merge(2, 3)
    listed = store.corrections()
    assert [(each.summary, each.families) for each in listed] == [
        (f"kept {ids[0][0]} in family 0", (0,)),
        ("kept family 1 together", (1,)),
        (f"kept {ids[0][1]} and {ids[1][1]} apart", (0, 1)),
        ("merged families 2, 3", (2,)),
    ]
    assert listed[0].records[0].id == ids[0][0]
    assert [member.id for member in listed[3].records] == [ids[2][0], ids[3][0]]
    store.move(ids[0][2:4], 0)
    store.delete(ids[0][2:3])
    assert store.corrections()[-1].summary == f"kept {ids[0][3]} in family 0"


@on_sqlite
def test_whatever_changes_a_title_makes_a_revision(store, ids):
    for change in (
        lambda: store.name(0, "a"),
        lambda: store.relabel(lambda *_: "mine"),
        store.relabel,
        lambda: store.merge(0, 1),
        lambda: store.undo(1),
    ):
        before = store.info().revision
        change()
        assert store.info().revision > before
    assert store.check() == []
