"""The page, as one HTML text. The report fills it with data; served, it asks for them."""

import base64
import hashlib
import html
from dataclasses import replace
from importlib import resources
from string import Template
from typing import TYPE_CHECKING, Any

from wfr_graph.outputs.json_text import as_json

if TYPE_CHECKING:
    from wfr_graph.store import FamilyStore

_SCRIPTS = ("base", "address", "families", "browse", "map", "captions", "curve", "trends")
_LIVE_SCRIPTS = (
    "service",
    "slices",
    "members",
    "breakdown",
    "correct",
    "select",
    "review",
    "files",
)
_CHARTED = 12


def _file(name: str) -> str:
    return resources.files(__package__).joinpath("web", name).read_text(encoding="utf-8")


def page(title: str, data: dict[str, Any]) -> str:
    """With the key `live`, which names a collection, the page talks to the service it came from."""
    live = "live" in data
    names = [*_SCRIPTS, *(_LIVE_SCRIPTS if live else ("offline",)), "start"]
    script = "\n".join(_file(f"{name}.js") for name in names)
    return Template(_file("page.html")).substitute(
        title=html.escape(title),
        style=_file("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        connect="'self'" if live else "'none'",
        # Without a <, no text can close the element that holds it.
        data=as_json(data).replace("<", "\\u003c"),
    )


def trends_of(store: "FamilyStore", period: str, **sliced: Any) -> dict[str, Any]:
    """The trends, with a timeline of those families and of the largest."""
    trends, timeline = store.trends(period, **sliced), store.timeline(period, **sliced)
    counts = timeline.families
    largest = sorted(counts.keys() - {-1}, key=lambda family: -sum(counts[family]))[:_CHARTED]
    shown = [family for family in (*(each.family for each in trends), *largest) if family in counts]
    return {"trends": trends, "timeline": replace(timeline, families={f: counts[f] for f in shown})}
