"""The report: one HTML file that holds its own data, style and script."""

import base64
from dataclasses import dataclass, replace
from html import escape
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from wfr_graph.graph.level.criteria import GRID
from wfr_graph.graph.linkage.components import large_enough
from wfr_graph.outputs.files import Destination, writing
from wfr_graph.outputs.flat_map import flat_map
from wfr_graph.outputs.page import page, trends_of
from wfr_graph.store.family_store import handle_of
from wfr_graph.store.lookup.map_data import MapData, map_data
from wfr_graph.text.labels.words import own_keywords
from wfr_graph.values.errors import InputError
from wfr_graph.values.periods import PERIODS
from wfr_graph.values.safe_text import shortened
from wfr_graph.values.settings import Allowed, check_count
from wfr_graph.values.slices import Slice, Slicing

if TYPE_CHECKING:
    from wfr_graph.store import FamilyStore

_TEXT_CHARACTERS = 30_000_000
"""Of all a report's texts together. Beyond that, the longest are cut."""
_WORDS = 40
"""Of each record. More makes the page larger, and its search and keywords better."""
_MAP_UNITS = 10_000


def write_report(
    store: "FamilyStore",
    path: Destination,
    *,
    title: str | None = None,
    sample: int = 20_000,
    period: str = "week",
    **sliced: Unpack[Slicing],
) -> None:
    """Writes the report. Its counts are exact; its map and examples show up to `sample` records.

    Its summary compares the latest `period` with the one before. With a slice, as for
    `summaries`, it holds no other record.
    """
    with writing(path) as file:
        file.write(_report(store, title, sample, period, sliced).encode())


@dataclass(frozen=True, repr=False)
class Report:
    """A notebook shows it in a frame, from which its script can reach nothing else."""

    html: str

    def _repr_html_(self) -> str:
        frame = 'sandbox="allow-scripts" title="Families" width="100%" height="760" frameborder="0"'
        return f'<iframe {frame} srcdoc="{escape(self.html)}"></iframe>'


def show_report(
    store: "FamilyStore",
    *,
    title: str | None = None,
    sample: int = 5_000,
    period: str = "week",
    **sliced: Unpack[Slicing],
) -> Report:
    """Returns the report for a notebook to show. The notebook then holds the records' text."""
    return Report(_report(store, title, sample, period, sliced))


def _report(
    store: "FamilyStore", title: str | None, sample: int, period: str, sliced: Slicing
) -> str:
    Allowed(PERIODS).check("period", period)
    overview = overview_of(store, check_count("sample", sample), _TEXT_CHARACTERS, sliced)
    themes = store.themes(**sliced)
    shown = None if themes else set(overview["sample"]["family"])
    data = {
        "overview": overview,
        "families": store.summaries(families=shown, **sliced),
        "themes": [replace(theme, families=(), label=theme.title) for theme in themes],
        "slice": {name: value for name, value in sliced.items() if value},
        "period": period,
        "trends": {each: _trends(store, each, sliced) for each in PERIODS},
    }
    usual = "Themes and topics" if themes else "Families"
    return page(title or (usual if store.collection == "default" else store.collection), data)


def _trends(store: "FamilyStore", period: str, sliced: Slicing) -> dict[str, Any] | str:
    """A slice may be too short for some periods, and the page then says so."""
    try:
        return trends_of(store, period, **sliced)
    except InputError as error:
        return error.message.said


def overview_of(
    store: "FamilyStore", sample: int, characters: int = 2_000_000, sliced: Slicing | None = None
) -> dict[str, Any]:
    """Returns what the page's map and slider need, with up to `sample` records.

    Their texts are whole, as far as they have no more `characters` together.
    """
    found = map_data(handle_of(store), sample, Slice.of(**sliced or {}))
    suggested = [level.tau for level in found.suggested]
    # The slider passes over the levels at which nothing changes.
    changes = np.diff(np.searchsorted(np.sort(found.links), np.sort(GRID)), prepend=-1) > 0
    taus = np.unique([found.tau, *suggested, *np.sort(GRID)[changes]])
    # A record starts a new family at stop s exactly when its byte is at most s.
    breaks = np.searchsorted(taus, found.links, side="right").astype(np.uint8)
    texts = [member.caption for member in found.members]
    lengths = np.sort([len(text) for text in texts])
    # Cutting all the texts to each of these lengths would leave so many characters.
    left = np.cumsum(lengths) + lengths * np.arange(len(lengths))[::-1]
    longest = None if left[-1] <= characters else int(lengths[left <= characters].max(initial=240))
    vocabulary: dict[str, int] = {}
    words = [
        [
            vocabulary.setdefault(word, len(vocabulary))
            for word in own_keywords(m.text or "")[:_WORDS]
        ]
        for m in found.members
    ]
    place = flat_map(found.vectors, found.published[found.positions], found.settings.metric)
    place = place - place.min(axis=0)
    x, y = np.rint(place * (_MAP_UNITS / (place.max() or 1))).astype(np.int64).T.tolist()
    return {
        "stops": [_stop(found, tau) for tau in taus.tolist()],
        "published": found.tau,
        "counts": {
            "count": len(np.unique(found.published[found.published >= 0])),
            "outliers": int((found.published < 0).sum()),
            "records": len(found.published),
        },
        "suggested": suggested,
        "longest": longest,
        "projected": found.vectors.shape[1] > 2,
        "breaks": base64.b64encode(breaks.tobytes()).decode(),
        "revision": found.revision,
        "vocabulary": list(vocabulary),
        "sample": {
            "position": found.positions.tolist(),
            "family": found.published[found.positions].tolist(),
            "x": x,
            "y": y,
            "id": [str(member.id) for member in found.members],
            "text": [shortened(text, longest or len(text)) for text in texts],
            "typicality": [member.typicality or 0 for member in found.members],
            "words": words,
        },
    }


def _stop(found: MapData, tau: float) -> dict[str, Any]:
    """Describes one position of the slider. A component starts wherever a link is below τ."""
    sizes = np.diff(np.flatnonzero(found.links < tau), append=len(found.links))
    families = sizes[large_enough(sizes, found.settings)]
    least = families.min(initial=len(found.links) + 1)
    return {"tau": tau, "families": len(families), "least": int(least)}
