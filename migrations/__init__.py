"""Alembic migrations. They import no live application code, and never change once released."""
