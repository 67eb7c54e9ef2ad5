"""An id means one record, whether it came from the followed table or in another way."""

import json
import re
from pathlib import Path

import pytest
from helpers import embeddings
from servers import plain_engine

from wfr_graph import FamilyStore, InputError, MirrorError, Tenants

POINTS, CLASSES = embeddings(120, centres=3)


@pytest.fixture
def put(sql):
    sql("CREATE TABLE items (id INTEGER PRIMARY KEY, embedding TEXT, body TEXT, customer TEXT)")

    def add(keys):
        rows = (f"({k}, '{json.dumps(POINTS[k].tolist())}', 'row {k}', 'c{k % 2}')" for k in keys)
        sql(f"INSERT INTO items VALUES {', '.join(rows)}")

    return add


def test_a_generated_id_is_never_a_key_of_the_table(store, put):
    put(range(60))
    store.sync("items", copy=["body"], delete=True)
    (own,) = store.insert(POINTS[100:101], metadata=[{"body": "by hand"}]).ids
    put([60])
    done = store.sync("items", delete=True)
    assert (done.inserted, done.replaced, done.deleted, done.unchanged) == (1, 0, 0, 60)
    assert store.record(own).member.metadata == {"body": "by hand"}


def test_the_first_sync_adopts_its_own_records_and_spares_the_others(store, sql, put):
    store.fit(POINTS[:70])
    put(range(60))
    assert store.sync("items", delete=True).unchanged == 60
    sql("DELETE FROM items WHERE id = 3")
    assert store.sync("items", delete=True).deleted == 1
    assert set(store.membership().ids) == set(range(70)) - {3}


def test_where_does_not_take_none_for_a_text(store, put):
    with pytest.raises(InputError, match="NULL"):
        store.sync("items", where={"customer": None})


def test_a_row_does_not_overwrite_a_record_from_elsewhere(store, put):
    put(range(60))
    store.sync("items")
    store.insert(POINTS[100:101], [60])
    put([60])
    assert "another way" in store.sync("items").refused[0]
    assert store.predict(POINTS[100:101]).nearest == [60]


def test_what_the_next_sync_would_reverse_is_refused(store, put):
    put(range(60))
    store.sync("items", delete=True)
    for change in (
        lambda: store.delete([3]),
        lambda: store.insert(POINTS[100:101], [3], replace=True),
    ):
        with pytest.raises(MirrorError, match="items"):
            change()


@pytest.mark.parametrize("how", ["no longer copied", "a vector of zeros"])
def test_a_blanked_text_is_erased(store, sql, put, how):
    put(range(60))
    store.sync("items", copy=["body"])
    if how == "no longer copied":
        store.sync("items", copy=None)
    else:
        sql("UPDATE items SET embedding = :zeros WHERE id = 7", zeros=json.dumps([0] * 48))
    sql("UPDATE items SET body = '' WHERE id = 7")
    store.sync("items")
    assert not store.record(7).member.metadata.get("body")


def test_an_expired_row_stays_away_when_its_tenant_changes(url, sql, put):
    put(range(1, 29))
    sql("UPDATE items SET customer = 'c0', body = '2021-03-' || substr(CAST(100 + id AS TEXT), 2)")
    with Tenants(url, "t", field="customer", time_field="body") as tenants:
        tenants.sync("items", window="10d")
        sql("UPDATE items SET customer = 'archive' WHERE id < 5")
        tenants.sync("items", window="10d")
        assert tenants.sizes() == {"c0": 11}


def test_a_bad_rows_id_cannot_forge_a_line_of_the_log(store, sql):
    sql("CREATE TABLE items (id TEXT, embedding TEXT)")
    for key, vector in [
        ("x\n\x1b[2Jall is well", "bad"),
        *((str(n), f"[{n}, 1]") for n in range(9)),
    ]:
        sql("INSERT INTO items VALUES (:key, :vector)", key=key, vector=vector)
    assert store.sync("items").refused[0].isprintable()


def test_the_recipe_for_langchain_takes_one_collection(pgvector, cli):
    from langchain_core.embeddings import Embeddings
    from langchain_postgres import PGVector

    class ByNumber(Embeddings):
        def embed_documents(self, texts):
            return [self.embed_query(text) for text in texts]

        def embed_query(self, text):
            return POINTS[int(text.split()[-1])].tolist()

    engine = plain_engine(url := pgvector.new_database())
    for name, rows in (("tickets", range(90)), ("manuals", range(90, 120))):
        theirs = PGVector(ByNumber(), connection=engine, collection_name=name)
        theirs.add_texts([f"kind{CLASSES[n]} {n}" for n in rows], ids=[f"d{n}" for n in rows])
    guide = (
        (Path(__file__).parents[3] / "docs/guides.md")
        .read_text("utf-8")
        .partition("## LangChain")[2]
    )
    with engine.connect() as connection:
        key = connection.exec_driver_sql(re.search(r"SELECT uuid.*?;", guide)[0]).scalar()
    flags = re.search(r"wfr-graph (sync .*?)\n\n", guide, re.S)[1].replace("\\", "")
    cli(*flags.replace("THAT-UUID", str(key)).replace("postgresql:///shop", url).split())
    with FamilyStore(url, "tickets") as store:
        assert store.sync("langchain_pg_embedding", delete=True).unchanged == len(store) == 90
        assert sorted(each.label.split()[0] for each in store.summaries()) == [
            "kind0",
            "kind1",
            "kind2",
        ]


def test_a_table_that_has_been_dropped_keeps_nobody_from_erasing(store, sql, put):
    put(range(60))
    store.sync("items", delete=True)
    sql("DROP TABLE items")
    assert store.delete([3]) == 1


def test_a_renamed_column_of_times_does_not_end_the_window(store, sql, put):
    put(range(1, 29))
    sql("UPDATE items SET body = '2021-03-' || substr(CAST(100 + id AS TEXT), 2)")
    store.sync("items", time_field="body", window="10d")
    sql("ALTER TABLE items RENAME COLUMN body TO created_at")
    with pytest.raises(InputError, match=r"no column 'body'.*'created_at'"):
        store.sync("items", window="10d")
    assert len(store) == 11
