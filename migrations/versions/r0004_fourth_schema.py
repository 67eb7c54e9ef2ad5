"""Move every collection to the one weighted method, and fill in what earlier releases left out."""

import json
import re
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_COLUMNS = "collection", "requested", "settings", "findings", "dimension", "anchor", "feed"
_collections = sa.table("wfr_collections", *map(sa.column, _COLUMNS))


def upgrade() -> None:
    connection = op.get_bind()
    for row in connection.execute(sa.select(_collections)).all():
        update = sa.update(_collections).where(_collections.c.collection == row.collection)
        connection.execute(update.values(_one_method(row)))
        if connection.dialect.name == "postgresql" and row.feed is None:
            _strip_padding(connection, row.collection)
    # 0 stood for a level that was never chosen again.
    op.execute("UPDATE wfr_collections SET outgrown_at = 2 * n_vertices WHERE outgrown_at = 0")
    # A record that was stored before confidences were has its typicality for one.
    op.execute(
        "UPDATE wfr_points SET confidence = coalesce(typicality, 0) WHERE confidence IS NULL"
    )
    _trace_labels(connection)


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
    return {
        "requested": json.dumps(requested),
        "settings": json.dumps(settings),
        "findings": json.dumps(findings),
        "anchor": row.anchor if same_scale else None,
    }
