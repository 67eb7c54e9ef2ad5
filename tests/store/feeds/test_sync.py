import json
import subprocess
import sys
import threading
import uuid

import numpy as np
import pytest
from helpers import dump, embeddings, families_of, on_postgres, partition
from servers import plain_engine

from wfr_graph import InputError, Synced

POINTS, CLASSES = embeddings(120, centres=3)
TABLE = '"My ""odd"" tickets"'


def as_json(point):
    return json.dumps(point.tolist())


def as_sparse(point):
    return "{" + ",".join(f"{at}:{value}" for at, value in enumerate(point, 1)) + "}/48"


@pytest.mark.parametrize(
    ("url", "kind", "spell"),
    [
        ("pgvector", "vector(48)", as_json),
        ("pgvector", "halfvec(48)", as_json),
        ("pgvector", "sparsevec(48)", as_sparse),
        ("postgres", "real[]", np.ndarray.tolist),
        ("postgres", "jsonb", as_json),
        ("postgres", "bytea", np.ndarray.tobytes),
        ("sqlite", "TEXT", as_json),
        ("sqlite", "BLOB", np.ndarray.tobytes),
    ],
    indirect=["url"],
)
def test_it_follows_inserts_updates_and_deletes(store, sql, kind, spell):
    if "vec" in kind:
        sql("CREATE EXTENSION vector")
    sql(f'CREATE TABLE {TABLE} ("order" INTEGER PRIMARY KEY, "Vec %s" {kind}, title TEXT)')

    def put(id_, row):
        sql(f'DELETE FROM {TABLE} WHERE "order" = :id', id=id_)
        value = None if row is None else spell(POINTS[row])
        sql(f"INSERT INTO {TABLE} VALUES (:id, :value, 'hello')", id=id_, value=value)

    def sync(**options):
        before = sql(f"SELECT * FROM {TABLE}")
        done = store.sync(
            'My "odd" tickets', id="order", vector="Vec %s", copy=["title"], **options
        )
        assert sql(f"SELECT * FROM {TABLE}") == before
        return done

    put(100, None)
    assert sync() == Synced(False, 0, 0, 0, waiting=1)
    for row in range(100):
        put(row, row)
    assert sync(delete=True) == Synced(True, 100, 0, 0, waiting=1)
    assert families_of(store.membership()) == partition(CLASSES[:100])
    before = dump(sql)
    assert sync(delete=True) == Synced(False, 0, 0, 0, waiting=1)
    assert dump(sql) == before

    put(100, 100)
    put(0, 101)
    put(1, None)
    sql(f'DELETE FROM {TABLE} WHERE "order" = 2')
    sql(f"UPDATE {TABLE} SET title = 'changed' WHERE \"order\" = 3")
    assert sync() == Synced(False, inserted=1, replaced=2, deleted=0, waiting=1)
    assert sync(delete=True) == Synced(False, 0, 0, deleted=1, waiting=1)
    assert store.predict(POINTS[100:102]).nearest == [100, 0]
    assert sql("SELECT id FROM wfr_membership WHERE metadata ->> 'title' = 'changed'") == [("3",)]
    assert store.check() == []


@on_postgres
def test_uuid_keys_in_another_schema_from_the_command_line(cli, url, sql):
    sql("CREATE SCHEMA app")
    sql("CREATE TABLE app.docs (id uuid PRIMARY KEY, embedding float8[])")
    for row in range(30):
        sql("INSERT INTO app.docs VALUES (:id, :v)", id=uuid.UUID(int=row), v=POINTS[row].tolist())
    assert "Inserted 30" in cli("sync", "--db", url, "--table", "app.docs").err
    join = "SELECT count(*) FROM app.docs d JOIN wfr_membership m ON m.id = CAST(d.id AS TEXT)"
    assert sql(join) == [(30,)]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("('a', '[1,2]')", {"table": "doc"}, "no table 'doc'.*'docs'"),
        ("('a', '[1,2]')", {"table": "x.docs; DROP TABLE docs"}, "no table"),
        ("('a', '[1,2]')", {"vector": "vec"}, "no column 'vec'.*'embedding'"),
        ("('b', '[1')", {}, "row b, column 'embedding'"),
        ("(NULL, '[1,2]')", {}, "column 'id'"),
    ],
)
def test_a_bad_table_is_named_and_stores_nothing(store, sql, rows, options, message):
    sql("CREATE TABLE docs (id TEXT, embedding TEXT)")
    sql(f"INSERT INTO docs VALUES {rows}")
    with pytest.raises(InputError, match=message):
        store.sync(**{"table": "docs", **options})
    assert len(store) == 0


