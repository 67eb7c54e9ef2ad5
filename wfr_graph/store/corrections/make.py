"""The kinds of correction. Each reads and writes only the families that it touches."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from wfr_graph.db.tables import families, names, points, themes, vertices
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.corrections.enforce import enforced
from wfr_graph.graph.corrections.parts import along_hierarchy, drawn_along
from wfr_graph.graph.corrections.subgraph import among
from wfr_graph.graph.corrections.teaching import FRAGMENT, LabelSpreading
from wfr_graph.graph.linkage.components import components
from wfr_graph.graph.linkage.weights import inside
from wfr_graph.store.core import seen
from wfr_graph.store.core.family_ids import require_family, require_theme
from wfr_graph.store.core.members import members_of
from wfr_graph.store.corrections import pins as kinds
from wfr_graph.store.corrections.classes import agreed, as_classes
from wfr_graph.store.corrections.draft import Draft
from wfr_graph.store.corrections.pins import DRAWN, MOVED, SOURCE, TARGET, in_a_move
from wfr_graph.store.corrections.scope import Scope
from wfr_graph.store.topics import labelling
from wfr_graph.store.topics.label_words import texts_of
from wfr_graph.store.topics.theming import MOVE_FAMILY, start_theme
from wfr_graph.text.labels.phrases import Corpus
from wfr_graph.values.arrays import Bools, Ints, inverse_of, spread
from wfr_graph.values.errors import InputError, brief, some
from wfr_graph.values.progress import stage
from wfr_graph.values.records import Id, check_name
from wfr_graph.values.results import Correction, Part
from wfr_graph.values.settings import ENTITIES

Family = int | str
_HOLDING = 10
"""So many typical members keep a family alive that a person has put under a theme."""
_TEXTS = 200
"""Read from each part of a split. More gives steadier keywords, and takes longer."""
_BLANK = "The record {} says nothing that the model can read, so it stays an outlier."


def _require_records(tx: Transaction, ids: list[Id]) -> list[points.Point]:
    seen.require(tx, ids=ids)
    return points.require_ids(tx, ids)


def merge(tx: Transaction, state: State, given: Sequence[Family]) -> Correction:
    numbers = list(dict.fromkeys(require_family(tx, family) for family in given))
    if len(numbers) < 2:
        raise InputError("Give two different families to merge, or more.")
    return _keep_together(tx, state, kinds.MERGE, f"merged families {some(numbers)}", numbers)


def _keep_together(
    tx: Transaction, state: State, kind: str, summary: str, numbers: list[int]
) -> Correction:
    """Makes one family of these. It keeps the first one's id, and the first name that any has."""
    scope, known = Scope(tx, state, numbers), names.read(tx, numbers)
    draft, roster = Draft(scope, kind, summary), scope.numbering.roster
    draft.pin(list(map(str, roster.family.tolist())), roster.point)
    naming = {0: known[min(known, key=numbers.index)]} if known else {}
    return draft.commit(np.zeros(len(scope.group), dtype=int), {0: numbers[0]}, [0], naming)


def split(tx: Transaction, state: State, family: Family, count: int, dry_run: bool) -> Correction:
    number = require_family(tx, family)
    scope = Scope(tx, state, [number])
    draft = Draft(scope, kinds.SPLIT, f"split family {number} into {count}")
    numbering = scope.numbering
    # A record that was moved here stays beside the member that stands for this family.
    firm = np.isin(scope.pins.correction, scope.pins.correction[in_a_move(scope.pins, TARGET)])
    rules = scope.rules(scope.pins[firm])
    block = components(len(scope.group), *rules.vertex[np.array(rules.links())])
    block = block if block.max() + 1 >= count else np.arange(len(block))
    if count > len(block):
        raise InputError(
            f"Family {number} has too few distinct vectors ({len(block):,}) for {count:,} parts."
        )
    ties = scope.subgraph.ties()
    part = along_hierarchy(ties, block, count)
    part = inverse_of(np.argsort(-np.bincount(part, numbering.counts), kind="stable"))[part]
    # The part with most of the pins of earlier corrections stays bound by them.
    staying = np.bincount(part[scope.vertices_of(scope.pins.point[~firm])], minlength=1).argmax()
    draft.make_exceptions(part != staying, part)
    draft.pin(list(map(str, (part[numbering.vertex] + 1).tolist())), numbering.roster.point)
    first = np.unique(part, return_index=True)[1]
    if dry_run:
        draft.refuse_contradiction(part)
        made = Correction(
            None, kinds.SPLIT, None, draft.summary, moved=len(scope.points_of(part > 0))
        )
    else:
        made = draft.commit(part, {int(first[0]): number}, first)
    central = np.argsort(-inside(ties, part).sum(axis=1), kind="stable")
    first_points = [numbering.first_points[central[part[central] == at]] for at in range(count)]
    corpus = Corpus(texts_of(tx, state, [each[spread(len(each), _TEXTS)] for each in first_points]))
    parts = (
        Part(
            made.families[at] if made.families else None,
            len(scope.points_of(part == at)),
            corpus.keywords(at),
            tuple(members_of(tx, state, first_points[at][:3].tolist())),
            tuple(numbering.roster[part[numbering.vertex] == at].ids),
        )
        for at in range(count)
    )
    return replace(made, parts=tuple(parts))


