import json
from itertools import islice
from pathlib import Path
from threading import Event

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa
from helpers import embeddings, files_holding, on_sqlite
from sklearn.metrics import adjusted_rand_score

from wfr_graph import FamilyStore, InputError, Tenants, watch
from wfr_graph.store.feeds import upkeep

VECTORS, CLASSES = embeddings(360, centres=4)
KEYS = ["acme", "ACME", "acme:eu"]
METADATA = [
    {"customer": KEYS[n % 3], "text": f"secret{n % 3} topic{c}"} for n, c in enumerate(CLASSES)
]


@pytest.fixture
def tenants(url):
    with Tenants(url, "tickets", field="customer") as opened:
        yield opened


def test_each_tenant_is_what_a_fit_of_its_own_records_gives(tenants, store, sql):
    found = tenants.insert(VECTORS, range(360), METADATA)
    assert (list(tenants), "acme" in tenants, "other" in tenants) == (sorted(KEYS), True, False)
    for at, key in enumerate(KEYS):
        alone = store.fit(VECTORS[at::3], range(at, 360, 3), METADATA[at::3], replace=True)
        assert adjusted_rand_score(alone.labels, found.labels[at::3]) == 1
        assert tenants[key].membership().ids == alone.ids
        assert {n.member.metadata["customer"] for n in tenants[key].search(VECTORS[0], 50)} == {key}
        assert not tenants[key].check()
    assert sorted(sql("SELECT * FROM wfr_tenants")) == [
        ("tickets", key, f"tickets:{key}", 120) for key in sorted(KEYS)
    ]


def test_any_text_is_a_key_and_a_number_is_its_text(tenants):
    keys = ["a/b", "%", "_", "'; --", "顧客", " x ", 7, 7.0, "7", "07"]
    tenants.insert(VECTORS[:10], None, [{"customer": key} for key in keys])
    assert tenants.sizes() == {str(key): 1 for key in keys[:6]} | {"7": 3, "07": 1}
    assert len(tenants[7]) == 3


@pytest.mark.parametrize(
    ("last", "vector", "cause"),
    [
        ({}, VECTORS[9], "Row 3: it has no 'customer'"),
        ({"customer": ["a"]}, VECTORS[9], "text or a number"),
        ({"customer": "x" * 2000}, VECTORS[9], "1,024 bytes"),
        ({"customer": "new"}, VECTORS[9] * 0, "zero vector"),
        ({"customer": "acme"}, VECTORS[9], "another vector"),
    ],
)
def test_a_batch_that_is_refused_changes_no_tenant(tenants, last, vector, cause):
    tenants.insert(VECTORS[:6], range(6), METADATA[:6])
    before, metadata = tenants.sizes(), [{"customer": key} for key in ("b", "acme", "acme")]
    with pytest.raises(InputError, match=cause):
        tenants.insert([*VECTORS[6:9], vector], [10, 11, 12, 0], [*metadata, last])
    assert tenants.sizes() == before


def test_ids_count_within_a_tenant_and_generated_ones_never_repeat(tenants):
    tenants.insert(VECTORS[:3], [1, 1, 1], METADATA[:3])
    assert tenants.insert(VECTORS[3:6], None, METADATA[3:6]).ids == [2, 3, 4]
    assert tenants.insert(VECTORS[6:7], None, [{"customer": "new"}]).ids == [5]


def test_a_prediction_stays_in_its_tenant(tenants):
    found = tenants.insert(VECTORS, None, METADATA)
    asked = tenants.predict(VECTORS[:4], None, [*METADATA[:3], {"customer": "new"}])
    assert (asked.ids, asked.nearest) == ([0, 1, 2, 3], [0, 1, 2, None])
    assert asked.labels.tolist() == [*found.labels[:3], -1]
    assert len(tenants) == 3


