"""Keeping the stored labels current."""

from collections.abc import Container

import numpy as np

from wfr_graph.db.tables import families, labels, themes
from wfr_graph.db.tables.labels import OURS
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.themes import key_of
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.topics import theme_words
from wfr_graph.store.topics.label_words import Sampler, changed_much, described, holders_of
from wfr_graph.values.arrays import Ints
from wfr_graph.values.progress import stage


def update_labels(
    tx: Transaction,
    state: State,
    touched: Ints | None,
    anyway: Container[int] = (),
    samples: Sampler | None = None,
) -> None:
    """Describes the families `touched` and their themes, or all, if new or much changed.

    One is also described again when a member that its label quotes has gone, since a label must
    not outlive the texts that it was taken from. Those in `anyway` are described in any case.
    """
    above = None if touched is None else sorted(set(themes.of(tx, touched).values()))
    sizes = families.sizes(tx, touched) | (themes.sizes(tx, above) if above != [] else {})
    keys = None if touched is None else [*touched[touched >= 0].tolist(), *map(key_of, above or ())]
    old = labels.read(tx, keys)
    labels.remove(tx, list(old.keys() - sizes.keys()))
    holders = holders_of(tx, [point for row in old.values() for point in row.quoted])
    due = [
        key
        for key, size in sizes.items()
        if key in anyway
        or (row := old.get(key)) is None
        or changed_much(size, row)
        or any(key not in holders.get(point, ()) for point in row.quoted)
    ]
    if due:
        stage("Labelling the families")
        samples = samples or Sampler(tx, state)
        rows = described(samples, np.array([key for key in due if key >= 0], dtype=int), old)
        if under := themes.members(tx, [key_of(key) for key in due if key < 0]):
            rows += theme_words.described(samples, under, old)
        labels.write(tx, [row for row in rows if row != old.get(row.family)])


def restore(tx: Transaction, state: State, gists: dict[int, int | None]) -> None:
    """Gives families the labels of these gists again, as far as their members still say that."""
    now = labels.read(tx, list(gists))
    if changed := [f for f, row in now.items() if row.gist != gists[f] and row.maker == OURS]:
        labels.remove(tx, changed)
        # Keywords depend on the other families' texts, so those are read as they were at first.
        rows = described(Sampler(tx, state), np.array(sorted(now)), {}, gists)
        labels.write(tx, [row for row in rows if row.family in changed])
