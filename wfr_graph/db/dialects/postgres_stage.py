"""Staging copies of our tables, which many connections fill at once.

No view names them, and no other role can read them. Whoever made them holds a lock for as long as
it needs them, so those of a process that was killed can be found, and dropped.
"""

from collections.abc import Iterable

from sqlalchemy import Table, text

from wfr_graph.db.dialects.backend import Session, quoted

_BLOCKS = "wfr_blocks"
_NO_VACUUM = "autovacuum_enabled = false, toast.autovacuum_enabled = false"
"""A vacuum would gain nothing, and its lock would keep the table from being dropped."""
_STAGING_TABLES = text(
    """SELECT relname
    FROM pg_catalog.pg_class JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE nspname = :schema AND relkind = 'r' AND relname ~ '^wfr_stage_[0-9a-f]{16}_[a-z]+$'
      AND pg_has_role(relowner, 'USAGE')"""
)


def name_of(token: str, table: str) -> str:
    return f"wfr_stage_{token}_{table.removeprefix('wfr_')}"


def hold(session: Session, token: str) -> bool:
    """Takes the lock on a token's tables until the transaction ends, unless another has it."""
    key = {"key": int.from_bytes(bytes.fromhex(token), signed=True)}
    return bool(session.connection.scalar(text("SELECT pg_try_advisory_xact_lock(:key)"), key))


def create(session: Session, token: str, tables: Iterable[Table]) -> None:
    shapes = {table.name: f"LIKE {table.name} INCLUDING STORAGE" for table in tables}
    place = session.connection.dialect.identifier_preparer.quote_identifier(session.schema or "")
    for name, shape in (shapes | {_BLOCKS: "block text PRIMARY KEY"}).items():
        staging = name_of(token, name)
        session.connection.exec_driver_sql(
            f"CREATE UNLOGGED TABLE {place}.{staging} ({shape}) WITH ({_NO_VACUUM})"
        )
        # Default privileges may have let readers in. With no policy, they see no rows.
        session.connection.exec_driver_sql(f"ALTER TABLE {staging} ENABLE ROW LEVEL SECURITY")


def claim(session: Session, token: str, block: str) -> bool:
    """Tells whether this is the first transaction to write that block."""
    note = f"INSERT INTO {name_of(token, _BLOCKS)} VALUES (:block) ON CONFLICT DO NOTHING"
    return bool(session.connection.execute(text(note), {"block": block}).rowcount)


def move(session: Session, token: str, table: Table) -> int:
    names, staging = quoted(table.c.keys()), name_of(token, table.name)
    statement = f"INSERT INTO {table.name} ({names}) SELECT {names} FROM {staging}"
    return int(session.connection.exec_driver_sql(statement).rowcount)


def sweep(session: Session) -> None:
    """Drops the staging tables that nobody holds."""
    for name in session.connection.scalars(_STAGING_TABLES, {"schema": session.schema}).all():
        if hold(session, name.split("_")[2]):
            session.connection.exec_driver_sql(f"DROP TABLE IF EXISTS {name}")