def test_the_field_the_settings_and_the_model_are_given_once(url):
    frame = pd.DataFrame(METADATA).rename(columns={"text": "body"})
    with Tenants(url, "tickets", field="customer", model="spelling", n_neighbors=7) as tenants:
        assert set(tenants.fit(frame, text="body")) == set(KEYS)
    with Tenants(url, "tickets") as tenants:
        tenants.insert(frame[:2].assign(customer="new"))
        info = tenants["new"].info()
        assert (info.settings["n_neighbors"], info.model) == (7, "spelling")
        assert tenants["new"].search(frame.body[0], 1)[0].resemblance == pytest.approx(1)
        tenants.recluster(n_neighbors=9)
        list(tenants.stream([{"customer": "newer", "body": "hello"}]))
        assert {tenants[key].info().settings["n_neighbors"] for key in tenants} == {9}
    with Tenants(url, "tickets", embedder=lambda texts: VECTORS[list(map(len, texts))]) as tenants:
        tenants.reembed()
        tenants.insert(frame[:2].assign(customer=["acme", "newest"]))
        assert {tenants[key].info().dimension for key in tenants} == {48}
    with pytest.raises(InputError, match="go by 'customer'"):
        Tenants(url, "tickets", field="other")


def test_tenants_and_ordinary_collections_are_never_mixed_up(tenants, url, store):
    tenants.insert(VECTORS, None, METADATA)
    with FamilyStore(url, "tickets") as parent, pytest.raises(InputError, match="kept apart by"):
        parent.fit(VECTORS, replace=True)
    with pytest.raises(InputError, match="is a tenant"):
        tenants["acme"].sync("items")
    for name in ("default", "other:old"):
        store.sibling(name).fit(VECTORS[:9])
        with pytest.raises(InputError, match="another name"):
            Tenants(store, name.partition(":")[0], field="customer").fit(VECTORS, None, METADATA)


@on_sqlite
def test_a_tenant_that_began_with_one_record_catches_up(tenants):
    records = ({"id": n, "vector": VECTORS[n], **METADATA[n]} for n in range(180))
    assert len(list(tenants.stream(records, batch_size=3, refresh=True))) == 180
    for at, key in enumerate(KEYS):
        assert adjusted_rand_score(CLASSES[at:180:3], tenants[key].membership().labels) > 0.95


def test_upkeep_visits_only_the_tenants_that_have_changed(tenants, url):
    tenants.insert(VECTORS[:300], None, [{"customer": n % 20} for n in range(300)])
    tenants.insert(VECTORS[300:302], None, [{"customer": 3}] * 2)
    engine, asked = sa.create_engine(url.replace("postgresql:", "postgresql+psycopg:")), []
    sa.event.listen(engine, "before_cursor_execute", lambda *given: asked.append(repr(given[3])))
    with Tenants(engine, "tickets") as again:
        again.refresh()
    engine.dispose()
    assert tenants[3].info().changed_since_refresh == 0
    assert (
        sum("'tickets:4'" in each for each in asked) <= 1 < sum("'tickets:3'" in a for a in asked)
    )


def test_indexes_are_closed_to_stay_within_the_budget(tmp_path, monkeypatch):
    monkeypatch.setenv("WFR_INDEX_MB", "1")
    wide = np.tile(VECTORS, 8)
    with Tenants(tmp_path / "a.db", field="customer") as tenants:
        stores = [tenants[key] for key in range(6)]
        first = tenants.insert(wide, None, [{"customer": n % 6} for n in range(360)])
        for store in stores:
            store.predict(wide[:1])
        assert 1 < sum(each._handle.open_index.size > 100_000 for each in stores) < 6
        assert stores[0].predict(wide[:1]).labels == first.labels[0]


def test_dropping_a_tenant_and_purging_erases_it(tmp_path):
    with Tenants(tmp_path / "a.db", field="customer") as tenants:
        tenants.insert(VECTORS, None, METADATA)
        tenants["acme:eu"].drop()
        tenants["acme"].purge()
        assert tenants.sizes() == {"acme": 120, "ACME": 120}
        for trace in (b"secret2", b"acme:eu", VECTORS[2].astype("f4").tobytes()):
            assert not files_holding(tmp_path, trace)
        assert files_holding(tmp_path, b"secret1")


