"""What a person wants to know after a clustering."""

import re
from collections import Counter
from typing import TYPE_CHECKING, Any

from wfr_graph.cli.output import aligned, count, count_families, line, title
from wfr_graph.descriptions import Correction
from wfr_graph.results import Clustering, Event, Refreshed

if TYPE_CHECKING:
    from wfr_graph import FamilyStore

_MAIN_SETTINGS = (
    "linkage",
    "metric",
    "resemblance",
    "n_neighbors",
    "outliers",
    "criterion",
    "index",
)
_GRAINS = {
    "topics": "They are topics. For records of one and the same thing, use --grain entities.",
    "entities": "Each is one thing. For broader topics, use --grain topics.",
}


def settings_line(settings: dict[str, Any]) -> str:
    return ", ".join(f"{name}={settings[name]}" for name in _MAIN_SETTINGS)


def headline(result: Clustering, wanted: int | None, explain_grain: bool) -> list[str]:
    found = f"{count_families(result.n_families)} and {count(result.n_outliers, 'outlier')}"
    note = [_GRAINS[result.grain]] if result.grain and explain_grain else []
    note += [re.sub(r'grain="(\w+)"', r"--grain \1", result.note)] if result.note else []
    if wanted and wanted != result.n_families:
        note.append(f"No τ gives {wanted:,}. Groups that no neighbours link can never merge.")
    return [f"{count(len(result), 'record')} form {found} at τ = {result.tau:.10g}.", *note]


def after_fit(store: "FamilyStore", result: Clustering) -> list[str]:
    settings = store.info().settings
    lines = [
        f"Settings: {settings_line(settings)}",
        *headline(
            result, settings["n_families"], settings["tau"] == "auto" and not settings["n_families"]
        ),
    ]
    if largest := list(result.sizes.items())[:5]:
        rows = [(family, f"{size:,}") for family, size in largest]
        collection = store.collection.replace("'", "''")
        lines += [
            "",
            "The largest:",
            *aligned([("family", "size"), *rows], ">>"),
            "",
            "Try this in SQL:",
            "  SELECT id, metadata FROM wfr_membership",
            f"  WHERE collection = '{line(collection, 1024)}' AND family = {largest[0][0]}",
            "  ORDER BY typicality DESC LIMIT 10;",
        ]
    return lines


def after_recluster(
    result: Clustering, wanted: int | None = None, explain_grain: bool = False
) -> list[str]:
    return [*headline(result, wanted, explain_grain), *what_happened(result)]


def _whose(event: Event) -> str:
    return title(event.family, event.name, event.label)


def what_happened(result: Clustering | Refreshed | Correction) -> list[str]:
    kinds = Counter(event.kind for event in result.events)
    happened = ", ".join(count(number, kind) for kind, number in sorted(kinds.items()))
    phrases = {"split": "splits from family {}", "merge": "merges into family {}"}
    phrases |= {"birth": "is born", "end": "ends"}
    largest = sorted(result.events, key=lambda event: (not event.name, -event.records))[:10]
    return [
        f"The label changes for {count(result.moved, 'record')}. Events: {happened or 'none'}.",
        *(
            f"  {_whose(e)} {phrases[e.kind].format(e.other)} ({count(e.records, 'record')})"
            for e in largest
        ),
    ]
