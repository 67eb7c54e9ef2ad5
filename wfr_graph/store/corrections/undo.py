"""Undoing a correction: its records go back, and those that came since follow their neighbours."""

from collections import Counter
from dataclasses import replace
from statistics import mode
from typing import Any

import numpy as np

from wfr_graph.db.tables import corrections, families, names, points, themes
from wfr_graph.db.tables.corrections import Pins
from wfr_graph.db.tables.state import State
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.corrections.enforce import enforced
from wfr_graph.graph.corrections.subgraph import among, nearest_label
from wfr_graph.graph.linkage.agglomerate import agglomerate
from wfr_graph.graph.linkage.components import components
from wfr_graph.graph.linkage.refine import refine
from wfr_graph.store.core import seen
from wfr_graph.store.core.whole_graph import rule_of
from wfr_graph.store.corrections import categories, lapse
from wfr_graph.store.corrections.pins import (
    MERGE,
    MOVE,
    SOURCE,
    TARGET,
    illustrated,
    in_a_move,
    of_kind,
)
from wfr_graph.store.corrections.scope import Scope
from wfr_graph.store.publish import ledger
from wfr_graph.store.topics import labelling
from wfr_graph.values.arrays import Bools, Ints, through
from wfr_graph.values.errors import ContradictionError, NotFoundError, brief
from wfr_graph.values.results import Correction

_SAME_LEVEL = 0.03
"""While τ is this near to what it was, the families before the correction are still right."""


def undo(tx: Transaction, state: State, number: Any) -> Correction:
    is_id = hasattr(number, "__index__") and not isinstance(number, bool) and abs(number) < 2**63
    if not (is_id and (found := corrections.listed(tx, [number := int(number)]))):
        raise NotFoundError(
            f"No correction {brief(number)} is in force.", "`corrections()` lists them."
        )
    undoing, pins = corrections.undoing_of(tx, number), corrections.pins_of(tx, [number])
    seen.require(tx, illustrated(tx, state, found)[0].families)
    corrections.remove(tx, [number])
    witnesses = [point for _, some in undoing["witnesses"] for point in some]
    concerned = points.where(
        tx, "point", [*undoing["point"], *witnesses, *pins.point.tolist(), *undoing["freed"][3]]
    )
    scope = Scope(tx, state, (), concerned)

    if "themed" in undoing or _can_be_put_back(scope, undoing, pins):
        group, outlier = _put_back(scope, undoing)
        _refuse_before_later_ones(scope, number, undoing, pins, group)
        ids = scope.same_ids(np.where(group == scope.family, group, -1))
    else:
        group, outlier, ids = _afresh(scope), scope.family < 0, {}
    ids |= _former_ids(scope, undoing, pins, group, ids)
    freed = Pins.of(*undoing["freed"])
    for row, theirs in (superseded := undoing.get("superseded", [])):
        corrections.add(tx, Correction(*row), theirs)
    rules = scope.rules(scope.pins.beside(_reinstated(scope, freed, group)))
    corrections.remove(tx, [row[0] for row, _ in superseded if not lapse.holds(tx, *row[:2])])
    lapse.reword(tx, freed[scope.vertices_of(freed.point) < 0])
    if rules.broken_by(group):
        group = enforced(scope.subgraph, group, rules)

    now = names.read(tx, [family for family, _, _ in undoing["renamed"]])
    restored = {f: before for f, before, given in undoing["renamed"] if now.get(f) == given}
    names.write(tx, restored)
    if themed := undoing.get("themed"):
        themes.write(tx, {themed[0]: themed[1]})
    if said := undoing.get("categories"):
        bar = undoing["bar"] if said["only"] else state.found.min_resemblance
        state.found = state.found.but(min_resemblance=bar)
        categories.keep_admitting(tx, state, categories.in_force(tx, state))
    state.advance()
    events, moves = scope.publish(group, rules, ids, outlier)
    done = ledger.record(tx, state, "undo", events, [moves], renamed=restored)
    labelling.restore(tx, state, dict(undoing.get("gists", [])))
    if themed:
        labelling.update_labels(tx, state, None, list(map(themes.key_of, themed[1:])))
    shown = np.unique(scope.labels[scope.vertices_of(pins.point)]).tolist()
    return replace(found[0], events=done.events, moved=done.moved, families=tuple(shown))


def _can_be_put_back(scope: Scope, undoing: dict[str, Any], pins: Pins) -> bool:
    """It cannot at another level, or if other records have taken over from most of those moved."""
    state, (tau, *kind) = scope.state, undoing["level"]
    left = scope.vertices_of(undoing["point"]) >= 0
    return bool(
        abs(tau - state.found.tau) < _SAME_LEVEL
        and kind == [state.settings.linkage, state.found.findings.grain]
        and (2 * left.sum() >= len(left) or not pins.inherited.any())
    )


