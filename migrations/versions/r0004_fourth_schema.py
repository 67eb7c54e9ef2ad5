"""Move every collection to the one weighted method, and fill in what earlier releases left out."""

import json
import math
import re
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_READ = "collection, requested, settings, findings, dimension, anchor, model, tenant_field"
_WRITTEN = "requested settings findings anchor columns text_options followed bookmark fingerprint"
_collections = sa.table("wfr_collections", *map(sa.column, ["collection", *_WRITTEN.split()]))
_REACHES = [0.0, math.inf, math.inf, 1.0, 1.0, math.inf, math.inf, 1.0, False]
_DEFAULT_MODEL = "Xenova/all-MiniLM-L6-v2"
_HEEDED_AT_FIRST = [
    "sentence_bert_config.json:max_seq_length",
    "1_Pooling/config.json:pooling_mode_cls_token",
]

_FAMILIES = """
SELECT f.collection, f.family, f.size,
       (SELECT n.name FROM wfr_names n
        WHERE n.collection = f.collection AND n.family = f.family) AS name,
       l.label, l.keywords,
       (SELECT t.theme FROM wfr_family_themes t
        WHERE t.collection = f.collection AND t.family = f.family) AS theme,
       l.description
FROM wfr_family_rows f
LEFT JOIN wfr_labels l ON l.collection = f.collection AND l.family = f.family
"""
# A theme's name and label are stored as those of the family -3 - theme.
_THEMES = """
SELECT t.collection, t.theme, CAST(sum(f.size) AS BIGINT) AS size, n.name, l.label, l.description
FROM wfr_family_themes t
JOIN wfr_family_rows f ON f.collection = t.collection AND f.family = t.family
LEFT JOIN wfr_names n ON n.collection = t.collection AND n.family = -3 - t.theme
LEFT JOIN wfr_labels l ON l.collection = t.collection AND l.family = -3 - t.theme
GROUP BY t.collection, t.theme, n.name, l.label, l.description
"""


def upgrade() -> None:
    connection = op.get_bind()
    op.add_column("wfr_points", sa.Column("by_hand", sa.Boolean))
    op.add_column("wfr_collections", sa.Column("before", sa.Text))
    op.add_column("wfr_revisions", sa.Column("next_point", sa.BigInteger))
    op.add_column("wfr_revisions", sa.Column("renamed", sa.Text))
    _add_vanished()
    _add_themes()
    _add_files()
    op.execute("ALTER TABLE wfr_collections RENAME COLUMN feed TO text_options")
    query = f"SELECT {_READ}, columns, text_options AS feed, followed FROM wfr_collections"
    for row in connection.execute(sa.text(query)).all():
        update = sa.update(_collections).where(_collections.c.collection == row.collection)
        connection.execute(update.values(_one_method(row) | _sources(row)))
        if connection.dialect.name == "postgresql" and row.feed is None:
            _strip_padding(connection, row.collection)
    # 0 stood for a level that was never chosen again.
    op.execute("UPDATE wfr_collections SET outgrown_at = 2 * n_vertices WHERE outgrown_at = 0")
    # A record that was stored before confidences were has its typicality for one.
    op.execute(
        "UPDATE wfr_points SET confidence = coalesce(typicality, 0) WHERE confidence IS NULL"
    )
    _trace_labels(connection)
    # A parent no longer lends its tenants what spelling has learnt from all of them.
    parents = "SELECT collection FROM wfr_collections WHERE tenant_field IS NOT NULL"
    op.execute(f"DELETE FROM wfr_spellings WHERE collection IN ({parents})")


def _add_vanished() -> None:
    count = sa.Column("n_vanished", sa.BigInteger, nullable=False, server_default="0")
    op.add_column("wfr_collections", count)
    kinds: dict[str, Any] = {"id": sa.Text, "digest": sa.LargeBinary, "point": sa.BigInteger}
    _add_table("wfr_vanished", kinds | {"family": sa.BigInteger, "time": sa.Double})
    op.create_index("wfr_vanished_time", "wfr_vanished", ["time", "collection"])


def _add_themes() -> None:
    count = sa.Column("next_theme", sa.BigInteger, nullable=False, server_default="0")
    op.add_column("wfr_collections", count)
    op.add_column("wfr_labels", sa.Column("description", sa.Text))
    _add_table("wfr_family_themes", {"family": sa.BigInteger, "theme": sa.BigInteger})
    op.create_index("wfr_family_themes_theme", "wfr_family_themes", ["theme", "collection"])
    # On PostgreSQL a replaced view keeps its grants, and the user's views that build on it.
    if op.get_bind().dialect.name == "postgresql":
        op.execute(f"CREATE OR REPLACE VIEW wfr_families AS {_FAMILIES}")
    else:
        op.execute("DROP VIEW wfr_families")
        op.execute(f"CREATE VIEW wfr_families AS {_FAMILIES}")
    op.execute(f"CREATE VIEW wfr_themes AS {_THEMES}")


def _add_table(name: str, kinds: dict[str, Any]) -> None:
    """Its key is the collection and the first of these columns."""
    columns = (
        sa.Column(*each, nullable=False) for each in ({"collection": sa.Text} | kinds).items()
    )
    key = sa.PrimaryKeyConstraint("collection", next(iter(kinds)), name=f"{name}_key")
    op.create_table(name, *columns, key)