def move(
    tx: Transaction, state: State, ids: list[Id], family: Family | None, draw: bool
) -> Correction:
    if not ids:
        raise InputError("Give the ids of the records to move.")
    records = list(dict.fromkeys(_require_records(tx, ids)))
    if blank := [r.id for r in records if r.family < 0 and r.vertex in vertices.blank(tx, state)]:
        raise InputError(_BLANK.format(some(blank)))
    target = None if family is None else require_family(tx, family)
    scope = Scope(tx, state, [] if target is None else [target], records)
    where = "a new family" if target is None else f"family {target}"
    said = "kept {} in {}" if all(r.family == target for r in records) else "moved {} to {}"
    draft = Draft(scope, kinds.MOVE, said.format(some([r.id for r in records], 3), where))
    chosen = scope.vertices_of(point := [record.point for record in records])
    going = np.bincount(chosen, minlength=len(scope.group)) > 0
    draft.pin(MOVED, point)
    if draw:
        drawn = _drawn(scope, going, target)
        draft.pin(DRAWN, scope.points_of(drawn))
        going |= drawn
    group = np.where(going, -1 if target is None else target, scope.group)
    draft.make_exceptions(going, group)
    sources = np.unique(scope.family[going & (scope.family >= 0)]).tolist()
    for each in sources if target is None else [target]:
        draft.pin(
            SOURCE if target is None else TARGET, draft.stand_in((scope.family == each) & ~going)
        )
    kept_ids = {int(chosen[0]): target} | scope.same_ids(np.where(going, -1, group))
    return draft.commit(group, kept_ids, chosen[:1])


def _drawn(scope: Scope, going: Bools, target: int | None) -> Bools:
    """Marks the vertices that plainly belong with those `going`.

    A record that a person has named in another correction is not drawn along.
    """
    drawn, free = np.zeros(len(going), dtype=bool), np.ones(len(going), dtype=bool)
    free[scope.vertices_of(scope.pins.point[kinds.named(scope.pins)])] = False
    in_target = np.append(scope.family == target, False)[scope.subgraph.neighbors]
    for source in set(scope.group[going].tolist()) - {target}:
        rows = np.flatnonzero(scope.group == source)
        drawn[rows] = drawn_along(
            among(scope.subgraph, rows), going[rows], free[rows], in_target[rows]
        )
    return drawn


def move_family(tx: Transaction, state: State, family: Family, theme: Family | None) -> Correction:
    number = require_family(tx, family)
    if (was := themes.of(tx, [number]).get(number)) is None:
        raise InputError("These families have no themes, which only topics have.")
    target = start_theme(state) if theme is None else require_theme(tx, theme)
    scope = Scope(tx, state, [number])
    called = names.read(tx, [themes.key_of(target)]).values()
    draft = Draft(
        scope,
        MOVE_FAMILY,
        f"put family {number} under theme {some([*called]) if called else target}",
    )
    draft.pin(str(target), points.by_typicality(tx, [number]).point[:_HOLDING])
    themes.write(tx, {number: target})
    made = draft.commit(scope.group, {0: number}, [0], noted={"themed": [number, was, target]})
    labelling.update_labels(tx, state, None, [themes.key_of(was), themes.key_of(target)])
    return made


