"""A table that is emptied and filled again costs no family id, no name and no correction."""

import json

import numpy as np
import pytest
from helpers import embeddings

from wfr_graph import Tenants

POINTS, CLASSES = embeddings(240, centres=6, spread=0.9)
POINTS[200:210] = POINTS[:10]


@pytest.fixture
def put(sql, monkeypatch):
    monkeypatch.setattr("wfr_graph.store.feeds.sync._SWEEPS_APART", 0)
    sql("CREATE TABLE items (id INTEGER PRIMARY KEY, embedding TEXT, body TEXT, customer TEXT)")

    def add(keys):
        rows = (
            f"({key}, '{json.dumps(POINTS[key].tolist())}', 'kind{CLASSES[key]} item {key}', "
            f"'c{key % 2}')"
            for key in keys
        )
        sql(f"INSERT INTO items VALUES {', '.join(rows)}")

    return add


def families(store):
    return {member.id: member.family for member in store.members()}


def curate(store):
    members = [
        [m.id for m in store.members(family=family) if 10 <= m.id < 200] for family in range(6)
    ]
    store.name(2, "Refunds")
    return [
        store.merge(0, 1),
        store.move(members[2][:1], 3),
        store.keep_apart(*members[4][-2:]),
        store.teach(dict.fromkeys(members[5][:3], "Parcels")),
    ]


@pytest.mark.parametrize("first", [0, 60])
def test_a_reload_in_batches_loses_nothing(store, sql, put, linkage, first):
    put(range(240))
    store.sync("items", delete=True, linkage=linkage, outliers="none")
    uncorrected = families(store)
    made = curate(store)
    before, names = families(store), store.names()
    rounds, order = (
        store.follow("items", delete=True, interval=0),
        np.random.default_rng(0).permutation(240),
    )
    sql("DELETE FROM items")
    if first:
        put(order[:first])
    assert next(rounds).deleted == 240 - first
    assert first or not store.corrections()
    for start in range(first, 240, 30):
        put(order[start : start + 30])
        assert next(rounds).inserted == 30
        assert not store.check()
    rounds.close()
    assert (families(store), store.names(), store.corrections()) == (before, names, made)
    assert not sql("SELECT 1 FROM wfr_vanished")
    for each in reversed(made):
        store.undo(each)
    assert families(store) == uncorrected


def test_texts_that_return_keep_their_vectors_and_their_merge(store, sql, put):
    put(range(120))
    store.sync("items", text="body", model="spelling", delete=True)
    made, before = store.merge(0, 1), families(store)
    sql("DELETE FROM items")
    for keys in (None, range(20), range(20, 120)):
        if keys:
            put(keys)
        store.sync("items", delete=True)
    assert (families(store), store.corrections()) == (before, [made])


def test_one_tenants_reload_keeps_its_merge(url, sql, put):
    put(range(240))
    with Tenants(url, "t", field="customer") as tenants:
        tenants.sync("items", delete=True)
        made, before = tenants["c0"].merge(0, 1), families(tenants["c0"])
        sql("DELETE FROM items WHERE customer = 'c0'")
        assert tenants.sync("items", delete=True, refresh=True).deleted == 120
        put(range(0, 240, 2))
        tenants.sync("items", delete=True, refresh=True)
        assert (families(tenants["c0"]), tenants["c0"].corrections()) == (before, [made])


def test_a_row_goes_where_its_family_has_gone_meanwhile(store, sql, put):
    put(range(240))
    store.sync("items", delete=True)
    family = families(store)[20]
    sql("DELETE FROM items WHERE id = 20")
    store.sync("items", delete=True)
    store.merge((family + 1) % 6, family)
    put([20])
    store.sync("items", delete=True)
    assert (families(store)[20], store.check()) == ((family + 1) % 6, [])


@pytest.mark.parametrize("why", ["purge", "a week", "another vector"])
def test_a_row_is_forgotten(store, sql, put, why):
    put(range(240))
    store.sync("items", delete=True)
    home = families(store)[20]
    store.move([20], (home + 1) % 6)
    sql("DELETE FROM items WHERE id = 20")
    store.sync("items", delete=True)
    if why == "purge":
        store.purge()
    elif why == "a week":
        sql("UPDATE wfr_vanished SET time = time - 7 * 86400")
        store.sync("items", delete=True)
    put([20])
    if why == "another vector":
        sql(
            "UPDATE items SET embedding = :v WHERE id = 20",
            v=json.dumps((POINTS[20] + 0.01).tolist()),
        )
    store.sync("items", delete=True)
    assert (families(store)[20], store.corrections()) == (home, [])
    for table in ("wfr_vanished", "wfr_pins", "wfr_undoings"):
        assert not sql(f"SELECT 1 FROM {table}")