def _add_files() -> None:
    op.add_column("wfr_points", sa.Column("file", sa.BigInteger))
    counts = dict.fromkeys(["file", "added", "replaced"], sa.BigInteger)
    _add_table("wfr_files", {**counts, "name": sa.Text})


def _sources(row: Any) -> dict[str, Any]:
    """Parts one record of how rows are read into the columns, the table, and the way of
    embedding."""
    feed, table = json.loads(row.feed or "{}"), json.loads(row.followed or "{}")
    dimensions, rules = json.loads(row.columns), feed.get("text_rules", 1)
    declined = feed.get("id") == "none"
    columns = {
        "id": None if declined else feed.get("id"),
        "row_labels": feed.get("row_labels", False),
        "numbered": feed.get("numbered", False),
        "vector": dimensions or feed.get("vector", []),
        "listed": not dimensions,
        "vector_type": feed.get("vector_type"),
        "text": feed.get("text") or table.get("text", []),
        "spare": feed.get("spare", []),
        "renamed": {},
        "optional": ["id"] if declined else [],
    }
    followed = {
        "table": table.get("table"),
        "id": table.get("id") or "id",
        "vector": next(iter(table.get("vector", [])), None),
        "vector_type": table.get("vector_type"),
        "copy": table.get("copy", []),
        "cursor": table.get("cursor"),
        "where": {},
        "mirrored": table.get("mirrored", False),
        # A mirror holds nothing but its table's rows.
        "adopted": table.get("mirrored", False),
    }
    # Release 0.1 heeded two of a model's settings. It and 0.2 cut long texts off.
    fixed = {"max_tokens": 512} if rules < 3 and row.model == _DEFAULT_MODEL else {}
    options = {
        "whole": rules >= 3,
        "signs": False,
        "clean": False,
        "blank": False,
        "heeded": _HEEDED_AT_FIRST if rules == 1 else None,
        "fixed": fixed | ({"first_output": True} if rules == 1 else {}),
        "revision": None,
        "decoder_pooling": "mean",
        "piece_tokens": None,
        "piece_bytes": 8000,
    }
    values = {"columns": columns, "followed": followed, "text_options": options}
    learnt = {"fingerprint": None} if row.tenant_field and row.model == "spelling" else {}
    return {name: json.dumps(value) for name, value in values.items()} | {"bookmark": None} | learnt


def _strip_padding(connection: Any, collection: str) -> None:
    """Release 0.1 stored `char(n)` keys with their padding, which no join matches."""
    own = "FROM wfr_points WHERE collection = :name"
    query = f"SELECT min(length(id)) = max(length(id)) AND max(length(rtrim(id))) > 0 {own}"
    if connection.scalar(sa.text(query), {"name": collection}):
        strip = "UPDATE wfr_points SET id = rtrim(id) WHERE collection = :name AND id LIKE '_% '"
        connection.execute(sa.text(strip), {"name": collection})


def _trace_labels(connection: Any) -> None:
    """Notes, for each term of a label, a member that has it, and whose going renews the label."""
    members = sa.text(
        "SELECT point, CAST(metadata AS TEXT) FROM wfr_points "
        "WHERE collection = :collection AND family = :family AND metadata IS NOT NULL"
    )
    update = sa.text(
        "UPDATE wfr_labels SET sources = :sources WHERE collection = :collection AND family = "
        ":family"
    )
    untraced = "SELECT collection, family, label, keywords FROM wfr_labels WHERE sources IS NULL"
    for row in connection.execute(sa.text(untraced)).mappings().all():
        phrases = f"{row['label'] or ''}, {row['keywords'] or ''}".casefold()
        terms = {*filter(None, phrases.split(", ")), *re.findall(r"\w+", phrases)}
        sources: dict[str, int] = {}
        for point, metadata in connection.execute(members, dict(row)).all():
            text = metadata.casefold()
            sources |= {
                term: point
                for term in terms - sources.keys()
                if re.search(rf"(?<![a-z]){re.escape(term)}(?![a-z])", text.replace("\\n", " "))
            }
        connection.execute(update, {**row, "sources": json.dumps(sources, ensure_ascii=False)})


def _one_method(row: Any) -> dict[str, Any]:
    """A collection of another weighting loses its anchor. Its families then tell its level."""
    requested, settings = json.loads(row.requested), json.loads(row.settings)
    findings = json.loads(row.findings or "{}")
    findings.pop("specks", None)
    reaches = findings.get("reaches", [])
    findings = (
        {"grain": None, "least_size": 1}
        | findings
        | {"reaches": reaches + _REACHES[len(reaches) :]}
    )
    findings["doubt"] = "one cloud" if "cloud" in (findings.get("doubt") or "") else None
    requested.pop("weighting", None)
    same_scale = settings.pop("weighting", "gap") == "closeness"
    if requested["criterion"] == "detail":
        requested["criterion"] = "auto"
    if requested["criterion"] == "auto" and settings["linkage"] == "weighted":
        shapes = row.dimension <= 3 and settings.get("grain", "auto") == "auto"
        settings["criterion"] = "stability" if shapes else "consensus"
    elif settings["criterion"] == "detail":
        settings["criterion"] = "paper"
    if row.tenant_field:
        settings = requested  # Each tenant decides for itself what `auto` means.
    return {
        "requested": json.dumps(requested),
        "settings": json.dumps(settings),
        "findings": json.dumps(findings),
        "anchor": row.anchor if same_scale else None,
    }
