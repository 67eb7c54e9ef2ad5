"""The review list: questions whose answers would improve the families most."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from wfr_graph.db.tables import corrections, points
from wfr_graph.graph.corrections.rules import Rules
from wfr_graph.graph.corrections.suggestions import Doubt, Doubts
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.corrections.pins import KEEP_APART, KEEP_WHOLE, MERGE, SPLIT, all_rules
from wfr_graph.store.corrections.survey import doubts_in
from wfr_graph.values.arrays import Ints
from wfr_graph.values.progress import stage
from wfr_graph.values.results import Suggestion

_USUAL_YES = 0.25
"""The share of suggestions that a person is assumed to accept."""
_OPEN_MIND = 4
"""So many answers count as much as what we assume of a person beforehand."""
_EVERY = 20
"""One place in so many goes to each kind of question, even if its priority is lower."""


def suggestions(handle: Handle, count: int) -> list[Suggestion]:
    with handle.open() as (tx, state):
        numbering = Numbering.of(points.roster(tx, with_ids=False))
        if len(rows := np.flatnonzero(numbering.roster.family[numbering.first] >= 0)) < 2:
            return []
        stage("Looking for doubtful borders")
        doubts, rules = doubts_in(tx, state, numbering, rows), all_rules(tx, state, numbering)
        rules.vertex[:] = np.searchsorted(rows, rules.vertex).clip(max=len(rows) - 1)
        said = Counter(each.kind for each in corrections.listed(tx))
        chosen = _chosen(doubts, rules, said, count)
        ends = [vertex for doubt in chosen for vertex in (doubt.first, doubt.second)]
        members = members_of(tx, state, numbering.first_points[rows[ends]].tolist())
    return [
        Suggestion(doubt.kind, first, second, doubt.records, round(doubt.priority, 3))
        for doubt, first, second in zip(chosen, members[::2], members[1::2], strict=True)
    ]


def _chosen(doubts: Doubts, rules: Rules, said: Counter[str], count: int) -> list[Doubt]:
    """What a correction has settled is not asked again."""
    family = doubts.family
    bonded = np.bincount(family[rules.vertex[(rules.bond >= 0) & ~rules.moved]], None, len(family))
    members = np.bincount(family, minlength=len(family))
    open_ = (2 * bonded <= members) & ~np.isin(
        np.arange(len(family)), family[rules.vertex[rules.taught]]
    )
    named = rules[rules.moved | rules.taught].marks(len(family))
    kinds = [
        list(islice(_merges(doubts, rules), count)),
        doubts.splits(open_[: family.max() + 1], 2 * count),
        doubts.moves(~named, count),
    ]
    for each, yes, no in zip(kinds, (MERGE, SPLIT), (KEEP_APART, KEEP_WHOLE), strict=False):
        # Whoever keeps saying yes to merges wants broader families, and is asked about more.
        taste = (said[yes] / _USUAL_YES + _OPEN_MIND) / (said[yes] + said[no] + _OPEN_MIND)
        each[:] = [replace(doubt, priority=doubt.priority * taste) for doubt in each]
    kinds = [sorted(each, key=lambda doubt: -doubt.priority) for each in kinds]
    assured = [doubt for each in kinds for doubt in each[: count // _EVERY]]
    rest = [doubt for each in kinds for doubt in each[count // _EVERY :]]
    rest.sort(key=lambda doubt: -doubt.priority)
    return sorted([*assured, *rest][:count], key=lambda doubt: -doubt.priority)


def _merges(doubts: Doubts, rules: Rules) -> Iterator[Doubt]:
    family: Ints = doubts.family
    sides: dict[int, dict[int, int]] = defaultdict(dict)
    stances = np.array([family[rules.vertex], rules.dispute, rules.side])[:, rules.dispute >= 0]
    for holder, dispute, side in np.unique(stances, axis=1).T.tolist():
        sides[holder][dispute] = side
    for first, second, records, priority in zip(*doubts.merges(), strict=True):
        ours, theirs = sides[family[first]], sides[family[second]]
        if all(theirs.get(dispute, side) == side for dispute, side in ours.items()):
            yield Doubt("merge", int(first), int(second), int(records), float(priority))
