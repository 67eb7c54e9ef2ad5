"""Remember how each collection is fed, and what choosing its level has shown."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("wfr_collections", sa.Column("feed", sa.Text))
    op.add_column("wfr_collections", sa.Column("followed", sa.Text))
    op.add_column("wfr_collections", sa.Column("findings", sa.Text))
