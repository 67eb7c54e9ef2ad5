"""A followed table and its collection come to agree, whatever odd rows the table gets."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sqlalchemy as sa
import tiny_model
from helpers import embeddings, on_postgres
from servers import plain_engine
from service import eventually

from wfr_graph import FamilyStore, InputError

POINTS, _ = embeddings(400, centres=3)


@pytest.fixture
def put(sql, monkeypatch):
    monkeypatch.setattr("wfr_graph.store.feeds.cursor.GRACE_SECONDS", 0)
    sql("CREATE TABLE items (id INTEGER PRIMARY KEY, embedding TEXT, at TEXT)")

    def add(keys, at="2021-03-01", vector=None):
        rows = (f"({key}, '{vector or json.dumps(POINTS[key].tolist())}', '{at}')" for key in keys)
        sql(f"INSERT INTO items VALUES {', '.join(rows)}")

    return add


def test_rows_behind_the_cursor_are_found_by_reconciling(store, sql, put):
    put(range(100, 300), "2099-01-01")
    for _ in range(3):
        store.sync("items", cursor="at")
    put([5], "2021-01-01")
    sql(
        "UPDATE items SET embedding = :v, at = '2020-01-01' WHERE id = 100",
        v=json.dumps(POINTS[6].tolist()),
    )
    done = store.sync("items")
    assert (done.inserted, done.replaced) == (1, 1)


@pytest.mark.parametrize(
    "bad", [{"vector": "[1, 2]"}, {"vector": json.dumps([0] * 48)}, {"vector": "x"}, {"at": "soon"}]
)
@pytest.mark.parametrize("first", [True, False])
def test_a_bad_row_is_reported_and_passed_over(store, put, bad, first):
    put(range(1, 60))
    if not first:
        store.sync("items", time_field="at")
    put([0], **bad)
    put([60])
    done = store.sync("items", time_field="at")
    assert sorted(store.membership().ids) == list(range(1, 61))
    assert len(done.refused) == 1
    assert "0" in done.refused[0]


def test_a_row_that_goes_bad_does_not_delete_its_record(store, sql, put):
    put(range(60))
    store.sync("items", delete=True)
    sql("UPDATE items SET embedding = 'x' WHERE id = 3")
    assert (len(store.sync("items", delete=True).refused), len(store)) == (1, 60)


def test_an_outage_is_waited_out(store, sql, put):
    put(range(60))
    rounds = store.follow("items", interval=0)
    next(rounds)
    sql("ALTER TABLE items RENAME TO away")
    assert "items" in next(rounds).error
    sql("ALTER TABLE away RENAME TO items")
    put([60])
    done = next(rounds)
    assert (done.error, done.inserted) == (None, 1)
    rounds.close()


def test_expired_rows_stay_expired_when_all_have_gone(store, put):
    put(range(60))
    store.sync("items", time_field="at")
    assert store.expire("2022-01-01", force=True) == 60
    assert store.sync("items").inserted == 0
    put([60, 61], "2022-02-02")
    for _ in range(2):
        store.sync("items")
        assert store.membership().ids == [60, 61]


def test_a_text_that_is_set_to_null_is_not_kept(store, sql, tmp_path):
    sql("CREATE TABLE notes (id INTEGER PRIMARY KEY, body TEXT)")
    sql("INSERT INTO notes VALUES (1, 'red cat'), (2, 'green dog'), (3, 'blue bird')")
    store.sync("notes", text="body", model=tiny_model.save(tmp_path / "model"))
    sql("UPDATE notes SET body = NULL WHERE id = 3")
    store.sync("notes")
    assert [member.text for member in store.members()] == ["red cat", "green dog"]


def test_two_replacements_in_one_commit_keep_the_later_metadata(store):
    store.fit(POINTS[:60], None, [{"v": 0}] * 60)
    twice = [{"id": 3, "vector": POINTS[3], "v": 1}, {"id": 3, "vector": POINTS[3], "v": 0}]
    store.insert(twice, replace=True)
    assert store.record(3).member.metadata == {"v": 0}
    store.insert([each | {"vector": POINTS[70]} for each in twice[::-1]], replace=True)
    assert store.record(3).member.metadata == {"v": 1}


def test_a_reembed_that_a_refit_overtakes_gives_no_record_anothers_vector(store, url):
    order, refits = np.random.default_rng(0).permutation(60).tolist(), [1]

    def embed(members):
        while refits:
            refits.pop()
            with type(store)(url) as other:
                other.fit(POINTS[order], order, replace=True)
        return POINTS[[member.id for member in members], ::-1].copy()

    store.fit(POINTS[:60], range(60))
    store.reembed(embed)
    assert store.predict(POINTS[:60, ::-1].copy()).nearest == list(range(60))


def test_a_model_that_was_trained_again_in_place_is_noticed(store, tmp_path):
    folder = tmp_path / "model"
    store.fit(["red cat", "green dog", "blue bird"], model=tiny_model.save(folder))
    words = folder / "tokenizer.json"
    words.write_text(words.read_text().replace("red", "rot").replace("blue", "red"))
    with pytest.raises(InputError, match="reembed"):
        store.insert(["red dog"])
    store.reembed(model=str(folder))
    assert store.predict("red cat").nearest == [0]


@on_postgres
@pytest.mark.parametrize(
    "change",
    [
        "CREATE TABLE kept AS TABLE items; TRUNCATE items; INSERT INTO items TABLE kept",
        "ALTER TABLE items ADD luck float8 DEFAULT random()",
        "CREATE TABLE new AS TABLE items; DROP TABLE items; ALTER TABLE new RENAME TO items",
    ],
)
def test_a_table_that_is_reloaded_in_one_transaction_never_seems_empty(
    store, sql, url, put, change
):
    put(range(60))
    store.sync("items", delete=True)
    sql("DELETE FROM items WHERE id = 7")
    with ThreadPoolExecutor() as pool, plain_engine(url).begin() as connection:
        connection.exec_driver_sql(change)
        syncing = pool.submit(store.sync, "items", delete=True, force=True)
        eventually(lambda: sql("SELECT 1 FROM pg_locks WHERE NOT granted"))
    assert (syncing.result().deleted, len(store)) == (1, 59)


@on_postgres
@pytest.mark.parametrize("kind", ["date", "timestamp", "timestamptz"])
def test_a_time_that_python_cannot_hold_holds_up_no_other_row(store, sql, put, kind):
    sql(f"ALTER TABLE items ALTER at TYPE {kind} USING NULL")
    put(range(40))
    put(range(40, 160), "infinity")
    for key, odd in enumerate(["9999-12-31 23:59:59+00", "0001-01-01", "0044-03-15 BC"], 160):
        put([key], odd)
    assert store.sync("items", cursor="at", copy=["at"]).inserted == 163
    assert store.record(40).member.metadata == {"at": "infinity"}
    put([163], "2021-03-02 00:00+00")
    assert store.sync("items").inserted == 1
    assert store.record(163).member.metadata["at"].startswith("2021-03-02")


@on_postgres
def test_a_role_needs_only_the_columns_that_are_read(url, sql, put):
    put(range(40))
    name = f"narrow_{(address := sa.make_url(url)).database}"
    sql(f"CREATE ROLE {name} LOGIN; GRANT ALL ON SCHEMA public TO {name}")
    sql('ALTER TABLE items RENAME TO "date"')
    sql(f'GRANT SELECT (id, embedding) ON "date" TO {name}')
    with FamilyStore(address.set(username=name)) as store:
        assert store.sync("date").inserted == 40
