"""The first schema."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0001"
down_revision = None

_FAMILIES = """
CREATE VIEW wfr_families AS
SELECT p.collection, p.family, count(*) AS size,
       (SELECT n.name FROM wfr_names n
        WHERE n.collection = p.collection AND n.family = p.family) AS name
FROM wfr_points p
WHERE p.family >= 0
GROUP BY p.family, p.collection
"""

_HIERARCHY = """
CREATE VIEW wfr_hierarchy AS
SELECT l.collection, p.id, l.position, l.link
FROM wfr_links l
JOIN wfr_points p ON p.collection = l.collection AND p.point = l.point
"""

_MEMBERSHIP = """
CREATE VIEW wfr_membership AS
SELECT collection, id, point, family, score, typicality, {metadata} AS metadata
FROM wfr_points
"""

# A list is packed as big-endian 32-bit vertex numbers, which each dialect unpacks in its own way.
_NEIGHBORS = """
CREATE VIEW wfr_neighbors AS
SELECT p.collection, p.id, slot.rank, q.id AS neighbor
FROM wfr_points p
CROSS JOIN wfr_vertices v
CROSS JOIN {slots}
CROSS JOIN wfr_vertices w
CROSS JOIN wfr_points q
WHERE v.collection = p.collection AND v.vertex = p.vertex
  AND slot.rank <= length(v.neighbors) / 4
  AND w.collection = p.collection AND w.vertex = {vertex}
  AND q.collection = p.collection AND q.point = w.point
"""
_PACKED = "substr(v.neighbors, slot.rank * 4 - 3, 4)"
_POSTGRES_NEIGHBORS = _NEIGHBORS.format(
    slots="LATERAL generate_series(1, length(v.neighbors) / 4) AS slot(rank)",
    vertex=f"('x' || encode({_PACKED}, 'hex'))::bit(32)::integer",
)
_SQLITE_NEIGHBORS = _NEIGHBORS.format(
    slots="(WITH RECURSIVE n(rank) AS "
    "(SELECT 1 UNION ALL SELECT rank + 1 FROM n WHERE rank < 1000) SELECT rank FROM n) slot",
    vertex=" + ".join(
        f"instr('123456789ABCDEF', substr(hex({_PACKED}), {8 - digit}, 1)) * {16**digit}"
        for digit in range(8)
    ),
)


def _table(name: str, key: list[str], optional: set[str], /, **columns: Any) -> None:
    op.create_table(
        name,
        *(
            sa.Column(column, kind, nullable=column in optional)
            for column, kind in {"collection": sa.Text, **columns}.items()
        ),
        sa.PrimaryKeyConstraint("collection", *key, name=f"{name}_key"),
        sqlite_with_rowid=name in ("wfr_points", "wfr_vertices", "wfr_vectors"),
    )


def upgrade() -> None:
    whole, real, text, blob = sa.BigInteger, sa.Double, sa.Text, sa.LargeBinary
    _table(
        "wfr_collections",
        [],
        {"model", "anchor", "min_resemblance"},
        revision=whole,
        stamp=text,
        dimension=whole,
        precision=text,
        model=text,
        requested=text,
        settings=text,
        columns=text,
        tau=real,
        anchor=real,
        low=real,
        high=real,
        min_resemblance=real,
        records=whole,
        next_id=whole,
        next_point=whole,
        next_vertex=whole,
        next_family=whole,
        clustered_below=whole,
        reviewed_vertices=whole,
        deleted=whole,
        refused=whole,
        unreviewed=whole,
        indexed_at=whole,
        removed_at=whole,
    )
    _table("wfr_revisions", ["revision"], set(), revision=whole, stamp=text, action=text, time=text)
    _table(
        "wfr_points",
        ["point"],
        {"typicality", "nearest", "metadata"},
        point=whole,
        id=text,
        id_is_integer=sa.Boolean,
        vertex=whole,
        family=whole,
        score=real,
        typicality=real,
        nearest=whole,
        metadata=sa.Text().with_variant(postgresql.JSON(), "postgresql"),
    )
    _table(
        "wfr_vertices",
        ["vertex"],
        set(),
        vertex=whole,
        point=whole,
        digest=whole,
        own=real,
        radius=real,
        neighbors=blob,
        measures=blob,
    )
    _table("wfr_vectors", ["vertex"], set(), vertex=whole, vector=blob)
    _table(
        "wfr_edges",
        ["score", "source", "target"],
        set(),
        score=real,
        source=whole,
        target=whole,
        resemblance=real,
    )
    _table("wfr_links", ["position"], set(), position=whole, point=whole, link=real)
    _table(
        "wfr_events",
        ["revision", "family"],
        {"other"},
        revision=whole,
        family=whole,
        kind=text,
        other=whole,
        records=whole,
    )
    _table("wfr_names", ["family"], set(), family=whole, name=text)
    op.create_index("wfr_points_id", "wfr_points", ["id", "collection"], unique=True)
    op.create_index("wfr_points_family", "wfr_points", ["family", "collection"])
    op.create_index("wfr_points_vertex", "wfr_points", ["vertex", "collection"])
    op.create_index("wfr_vertices_digest", "wfr_vertices", ["digest", "collection"])

    postgres = op.get_bind().dialect.name == "postgresql"
    if postgres:
        # Floats do not compress, and lists are rewritten often enough to deserve spare room.
        op.execute("ALTER TABLE wfr_vectors ALTER vector SET STORAGE EXTERNAL")
        op.execute("ALTER TABLE wfr_vertices SET (fillfactor = 80)")
    op.execute(_MEMBERSHIP.format(metadata="metadata::jsonb" if postgres else "metadata"))
    op.execute(_FAMILIES)
    op.execute(_HIERARCHY)
    op.execute(_POSTGRES_NEIGHBORS if postgres else _SQLITE_NEIGHBORS)
