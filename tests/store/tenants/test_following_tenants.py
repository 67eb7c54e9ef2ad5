import json
import subprocess
import sys

import pytest
import sqlalchemy as sa
from endpoint import vector_of
from helpers import embeddings, on_postgres
from service import eventually

from wfr_graph import InputError, Tenants

VECTORS = embeddings(400, centres=4)[0]
STORED = "SELECT t.tenant, m.id FROM wfr_membership m JOIN wfr_tenants t USING (collection)"


@pytest.fixture
def tenants(url):
    with Tenants(url, "tickets", field="customer") as opened:
        yield opened


@pytest.fixture
def put(sql):
    sql("CREATE TABLE items (id integer, customer text, embedding text, body text, seen integer)")

    def put(keys, among=4):
        rows = (
            f"({n}, 'c{n % among}', '{json.dumps(VECTORS[n].tolist())}', 'word{n}', {n})"
            for n in keys
        )
        sql(f"INSERT INTO items VALUES {', '.join(rows)}")

    return put


def mirrored(sql):
    return sorted(sql(STORED)) == sorted(sql("SELECT customer, CAST(id AS text) FROM items"))


def test_rows_come_change_move_and_go(tenants, put, sql):
    put(range(80))
    assert tenants.sync("items").inserted == 80
    put(range(80, 90), among=5)
    sql("UPDATE items SET customer = 'c1' WHERE id = 0")
    sql("UPDATE items SET customer = 'new', embedding = NULL WHERE id = 1")
    sql("UPDATE items SET embedding = :v WHERE id = 2", v=json.dumps(VECTORS[399].tolist()))
    done = tenants.sync("items")
    assert (done.inserted, done.replaced, done.deleted, done.waiting) == (12, 1, 2, 1)
    assert mirrored(sql)
    sql("DELETE FROM items WHERE customer = 'c3'")
    assert tenants.sync("items", delete=True).deleted == 22
    assert mirrored(sql)
    assert not any(tenants[key].check() for key in tenants)
    sql("DELETE FROM items WHERE id > 10")
    tenants.sync("items", delete=True)
    assert mirrored(sql)


def test_bad_rows_are_reported_and_hold_up_nobody(tenants, put, sql):
    put(range(40))
    sql("UPDATE items SET customer = NULL WHERE id = 0")
    sql("UPDATE items SET embedding = '[1, 2]' WHERE id = 1")
    for _ in range(2):
        refused = sorted(tenants.sync("items", delete=True).refused, key=len)
        assert (len(refused), sum(tenants.sizes().values()), len(tenants)) == (2, 38, 4)
        assert "row 0, column 'customer': it has no" in " ".join(refused)
    sql("UPDATE items SET customer = '' WHERE id = 4")
    assert (len(tenants.sync("items", delete=True).refused), len(tenants["c0"])) == (3, 9)


def test_a_row_that_loses_its_tenant_shows_the_former_one_nothing_new(tenants, put, sql):
    put(range(40))
    tenants.sync("items", copy=["body", "seen"])
    sql("UPDATE items SET customer = NULL, body = 'secret' WHERE id = 0")
    tenants.sync("items")
    assert tenants["c0"].record(0).member.metadata == {"body": None, "seen": 0, "customer": "c0"}


def test_a_text_is_embedded_once_for_each_tenant_that_has_it(url, put, sql):
    seen = []

    def embedder(texts):
        seen.extend(texts)
        return list(map(vector_of, texts))

    put(range(40))
    with Tenants(url, "tickets", field="customer", embedder=embedder) as tenants:
        tenants.sync("items", text="body")
        sql("UPDATE items SET customer = 'c2' WHERE id = 1")
        sql("UPDATE items SET body = 'other' WHERE id = 2")
        sql("UPDATE items SET body = NULL WHERE id = 3")
        tenants.sync("items")
        sql("DELETE FROM items WHERE id = 3")
    # The first texts of a tenant are embedded again, to see that the function is still the same.
    assert set(seen) == {*(f"word{n}" for n in range(40)), "other"}
    assert seen.count("word39") == seen.count("other") == 1
    assert mirrored(sql)


def test_expired_rows_do_not_come_back(tenants, put, sql):
    put(range(40))
    sql("UPDATE items SET seen = 1700000000 + id * 86400")
    tenants.sync("items", time_field="seen", window="20d")
    assert 15 < sum((sizes := tenants.sizes()).values()) < 30
    assert (tenants.sync("items").inserted, tenants.sizes()) == (0, sizes)


def test_an_idle_round_asks_no_more_of_many_tenants_than_of_few(url, put, sql):
    engine, asked = sa.create_engine(url.replace("postgresql:", "postgresql+psycopg:")), []
    sa.event.listen(engine, "before_cursor_execute", lambda *given: asked.append(given[2]))
    counts = []
    for among in (2, 25):
        sql("DELETE FROM items")
        put(range(100), among)
        with Tenants(engine, f"t{among}", field="customer") as tenants:
            tenants.sync("items", cursor="seen", refresh=True)
            asked.clear()
            tenants.sync("items", delete=True, refresh=True)
            counts.append(len(asked))
    engine.dispose()
    assert counts[0] == counts[1]


@on_postgres
def test_a_sync_that_is_killed_loses_nothing_and_the_next_converges(url, put, sql, tenants):
    command = [sys.executable, "-m", "wfr_graph", "sync", "--db", url, "--table", "items"]
    command += ["--collection", "tickets", "--tenant-field", "customer", "--cursor", "seen"]
    put(range(200), among=20)
    for change, midway in [
        ("SELECT 1", "SELECT count(*) > 3 FROM wfr_tenants"),
        (
            "UPDATE items SET customer = 'moved' || (id % 16), seen = seen + 1000 WHERE id < 64",
            "SELECT count(*) > 3 FROM wfr_tenants WHERE tenant LIKE 'moved%'",
        ),
    ]:
        sql(change)
        with subprocess.Popen(command) as process:
            eventually(lambda midway=midway: sql(midway)[0][0])
            process.kill()
        assert not mirrored(sql)
        tenants.sync("items")
        assert mirrored(sql)
    assert not any(tenants[key].check() for key in tenants)


def test_records_from_elsewhere_are_not_taken_for_rows_that_have_moved(tenants, put):
    tenants.insert(VECTORS[:2], [1, 1], [{"customer": "a"}, {"customer": "b"}])
    put(range(8))
    with pytest.raises(InputError, match="did not come from this table"):
        tenants.sync("items")
    assert tenants.sizes() == {"a": 1, "b": 1}
