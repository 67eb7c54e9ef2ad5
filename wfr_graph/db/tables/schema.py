"""The tables as this release expects them. Migrations create them; docs/sql.md has the views.

A *point* is a record. A *vertex* is a distinct vector, shared by the points that have it; the
first of those stands for it in `wfr_edges`.

Only primary keys begin with `collection`, so that no planner takes another index for a good way
to find a collection's rows.
"""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    LargeBinary,
    MetaData,
    PrimaryKeyConstraint,
    Table,
    Text,
)
from sqlalchemy.dialects.postgresql import JSON

VERSIONS = ("0001", "0002", "0003", "0004")
"""Every migration, oldest first. Knowing them spares an ordinary open the import of Alembic."""

metadata = MetaData()


def _table(name: str, key: list[str], *columns: Column[Any], indexed: Sequence[str] = ()) -> Table:
    return Table(
        name,
        metadata,
        *_required(Text, "collection"),
        *columns,
        PrimaryKeyConstraint("collection", *key, name=f"{name}_key"),
        *(Index(f"{name}_{column}", column, "collection") for column in indexed),
    )


def _required(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name in names]


collections = _table(
    "wfr_collections",
    [],
    *_required(Text, "stamp", "precision", "requested", "settings", "columns"),
    *_required(Double, "tau", "low", "high"),
    *_required(BigInteger, "revision", "dimension", "records", "deleted", "refused", "unreviewed"),
    *_required(BigInteger, "next_id", "next_point", "next_vertex", "next_family"),
    *_required(BigInteger, "clustered_below", "reviewed_vertices", "indexed_at", "removed_at"),
    *_required(BigInteger, "placed_below", "refreshed_at", "unrefreshed", "grafted"),
    *_required(BigInteger, "n_vertices", "n_edges", "n_families", "n_outliers", "n_moves"),
    *_required(BigInteger, "logged_after", "leaves_below", "outgrown_at"),
    *_required(BigInteger, "n_corrections", "last_correction", "corrected_at", "n_vanished"),
    *_required(BigInteger, "next_theme"),
    Column("model", Text),
    Column("fingerprint", Text),
    Column("embedder", Text),
    Column("tenant_field", Text),
    Column("levels", Text),
    Column("before", Text),
    Column("bookmark", Text),
    Column("text_options", Text),
    Column("followed", Text),
    Column("findings", Text),
    Column("anchor", Double),
    Column("expired_before", Double),
    Column("min_resemblance", Double),
)
spellings = _table("wfr_spellings", [], *_required(LargeBinary, "rarity"))
revisions = _table(
    "wfr_revisions",
    ["revision"],
    *_required(BigInteger, "revision"),
    *_required(Text, "stamp", "action", "time"),
    Column("next_point", BigInteger),
    Column("renamed", Text),
)
points = _table(
    "wfr_points",
    ["point"],
    *_required(BigInteger, "point", "vertex", "family"),
    *_required(Text, "id"),
    *_required(Boolean, "id_is_integer"),
    *_required(Double, "score"),
    Column("typicality", Double),
    Column("confidence", Double),
    Column("nearest", BigInteger),
    Column("rival", BigInteger),
    Column("time", Double),
    Column("by_hand", Boolean),
    Column("file", BigInteger),
    Column("metadata", Text().with_variant(JSON(), "postgresql")),
    indexed=["time", "family", "vertex"],
)
vertices = _table(
    "wfr_vertices",
    ["vertex"],
    *_required(BigInteger, "vertex", "point", "digest"),
    *_required(Double, "own", "radius"),
    *_required(LargeBinary, "neighbors", "measures"),
    indexed=["digest"],
)
vectors = _table(
    "wfr_vectors", ["vertex"], *_required(BigInteger, "vertex"), *_required(LargeBinary, "vector")
)
edges = _table(
    "wfr_edges",
    ["score", "source", "target"],
    *_required(Double, "score", "resemblance"),
    *_required(BigInteger, "source", "target"),
    indexed=["source", "target"],
)
links = _table(
    "wfr_links",
    ["position"],
    *_required(BigInteger, "position", "point"),
    *_required(Double, "link"),
    indexed=["point", "link"],
)
events = _table(
    "wfr_events",
    ["revision", "family"],
    *_required(BigInteger, "revision", "family", "records"),
    *_required(Text, "kind"),
    Column("other", BigInteger),
    Column("name", Text),
)
names = _table("wfr_names", ["family"], *_required(BigInteger, "family"), *_required(Text, "name"))
family_rows = _table(
    "wfr_family_rows",
    ["family"],
    *_required(BigInteger, "family", "size", "reviewed_below", "curated"),
    *_required(Double, "mass", "changes"),
)
family_themes = _table(
    "wfr_family_themes",
    ["family"],
    *_required(BigInteger, "family", "theme"),
    indexed=["theme"],
)
moves = _table(
    "wfr_moves",
    ["revision", "id"],
    *_required(BigInteger, "revision"),
    *_required(Text, "id"),
    *_required(Boolean, "id_is_integer"),
    Column("old_family", BigInteger),
    Column("new_family", BigInteger),
)
traces = _table(
    "wfr_traces",
    ["revision"],
    *_required(BigInteger, "revision"),
    *_required(LargeBinary, "removed", "mended", "lost", "lost_score"),
)
corrections = _table(
    "wfr_corrections",
    ["correction"],
    *_required(BigInteger, "correction", "revision"),
    *_required(Text, "kind", "summary"),
)
pins = _table(
    "wfr_pins",
    ["correction", "side", "point"],
    *_required(BigInteger, "correction", "point"),
    *_required(Text, "side"),
    *_required(Boolean, "inherited"),
    indexed=["point"],
)
undoings = _table(
    "wfr_undoings",
    ["correction"],
    *_required(BigInteger, "correction"),
    *_required(LargeBinary, "undoing"),
)
labels = _table(
    "wfr_labels",
    ["family"],
    *_required(BigInteger, "family", "point", "size", "maker"),
    Column("label", Text),
    Column("keywords", Text),
    Column("sources", Text),
    Column("gist", BigInteger),
    Column("description", Text),
    indexed=["gist"],
)
lost_names = _table(
    "wfr_lost_names",
    ["family"],
    *_required(BigInteger, "family", "revision", "size"),
    *_required(Text, "name", "witnesses"),
    *_required(Double, "share"),
)

vanished = _table(
    "wfr_vanished",
    ["id"],
    *_required(Text, "id"),
    *_required(LargeBinary, "digest"),
    *_required(BigInteger, "point", "family"),
    *_required(Double, "time"),
    indexed=["time"],
)
files = _table(
    "wfr_files",
    ["file"],
    *_required(BigInteger, "file", "added", "replaced"),
    *_required(Text, "name"),
)

Index("wfr_points_id", points.c.id, points.c.collection, unique=True)
