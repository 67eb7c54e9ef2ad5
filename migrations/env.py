"""Runs inside the transaction that the caller has opened and locked."""

from alembic import context

context.configure(
    connection=context.config.attributes["connection"],
    version_table="wfr_version",
    transactional_ddl=True,
)
context.run_migrations()
