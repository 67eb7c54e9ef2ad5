"""The page, as one HTML text. The report fills it with data; served, it asks for them."""

import base64
import html
import posixpath
import re
import secrets
from dataclasses import replace
from importlib import resources
from string import Template
from typing import TYPE_CHECKING, Any

from wfr_graph.outputs.json_text import as_json

if TYPE_CHECKING:
    from wfr_graph.store import FamilyStore

_COMPARED = 5_000
_CHARTED = 12
_IMPORT = re.compile(r'from "(\.[^"]+)"')


def _file(name: str) -> str:
    return resources.files(__package__).joinpath("web", name).read_text(encoding="utf-8")


def _gather(name: str, modules: dict[str, str]) -> dict[str, str]:
    """Adds a module and those that it imports, as addresses that hold their own source.

    Such an address has no folder, so each import goes by its path from the top instead.
    """

    def from_the_top(found: re.Match[str]) -> str:
        _gather(path := posixpath.normpath(f"{name}/../{found[1]}"), modules)
        return f'from "{path}"'

    if name not in modules:
        modules[name] = ""
        source = f"{_IMPORT.sub(from_the_top, _file(name))}\n//# sourceURL={name}"
        modules[name] = f"data:text/javascript;base64,{base64.b64encode(source.encode()).decode()}"
    return modules


def page(title: str, data: dict[str, Any]) -> str:
    """With the key `live`, the page talks to the service that it came from."""
    entry = "live.js" if "live" in data else "report.js"
    return Template(_file("page.html")).substitute(
        title=html.escape(title),
        style=_file("page.css"),
        entry=entry,
        modules=as_json({"imports": _gather(entry, {})}),
        nonce=secrets.token_hex(),
        connect="'self'" if "live" in data else "'none'",
        # Without a <, no text can close the element that holds it.
        data=as_json(data).replace("<", "\\u003c"),
    )


def trends_of(store: "FamilyStore", period: str, **sliced: Any) -> dict[str, Any]:
    """The trends, with a timeline of those families and of the largest.

    `latest` has many more families' counts in the last two periods.
    """
    trends, timeline = store.trends(period, **sliced), store.timeline(period, **sliced)
    counts = timeline.families
    largest = sorted(counts.keys() - {-1}, key=lambda family: -sum(counts[family]))
    flagged = (each.theme if each.family is None else each.family for each in trends)
    shown = [key for key in (*flagged, *largest[:_CHARTED]) if key is not None and key in counts]
    return {
        "trends": trends,
        "timeline": replace(timeline, families={f: counts[f] for f in shown}),
        "latest": {f: counts[f][-2:] for f in [-1, *largest[:_COMPARED]] if f in counts},
    }
