"""The report: one HTML file that holds its own data, style and script."""

import base64
import hashlib
import html
import json
from importlib import resources
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np

from wfr_graph.arrays import Floats, Ints, best_of_each
from wfr_graph.descriptions import Member
from wfr_graph.graph.components import large_enough
from wfr_graph.graph.sweep import GRID
from wfr_graph.report.files import Destination, writing
from wfr_graph.report.flat_map import flat_map
from wfr_graph.settings import check_count
from wfr_graph.store.family_store import handle_of
from wfr_graph.store.questions.keywords import words_of
from wfr_graph.store.questions.survey import Survey, survey

if TYPE_CHECKING:
    from wfr_graph.store import FamilyStore

_TEXT_CHARACTERS = 240
_WORDS = 40
_MAP_UNITS = 10_000


def write_report(
    store: "FamilyStore", path: Destination, *, title: str | None = None, sample: int = 20_000
) -> None:
    """Writes the report. Its counts are exact; its map and examples show up to `sample` records."""
    with writing(path) as file:
        found = survey(handle_of(store), check_count("sample", sample))
        title = title or ("Families" if store.collection == "default" else store.collection)
        template, style, script = (
            resources.files(__package__).joinpath(f"page.{kind}").read_text(encoding="utf-8")
            for kind in ("html", "css", "js")
        )
        page = Template(template).substitute(
            title=html.escape(title),
            style=style,
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            # Without a <, no text can close the element that holds it.
            data=json.dumps(_data(found), separators=(",", ":")).replace("<", "\\u003c"),
        )
        file.write(page.encode())


def _data(found: Survey) -> dict[str, Any]:
    suggested = [level.tau for level in found.suggested]
    taus = np.unique([found.tau, *suggested, *GRID])
    # A record starts a new family at stop s exactly when its byte is at most s.
    breaks = np.searchsorted(taus, found.links, side="right").astype(np.uint8)
    members, settings = found.members, found.settings
    vocabulary: dict[str, int] = {}
    words = [
        [vocabulary.setdefault(word, len(vocabulary)) for word in words_of(m.text or "")[:_WORDS]]
        for m in members
    ]
    place = flat_map(found.vectors, found.published[found.positions], settings.metric)
    x, y = _in_map_units(place).T.tolist()
    return {
        "stops": [_stop(found, tau) for tau in taus.tolist()],
        "published": found.tau,
        "suggested": suggested,
        "method": f"{settings.linkage} linkage, {settings.to_dict()['resemblance']} resemblance",
        "projected": found.vectors.shape[1] > 2,
        "breaks": base64.b64encode(breaks.tobytes()).decode(),
        "identities": _identities(found),
        "vocabulary": list(vocabulary),
        "sample": {
            "position": found.positions.tolist(),
            "x": x,
            "y": y,
            "id": [str(member.id) for member in members],
            "text": [_caption(member) for member in members],
            "typicality": [member.typicality or 0 for member in members],
            "words": words,
        },
    }


def _stretches(links: Floats, tau: float) -> tuple[Ints, Ints]:
    """Returns where each component starts among the leaves, and its size."""
    starts = np.flatnonzero(links < tau)
    return starts, np.diff(starts, append=len(links))


def _stop(found: Survey, tau: float) -> dict[str, Any]:
    sizes = _stretches(found.links, tau)[1]
    families = sizes[large_enough(sizes, found.settings)]
    least = families.min(initial=len(found.links) + 1)
    return {"tau": tau, "families": len(families), "least": int(least)}


def _identities(found: Survey) -> dict[int, tuple[int, str | None]]:
    """Gives the components at the published τ, by start, the id and name of their family."""
    starts, sizes = _stretches(found.links, found.tau)
    component, labelled = np.repeat(starts, sizes), found.published >= 0
    width = len(found.links)
    keys, shared = np.unique(
        found.published[labelled] * width + component[labelled], return_counts=True
    )
    family, start = np.divmod(keys, width)
    best = best_of_each(family, shared)
    best = best[np.isin(start[best], component[found.positions])]
    best = best[np.argsort(shared[best])]
    pairs = zip(start[best].tolist(), family[best].tolist(), strict=True)
    return {at: (number, found.names.get(number)) for at, number in pairs}


def _in_map_units(place: Floats) -> Ints:
    place = place - place.min(axis=0)
    return np.array(np.rint(place * (_MAP_UNITS / (place.max() or 1))), dtype=np.int64)


def _caption(member: Member) -> str:
    text = member.caption
    return text if len(text) <= _TEXT_CHARACTERS else text[: _TEXT_CHARACTERS - 1] + "…"