def _refuse_before_later_ones(
    scope: Scope, number: int, undoing: dict[str, Any], pins: Pins, group: Ints
) -> None:
    """A later correction that builds on this one must go first, or neither could be put back."""
    tx, families = scope.tx, {*undoing["was"], *undoing["became"]} - {-1}
    records = {*undoing["point"], *pins.point[~in_a_move(pins, TARGET, SOURCE)].tolist()}
    for later in reversed(
        [each for each in corrections.listed(tx) if each.id and each.id > number]
    ):
        theirs = corrections.undoing_of(tx, later.id or 0)
        # Records that were moved into a family that existed leave its other members as they were.
        regrouped = (
            later.kind != MOVE
            or theirs["born"]
            or len(theirs["witnesses"]) < len({*theirs["was"]} - {-1})
        )
        if (
            not records.isdisjoint(theirs["point"])
            or theirs.get("themed", [-1])[0] == undoing.get("themed", [None])[0]
            or (regrouped and not families.isdisjoint([*theirs["was"], *theirs["became"]]))
            or scope.rules(scope.pins[scope.pins.correction == later.id]).broken_by(group)
        ):
            raise ContradictionError(
                f"Correction {later.id} ({later.summary}) builds on this one. Undo that first.",
                [later.id or 0],
            )


def _former_ids(
    scope: Scope, undoing: dict[str, Any], pins: Pins, group: Ints, ids: dict[int, int | None]
) -> dict[int, int]:
    """Returns, for a vertex of each group that is mostly a former family again, that one's id."""
    point, was = (np.array(undoing[name], dtype=np.int64) for name in ("point", "was"))
    if of_kind(pins, MERGE).any():
        point, was = pins.point, pins.side.astype(np.int64)
    there = (scope.vertices_of(point) >= 0) & (was >= 0)
    vertex, was = scope.vertices_of(point[there]), was[there]
    elsewhere = np.setdiff1d(families.read(scope.tx, np.unique(was)).family, scope.family[vertex])
    taken, settled = {*ids.values(), *elsewhere.tolist()}, set(group[list(ids)].tolist())
    sizes, found = Counter(was.tolist()), {}
    pairs = Counter(zip(was.tolist(), group[vertex].tolist(), strict=True))
    for (former, number), count in pairs.most_common():
        if former not in taken and number not in settled and 2 * count > sizes[former]:
            settled.add(number)
            found[int(np.argmax(group == number))] = former
    return found


def _put_back(scope: Scope, undoing: dict[str, Any]) -> tuple[Ints, Bools]:
    """Returns each vertex's group, and which of them are to be outliers again."""
    numbering, family, state = scope.numbering, scope.family, scope.state
    point, was, became = (np.array(undoing[n], dtype=np.int64) for n in ("point", "was", "became"))
    vertex = scope.vertices_of(point)
    # A record that has since left the family where the correction put it stays where it is.
    ended = ~np.isin(became, families.read(scope.tx, np.unique(became)).family)
    there = (vertex >= 0) & (ended | (through(family, vertex) == became))
    vertex, was = vertex[there], was[there]

    # A former family that lived on may have another id by now. Its witnesses tell which.
    witnesses = {former: scope.vertices_of(some) for former, some in undoing["witnesses"]}
    homes = {
        former: mode(family[at[at >= 0]].tolist() or [former]) for former, at in witnesses.items()
    }
    group, outlier = scope.group.copy(), family < 0
    home = np.array([homes.get(former, -1) for former in was.tolist()], dtype=np.int64)
    # A former family that has ended gets a new group, and so does each former outlier.
    new = state.counts.next_family + np.where(was >= 0, was, was.max(initial=0) + 1 + vertex)
    group[vertex] = np.where(np.isin(home, family[family >= 0]), home, new)
    outlier[vertex] = was < 0

    # The records that have joined these families since then follow their neighbours.
    decided = (numbering.first_points < undoing["next_point"]) & ~np.isin(family, undoing["born"])
    decided[vertex] = True
    for each in np.intersect1d(family[vertex], family[~decided]).tolist():
        rows = np.flatnonzero(family == each)
        seeds = np.flatnonzero(decided[rows])
        groups, first, label = np.unique(group[rows[seeds]], return_index=True, return_inverse=True)
        found = nearest_label(among(scope.subgraph, rows).ties(), seeds, label)
        found[found < 0] = np.bincount(label).argmax()
        group[rows], outlier[rows] = groups[found], outlier[rows[seeds[first]]][found]
    return group, outlier


def _afresh(scope: Scope) -> Ints:
    """Clusters the scope by itself, at the published level."""
    state, count = scope.state, len(scope.group)
    if state.settings.linkage == "single":
        listed = scope.nearby.lists(scope.numbering.numbers).resemblances
        strong = rule_of(state).scale.score(listed) >= state.found.tau
        strong &= scope.subgraph.neighbors >= 0
        return components(count, np.nonzero(strong)[0], scope.subgraph.neighbors[strong])
    ties = scope.nearby.weights(scope.numbering.numbers, np.arange(count), count, count)
    return refine(ties, agglomerate(ties), state.found.tau)


def _reinstated(scope: Scope, freed: Pins, group: Ints) -> Pins:
    """Gives earlier corrections back the pins that this one had `freed`, where they hold again."""
    present = scope.vertices_of(freed.point) >= 0
    kept = Pins.none()
    for number in (each.id for each in corrections.listed(scope.tx, np.unique(freed.correction))):
        more = kept.beside(freed[present & (freed.correction == number)])
        its = scope.pins[scope.pins.correction == number].beside(more[more.correction == number])
        if (
            scope.rules(its).broken_by(group) is None
            and not scope.rules(scope.pins.beside(more)).contradiction()
        ):
            kept = more
    corrections.add_pins(scope.tx, kept)
    return kept
