import json
import uuid

import numpy as np
import pytest
from helpers import dump, embeddings, families_of, partition

from wfr_graph import InputError, Synced

POINTS, CLASSES = embeddings(120, centres=3)
TABLE = '"My ""odd"" tickets"'


def as_json(point):
    return json.dumps(point.tolist())


@pytest.mark.parametrize(
    ("url", "kind", "spell"),
    [
        ("postgres", "vector(48)", as_json),
        ("postgres", "halfvec(48)", as_json),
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
    assert sync() == Synced(True, 100, 0, 0, waiting=1)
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


@pytest.mark.parametrize("url", ["postgres"], indirect=True)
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
        ("('a', '[1,2]'), ('b', '[1]')", {}, "row b, column 'embedding': 1 dimensions"),
        ("('a', '[1,2]'), ('a', '[1,3]')", {}, "Repeated ids: 'a'"),
        ("(NULL, '[1,2]')", {}, "column 'id'"),
    ],
)
def test_a_bad_table_is_named_and_stores_nothing(store, sql, rows, options, message):
    sql("CREATE TABLE docs (id TEXT, embedding TEXT)")
    sql(f"INSERT INTO docs VALUES {rows}")
    with pytest.raises(InputError, match=message):
        store.sync(**{"table": "docs", **options})
    assert len(store) == 0
