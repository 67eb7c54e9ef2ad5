"""What a file would change, told from the stored texts without embedding any."""

import json
from collections import Counter
from typing import Any

from wfr_graph.db.tables import points
from wfr_graph.inputs.preview import Preview
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.records.binding import ids_by_content
from wfr_graph.store.records.intake import Intake
from wfr_graph.values.errors import some
from wfr_graph.values.provenance import text_in
from wfr_graph.values.records import Records
from wfr_graph.values.safe_text import shortened

_EXAMPLES, _CHARACTERS, _RUN = 3, 160, 5
_KEPT = 0.6
"""An edit keeps this share of the shorter text's runs of characters."""


def compare(seen: Preview, handle: Handle, records: Records, shares: dict[str, list[int]]) -> None:
    """Fills in the counts. `shares` has the rows that go to the collection, or to each tenant."""
    counts, unlike = Counter[str](), list[dict[str, Any]]()
    for name, rows in shares.items():
        intake = Intake(handle.tenant(name), {}, fresh=seen.first)
        own = intake.check(intake.bind(records.rows(rows)))
        if not (intake.state and own.ids):
            continue
        with intake.handle.open() as (tx, state):
            known = points.by_id(tx, [id_ for id_ in own.ids if id_ is not None])
            stored = points.metadata_text(tx, [each.point for each in known.values()])
        for id_, row, encoded in zip(own.ids, own.metadata or (), own.encoded, strict=False):
            if id_ is not None and (record := known.get(str(id_))):
                counts["unchanged" if stored[record.point] == encoded else "replaced"] += 1
                old, new = (
                    text_in(each or {}, state.text_fields)
                    for each in (json.loads(stored[record.point] or "{}"), row)
                )
                if old != new and not _is_an_edit(old, new):
                    unlike.append(
                        {
                            "id": id_,
                            "old": shortened(old, _CHARACTERS),
                            "new": shortened(new, _CHARACTERS),
                        }
                    )
    seen.unlike = unlike[:_EXAMPLES]
    seen.counts = {
        "new": len(records) - counts.total(),
        "unchanged": counts["unchanged"],
        "replaced": counts["replaced"],
        "unlike": len(unlike),
        "skipped": seen.count - len(records),
    }


def doubts(
    seen: Preview, handle: Handle, records: Records, fields: list[dict[str, Any]]
) -> list[str]:
    """Looks for signs that a later file's ids or fields are not those of the stored records."""
    found, state = [], handle.peek()
    if seen.id and state and seen.id.lower() != (state.chosen.columns.id or "").lower():
        pairs = zip(ids_by_content(handle, records), records.ids or (), strict=False)
        if twice := sum(old is not None and str(old) != str(new) for old, new in pairs):
            found.append(
                "Rows that have the text and date of a stored record, but another id, and would "
                f"be stored twice: {twice:,}. Perhaps {seen.id!r} does not hold the ids."
            )
    stored = {str(each["name"]) for each in fields}
    given = {name for row in records.metadata or () for name in row or ()}
    if (lacking := stored - given) and (new := given - stored - {seen.id, *records.columns.text}):
        found.append(
            f"The stored records have {some(sorted(lacking))}, and this file has "
            f"{some(sorted(new))} instead. If that is the same field, rename the column in the "
            "file first. A record that is replaced keeps only the file's fields."
        )
    return found


def _is_an_edit(old: str, new: str) -> bool:
    """A text may be corrected, cut short or added to, and still be the same record's."""
    plain = (f" {' '.join(text.casefold().split())} " for text in (old, new))
    one, other = (
        {text[at : at + _RUN] for at in range(max(1, len(text) - _RUN + 1))} for text in plain
    )
    return len(one & other) >= _KEPT * min(len(one), len(other))
