"""Keep what erasure, lasting corrections, confidence, the ways of embedding and tenants need."""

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

# Earlier releases embedded every text themselves.
_EMBEDDED_HERE = """
UPDATE wfr_collections SET embedder = 'local'
WHERE model IS NOT NULL AND (feed LIKE '%"text": ["%' OR followed LIKE '%"text": ["%')
"""

# A record from an earlier release has its typicality for a confidence, until it is looked at again.
_MEMBERSHIP = """
SELECT collection, id, point, family, score, typicality, {} AS metadata, {} AS time,
       coalesce(confidence, typicality, 0) AS confidence,
       coalesce((SELECT nullif(r.family, p.family) FROM wfr_points r
                 WHERE r.collection = p.collection AND r.point = p.rival), -1) AS runner_up
FROM wfr_points p
"""

_TENANTS = """
SELECT p.collection AS parent, substr(t.collection, length(p.collection) + 2) AS tenant,
       t.collection, t.records
FROM wfr_collections p JOIN wfr_collections t
  ON substr(t.collection, 1, length(p.collection) + 1) = p.collection || ':'
WHERE p.tenant_field IS NOT NULL
"""


def _view(name: str, query: str) -> None:
    """On PostgreSQL a replaced view keeps its grants, and the user's views that build on it."""
    if not _is_postgres():
        op.execute(f"DROP VIEW IF EXISTS {name}")
    op.execute(f"CREATE {'OR REPLACE ' * _is_postgres()}VIEW {name} AS {query}")


def _is_postgres() -> bool:
    return op.get_bind().dialect.name == "postgresql"


def _flag(table: str, name: str) -> None:
    op.add_column(table, sa.Column(name, sa.Boolean, nullable=False, server_default=sa.false()))


def upgrade() -> None:
    op.add_column("wfr_collections", sa.Column("fingerprint", sa.Text))
    op.add_column("wfr_collections", sa.Column("embedder", sa.Text))
    op.execute(_EMBEDDED_HERE)
    op.add_column("wfr_collections", sa.Column("tenant_field", sa.Text))
    _view("wfr_tenants", _TENANTS)
    op.create_table(
        "wfr_spellings",
        sa.Column("collection", sa.Text, nullable=False),
        sa.Column("rarity", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("collection", name="wfr_spellings_key"),
    )
    op.add_column("wfr_labels", sa.Column("sources", sa.Text))
    _flag("wfr_pins", "inherited")
    _flag("wfr_moves", "id_is_integer")
    op.execute(_TYPE_MOVES)
    outgrown_at = sa.Column("outgrown_at", sa.BigInteger, nullable=False, server_default="0")
    op.add_column("wfr_collections", outgrown_at)
    op.add_column("wfr_points", sa.Column("confidence", sa.Double))
    op.add_column("wfr_points", sa.Column("rival", sa.BigInteger))
    if _is_postgres():
        _view("wfr_membership", _MEMBERSHIP.format("metadata::jsonb", "to_timestamp(time)"))
    else:
        _view("wfr_membership", _MEMBERSHIP.format("metadata", "datetime(time, 'unixepoch')"))
