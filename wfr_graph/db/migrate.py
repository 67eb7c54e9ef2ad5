"""Creating and upgrading the schema, and keeping out of the host application's migrations."""

from pathlib import Path
from typing import Any

from wfr_graph.db.dialects.backend import ROW_SECURITY, Session, driver_of
from wfr_graph.db.tables.schema import VERSIONS
from wfr_graph.values.errors import StoreError


def version(session: Session, where: str) -> str | None:
    """Returns the schema's version, or None if there is no schema. Refuses a newer one."""
    if not session.installed:
        return None
    rows = driver_of(session.connection).execute("SELECT version_num FROM wfr_version").fetchall()
    found: str | None = rows[0][0] if rows else None
    if found is None and session.row_security:
        raise StoreError(f"{where}: {ROW_SECURITY}")
    if found is not None and found not in VERSIONS:
        raise StoreError(
            f"{where} was written by a newer release of wfr-graph (schema {found}; this release "
            f"knows up to {VERSIONS[-1]}). Upgrade wfr-graph. The store has not been touched."
        )
    return found


def upgrade(session: Session, found: str | None) -> None:
    """Runs the pending migrations in the caller's transaction, which holds the schema lock.

    Alembic's own commands keep their context in module globals, which the application's Alembic
    may be using at this moment. So each migration is loaded afresh, and given an `op` of its own.
    """
    from alembic.migration import MigrationContext
    from alembic.operations import Operations
    from alembic.script import ScriptDirectory

    # A wheel has them inside the package, and a clone beside it.
    package = Path(__file__).parents[1]
    home = package if (package / "migrations").is_dir() else package.parent
    scripts = ScriptDirectory(str(home / "migrations"))
    context = MigrationContext.configure(
        session.connection,
        opts={"version_table": "wfr_version", "version_table_schema": session.schema},
    )
    for pending in VERSIONS[VERSIONS.index(found) + 1 if found else 0 :]:
        migration = scripts.get_revision(pending).module
        vars(migration)["op"] = Operations(context)
        migration.upgrade()
    context.stamp(scripts, VERSIONS[-1])


def include_object(item: Any, name: str | None, kind: str, reflected: bool, other: Any) -> bool:
    """A filter for an application's own Alembic, which would otherwise offer to drop our tables."""
    return not (kind == "table" and (name or "").startswith("wfr_"))
