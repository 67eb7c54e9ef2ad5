"""Choosing the dialect for what the user has named as the database."""

import os
import re

from sqlalchemy import URL, Connection, Engine, make_url

from wfr_graph.db.dialects.postgres import Postgres, postgres_engine
from wfr_graph.db.dialects.sqlite import Sqlite, sqlite_engine
from wfr_graph.values.errors import InputError, brief
from wfr_graph.values.records import check_name

Target = str | os.PathLike[str] | URL | Engine

Dialect = Sqlite | Postgres
"""Beside those of `Backend`, both have these methods, which mypy holds to the same calls.

- `read` opens a transaction that sees one snapshot and waits for no writer of ours.
- `write` opens one once the other writers of its key are done, and commits it.
- `among`, `fetch`, `insert`, `update`, `delete` and `for_each` do the work of `Transaction`'s
  methods of those names. `fetch` takes ascending keys and returns the rows in no order, and
  `update` and `delete` return the number of rows that were found.
- `scrub` rids the database's files of what has been deleted, as far as that is ours to do.
- `tidy` keeps house after a bulk write has been committed.
- `remedy` says what to do about an error from the driver.
"""

_MEANT_AS_URL = re.compile(r"\s*[\w+]{2,}:/|.*://|.*\b(password|dbname)=")
FORMS = "Give a file's path, or a URL like postgresql://user:password@host:5432/database."


def _url_of(target: Target) -> URL:
    if isinstance(target, URL):
        return target
    if not isinstance(target, str | os.PathLike) or not (name := os.fspath(target)) or "\0" in name:
        raise InputError(f"That is not a database. {FORMS}")
    if not _MEANT_AS_URL.match(name):
        # `Path.expanduser` would raise for a name such as ~draft.db, which is nobody's home.
        return URL.create("sqlite", database=os.path.expanduser(name))  # noqa: PTH111
    url = make_url(name)
    if url.password and "@" in f"{url.host}{url.database}":
        raise InputError("The database URL has a stray @. In a password, write it as %40.")
    return url


def backend_for(target: Target, schema: str | None) -> Dialect:
    if isinstance(target, Connection):
        raise InputError(
            "A store runs transactions of its own, so it cannot join a connection's. "
            "Pass connection.engine."
        )
    engine = target if isinstance(target, Engine) else None
    url = engine.url if engine else _url_of(target)
    kind = url.drivername.partition("+")[0]
    if kind == "sqlite":
        if schema is not None:
            raise InputError("Only PostgreSQL has schemas. On SQLite, use another file.")
        return Sqlite(engine or sqlite_engine(url.set(drivername="sqlite")))
    if kind in ("postgresql", "postgres"):
        if schema is not None and len(check_name("A schema's name", schema).encode()) > 63:
            raise InputError(f"A schema's name is limited to 63 bytes; got {brief(schema)}.")
        return Postgres(engine or postgres_engine(url), schema)
    raise InputError(f"wfr-graph runs on SQLite and PostgreSQL, not on {kind}. {FORMS}")
