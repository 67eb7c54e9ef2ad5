"""Keep what lets a change cost only itself: counts, family rows, logs and ways into the edges."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_COUNTERS = (
    "placed_below",
    "refreshed_at",
    "unrefreshed",
    "grafted",
    "n_vertices",
    "n_edges",
    "n_families",
    "n_outliers",
    "n_moves",
    "logged_after",
    "leaves_below",
    "n_corrections",
    "last_correction",
    "corrected_at",
)

# No moves were logged so far, and changes since the last clustering left no trace for a refresh.
_COUNT = """
UPDATE wfr_collections SET
  placed_below = clustered_below,
  refreshed_at = CASE WHEN deleted = 0 AND next_point = clustered_below THEN revision ELSE 0 END,
  unrefreshed = deleted + next_point - clustered_below,
  logged_after = revision,
  n_vertices = (SELECT count(*) FROM wfr_vertices t WHERE {same}),
  n_edges = (SELECT count(*) FROM wfr_edges t WHERE {same}),
  n_families = (SELECT count(*) FROM wfr_family_rows t WHERE {same}),
  n_outliers = records - (SELECT coalesce(sum(size), 0) FROM wfr_family_rows t WHERE {same})
""".format(same="t.collection = wfr_collections.collection")

_FILL_FAMILIES = """
INSERT INTO wfr_family_rows (collection, family, size, mass, changes, reviewed_below, curated)
SELECT p.collection, p.family, count(*), count(DISTINCT p.vertex), 0, max(c.clustered_below), 0
FROM wfr_points p JOIN wfr_collections c ON c.collection = p.collection
WHERE p.family >= 0
GROUP BY p.collection, p.family
"""

_FAMILIES = """
SELECT f.collection, f.family, f.size,
       (SELECT n.name FROM wfr_names n
        WHERE n.collection = f.collection AND n.family = f.family) AS name,
       l.label, l.keywords
FROM wfr_family_rows f
LEFT JOIN wfr_labels l ON l.collection = f.collection AND l.family = f.family
"""

_MEMBERSHIP = """
SELECT collection, id, point, family, score, typicality, {} AS metadata, {} AS time
FROM wfr_points
"""
_POSTGRES_MEMBERSHIP = _MEMBERSHIP.format("metadata::jsonb", "to_timestamp(time)")
_SQLITE_MEMBERSHIP = _MEMBERSHIP.format("metadata", "datetime(time, 'unixepoch')")

# The stored positions leave room between the leaves.
_HIERARCHY = """
SELECT l.collection, p.id,
       row_number() OVER (PARTITION BY l.collection ORDER BY l.position) - 1 AS position, l.link
FROM wfr_links l
JOIN wfr_points p ON p.collection = l.collection AND p.point = l.point
"""

_HISTORY = "SELECT collection, revision, logged_after FROM wfr_collections"

# Whoever may use an old table or view may use the new ones like it.
_LIKE = {
    "wfr_points": "wfr_family_rows, wfr_traces, wfr_pins, wfr_undoings, wfr_lost_names",
    "wfr_names": "wfr_labels",
    "wfr_events": "wfr_moves, wfr_history, wfr_corrections",
}
_COPY_GRANTS = """
DO $$ DECLARE given record; BEGIN
  FOR given IN SELECT a.* FROM pg_class c, aclexplode(c.relacl) a WHERE c.oid = '{old}'::regclass
  LOOP
    EXECUTE 'GRANT ' || given.privilege_type || ' ON {new} TO '
      || CASE given.grantee WHEN 0 THEN 'PUBLIC' ELSE given.grantee::regrole::text END;
  END LOOP;
