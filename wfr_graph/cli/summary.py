"""What a person wants to know after a clustering."""

import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from wfr_graph.cli.output import count, line, table, title
from wfr_graph.values.results import Clustering, Correction, Refreshed, Summary
from wfr_graph.values.results.changes import ENDINGS

if TYPE_CHECKING:
    from wfr_graph import FamilyStore, Tenants

_MAIN_SETTINGS = (
    "linkage",
    "metric",
    "resemblance",
    "n_neighbors",
    "outliers",
    "criterion",
    "index",
)
_BY_TAU = {"tau", "criterion", "linkage", "resemblance"}
_SHOWN = 8
_GRAINS = {
    "topics": "They are topics. For records of one and the same thing, use --grain entities.",
    "entities": "Each is one thing and its duplicates. To group by topic, use --grain topics.",
}

_PHRASES = {
    "birth": "is born",
    "split": "splits from family {}",
    "merge": "merges into family {}",
    "end": "ends",
    "lapse": "loses correction {}",
}


def settings_line(settings: dict[str, Any]) -> str:
    return ", ".join(f"{name}={settings[name]}" for name in _MAIN_SETTINGS)


def headline(result: Clustering, given: dict[str, Any], explain_grain: bool) -> list[str]:
    """`given` has the settings that the user has named. τ is shown to those who speak of it."""
    at = f" at τ = {result.tau:.10g}" if given.keys() & _BY_TAU else ""
    found = f"{count(result.n_families, 'family')} and {count(result.n_outliers, 'outlier')}"
    lines = [f"{count(len(result), 'record')} form {found}{at}."]
    if result.grain == "entities":
        lines.append(
            f"That makes {count(result.n_duplicates, 'duplicate')}, not counting the first record "
            "of each family."
            if result.n_duplicates
            else "No duplicates were found: each record is a thing of its own."
        )
    lines += [_GRAINS[result.grain]] if result.grain and explain_grain else []
    lines += [result.note] if result.note else []
    if (wanted := given.get("n_families")) and wanted != result.n_families:
        lines.append(f"No level gives {wanted:,}. Groups that no neighbours link can never merge.")
    return lines


def family_table(found: Sequence[Summary], header: bool = True) -> list[str]:
    """A name is in quotes, which sets it apart from a label of ours."""
    rows = [
        (
            each.family,
            f"{each.size:,}",
            f'"{each.name}"' if each.name else each.label or "",
            ""
            if not each.name and each.label == each.typical.text is not None
            else each.typical.caption or each.typical.id,
        )
        for each in found
    ]
    titles = (
        "family",
        "size",
        "name or label" if any(row[2] for row in rows) else "",
        "typical member" if any(row[3] != "" for row in rows) else "",
    )
    return table([titles, *rows] if header else rows, ">>~~")


def titles_of(store: "FamilyStore", families: Iterable[int]) -> dict[int, str]:
    found = store.summaries(families=set(families))
    return {-1: "none"} | {each.family: f"{each.family} {each.title or ''}" for each in found}


def about_tenants(tenants: "Tenants") -> list[str]:
    sizes = Counter(tenants.sizes())
    rows = [(f"{tenants.collection}:{key}", f"{size:,}") for key, size in sizes.most_common(_SHOWN)]
    return [
        f"{count(sizes.total(), 'record')} are kept apart by {line(tenants.field)!r}, in "
        f"{count(len(sizes), 'tenant')}. Give one's name to --collection; wfr_tenants lists them.",
        *table([("collection", "records"), *rows] if rows else [], "~>"),
    ]


def after_fit(store: "FamilyStore", result: Clustering, given: dict[str, Any]) -> list[str]:
    lines = headline(result, given, not given.keys() & {"tau", "n_families"})
    if given.keys() & {*_MAIN_SETTINGS}:
        chosen = f"Settings: {settings_line(store.info().settings)}"
        lines[:0] = textwrap.wrap(chosen, 80, subsequent_indent="  ")
    if largest := store.summaries(_SHOWN):
        collection = store.collection.replace("'", "''")
        lines += [
            "",
            "The largest (`wfr-graph list-families` shows all):"
            if result.n_families > _SHOWN
            else "They are:",
            *family_table(largest),
            "",
            "Try this in SQL:",
            "  SELECT id, metadata FROM wfr_membership",
            f"  WHERE collection = '{line(collection, 1024)}' AND family = {largest[0].family}",
            "  ORDER BY typicality DESC LIMIT 10;",
        ]
    return lines


def after_recluster(
    result: Clustering, given: dict[str, Any], explain_grain: bool = False
) -> list[str]:
    return [*headline(result, given, explain_grain), *what_happened(result)]


def what_happened(result: Clustering | Refreshed | Correction) -> list[str]:
    kinds = Counter(event.kind for event in result.events)
    happened = ", ".join(count(number, kind) for kind, number in sorted(kinds.items()))
    # An id that has ended matters most, since the user may have it in a table of their own.
    first = sorted(result.events, key=lambda e: (not e.name, e.kind not in ENDINGS, -e.records))
    return [
        f"The family changes for {count(result.moved, 'record')}. Events: {happened or 'none'}.",
        *(
            f"  {title(e)} {_PHRASES[e.kind].format(e.other)} ({count(e.records, 'record')})"
            for e in first[:10]
        ),
    ]


def none_in_slice(store: "FamilyStore", sliced: dict[str, Any], what: str = "record") -> str:
    """An age counts back from now, which may be long after the newest record."""
    flags = " and ".join(f"--{name}" for name, value in sliced.items() if value)
    timed = sliced.get("since") or sliced.get("until")
    latest = store.timeline("day", 1).starts if timed else ()
    newest = f" The newest records date from about {latest[0]:%d %b %Y}." if latest else ""
    return f"No {what} matches {flags}.{newest}"
