import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import resources
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic import op
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.operations import Operations
from alembic.script import ScriptDirectory
from helpers import blobs, dump
from servers import plain_engine

from wfr_graph import FamilyStore, InputError, StoreError, include_object
from wfr_graph.db.tables import schema


def differences(url, metadata, **options):
    with plain_engine(url).connect() as connection:
        return compare_metadata(MigrationContext.configure(connection, opts=options), metadata)


def test_the_migrated_schema_is_the_declared_one(url, store):
    assert differences(url, schema.metadata, version_table="wfr_version") == []
    inspector = sa.inspect(plain_engine(url))
    for name, table in schema.metadata.tables.items():
        key = inspector.get_pk_constraint(name)["constrained_columns"]
        assert key == table.primary_key.columns.keys()
    names = inspector.get_table_names() + inspector.get_view_names()
    assert [name for name in names if not name.startswith("wfr_")] == []


def test_the_known_versions_are_the_migrations():
    scripts = ScriptDirectory(str(resources.files("wfr_graph.migrations")))
    assert [script.revision for script in scripts.walk_revisions()] == list(schema.VERSIONS[::-1])


def test_the_filter_hides_our_tables_from_an_applications_alembic(url, store):
    assert differences(url, sa.MetaData())
    assert differences(url, sa.MetaData(), include_object=include_object) == []


def test_a_newer_store_is_refused_untouched_even_by_an_open_handle(url, store, sql):
    store.fit(blobs()[0])
    sql("UPDATE wfr_version SET version_num = '9999'")
    before = dump(sql)
    for call in (lambda: FamilyStore(url), lambda: store.insert([[0, 0]]), store.migrate):
        with pytest.raises(StoreError, match="newer release"):
            call()
    assert dump(sql) == before


def test_a_store_is_created_inside_the_applications_own_migration(url, tmp_path):
    with sa.create_engine(f"sqlite:///{tmp_path}/app.db").begin() as connection:
        with Operations.context(MigrationContext.configure(connection)):
            FamilyStore(url).close()
            op.create_table("tickets", sa.Column("id", sa.Integer))
            with pytest.raises(InputError, match=r"connection\.engine"):
                FamilyStore(op.get_bind())
        assert sa.inspect(connection).get_table_names() == ["tickets"]


def test_first_opens_may_coincide(url, sql):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: FamilyStore(url).close(), range(4)))
    assert sql("SELECT version_num FROM wfr_version") == [(schema.VERSIONS[-1],)]


@pytest.mark.parametrize("migrations", ["migrations", "wfr_graph/migrations"])
def test_the_migrations_are_found_in_a_clone_and_in_a_wheel(tmp_path, migrations):
    root = Path(__file__).parents[2]
    shutil.copytree(root / "wfr_graph", tmp_path / "wfr_graph")
    shutil.copytree(root / "migrations", tmp_path / migrations)
    # Without `site`, an editable install cannot lend its own copy.
    script = (
        f"import sys; sys.path += {sys.path!r}; import wfr_graph; wfr_graph.FamilyStore('a.db')"
    )
    subprocess.run([sys.executable, "-S", "-c", script], cwd=tmp_path, check=True)
    with FamilyStore(tmp_path / "a.db", create=False) as store:
        before, after = store.migrate()
    assert before == after
