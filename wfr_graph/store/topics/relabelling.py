"""Replacing our labels by those of a user's function, or of a chat model.

No transaction is open while either works, and what it has made is kept if it fails.
"""

import json
import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wfr_graph.db.tables import catalog, families, history, labels, names, points, themes
from wfr_graph.db.tables.labels import THEIRS
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.themes import key_of
from wfr_graph.db.transaction import Transaction
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.topics.label_words import (
    SHOWN,
    Sampler,
    gist_of,
    holders_of,
    labels_of,
    quotations,
    texts_by_point,
)
from wfr_graph.store.topics.labelling import update_labels
from wfr_graph.text.labels.chat import ChatModel
from wfr_graph.values.errors import InputError
from wfr_graph.values.progress import stage
from wfr_graph.values.records import check_name
from wfr_graph.values.results import Member

Labeller = Callable[[tuple[str, ...], tuple[Member, ...]], str | None]
_MEMBERS = 8
"""So many typical members of a family are shown, and so many families of a theme."""


class _Made(NamedTuple):
    label: str
    quoted: set[str]
    """The words that it has from the members."""
    shown: list[int]
    """The points whose texts it may retell."""
    description: str | None = None


def afresh(handle: Handle) -> int:
    with handle.open(write=True) as (tx, state):
        labels.remove(tx, list(labels.read(tx)))
        update_labels(tx, state, None)
        _record(tx, state)
        return state.counts.n_families


def _record(tx: Transaction, state: State) -> None:
    """New labels make a revision, so that whoever shows the old ones notices."""
    state.advance()
    history.record(tx, state, "relabel")
    catalog.save_state(tx, state)


def _due(tx: Transaction, sizes: dict[int, int], everything: bool) -> list[int]:
    """Returns the families or themes to ask about, the largest first."""
    done = {key for key, row in labels.read(tx).items() if row.maker == THEIRS and not everything}
    return sorted(sizes.keys() - done, key=lambda key: (key < 0, -sizes[key], key))


def _each(handle: Handle, keys: list[int], make: Callable[[int], _Made | None]) -> int:
    count = 0
    for at, key in enumerate(keys):
        stage("Labelling the families", at / len(keys))
        if made := make(key):
            with handle.open(write=True) as (tx, state):
                count += _store(tx, state, key, made)
    return count


def by_function(handle: Handle, function: Labeller, everything: bool) -> int:
    def make(family: int) -> _Made | None:
        with handle.open() as (tx, state):
            if not (row := labels_of(tx, state, np.array([family])).get(family)):
                return None
            members = members_of(
                tx, state, Sampler(tx, state)(np.array([family]))[0][:_MEMBERS].tolist()
            )
        if (label := function(row.words, tuple(members))) is None:
            return None
        text = check_name(
            f"The label of family {family}",
            " ".join(label.split()) if isinstance(label, str) else label,
        )
        seen = [{"keywords": row.words}, *(each.metadata for each in members)]
        return _Made(text, set(quotations(text, range(len(seen)), seen)), [])

    with handle.open() as (tx, _):
        due = _due(tx, families.sizes(tx), everything)
    return _each(handle, due, make)


def by_chat(handle: Handle, model: ChatModel, everything: bool, dry_run: bool) -> int:
    """Families come first, so that a theme can be described by their titles."""

    def make(key: int) -> _Made | None:
        with handle.open() as (tx, state):
            texts, shown, taken = _about(tx, state, key)
        title, description = model.heading(texts, taken) if texts else ("", "")
        return _Made(title, set(), shown, description) if title else None

    with handle.open() as (tx, _):
        due = _due(tx, families.sizes(tx) | themes.sizes(tx), everything)
        if due and not any(row.label for row in labels.read(tx).values()):
            raise InputError("These records have no texts to show a chat model.")
    logging.getLogger("wfr_graph").warning(
        "%s %s requests to %s at %s, each with up to %s texts.",
        "This would send" if dry_run else "Sending",
        f"{len(due):,}",
        model.model,
        model.address,
        _MEMBERS,
    )
    return len(due) if dry_run else _each(handle, due, make)


def _about(tx: Transaction, state: State, key: int) -> tuple[list[str], list[int], list[str]]:
    """Returns the texts that show a family or theme, the points behind them, and its siblings'
    titles. A theme is shown by its largest families' titles, each with its most typical text."""
    if key < 0:
        sizes = families.sizes(tx, list(themes.members(tx, [key_of(key)])))
        siblings = list(themes.sizes(tx))
    else:
        sizes = families.sizes(tx, [key])
        siblings = list(themes.members(tx, list(themes.of(tx, list(sizes)).values())))
    parts = sorted(sizes, key=lambda family: -sizes[family])[:_MEMBERS]
    rows, called = labels.read(tx, [*parts, *siblings]), names.read(tx, [*parts, *siblings])
    titles = {each: row.label for each, row in rows.items() if row.maker == THEIRS} | called
    taken = [title for each, title in titles.items() if title and each in siblings and each != key]
    if not parts:
        return [], [], taken
    sample = [
        own[: 1 if key < 0 else _MEMBERS] for own in Sampler(tx, state)(np.array(sorted(parts)))
    ]
    found = dict(zip(sorted(parts), texts_by_point(tx, state, sample), strict=True))
    shown = [point for own in found.values() for point in own]
    if key >= 0:
        return list(found[key].values()), shown, taken
    shown += (point for family in parts for point in rows[family].quoted)
    headed = ((titles.get(f) or rows[f].label, text) for f in parts for text in found[f].values())
    return [f"{title}: {text}" for title, text in headed], shown, taken


def _store(tx: Transaction, state: State, key: int, made: _Made) -> bool:
    """A label is dropped if the records that it was made from have gone meanwhile."""
    if not (row := labels_of(tx, state, np.array([key])).get(key)):
        return False
    # The space gives a theme's title another gist, so that it may be that of one of its families.
    label, gist = made.label, gist_of(made.label.casefold() + (" " if key < 0 else ""))
    if labels.holders(tx, [gist]).get(gist, key) != key:
        # Two titles that are alike are told apart by a keyword, and else by the id.
        telling = [word for word in row.words if word not in label.casefold()] if made.shown else []
        label += f" ({telling[0]})" if telling else f" #{key if key >= 0 else key_of(key)}"
        gist = gist_of(label.casefold())
    candidates = [
        *(Sampler(tx, state)(np.array([key]))[0].tolist() if made.quoted else ()),
        *row.quoted,
    ]
    theirs = quotations(label, candidates, points.metadata_of(tx, candidates))
    holders = holders_of(tx, made.shown)
    if not made.quoted <= theirs.keys() or any(key not in holders.get(p, ()) for p in made.shown):
        return False
    ours = {word: at for word, at in json.loads(row.sources).items() if word in row.words}
    shown = {f"{SHOWN}{point}": point for point in made.shown}
    sources = json.dumps(ours | theirs | shown, ensure_ascii=False)
    labels.write(
        tx,
        [
            row._replace(
                label=label,
                gist=gist,
                maker=THEIRS,
                sources=sources,
                description=made.description or None,
            )
        ],
    )
    _record(tx, state)
    return True
