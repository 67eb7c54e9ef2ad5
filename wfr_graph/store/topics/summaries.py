"""Every family in a line: by size, or grouped under themes."""

from typing import Any

import numpy as np

from wfr_graph.db.tables import families, labels, names, themes
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.themes import key_of
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.sliced import Sliced
from wfr_graph.store.topics import theme_words
from wfr_graph.store.topics.label_words import Sampler, labels_of
from wfr_graph.store.topics.theming import regrouped
from wfr_graph.values.arrays import Ints, best_of_each
from wfr_graph.values.results import Summary, Theme
from wfr_graph.values.slices import Slice


def largest_first(
    tx: Transaction,
    state: State,
    wanted: Slice,
    among: list[int] | None,
    count: int | None = None,
    start: int = 0,
) -> list[Summary]:
    family, size, typical, _ = sizes_in(tx, state, wanted, among)
    rows = np.argsort(-size, kind="stable")[start:][:count]
    return summaries_of(tx, state, family[rows], size[rows], typical[rows])


def sizes_in(
    tx: Transaction, state: State, wanted: Slice, among: list[int] | None = None
) -> tuple[Ints, Ints, Ints, int]:
    """Returns the families, their sizes in a slice, each one's most typical point there, and
    the number of outliers.

    Without a slice that point is -1, since it is stored with the family's label.
    """
    if not wanted:
        rows = families.read(tx, among)
        return rows.family, rows.size, np.full(len(rows), -1), state.counts.n_outliers
    found = Sliced.read(tx, state, wanted)
    best = best_of_each(found.family, np.nan_to_num(found.typicality, nan=-1))
    family, size = np.unique(found.family, return_counts=True)
    kept = (family >= 0) & (among is None or np.isin(family, among))
    return family[kept], size[kept], found.point[best][kept], int(size[family < 0].sum())


def summaries_of(
    tx: Transaction, state: State, family: Ints, size: Ints, typical: Ints
) -> list[Summary]:
    known, called = labels_of(tx, state, family), names.read(tx, family)
    rows = [known[number] for number in family.tolist()]
    typical = np.where(typical < 0, [row.point for row in rows], typical)
    shown, theme = members_of(tx, state, typical.tolist()), themes.of(tx, family)
    return [
        Summary(
            row.family,
            members,
            called.get(row.family),
            row.label,
            row.words,
            member,
            theme.get(row.family),
            row.description,
        )
        for row, members, member in zip(rows, size.tolist(), shown, strict=True)
    ]


def themes_of(handle: Handle, count: int | None, wanted: Slice) -> list[Theme]:
    """Returns the stored themes or, given a `count`, another grouping of the families."""
    with handle.open() as (tx, state):
        under = themes.members(tx)
        if count and state.counts.n_families:
            samples = Sampler(tx, state)
            under = regrouped(samples, count)
            known = {row.family: row for row in theme_words.described(samples, under, {})}
        else:
            known = labels.read(tx, list(map(key_of, set(under.values()))))
        called = {} if count else names.read(tx, list(known))
        parts: dict[int, list[Summary]] = {}
        for each in largest_first(tx, state, wanted, list(under)):
            parts.setdefault(key_of(under[each.family]), []).append(each)
    found = (
        Theme(
            sum(each.size for each in own),
            known[key].label,
            known[key].words,
            tuple(own),
            None if count else key_of(key),
            called.get(key),
            known[key].description,
        )
        for key, own in parts.items()
    )
    return sorted(found, key=lambda theme: -theme.size)


def headings(tx: Transaction, state: State, keys: Ints) -> dict[int, dict[str, Any]]:
    """Returns the `family`, `theme`, `name` and `label` of each family, or key of a theme."""
    known, called, theme = labels_of(tx, state, keys), names.read(tx, keys), themes.of(tx, keys)
    return {
        key: {
            "family": key if key >= 0 else None,
            "theme": theme.get(key) if key >= 0 else key_of(key),
            "name": called.get(key),
            "label": row.label,
        }
        for key, row in known.items()
    }
