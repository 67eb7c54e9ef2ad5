"""Real PostgreSQL servers for the tests, each private and on a Unix socket."""

import itertools
from contextlib import contextmanager
from pathlib import Path

import local_postgres
import sqlalchemy as sa

# Legal settings that we must not depend on. Every test that uses PostgreSQL runs under them.
HOSTILE = {
    "extra_float_digits": "0",
    "default_transaction_isolation": "serializable",
    "statement_timeout": "1s",
    "idle_in_transaction_session_timeout": "1s",
    "idle_session_timeout": "2s",
    "lock_timeout": "1ms",
    "bytea_output": "escape",
    "DateStyle": "SQL, DMY",
    "IntervalStyle": "sql_standard",
    "TimeZone": "Asia/Kolkata",
    "array_nulls": "off",
    "row_security": "off",
    "synchronous_commit": "off",
}
_PLAIN = (
    "-cextra_float_digits=3 -cstatement_timeout=0 -cidle_in_transaction_session_timeout=0 "
    "-cidle_session_timeout=0 -clock_timeout=0 -cDateStyle=ISO -crow_security=on"
)


def plain_engine(url, poolclass=sa.NullPool, **options):
    """For the tests' own SQL, which is not written to withstand those settings."""
    arguments = {"options": _PLAIN} if str(url).startswith("postgres") else {}
    return sa.create_engine(url, poolclass=poolclass, connect_args=arguments, **options)


class Server:
    def __init__(self, url):
        self.url = sa.make_url(url).set(drivername="postgresql+psycopg")
        self._names = (f"test_{number}" for number in itertools.count())
        for name, value in (HOSTILE | {"fsync": "off"}).items():
            self.run(f"ALTER SYSTEM SET {name} = '{value}'")
        self.run("SELECT pg_reload_conf()")

    def run(self, statement):
        with plain_engine(self.url, isolation_level="AUTOCOMMIT").connect() as connection:
            connection.exec_driver_sql(statement)

    def new_database(self, options=""):
        self.run(f"CREATE DATABASE {(name := next(self._names))} {options}")
        return self.url.set(database=name).render_as_string(hide_password=False)


@contextmanager
def postgres():
    with local_postgres.server() as folder:
        yield Server(local_postgres.url(folder))


@contextmanager
def standby_of(url):
    """Yields the same database's URL on a hot standby."""
    url = sa.make_url(url)
    with local_postgres.standby(Path(url.query["host"]), _PLAIN) as folder:
        yield url.update_query_dict({"host": str(folder)})
