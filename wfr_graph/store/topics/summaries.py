"""Every family in a line: by size, or grouped under themes."""

import math

import numpy as np

from wfr_graph.db.tables import families, leaves, names
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.level.shortlist import Shortlist
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.sliced import Sliced
from wfr_graph.store.topics.label_words import labels_of, samples, texts_of
from wfr_graph.text.labels.phrases import Corpus
from wfr_graph.values.arrays import Ints, best_of_each, inverse_of, spread
from wfr_graph.values.results import Summary, Theme
from wfr_graph.values.slices import Slice

_THEME_TEXTS = 300
"""More gives steadier labels, and takes longer."""
_TINY = 0.05
"""A theme holds at least this share of an average one's records."""
_BROADER = 3
"""A suggested level serves for themes if it has this many times fewer families."""


def summaries(
    handle: Handle, count: int | None, start: int, among: list[int] | None, wanted: Slice
) -> list[Summary]:
    with handle.open() as (tx, state):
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
    shown = members_of(tx, state, typical.tolist())
    return [
        Summary(row.family, members, called.get(row.family), row.label, row.words, member)
        for row, members, member in zip(rows, size.tolist(), shown, strict=True)
    ]


def themes(handle: Handle, count: int | None) -> list[Theme]:
    with handle.open() as (tx, state):
        if not len(rows := families.read(tx)):
            return []
        sample = samples(tx, state, rows.family)
        theme = _themes(tx, state, np.array([each[0] for each in sample]), rows.size, count)
        groups = [np.flatnonzero(theme == number) for number in np.unique(theme)]
        groups = [group[np.argsort(-rows.size[group], kind="stable")] for group in groups]
        groups.sort(key=lambda group: (theme[group[0]] < 0, -rows.size[group].sum()))
        chosen = [_pooled([sample[row] for row in group], rows.size[group]) for group in groups]
        corpus = Corpus(texts_of(tx, state, chosen))
        lines = summaries_of(tx, state, rows.family, rows.size, np.full(len(rows), -1))
    found, taken = [], set[str]()
    for at, group in enumerate(groups):
        members = tuple(lines[row] for row in group.tolist())
        label = members[0].title if len(members) == 1 else _label(corpus, at, taken)
        label = None if theme[group[0]] < 0 else label
        found.append(Theme(int(rows.size[group].sum()), label, corpus.keywords(at), members))
    return found


def _pooled(family_samples: list[Ints], sizes: Ints) -> Ints:
    """Returns a theme's sample, to which each family adds in proportion to its size."""
    quotas = zip(family_samples, _THEME_TEXTS * sizes / sizes.sum(), strict=True)
    parts = [each[spread(len(each), math.ceil(quota))] for each, quota in quotas]
    return np.concatenate(parts)[:_THEME_TEXTS]


def _label(corpus: Corpus, at: int, taken: set[str]) -> str | None:
    """One phrase seldom covers a theme, so the best two that share no word stand together."""
    chosen, said = [], set[str]()
    for phrase in corpus.phrases(at):
        if phrase.key not in taken and said.isdisjoint(phrase.key.split()):
            chosen.append(phrase)
            said.update(phrase.key.split())
    taken.update(phrase.key for phrase in chosen[:2])
    return ", ".join(map(corpus.text_of, chosen[:2])) or None


def _themes(tx: Transaction, state: State, typical: Ints, sizes: Ints, count: int | None) -> Ints:
    """Cuts the hierarchy between the families' typical members at its weakest links.

    Returns each family's theme, or -1 where the piece is too small to be one.
    """
    if count is None:
        levels = Shortlist.from_json(state.found.levels).levels if state.found.levels else []
        broader = (n for level in levels if 1 < (n := level.n_families) <= len(typical) / _BROADER)
        usual = math.ceil(math.sqrt(len(typical)))
        count = next((n for n in broader if usual / 2 <= n <= 3 * usual), usual)
    position, (gap, link) = leaves.positions(tx, typical), leaves.weaker_than(tx, state.found.tau)
    order = np.argsort(position)
    # Between two families in a row, the weakest link decides when they join.
    between = np.full(len(typical) + 1, np.inf)
    np.minimum.at(between, np.searchsorted(position[order], gap), link)
    rank, least = inverse_of(np.argsort(between[1:-1], kind="stable")), _TINY * sizes.sum() / count

    def cut(links: int) -> Ints:
        theme = np.append(0, np.cumsum((rank < links) | (between[1:-1] < 0)))
        return np.where(np.bincount(theme, sizes[order])[theme] >= least, theme, -1)

    # Tiny pieces do not count, so more links are cut until there are enough themes.
    links = count - 1
    while links < len(rank) and (missing := count - len(np.setdiff1d(cut(links), -1))) > 0:
        links += missing + links // 50
    return cut(links)[inverse_of(order)]