END $$
"""


def _is_postgres() -> bool:
    return op.get_bind().dialect.name == "postgresql"


def _table(name: str, key: list[str], optional: set[str], /, **columns: Any) -> None:
    op.create_table(
        name,
        *(
            sa.Column(column, kind, nullable=column in optional)
            for column, kind in {"collection": sa.Text, **columns}.items()
        ),
        sa.PrimaryKeyConstraint("collection", *key, name=f"{name}_key"),
        sqlite_with_rowid=name in ("wfr_traces", "wfr_undoings", "wfr_lost_names"),
    )


def _view(name: str, query: str) -> None:
    """On PostgreSQL a replaced view keeps its grants, and the user's views that build on it."""
    if not _is_postgres():
        op.execute(f"DROP VIEW IF EXISTS {name}")
    op.execute(f"CREATE {'OR REPLACE ' * _is_postgres()}VIEW {name} AS {query}")


def upgrade() -> None:
    whole, real, text, blob = sa.BigInteger, sa.Double, sa.Text, sa.LargeBinary
    for name in ("feed", "followed", "findings", "levels", "bookmark"):
        op.add_column("wfr_collections", sa.Column(name, text))
    for name in _COUNTERS:
        op.add_column("wfr_collections", sa.Column(name, whole, nullable=False, server_default="0"))
    _table(
        "wfr_family_rows",
        ["family"],
        set(),
        family=whole,
        size=whole,
        mass=real,
        changes=real,
        reviewed_below=whole,
        curated=whole,
    )
    _table(
        "wfr_moves",
        ["revision", "id"],
        {"old_family", "new_family"},
        revision=whole,
        id=text,
        old_family=whole,
        new_family=whole,
    )
    _table(
        "wfr_traces",
        ["revision"],
        set(),
        revision=whole,
        removed=blob,
        mended=blob,
        lost=blob,
        lost_score=blob,
    )
    _table(
        "wfr_corrections",
        ["correction"],
        set(),
        correction=whole,
        kind=text,
        revision=whole,
        summary=text,
    )
    _table(
        "wfr_pins", ["correction", "side", "point"], set(), correction=whole, side=text, point=whole
    )
    _table("wfr_undoings", ["correction"], set(), correction=whole, undoing=blob)
    _table(
        "wfr_lost_names",
        ["family"],
        set(),
        family=whole,
        name=text,
        revision=whole,
        size=whole,
        share=real,
        witnesses=text,
    )
    _table(
        "wfr_labels",
        ["family"],
        {"label", "keywords", "gist"},
        family=whole,
        label=text,
        keywords=text,
        gist=whole,
        point=whole,
        size=whole,
        maker=whole,
    )
    op.add_column("wfr_collections", sa.Column("expired_before", real))
    op.add_column("wfr_points", sa.Column("time", real))
    op.create_index("wfr_labels_gist", "wfr_labels", ["gist", "collection"])
    op.create_index("wfr_points_time", "wfr_points", ["time", "collection"])
    op.add_column("wfr_events", sa.Column("name", text))
    op.create_index("wfr_pins_point", "wfr_pins", ["point", "collection"])
    op.execute(_FILL_FAMILIES)
    op.execute(_COUNT)
    # Negative, the spread-out positions cannot collide with those that are yet to be changed.
    op.execute(f"UPDATE wfr_links SET position = position * {2**28} - {2**60}")
    op.create_index("wfr_edges_source", "wfr_edges", ["source", "collection"])
    op.create_index("wfr_edges_target", "wfr_edges", ["target", "collection"])
    op.create_index("wfr_links_point", "wfr_links", ["point", "collection"])
    op.create_index("wfr_links_link", "wfr_links", ["link", "collection"])
    _view("wfr_families", _FAMILIES)
    _view("wfr_membership", _POSTGRES_MEMBERSHIP if _is_postgres() else _SQLITE_MEMBERSHIP)
    _view("wfr_hierarchy", _HIERARCHY)
    _view("wfr_history", _HISTORY)
    if _is_postgres():
        for old, new in _LIKE.items():
            op.execute(_COPY_GRANTS.format(old=old, new=new))
