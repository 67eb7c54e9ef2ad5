"""Move every collection to the one weighted method."""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_COLUMNS = "collection", "requested", "settings", "findings", "dimension", "anchor"
_collections = sa.table("wfr_collections", *map(sa.column, _COLUMNS))


def upgrade() -> None:
    connection = op.get_bind()
    for row in connection.execute(sa.select(_collections)).all():
        update = sa.update(_collections).where(_collections.c.collection == row.collection)
        connection.execute(update.values(_one_method(row)))
    # 0 stood for a level that was never chosen again.
    op.execute("UPDATE wfr_collections SET outgrown_at = 2 * n_vertices WHERE outgrown_at = 0")


def _one_method(row: Any) -> dict[str, Any]:
    """A collection of another weighting loses its anchor. Its families then tell its level."""
    requested, settings = json.loads(row.requested), json.loads(row.settings)
    findings = json.loads(row.findings or "{}")
    findings.pop("specks", None)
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