def fill(sql, kind, values, key="INTEGER", ids=None):
    sql(f"CREATE TABLE docs (id {key}, embedding {kind}, title TEXT)")
    for id_, value in zip(ids or range(len(values)), values, strict=True):
        sql("INSERT INTO docs VALUES (:id, :value, 'hello')", id=id_, value=value)


@pytest.mark.parametrize("kind", ["float64", "float16"])
def test_other_blobs_are_refused_until_their_type_is_named_once(cli, url, store, sql, kind):
    fill(sql, "bytea", [point.astype(kind).tobytes() for point in POINTS[:100]])
    assert kind in cli("sync", "--table", "docs", "--db", url, status=2).err
    said = cli("sync", "--table", "docs", "--vector-type", kind, "--db", url).err
    assert f"vectors from 'embedding', of 48 dimensions, as {kind}" in said
    sql("INSERT INTO docs VALUES (100, :v, '')", v=POINTS[100].astype(kind).tobytes())
    assert store.sync("docs").inserted == 1
    assert families_of(store.recluster()) == partition(CLASSES[:101])


@on_postgres
@pytest.mark.parametrize(("kind", "width"), [("bit(48)", 48), ("varbit", 48), ("bit(5)", 5)])
def test_bit_strings_are_read_bit_by_bit(store, sql, kind, width):
    bits = POINTS[:, :width] > 0
    fill(sql, kind, ["".join(map(str, row.astype(int))) for row in bits])
    assert "as bits" in store.sync("docs").notes[0]
    assert store.predict(np.where(bits, 1, -1)).scores.tolist() == [1] * len(bits)


def test_it_remembers_its_columns_until_told_otherwise(store, sql):
    sql("CREATE TABLE docs (id INTEGER, ref TEXT, embedding TEXT, good TEXT, title TEXT)")

    def put(row):
        values = {
            "id": row,
            "ref": f"r{row}",
            "bad": as_json(-POINTS[row]),
            "v": as_json(POINTS[row]),
        }
        sql("INSERT INTO docs VALUES (:id, :ref, :bad, :v, 'hello')", **values)

    for row in range(30):
        put(row)
    store.sync("docs", id="ref", vector="good", copy=["title"])
    put(30)
    assert store.sync("docs") == Synced(False, 1, 0, 0, 0)
    assert store.record("r30").member.metadata == {"title": "hello"}
    assert store.predict(POINTS[[30]]).nearest == ["r30"]
    store.sync("docs", copy=None)
    put(31)
    store.sync("docs")
    assert store.record("r31").member.metadata == {}
    assert store.sync("docs", id="id").inserted == 32


@on_postgres
def test_padded_keys_lose_their_padding(store, sql):
    fill(sql, "real[]", POINTS[:41].tolist(), "char(8)", [f"k{row}" for row in range(41)])
    labels = store.fit(POINTS[:40], [f"k{row}" for row in range(40)]).labels
    assert store.sync("docs", delete=True) == Synced(False, 1, 0, 0, 0)
    assert store.membership().labels[:40].tolist() == labels.tolist()
    join = "SELECT count(*) FROM docs d JOIN wfr_membership m ON m.id = CAST(d.id AS TEXT)"
    assert sql(join) == [(41,)]