def test_the_commands_remember_the_field(cli, monkeypatch):
    monkeypatch.setenv("WFR_DB", "a.db")
    rows = [{"id": n, "vector": v, **METADATA[n]} for n, v in enumerate(VECTORS.tolist())]
    for name, some in (("a.jsonl", rows[:300]), ("b.jsonl", rows[300:])):
        Path(name).write_text("\n".join(map(json.dumps, some)))
    assert "in 3 tenants" in cli("fit", "a.jsonl", "--tenant-field", "customer").err
    assert (
        cli("predict", "b.jsonl").out.count("\n") == cli("insert", "b.jsonl").out.count("\n") == 61
    )
    for command in ("refresh", "recluster", "check", "purge"):
        cli(command)
    assert json.loads(cli("info", "--json").out)["tenants"] == dict.fromkeys(KEYS, 120)
    assert "secret1" not in cli("list-families", "--collection", "default:acme").out
    assert "default:KEY" in cli("list-families", status=2).err
    assert "--replace" in cli("fit", "b.jsonl", status=2).err
    assert "360 records of 3 tenants" in cli("drop", "--yes").err
    assert FamilyStore("a.db").collections() == []


def test_an_emptied_tenant_starts_again_with_the_others_model(url):
    with Tenants(url, field="customer", model="spelling") as tenants:
        tenants.insert([{"id": n, **row} for n, row in enumerate(METADATA[:30])])
        tenants["acme"].delete(range(0, 30, 3))
        tenants.reembed(model="spelling")
        tenants.insert([{"id": 100 + n, **row} for n, row in enumerate(METADATA[:3])])
        assert tenants.sizes() == {"acme": 1, "ACME": 11, "acme:eu": 11}


def test_tenants_learn_nothing_from_each_other(url):
    def row(key, at):
        return [{"customer": key, "at": at}]

    with Tenants(url, field="customer", time_field="at") as tenants:
        tenants.insert(VECTORS[:1], None, row("london", "25/03/2026"))
        with pytest.raises(InputError, match="ambiguous"):
            tenants.insert(VECTORS[1:2], None, row("boston", "03/04/2026"))
        tenants.insert([[1.0, 2.0, 3.0]], None, row("boston", "03/25/2026"))
        tenants.insert([[3.0, 2.0, 1.0]], ["b"], row("boston", "03/04/2026"))
        tenants.insert(VECTORS[1:2], ["b"], row("london", "03/04/2026"))
        assert [tenants[key].record("b").member.time.month for key in tenants] == [3, 4]
        assert [tenants[key].info().dimension for key in tenants] == [3, 48]


def test_spelling_tells_no_tenant_what_another_wrote():
    def score(name):
        rows = [{"text": f"bill {n} to {name}", "customer": "other"} for n in range(20)]
        rows += [{"text": f"box {n} lost", "customer": "acme"} for n in range(20)]
        with Tenants(":memory:", field="customer", model="spelling") as tenants:
            tenants.fit(rows)
            return tenants["acme"].predict(["box 3 lost Okonkwo"]).scores[0]

    assert score("Okonkwo") == score("Lindqvist")


def test_a_large_tenants_recluster_holds_up_no_small_one(tenants, monkeypatch):
    began, may_end, real = Event(), Event(), upkeep.recluster_if_due

    def slow(handle):
        if handle.collection == "tickets:large":
            began.set()
            assert may_end.wait(60)
        real(handle)

    monkeypatch.setattr(upkeep, "_QUICK", 100)
    monkeypatch.setattr(upkeep, "recluster_if_due", slow)
    keys = ["large"] * 200 + ["small"] * 100
    records = [{"id": n, "vector": VECTORS[n], "customer": key} for n, key in enumerate(keys)]
    tenants.insert(records[:150])
    answers = tenants.stream(records[150:], batch_size=25, recluster=True)
    assert len(list(islice(answers, 150))) == 150
    assert began.wait(60)
    assert tenants["large"].info().recluster_due
    assert tenants["small"].info().inserted_since_recluster <= 25
    may_end.set()
    assert not list(answers)
    assert not tenants["large"].info().recluster_due


def test_replacing_the_tenants_leaves_none_empty_if_it_is_cut_short(tenants):
    tenants.fit(VECTORS, range(360), METADATA)
    new = [{"customer": key} for key in [KEYS[0]] * 10 + [KEYS[1]] * 20]

    def interrupt(stage, share):
        if stage == "Storing the tenants" and share:
            raise KeyboardInterrupt

    with watch(interrupt), pytest.raises(KeyboardInterrupt):
        tenants.fit(VECTORS[:30], range(30), new, replace=True)
    assert tenants.sizes() == dict(zip(KEYS, (10, 120, 120), strict=True))
    tenants.fit(VECTORS[:30], range(30), new, replace=True)
    assert tenants.sizes() == {KEYS[0]: 10, KEYS[1]: 20}
