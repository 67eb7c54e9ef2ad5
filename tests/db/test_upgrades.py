"""Whoever upgrades a PostgreSQL store, everybody's rights stay as they were."""

import pytest
import sqlalchemy as sa
from freeze import restore
from helpers import embeddings, on_postgres
from servers import plain_engine

from wfr_graph import FamilyStore, StoreError
from wfr_graph.db.tables.schema import VERSIONS

pytestmark = on_postgres
RELATIONS = "FROM pg_class WHERE relname LIKE 'wfr%' AND relkind IN ('r', 'v')"


def role(url, sql, name):
    address = sa.make_url(url)
    sql(f'CREATE ROLE "{name} {address.database}" LOGIN')
    return f'"{name} {address.database}"', address.set(username=f"{name} {address.database}")


def rows(url, query):
    with plain_engine(url).connect() as connection:
        return connection.exec_driver_sql(query).all()


@pytest.mark.parametrize("version", VERSIONS[:-1])
def test_owners_grants_and_policies_carry_over(url, sql, version):
    (owner, as_owner), (app, as_app), (reader, as_reader) = (
        role(url, sql, name) for name in ("Owner", "app", "reader")
    )
    sql(f"GRANT ALL ON SCHEMA public TO {owner}")
    sql(f"ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO {reader}")
    restore(as_owner, version)
    sql(f"GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO {app}")
    sql(f"GRANT SELECT ON wfr_membership, wfr_families, wfr_events TO {reader}")
    sql("ALTER TABLE wfr_events ENABLE ROW LEVEL SECURITY")
    sql(f"CREATE POLICY one ON wfr_events TO {reader} USING (collection = 'single')")
    sql(f"CREATE POLICY every ON wfr_events TO {app} USING (true)")
    with FamilyStore(url, "single") as administrator:
        dimension = administrator.info().dimension
    assert sql(f"SELECT DISTINCT CAST(CAST(relowner AS regrole) AS text) {RELATIONS}") == [(owner,)]
    for address in (as_owner, as_app):
        with FamilyStore(address, "single") as store:
            store.insert(embeddings(3, dimension=dimension)[0])
            store.recluster()
            assert store.check() == []
    assert rows(
        as_reader, "SELECT * FROM wfr_membership JOIN wfr_families USING (collection, family)"
    )
    for table in ("wfr_events", "wfr_moves")[: 1 + (version == VERSIONS[0])]:
        assert rows(as_reader, f"SELECT DISTINCT collection FROM {table}") == [("single",)]
    for table in ("wfr_pins", "wfr_tenants"):
        with pytest.raises(sa.exc.ProgrammingError, match="permission denied"):
            rows(as_reader, f"SELECT * FROM {table}")


def test_a_store_with_mixed_owners_says_how_it_is_mended(url, sql):
    owner, as_owner = role(url, sql, "owner")
    sql(f"GRANT ALL ON SCHEMA public TO {owner}")
    restore(as_owner, "0002")
    for table in ("wfr_moves", "wfr_pins", "wfr_labels"):
        sql(f"ALTER TABLE {table} OWNER TO CURRENT_USER")
    with FamilyStore(as_owner, "single") as store:
        with pytest.raises(StoreError, match=r"migrate.*ALTER TABLE wfr_"):
            store.info()
        with FamilyStore(url) as administrator:
            administrator.migrate()
        assert len(store.recluster()) == len(store)


def test_the_padded_keys_of_the_first_release_lose_their_padding(url, sql):
    restore(url, "0001")
    sql("UPDATE wfr_points SET id = rpad('k' || point, 8), id_is_integer = false")
    with FamilyStore(url, "single") as store:
        assert store.membership().ids[:2] == ["k0", "k1"]