def keep_apart(tx: Transaction, state: State, ids: list[Id]) -> Correction:
    first, second = records = _require_records(tx, ids)
    if first == second:
        raise InputError(f"Give two different records to keep apart; got {brief(ids[0])} twice.")
    scope = Scope(tx, state, (), records)
    draft = Draft(scope, kinds.KEEP_APART, f"kept {brief(first.id)} and {brief(second.id)} apart")
    draft.pin(["1", "2"], point := [first.point, second.point])
    draft.refuse_contradiction()
    group, ends, pins = scope.group, scope.vertices_of(point), scope.pins
    if group[ends[0]] == group[ends[1]]:
        # Whoever moved a record into a family has said that it belongs with those members.
        brought = in_a_move(pins, MOVED) & np.isin(pins.point, point)
        brought &= np.isin(pins.correction, pins.correction[in_a_move(pins, TARGET)])
        if brought.any():
            draft.refuse(pins[brought])
        group = enforced(scope.subgraph, group, scope.rules(draft.pins))
    return draft.commit(group, {}, ends)


def teach(tx: Transaction, state: State, given: Mapping[Any, Any]) -> Correction:
    if not (classes := as_classes(given)):
        raise InputError("There is no label to teach. Give some ids labels that are not empty.")
    records = _require_records(tx, list(classes))
    vertex = [record.vertex for record in records]
    kept = np.array(agreed(classes, vertex)) & ~np.isin(vertex, vertices.blank(tx, state))
    if not kept.any():
        raise InputError(_BLANK.format(some(list(classes))))
    classes, records = dict(compress(classes.items(), kept)), list(compress(records, kept))
    distinct = [check_name("A label", label) for label in dict.fromkeys(classes.values())]
    earlier = points.roster_of(tx, "point", kinds.taught_pins(tx, distinct).point)
    stage("Spreading the labels")
    scope = Scope(tx, state, earlier.family, records)
    if state.has_topics:
        scope = Scope(tx, state, _with_small_neighbours(scope), records, scope.nearby)
    summary = (
        f"taught {some(distinct, 3)} by {len(records):,} record{'s' if len(records) > 1 else ''}"
    )
    draft = Draft(scope, kinds.TEACH, summary)
    draft.pin(list(classes.values()), point := [record.point for record in records])
    draft.refuse_contradiction()

    rules, vectors = scope.rules(draft.pins), StoredVectors(tx, state, scope.numbering.numbers)
    lesson = LabelSpreading(scope.subgraph, vectors, state.settings, state.has_topics)
    group = enforced(scope.subgraph, lesson.applied(scope.group, rules), rules)
    one_of_each = dict(zip(classes.values(), scope.vertices_of(point).tolist(), strict=True))
    naming = {vertex: label for label, vertex in one_of_each.items()}
    return draft.commit(group, {}, list(naming), naming)


def _with_small_neighbours(scope: Scope) -> Ints:
    """Returns the scope's families, and those next to them that could be fragments of them."""
    listed = scope.nearby.lists(scope.numbering.numbers).neighbors
    rows = families.read(scope.tx, scope.nearby.families(listed[scope.subgraph.neighbors < 0]))
    largest = np.unique(scope.numbering.roster.family, return_counts=True)[1].max()
    return np.union1d(scope.family, rows.family[rows.size < FRAGMENT * largest])


def decide(tx: Transaction, state: State, kind: str, ids: list[Id], yes: bool) -> Correction | None:
    """Answers a suggestion. Its records stand for their families, whichever those are by now."""
    seen.require(tx, ids=ids)
    if len(found := points.by_id(tx, ids)) < 2:
        return None
    ours, theirs = (found[str(id_)].family for id_ in ids)
    seen.require(tx, [ours, theirs])
    if min(ours, theirs) < 0 or (ours == theirs) != (kind == kinds.SPLIT):
        return None
    if kind == kinds.MERGE:
        return merge(tx, state, [ours, theirs]) if yes else keep_apart(tx, state, ids)
    if kind == kinds.SPLIT and yes:
        between_these = state.found.findings.grain == ENTITIES
        return keep_apart(tx, state, ids) if between_these else split(tx, state, ours, 2, False)
    if kind == kinds.SPLIT:
        return _keep_together(tx, state, kinds.KEEP_WHOLE, f"kept family {ours} together", [ours])
    return move(tx, state, ids[:1], theirs if yes else ours, draw=False)
