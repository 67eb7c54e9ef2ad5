"""Living in a PostgreSQL that somebody else configured. The server's settings are hostile."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa
from helpers import dump, embeddings, on_postgres
from servers import HOSTILE, plain_engine, standby_of

from wfr_graph import FamilyStore, InputError, StoreError, watch

pytestmark = on_postgres

POINTS, _ = embeddings(130)
OLD, NEW = POINTS[:120], POINTS[120:]


def role(url, sql, *grants):
    """Returns the URL of a new role that has the documented rights."""
    name = f"app_{sa.make_url(url).database}"
    sql(f"CREATE ROLE {name} LOGIN")
    sql(f"GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO {name}")
    for grant in grants:
        sql(f"{grant} TO {name}")
    return sa.make_url(url).set(username=name)


def secure(sql, *commands):
    for (table,) in sql("SELECT tablename FROM pg_tables WHERE tablename LIKE 'wfr%'"):
        sql(f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY")
        for command in commands:
            rule = "WITH CHECK" if command == "INSERT" else "USING"
            sql(f"CREATE POLICY may_{command} ON {table} FOR {command} {rule} (true)")


def test_work_outlasts_the_servers_timeouts(url, store):
    store.fit(OLD)

    def dawdle(stage, share):
        if stage == "Inserting":
            others.append(pool.submit(other.delete, [0]))
            time.sleep(2.2)

    others = []
    with ThreadPoolExecutor() as pool, FamilyStore(url) as other, FamilyStore(url) as idle:
        with watch(dawdle):
            store.insert(NEW)
        assert others[0].result() == 1
        assert len(idle) == 129


@pytest.mark.parametrize("isolation", [None, "AUTOCOMMIT", "SERIALIZABLE"])
def test_the_applications_connection_comes_back_as_it_was(url, isolation):
    engine = sa.create_engine(url, isolation_level=isolation, pool_size=1, max_overflow=0)

    def look():
        with engine.connect() as connection:
            raw = connection.connection.driver_connection
            names = [*HOSTILE, "search_path", "transaction_read_only", "transaction_isolation"]
            settings = [raw.execute(f"SHOW {name}").fetchone() for name in names]
            return (
                settings,
                raw.autocommit,
                raw.read_only,
                raw.isolation_level,
                raw.prepare_threshold,
            )

    before = look()
    with FamilyStore(engine, schema="mine") as store:
        store.fit(OLD)
        with pytest.raises(InputError):
            store.delete(["unknown"])
        assert len(store) == 120
    assert look() == before
    engine.dispose()


def test_the_applications_own_start_of_a_transaction_is_kept(url, sql):
    engine = sa.create_engine(url, connect_args={"client_encoding": "latin1"})
    setting = "SELECT set_config('app.tenant', 'a', true)"
    sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql(setting))
    sql("CREATE VIEW docs (id, embedding) AS SELECT current_setting('app.tenant') || '日', '[1,2]'")
    with FamilyStore(engine) as store:
        store.sync("docs")
        assert store.membership().ids == ["a日"]
    engine.dispose()


def test_a_standby_answers_questions_and_sends_writes_to_the_primary(url, store):
    labels = store.fit(OLD).labels.tolist()
    with standby_of(url) as standby:
        with FamilyStore(standby) as replica:
            assert len(replica) == 120
        engine = sa.create_engine(standby, pool_size=1, isolation_level="READ COMMITTED")
        with FamilyStore(engine) as replica:
            assert replica.predict(OLD).labels.tolist() == labels
            assert replica.check() == []
            with pytest.raises(StoreError, match="Write to the primary"):
                replica.insert(NEW)
        with engine.connect() as connection:
            assert connection.scalar(sa.text("SELECT pg_is_in_recovery()"))
        engine.dispose()


def test_each_schema_has_a_store_of_its_own(cli, url, store, sql):
    store.fit(OLD)
    sql("CREATE TABLE docs AS SELECT 1 AS id, ARRAY[1, 2] AS embedding")
    cli("sync", "--table", "docs", "--db", url, "--schema", 'Odd "one" %s')
    sql("CREATE SCHEMA wfr")
    with FamilyStore(f"{url}&options=-csearch_path%3Dwfr,public") as own:
        own.fit(NEW, replace=True)
    schemas = ("public", "wfr", '"Odd ""one"" %s"')
    assert [sql(f"SELECT count(*) FROM {s}.wfr_points")[0][0] for s in schemas] == [120, 10, 1]


def test_a_store_further_along_the_path_is_used_but_not_discarded_unasked(url, store, sql):
    store.fit(OLD)
    sql("CREATE SCHEMA app")
    sql(f"ALTER DATABASE {sa.make_url(url).database} SET search_path = app, public")
    misspelt = f"{url}&options=-csearch_path%3Dtypo,public"
    for address in (url, misspelt):
        with FamilyStore(address) as found:
            found.insert(NEW, range(120, 130))
            for discard in (lambda: found.fit(NEW, replace=True), found.drop):
                with pytest.raises(StoreError, match="schema="):
                    discard()
    with FamilyStore(url, schema="public") as named:
        assert len(named) == 130
        named.drop()


def test_a_schema_that_the_role_may_not_use_never_falls_back_to_public(url, store, sql):
    store.fit(OLD)
    FamilyStore(url, schema="taken").close()
    sql("CREATE SCHEMA vacant")
    address = role(url, sql, f"GRANT CREATE ON DATABASE {sa.make_url(url).database}")
    for schema in ("taken", "vacant"):
        with pytest.raises(StoreError, match="USAGE"):
            FamilyStore(address, schema=schema)


def test_every_change_works_under_row_security(url, store, sql, linkage):
    secure(sql, "ALL")
    with FamilyStore(role(url, sql)) as app:
        app.fit(OLD, metadata=[{"text": "é"}, None] * 60, linkage=linkage)
        app.insert(NEW, [f"n{row}" for row in range(10)])
        app.delete([0, "n1"])
        app.recluster()
        assert (app.check(), app.record(2).member.text, len(app)) == ([], "é", 128)


@pytest.mark.parametrize(
    "allowed", [(), ("SELECT",), ("SELECT", "INSERT"), ("SELECT", "INSERT", "UPDATE")]
)
def test_a_missing_policy_is_named_and_changes_nothing(url, store, sql, allowed):
    store.fit(OLD)
    secure(sql, *allowed)
    address, before = role(url, sql), dump(sql)
    for change in (
        lambda app: app.delete([0]),
        FamilyStore.drop,
        lambda app: app.recluster(lean=False),
    ):
        with pytest.raises(StoreError, match="Row-level security"), FamilyStore(address) as app:
            change(app)
    assert dump(sql) == before


def test_rows_that_a_policy_hides_are_not_taken_to_be_deleted(url, store, sql):
    sql("CREATE TABLE docs AS SELECT 1 AS id, ARRAY[1, 2] AS embedding")
    store.sync("docs")
    sql("ALTER TABLE docs ENABLE ROW LEVEL SECURITY")
    with FamilyStore(role(url, sql)) as app, pytest.raises(InputError, match="Row-level security"):
        app.sync("docs", delete=True)
    assert len(store) == 1


def test_a_rebuild_cures_what_rounded_floats_left_behind(store, sql, linkage):
    store.fit(OLD, linkage=linkage)
    sql("CREATE TABLE left_behind AS SELECT * FROM wfr_edges WHERE 3 IN (source, target)")
    store.delete([3])
    sql("INSERT INTO wfr_edges SELECT * FROM left_behind ON CONFLICT DO NOTHING")
    sql("UPDATE wfr_collections SET high = high::numeric, tau = tau::numeric")
    assert "rebuild=True" in store.check()[0].remedy
    store.recluster(rebuild=True)
    store.insert(NEW)
    assert store.check() == []


def test_a_locked_table_or_an_exhausted_pool_is_named(url, store):
    store.fit(OLD)
    engine = sa.create_engine(url, pool_size=1, max_overflow=0, pool_timeout=0.05)
    with FamilyStore(engine, timeout=0.1) as patient:
        with plain_engine(url).begin() as other:
            other.exec_driver_sql("LOCK TABLE wfr_points")
            with pytest.raises(StoreError, match="holds a lock on the tables"):
                patient.membership()
        with engine.connect(), pytest.raises(StoreError, match="pool"):
            patient.membership()
    engine.dispose()


def test_default_privileges_do_not_open_a_new_store(url, sql):
    sql(f"CREATE ROLE {(anyone := f'anon_{sa.make_url(url).database}')}")
    sql(f"ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT SELECT ON TABLES TO {anyone}")
    FamilyStore(url).close()
    opened = f"has_table_privilege('{anyone}', oid, 'SELECT')"
    assert sql(
        f"SELECT DISTINCT {opened} FROM pg_class WHERE relname LIKE 'wfr%' AND relkind IN ('r', "
        "'v')"
    ) == [(False,)]
