"""Creating and upgrading the schema, and keeping out of the host application's migrations."""

import threading
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, inspect, text

from wfr_graph.db.schema import VERSIONS
from wfr_graph.errors import StoreError

# Alembic keeps its context in module globals, whichever database it is working on.
_alembic_lock = threading.Lock()


def version(connection: Connection, where: str, *, exists: bool = False) -> str | None:
    """Returns the schema's version, or None if there is no schema. Refuses a newer one."""
    if not exists and not inspect(connection).has_table("wfr_version"):
        return None
    found: str | None = connection.scalar(text("SELECT version_num FROM wfr_version"))
    if found is not None and found not in VERSIONS:
        raise StoreError(
            f"{where} was written by a newer release of wfr-graph (schema {found}; this release "
            f"knows up to {VERSIONS[-1]}). Upgrade wfr-graph. The store has not been touched."
        )
    return found


def upgrade(connection: Connection) -> None:
    """Runs the pending migrations in the caller's transaction, which holds the schema lock."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    # A wheel has them inside the package, and a clone beside it.
    package = Path(__file__).parents[1]
    home = package if (package / "migrations").is_dir() else package.parent
    config.set_main_option("script_location", str(home / "migrations").replace("%", "%%"))
    with _alembic_lock:
        command.upgrade(config, "head")


def include_object(item: Any, name: str | None, kind: str, reflected: bool, other: Any) -> bool:
    """A filter for an application's own Alembic, which would otherwise offer to drop our tables."""
    return not (kind == "table" and (name or "").startswith("wfr_"))
