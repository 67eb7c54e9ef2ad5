"""Using a PostgreSQL connection that may be shared: our settings last for one transaction."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection, text

from wfr_graph.db.dialects.backend import Deadline, Session
from wfr_graph.db.tables import schema
from wfr_graph.values.errors import StoreError

_SETTINGS = {
    # Edges are found by their scores, so a float must come back to the last bit.
    "extra_float_digits": "3",
    # The spellings that the driver can read.
    "client_encoding": "UTF8",
    "bytea_output": "hex",
    "DateStyle": "ISO",
    "IntervalStyle": "postgres",
    "array_nulls": "on",
    "row_security": "on",
    # Our statements look up many keys at once, which the defaults take for a reason to scan.
    "random_page_cost": "1.1",
    "jit": "off",
    "max_parallel_workers_per_gather": "0",
    # We compute between statements, and the caller's `timeout` limits the waiting.
    "statement_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
}
_SETTLE = text(
    "SELECT "
    + "".join(f"set_config('{name}', '{value}', true), " for name, value in _SETTINGS.items())
    + """set_config('lock_timeout', :wait, true),
    CASE WHEN current_setting('transaction_timeout', true) <> '0'
         THEN set_config('transaction_timeout', '0', true) END,
    CASE WHEN current_setting('synchronous_commit') = 'off'
         THEN set_config('synchronous_commit', 'local', true) END,
    CASE WHEN CAST(:schema AS text) IS NOT NULL
         THEN set_config('search_path', concat_ws(', ', quote_ident(CAST(:schema AS text)),
                         nullif(current_setting('search_path'), '')), true) END"""
)
_TABLES = ", ".join(f"'{name}'" for name in ("wfr_version", *schema.metadata.tables))
_STORES = text(
    f"""SELECT CAST(current_schemas(false) AS text[]), current_setting('search_path'),
           CAST(array_agg(nspname) FILTER (WHERE relname = 'wfr_version') AS text[]),
           CAST(array_agg(nspname) FILTER (WHERE row_security_active(c.oid)) AS text[])
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE relname IN ({_TABLES})"""
)
_PATH_SOURCE = text("SELECT source FROM pg_catalog.pg_settings WHERE name = 'search_path'")
_FIRST_NAME = re.compile(r'\s*(?:"((?:[^"]|"")*)"|([^\s,]+))')


@contextmanager
def borrowed(raw: Any, *, writes: bool) -> Iterator[None]:
    """Sets how the driver begins its next transaction, and puts everything back afterwards."""
    import psycopg

    levels = psycopg.IsolationLevel
    wanted = {
        "autocommit": False,
        # Under READ COMMITTED, each statement after the lock sees what the last writer left.
        "isolation_level": levels.READ_COMMITTED if writes else levels.REPEATABLE_READ,
        "read_only": not writes,
        # Without prepared statements it also works behind a transaction-pooling PgBouncer.
        "prepare_threshold": None,
        "cursor_factory": psycopg.Cursor,
    }
    found = {name: getattr(raw, name) for name in wanted}
    for name, value in wanted.items():
        setattr(raw, name, value)
    try:
        yield
    finally:
        if not raw.closed:
            for name, value in found.items():
                setattr(raw, name, value)


def configure(connection: Connection, chosen: str | None, deadline: Deadline) -> None:
    """Sets all that we depend on, until the transaction ends."""
    wait = f"{max(1, int(deadline.left * 1000))}ms"
    connection.execute(_SETTLE, {"wait": wait, "schema": chosen})


def locate(connection: Connection, chosen: str | None) -> Session:
    """Finds the store: in the `chosen` schema if there is one, or else along the search path."""
    path, setting, stores, secured = connection.execute(_STORES).one()
    stores, secured = stores or (), secured or ()
    first = chosen or _first_named(setting, path)
    if chosen in stores and chosen not in path:
        raise StoreError(f"This role may not use the schema {chosen!r}. Grant it USAGE on that.")
    found = next((name for name in path if name in stores), None)
    # A search path that came with the URL was meant for this store, as a chosen schema is.
    if found not in (None, first) and (
        chosen or (first in path and connection.scalar(_PATH_SOURCE) == "client")
    ):
        found = None
    if found is None:
        return Session(connection, False, chosen or next(iter(path), None))
    return Session(connection, True, found, None if found == first else first, found in secured)


def _first_named(setting: str, path: list[str]) -> str | None:
    """Returns the first schema that the setting names.

    The server silently leaves a schema that does not exist out of `path`.
    """
    match = _FIRST_NAME.match(setting)
    name = match and (match[2].lower() if match[2] else match[1].replace('""', '"'))
    return name if name and name != "$user" else next(iter(path), None)
