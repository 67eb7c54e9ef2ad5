"""Keeping every family under a theme. Themes stay as they are, and only new families are placed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wfr_graph.db.tables import corrections, families, names, points, themes
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.themes import key_of
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.themes import centres_of, grouped, natural_count, nearest
from wfr_graph.graph.upkeep.matching import endangered, match_families
from wfr_graph.store.topics.label_words import Sampler
from wfr_graph.values.arrays import Floats, Ints, blocks, locate
from wfr_graph.values.results import Event
from wfr_graph.values.results.changes import ENDINGS

MOVE_FAMILY = "move_family"
"""The kind of correction that puts a family under a theme."""
_OFF = 1.5
"""Themes that nobody has curated are drawn again once their number is off by this factor."""
_SAMPLE = 1_000
"""So many records give the themes' centres, for placing a new family."""
_AT_ONCE = 25
_LEAST = 10
"""A smaller family starts no theme."""
_RECENT = 0.75
"""A family is a new topic if most of its records came after this share of all."""


def follow(samples: Sampler, events: Sequence[Event], whole: bool, anew: bool) -> bool:
    """Gives a theme to each family that lacks one. Returns whether the themes were drawn again.

    It looks only at the families that the events have made, unless it is to look at the `whole`
    collection. With `anew`, the user has asked for other themes.
    """
    tx, state = samples.tx, samples.state
    if not state.has_themes:
        if whole and state.counts.next_theme:
            themes.clear(tx)
        return False
    born = [event.family for event in events if event.kind not in ENDINGS]
    rows = families.read(tx, None if whole else born)
    new = np.setdiff1d(rows.family, list(themes.of(tx, rows.family)))
    count = len(themes.sizes(tx)) if whole or len(new) else None
    wanted = min(
        state.counts.n_families, state.settings.n_themes or natural_count(state.counts.n_families)
    )
    outgrown = whole and count and not wanted / _OFF < count < wanted * _OFF
    if wanted and (anew or count == 0 or (outgrown and not _curated(tx))):
        _regroup(samples, wanted)
        return True
    if not (len(new) and count):
        return False
    parents = {event.family: event.other for event in events if event.kind == "split"}
    placed = _placed(samples, new, parents, (state.settings.n_themes or np.inf) - count)
    if placed:
        themes.write(tx, placed)
    else:
        _regroup(samples, wanted)
    return not placed


def _moves(tx: Transaction) -> dict[int, int]:
    """Returns the families that a person has put under a theme, with that."""
    said = (
        corrections.undoing_of(tx, each.id or 0)["themed"]
        for each in corrections.listed(tx)
        if each.kind == MOVE_FAMILY
    )
    return {family: theme for family, _, theme in said}


def _curated(tx: Transaction) -> bool:
    return bool(names.read(tx, list(themes.sizes(tx))) or _moves(tx))


def _centres(tx: Transaction, state: State, groups: Sequence[Ints]) -> Floats:
    """Returns the centre of each group of points. Only a few groups' vectors are held at once."""
    found = []
    for part in blocks(len(groups), cells=_AT_ONCE):
        point = np.concatenate(some := groups[part])
        roster = points.roster_of(tx, "point", np.unique(point))
        vectors = StoredVectors(tx, state, roster.vertex[locate(roster.point, point)])[:]
        group = np.repeat(np.arange(len(some)), list(map(len, some)))
        found.append(centres_of(vectors, group, state.settings.metric))
    return np.concatenate(found)


def regrouped(samples: Sampler, count: int) -> dict[int, int]:
    """Returns all the families, ascending, each with one of so many groups."""
    rows = families.read(samples.tx)
    centres = _centres(samples.tx, samples.state, samples(rows.family))
    return dict(zip(rows.family.tolist(), grouped(centres, rows.size, count).tolist(), strict=True))


def _regroup(samples: Sampler, count: int) -> None:
    """Themes keep their ids as families do. A named one stays, and so does a family's move."""
    tx, state = samples.tx, samples.state
    rows, before, groups = families.read(tx), themes.members(tx), regrouped(samples, count)
    old, found = np.array([(before.get(family, -1), new) for family, new in groups.items()]).T
    matching = match_families(old, found, old >= 0, state.counts.next_theme, rows.size)
    named = list(map(key_of, names.read(tx, list(themes.sizes(tx)))))
    theme = np.where(endangered(old, found, old >= 0, named, rows.size), old, matching.labels)
    themes.write(tx, dict(zip(groups, theme.tolist(), strict=True)) | _moves(tx))
    state.counts = state.counts.but(next_theme=matching.next_family)


def _placed(samples: Sampler, new: Ints, parents: dict[int, Any], room: float) -> dict[int, int]:
    """A part of a family stays under that one's theme, and any other family joins the nearest.

    But a new topic that is far from all of them starts a theme, while there is `room` for more.
    None is placed if the families that have themes are too small to show in a sample.
    """
    tx, state = samples.tx, samples.state
    others = points.roster_of(
        tx, "point", points.spread_below(tx, state.counts.next_point, _SAMPLE)
    )
    known = themes.of(tx, [*np.unique(others.family).tolist(), *parents.values()])
    theme = np.array([known.get(family, -1) for family in others.family.tolist()])
    if not len(present := np.unique(theme[theme >= 0])):
        return {}
    own = samples(new)
    found = _centres(tx, state, [*own, *(others.point[theme == each] for each in present)])
    closest, far = nearest(found[: len(new)], found[len(new) :])
    placed = {}
    for at, family in enumerate(new.tolist()):
        placed[family] = known.get(parents.get(family, -1), int(present[closest[at]]))
        recent = np.quantile(others.point, _RECENT) < np.median(own[at])
        if room > 0 and far[at] and recent and len(own[at]) >= _LEAST:
            placed[family], room = start_theme(state), room - 1
    return placed


def start_theme(state: State) -> int:
    state.counts = state.counts.plus(next_theme=1)
    return state.counts.next_theme - 1
