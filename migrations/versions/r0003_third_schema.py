"""Keep what erasure, lasting corrections and a changed model need."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

# The ids of records that are gone stay text, as nothing tells what they were.
_TYPE_MOVES = """
UPDATE wfr_moves SET id_is_integer = true
WHERE EXISTS (SELECT 1 FROM wfr_points p
              WHERE p.collection = wfr_moves.collection AND p.id = wfr_moves.id AND p.id_is_integer)
"""


def _flag(table: str, name: str) -> None:
    op.add_column(table, sa.Column(name, sa.Boolean, nullable=False, server_default=sa.false()))


def upgrade() -> None:
    op.add_column("wfr_collections", sa.Column("fingerprint", sa.Text))
    op.add_column("wfr_labels", sa.Column("sources", sa.Text))
    _flag("wfr_pins", "inherited")
    _flag("wfr_moves", "id_is_integer")
    op.execute(_TYPE_MOVES)
