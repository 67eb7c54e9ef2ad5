"""Teaching categories by their names. Each record that fits one is pinned as if it had inherited
that class, so what a person says of the record still overrules it.

The names' vectors are kept with the correction, so that a topic which arrives later finds its
category too.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wfr_graph.db.tables import catalog, corrections, families, names, points, vertices
from wfr_graph.db.tables.corrections import Pins
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.corrections.categories import sorted_into
from wfr_graph.graph.corrections.enforce import enforced
from wfr_graph.graph.corrections.subgraph import Subgraph
from wfr_graph.graph.linkage.weights import Weights
from wfr_graph.graph.neighbors.lists import search_here
from wfr_graph.index.distance import unit
from wfr_graph.index.search import with_index
from wfr_graph.store.core import seen
from wfr_graph.store.corrections.draft import Draft
from wfr_graph.store.corrections.pins import (
    KEEP_APART,
    TEACH,
    named,
    of_kind,
    taught_families,
    taught_pins,
)
from wfr_graph.store.corrections.scope import Scope
from wfr_graph.store.publish import ledger
from wfr_graph.values import limits
from wfr_graph.values.arrays import Bools, Floats, Ints, locate
from wfr_graph.values.errors import InputError, brief, some
from wfr_graph.values.records import check_name
from wfr_graph.values.results import Correction, Event, Refreshed
from wfr_graph.values.results.changes import ENDINGS

_SAMPLE = 1_000
"""A new family is compared with so many other records."""
_EXAMPLES = 3
"""So many taught examples of a category count as much as its name."""

Said = dict[str, Any]
"""`texts` and `vectors`, each by the category's name, and whether there are to be `only` these."""


def texts_of(given: Any) -> dict[str, str]:
    """Returns the text to embed for each category, from a list of names or their descriptions."""
    if isinstance(given, str) or not hasattr(given, "__iter__"):
        raise InputError(
            f"Give a list of names, or their descriptions by name; got {brief(given)}."
        )
    pairs = given.items() if hasattr(given, "items") else ((name, None) for name in given)
    found = {check_name("A category's name", name).strip(): about for name, about in pairs}
    if not 0 < len(found) <= limits.THEMES:
        raise InputError(f"Give from 1 to {limits.THEMES:,} categories; got {len(found):,}.")
    return {
        name: name.replace("_", " ") + (f": {about}" if isinstance(about, str) and about else "")
        for name, about in found.items()
    }


def in_force(tx: Transaction, state: State) -> tuple[int, Said] | None:
    """Returns the latest correction that has taught categories, with what it has said."""
    for each in reversed(corrections.listed(tx) if state.counts.n_corrections else ()):
        if (
            each.id
            and each.kind == TEACH
            and "categories" in (u := corrections.undoing_of(tx, each.id))
        ):
            return each.id, u["categories"]
    return None


def teach(
    tx: Transaction, state: State, texts: dict[str, str], vectors: Floats, only: bool
) -> Correction:
    """Unless they are to be the `only` ones, the categories join those that are in force."""
    if not (state.has_topics and state.counts.n_families):
        raise InputError(
            "Categories sort topics, and this collection has none.",
            "Run `recluster(grain='topics')` first.",
        )
    seen.require(tx, named=None, level=True)
    said: Said = {"texts": texts, "vectors": dict(zip(texts, vectors.tolist(), strict=True))}
    if not only and (earlier := in_force(tx, state)):
        said = {key: earlier[1][key] | own for key, own in said.items()}
    scope = Scope(tx, state, families.read(tx).family, points.where(tx, "family", [-1]))
    summary = f"taught {some(list(texts), 3)} by {'only ' if only else ''}their names"
    draft, listed = Draft(scope, TEACH, summary), list(said["texts"])
    stored = StoredVectors(tx, state, scope.numbering.numbers)[:]
    best, fits = _sorted(tx, state, said, stored, scope.subgraph.ties(), scope.group)

    # What a person has taught record by record stays, and so do the families of other classes.
    pins = scope.pins
    examples = pins[of_kind(pins, TEACH) & named(pins)]
    at, own = scope.vertices_of(examples.point), np.isin(examples.side, listed)
    fits = (fits | only) & ~np.isin(scope.family, scope.family[at[~own]])
    fits[at[own]], best[at[own]] = True, [listed.index(side) for side in examples.side[own]]
    fits &= ~np.isin(scope.numbering.numbers, vertices.blank(tx, state))
    group = np.where(fits, scope.group.max() + 1 + best, scope.group)
    draft.overrule(pins.inherited & of_kind(pins, TEACH) & ~np.isin(pins.side, examples.side[~own]))
    draft.make_exceptions(fits, group)
    fits[scope.vertices_of(pins.point[of_kind(pins, KEEP_APART)])] = False
    if not fits.any():
        raise InputError(f"No record fits {some(listed)}. A few words that describe each may help.")
    draft.pin(np.array(listed, dtype=object)[best[fits]], scope.numbering.first_points[fits], True)
    group = enforced(scope.subgraph, group, scope.rules(draft.pins))

    present, first = np.unique(best[fits], return_index=True)
    naming = dict(
        zip(np.flatnonzero(fits)[first].tolist(), (listed[c] for c in present), strict=True)
    )
    known = {name: family for family, name in names.read(tx).items()}
    ids = {vertex: known[name] for vertex, name in naming.items() if name in known}
    more = {"categories": said | {"only": only}} | (_admit_all(state) if only else {})
    if unmatched := tuple(name for name in texts if name not in naming.values()):
        logging.getLogger("wfr_graph").warning("No record fits %s.", some(unmatched, 20))
    return replace(draft.commit(group, ids, list(naming), naming, more), unmatched=unmatched)