@on_postgres
def test_copied_values_do_not_depend_on_the_sessions_spelling(store, sql):
    sql("CREATE TABLE docs (id int, embedding float8[], at timestamptz, span interval)")
    sql("INSERT INTO docs VALUES (1, :v, '2026-03-04 05:06+00', '26 hours')", v=[0.1 + 0.2, 1.0])
    store.sync("docs", copy=["at", "span"])
    assert store.record(1).member.metadata == {
        "at": "2026-03-04T05:06:00+00:00",
        "span": "1 day, 2:00:00",
    }
    assert store.predict([[0.1 + 0.2, 1]]).scores[0] == 1


@pytest.fixture
def tickets(url, sql, monkeypatch):
    """A table of 100 rows, and a function that adds one."""
    monkeypatch.setattr("wfr_graph.store.feeds.cursor.GRACE_SECONDS", 0)
    # Reading rows again would hide what the cursor alone misses.
    monkeypatch.setattr("wfr_graph.store.feeds.cursor._LEAST_STRETCH", 1)
    monkeypatch.setattr("wfr_graph.store.feeds.cursor.LAST_ROWS", 1)
    time = "timestamptz" if url.startswith("postgres") else "TEXT"
    sql(f"CREATE TABLE tickets (id INTEGER PRIMARY KEY, embedding TEXT, changed {time})")

    def add(id_, row, run=sql):
        when = f"'2024-05-01 {id_ // 60:02}:{id_ % 60:02}:00+00'"
        vector = "NULL" if row is None else f"'{as_json(POINTS[row])}'"
        run(f"INSERT INTO tickets VALUES ({id_}, {vector}, {when})")

    for row in range(100):
        add(row, row)
    return add


@pytest.mark.parametrize("cursor", ["id", "changed"])
def test_a_cursor_reads_only_new_rows_and_those_that_wait(store, sql, tickets, cursor):
    tickets(100, None)
    store.sync("tickets", cursor=cursor)
    store.sync("tickets")
    sql(f"UPDATE tickets SET embedding = '{as_json(POINTS[110])}' WHERE id IN (5, 100)")
    sql("DELETE FROM tickets WHERE id = 6")
    tickets(101, 101)
    assert store.sync("tickets", delete=True) == Synced(False, 2, 0, 1, waiting=0)
    assert store.sync("tickets", cursor="none") == Synced(False, 0, 1, 0, waiting=0)


@on_postgres
@pytest.mark.parametrize("cursor", ["id", "changed"])
def test_a_row_that_commits_late_is_not_missed(url, store, tickets, cursor):
    store.sync("tickets", cursor=cursor)
    with plain_engine(url).begin() as slow:
        slow.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
        tickets(101, 101)
        assert [store.sync("tickets").inserted for _ in range(3)] == [1, 0, 0]
        tickets(100, 100, slow.exec_driver_sql)
    assert store.sync("tickets").inserted == 1


def test_a_value_from_the_recent_past_is_within_the_grace_period(store, tickets, monkeypatch):
    monkeypatch.setattr("wfr_graph.store.feeds.cursor.GRACE_SECONDS", 3600)
    tickets(101, 101)
    assert [store.sync("tickets", cursor="changed").inserted for _ in range(3)] == [101, 0, 0]
    tickets(100, 100)
    assert store.sync("tickets").inserted == 1


def test_following_goes_on_until_it_is_stopped_and_refreshes(store, tickets):
    stop, rounds = threading.Event(), []
    for done in store.follow("tickets", cursor="id", interval=0, stop=stop):
        rounds.append((done.inserted, store.info().changed_since_refresh))
        tickets(100 + len(rounds), 100 + len(rounds)) if len(rounds) < 3 else stop.set()
    assert rounds == [(100, 0), (1, 0), (1, 0)]


def test_the_watch_command_ends_in_good_order_on_a_signal(url, store, tickets):
    command = ["-m", "wfr_graph", "sync", "--table", "tickets", "--watch", "--interval", "0.05"]
    with subprocess.Popen(
        [sys.executable, *command, "--db", url], stderr=subprocess.PIPE, text=True
    ) as run:
        assert any("Inserted 100," in line for line in run.stderr)
        tickets(100, 100)
        assert any("Inserted 1," in line for line in run.stderr)
        run.terminate()
    assert (run.returncode, len(store)) == (0, 101)
