"""Keeping the stored labels current, and replacing them by those of a user's function."""

import json
from collections.abc import Callable

import numpy as np

from wfr_graph.db.tables import catalog, families, history, labels, points
from wfr_graph.db.tables.labels import OURS, THEIRS
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.topics.label_words import (
    changed_much,
    described,
    gist_of,
    labels_of,
    quotations,
    samples,
)
from wfr_graph.values.arrays import Ints
from wfr_graph.values.progress import stage
from wfr_graph.values.records import check_name
from wfr_graph.values.results import Member

Labeller = Callable[[tuple[str, ...], tuple[Member, ...]], str | None]

_SHOWN = 8
"""The typical members that a user's function gets."""
_AT_ONCE = 20
"""The function's labels are committed so many at a time. Fewer loses less to a crash."""


def update_labels(
    tx: Transaction, state: State, touched: Ints | None, anyway: bool = False
) -> None:
    """Describes those of the families `touched`, or of all, that are new or have changed much.

    A family is also described again when a member that its label quotes has gone, since a label
    must not outlive the texts that it was taken from.
    """
    sizes, old = families.sizes(tx, touched), labels.read(tx, touched)
    labels.remove(tx, list(old.keys() - sizes.keys()))
    quoted = points.by_point(tx, [point for row in old.values() for point in row.quoted])
    due = [
        family
        for family, size in sizes.items()
        if anyway
        or (row := old.get(family)) is None
        or changed_much(size, row)
        or any(point not in quoted or quoted[point].family != family for point in row.quoted)
    ]
    if due:
        stage("Labelling the families")
        rows = described(tx, state, np.array(due), old)
        labels.write(tx, [row for row in rows if row != old.get(row.family)])


def restore(tx: Transaction, state: State, gists: dict[int, int | None]) -> None:
    """Gives families the labels of these gists again, as far as their members still say that."""
    now = labels.read(tx, list(gists))
    if changed := [f for f, row in now.items() if row.gist != gists[f] and row.maker == OURS]:
        labels.remove(tx, changed)
        labels.write(tx, described(tx, state, np.array(sorted(changed)), {}, gists))


def afresh(handle: Handle) -> int:
    with handle.open(write=True) as (tx, state):
        labels.remove(tx, list(labels.read(tx)))
        update_labels(tx, state, None)
        _record_relabelling(tx, state)
        return state.counts.n_families


def _record_relabelling(tx: Transaction, state: State) -> None:
    """New labels make a revision, so that whoever shows the old ones notices."""
    state.advance()
    history.record(tx, state, "relabel")
    catalog.save_state(tx, state)


def by_function(handle: Handle, function: Labeller, everything: bool) -> int:
    """No transaction is open while the function runs, and what it has made is kept if it fails."""
    with handle.open() as (tx, state):
        rows, stored = families.read(tx), labels.read(tx)
    done = [f for f, row in stored.items() if row.maker == THEIRS and not everything]
    wanted, count = rows.family[~np.isin(rows.family, done)], 0
    for start in range(0, len(wanted), _AT_ONCE):
        with handle.open() as (tx, state):
            known = labels_of(tx, state, wanted[start : start + _AT_ONCE])
            live = np.array(sorted(known), dtype=np.int64)
            shown = [members_of(tx, state, s[:_SHOWN].tolist()) for s in samples(tx, state, live)]
        made: dict[int, tuple[str, set[str]]] = {}
        try:
            for at, (family, members) in enumerate(zip(live.tolist(), shown, strict=False)):
                stage("Labelling the families", (start + at) / len(wanted))
                if (label := function(known[family].words, tuple(members))) is not None:
                    text = " ".join(label.split()) if isinstance(label, str) else label
                    text = check_name(f"The label of family {family}", text)
                    seen = [{"keywords": known[family].words}, *(m.metadata for m in members)]
                    made[family] = text, set(quotations(text, range(len(seen)), seen))
        finally:
            count += _store(handle, made)
    return count


def _store(handle: Handle, made: dict[int, tuple[str, set[str]]]) -> int:
    """Stores labels from the user's function, and returns how many.

    Each comes with the words that it quotes. It is dropped if the records with those have gone
    meanwhile.
    """
    with handle.open(write=True) as (tx, state):
        rows, count = labels_of(tx, state, np.array(sorted(made), dtype=np.int64)), 0
        for family, row in rows.items():
            label, quoted = made[family]
            (sample,) = samples(tx, state, np.array([family]))
            candidates = [*sample.tolist(), *row.quoted]
            theirs = quotations(label, candidates, points.metadata_of(tx, candidates))
            if not quoted <= theirs.keys():
                continue
            gist = gist_of(label.casefold())
            if labels.holders(tx, [gist]).get(gist, family) == family:
                row = row._replace(label=label, gist=gist)
            else:
                row = row._replace(label=f"{label} #{family}", gist=None)
            ours = {word: at for word, at in json.loads(row.sources).items() if word in row.words}
            sources = json.dumps(ours | theirs, ensure_ascii=False)
            labels.write(tx, [row._replace(maker=THEIRS, sources=sources)])
            count += 1
        if count:
            _record_relabelling(tx, state)
    return count