def _sorted(
    tx: Transaction, state: State, said: Said, vectors: Floats, ties: Weights, group: Ints
) -> tuple[Ints, Bools]:
    """Each name's vector leans towards the examples that have been taught for it."""
    targets = unit(np.array(list(said["vectors"].values())))
    pins = taught_pins(tx, list(said["texts"]))
    for at, name in enumerate(said["texts"]):
        if len(own := pins.point[(pins.side == name) & named(pins)][:_SAMPLE]):
            targets[at] += unit(_vectors_of(tx, state, own)).sum(axis=0) / max(len(own), _EXAMPLES)
    reaches, vectors = state.found.findings.reaches, unit(vectors).astype(np.float32)
    plain = reaches.plain * (1 - np.square(vectors.mean(axis=0)).sum())
    family = np.unique(group, return_inverse=True)[1]
    return sorted_into(unit(targets).astype(np.float32), vectors, ties, family, plain)


def _admit_all(state: State) -> dict[str, Any]:
    """Lets no new record be refused as an outlier, and returns what `undo` needs to end that."""
    bar = state.found.min_resemblance
    state.found = state.found.but(min_resemblance=state.found.low - 1)
    return {"bar": bar}


def keep_admitting(tx: Transaction, state: State, found: tuple[int, Said] | None) -> None:
    """Lowers a bar that has been set anew, if the categories `found` are to be the only ones."""
    if found and found[1]["only"] and state.found.min_resemblance != state.found.low - 1:
        corrections.set_undoing(
            tx, found[0], corrections.undoing_of(tx, found[0]) | _admit_all(state)
        )


def follow(tx: Transaction, state: State, events: Sequence[Event]) -> Refreshed | None:
    """Sorts the records of the families that upkeep has just made, as a revision of its own."""
    if not (state.has_topics and (found := in_force(tx, state))):
        return None
    number, said = found
    born = [e.family for e in events if e.kind not in (*ENDINGS, ledger.LAPSE)]
    keep_admitting(tx, state, found)
    rows = families.read(tx, born)
    if not len(new := points.roster_of(tx, "family", rows.family[rows.curated == 0])):
        catalog.save_state(tx, state)
        return None
    others = points.roster_of(
        tx, "point", points.spread_below(tx, state.counts.next_point, _SAMPLE)
    )
    numbers, first = np.unique(np.append(new.vertex, others.vertex), return_index=True)
    vectors, each = StoredVectors(tx, state, numbers)[:], np.arange(len(numbers))
    lists = search_here(
        vectors, each, with_index(state.settings.changed({"index": "auto"}), *vectors.shape)
    )
    family = np.append(new.family, others.family)[first]
    best, fits = _sorted(tx, state, said, vectors, Subgraph.of(lists, each).ties(), family)
    fits = (fits | said["only"]) & (first < len(new))
    if not fits.any():
        return None

    side = np.array(list(said["texts"]), dtype=object)[best[fits]]
    homes = taught_families(tx, list(set(side)))
    scope = Scope(tx, state, [*np.unique(new.family), *homes.values()])
    at, group = locate(scope.numbering.numbers, numbers[fits]), scope.group.copy()
    for name in dict.fromkeys(side):
        group[at[side == name]] = homes.get(name, group.max() + 1)
    ids = {int(at[side == name][0]): home for name, home in homes.items()}
    added = Pins.of(number, TEACH, side, scope.numbering.first_points[at], True)
    corrections.add_pins(tx, added)
    state.advance()
    happened, moves = scope.publish(group, scope.rules(scope.pins.beside(added)), ids)
    pairs = zip(scope.labels[at].tolist(), side, strict=True)
    names.write(tx, {family: name for family, name in pairs if name not in homes})
    return ledger.record(tx, state, TEACH, happened, [moves])


def embed_anew(
    tx: Transaction, state: State, embedder: Callable[[list[str]], Floats] | None
) -> None:
    """Gives the names vectors of a new model. Without one, each stands for its records' mean."""
    for each in corrections.listed(tx):
        if each.id and (said := (undoing := corrections.undoing_of(tx, each.id)).get("categories")):
            texts: Mapping[str, str] = said["texts"]
            vectors = (
                embedder(list(texts.values())) if embedder else [_mean(tx, state, n) for n in texts]
            )
            said["vectors"] = dict(zip(texts, np.array(vectors).tolist(), strict=True))
            corrections.set_undoing(tx, each.id, undoing)


def _mean(tx: Transaction, state: State, name: str) -> Floats:
    """A category without records gets the mean of all, which no family is especially like."""
    own = taught_pins(tx, [name]).point[:_SAMPLE]
    own = own if len(own) else points.spread_below(tx, state.counts.next_point, _SAMPLE)
    return np.asarray(_vectors_of(tx, state, own).mean(axis=0))


def _vectors_of(tx: Transaction, state: State, point: Ints) -> Floats:
    return StoredVectors(tx, state, points.roster_of(tx, "point", point).vertex)[:]
