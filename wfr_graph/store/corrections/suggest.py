"""The review list: questions whose answers would improve the families most."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from wfr_graph.db.tables import corrections, points, vertices
from wfr_graph.db.tables.state import State
from wfr_graph.db.tables.vertices import StoredVectors
from wfr_graph.db.transaction import Transaction
from wfr_graph.graph.corrections.rules import Rules
from wfr_graph.graph.corrections.subgraph import Subgraph, among
from wfr_graph.graph.corrections.suggestions import Question, Questions
from wfr_graph.graph.linkage.weights import Weights, both_ways, membership, one_way
from wfr_graph.graph.neighbors.lists import Lists, search_here
from wfr_graph.store.core.close_calls import close_calls
from wfr_graph.store.core.distinct import stored_keys
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.members import members_of
from wfr_graph.store.core.numbering import Numbering
from wfr_graph.store.core.whole_graph import read_graph
from wfr_graph.store.corrections.pins import KEEP_APART, KEEP_WHOLE, MERGE, SPLIT, all_rules
from wfr_graph.values.arrays import Bools, Floats, Ints, inverse_of, locate, rank_in_run
from wfr_graph.values.progress import stage
from wfr_graph.values.results import Suggestion
from wfr_graph.values.settings import ENTITIES

_USUAL_YES = 0.25
"""The share of suggestions that a person is assumed to accept."""
_PRIOR_ANSWERS = 4
"""So many answers count as much as what we assume of a person beforehand."""
_EVERY = 20
"""One place in so many goes to each kind of question, even if its priority is lower."""
_LISTS = 30_000
"""So many neighbour lists are read. More finds weaker questions, and takes longer."""
_LEAST = 30
"""At least so many members stand for a family. If the families are too many for that, only the
largest are read, and those that they are tied to most."""
_FOR_A_SPLIT = 500
"""More members of a large family find finer splits, at a cost that grows with the square."""


def suggestions(handle: Handle, count: int) -> list[Suggestion]:
    with handle.open() as (tx, state):
        numbering = Numbering.of(points.roster(tx, with_ids=False))
        if len(rows := np.flatnonzero(numbering.families >= 0)) < 2:
            return []
        stage("Looking for doubtful borders")
        rules = all_rules(tx, state, numbering)
        if state.found.findings.grain == ENTITIES:
            rows = np.arange(len(numbering.numbers))
            chosen = list(islice(_about_entities(tx, state, numbering, rules), count))
        else:
            rules.vertex[:] = np.searchsorted(rows, rules.vertex).clip(max=len(rows) - 1)
            said = Counter(each.kind for each in corrections.listed(tx))
            chosen = _chosen(_questions_in(tx, state, numbering, rows), rules, said, count)
        ends = [vertex for question in chosen for vertex in (question.first, question.second)]
        members = members_of(tx, state, numbering.first_points[rows[ends]].tolist())
    return [
        Suggestion(question.kind, first, second, question.records, round(question.priority, 3))
        for question, first, second in zip(chosen, members[::2], members[1::2], strict=True)
    ]


def _about_entities(
    tx: Transaction, state: State, numbering: Numbering, rules: Rules
) -> Iterator[Question]:
    """Yields the pairs that were most nearly decided the other way, unless a rule has settled
    them."""
    (edges, chance), family = close_calls(tx, state), numbering.families
    ends = numbering.vertex[locate(numbering.roster.point, np.array([edges.source, edges.target]))]
    doubt, apart = np.minimum(chance, 1 - chance), _kept_apart(family, rules)
    bond = dict(zip(rules.vertex[rules.bond >= 0], rules.bond[rules.bond >= 0], strict=True))
    sizes, asked = np.bincount(numbering.roster.family + 1)[1:], set()
    # The two sides take turns: the best pairs that are apart, and the worst that are together.
    together, turn = edges.score >= state.found.tau, np.zeros(len(edges))
    turn[~together] = np.arange((~together).sum())
    turn[together] = inverse_of(np.argsort(edges.resemblance[together], kind="stable"))
    for at in np.lexsort((together ^ state.counts.n_corrections % 2, turn)):
        first, second = sorted(ends[:, at].tolist(), key=lambda v: (-sizes[family[v]], family[v]))
        pair = int(family[first]), int(family[second])
        if (
            min(pair) < 0
            or pair in asked
            or apart(*pair)
            or bond.get(first, -1) == bond.get(second)
        ):
            continue
        asked.add(pair)
        both = np.isin(numbering.roster.family, pair) & bool(state.settings.distinct)
        side = (numbering.roster.family[both] == pair[0]).astype(np.int64)
        keys = stored_keys(tx, state, numbering.roster.point[both], side, 2)
        if keys is None or keys.sum(axis=0).max() < 2:
            kind, records = ("split", 1) if pair[0] == pair[1] else ("merge", int(sizes[pair[1]]))
            yield Question(kind, first, second, records, float(doubt[at]))


def _questions_in(tx: Transaction, state: State, numbering: Numbering, rows: Ints) -> Questions:
    """Weighs the ties among the vertices `rows`, which are those that have a family.

    In a large store, a sample of each family stands for it.
    """
    family = np.unique(numbering.families[rows], return_inverse=True)[1]
    counts, numbers = numbering.counts[rows], numbering.numbers[rows]
    if len(rows) <= _LISTS:
        ties = among(Subgraph.spanning(read_graph(tx, state, numbering)), rows).ties()
        return Questions(
            ties, family, counts, np.ones(len(rows), bool), lambda own: (own, ties[own][:, own])
        )

    shuffled = np.random.default_rng(state.settings.random_state).permutation(len(rows))

    def inside(own: Ints) -> tuple[Ints, Weights]:
        """The stored lists of a sample would seldom name each other, so it gets its own."""
        own = np.sort(own[np.argsort(shuffled[own])[:_FOR_A_SPLIT]])
        vectors, each = StoredVectors(tx, state, numbers[own])[:], np.arange(len(own))
        lists = search_here(vectors, each, state.settings.changed({"index": "flat"}))
        return own, Subgraph.of(lists, each).ties()

    sizes = np.bincount(family)
    quota = np.minimum(sizes, np.maximum(_LEAST, _LISTS * sizes // len(family) // 2))
    order = shuffled[np.argsort(family[shuffled], kind="stable")]
    sampled = rank_in_run(family[order])[inverse_of(order)] < quota[family]

    def read_half(urgency: Floats | Ints) -> tuple[Bools, Weights]:
        """Reads half of the lists, for the most urgent families. Also returns which those are."""
        ranked = np.argsort(-urgency, kind="stable")
        chosen = (np.cumsum(quota[ranked])[inverse_of(ranked)] <= _LISTS / 2) & (urgency > 0)
        seen = np.flatnonzero(sampled & chosen[family])
        lists = Lists(*vertices.read_lists(tx, numbers[seen], state.settings.k))
        weights = Subgraph.of(lists, numbers[seen]).weights
        weights *= (sizes / quota / 2)[family[seen], None]
        directed = one_way(locate(numbers, lists.neighbors), weights, len(rows))
        return chosen, membership(seen, directed, len(rows)).T.tocsr() @ directed

    largest, directed = read_half(sizes)
    pulled = np.bincount(family[directed.indices], directed.data, len(sizes))
    others, more = read_half(pulled / np.sqrt(sizes) * ~largest)
    seen = sampled & (largest | others)[family]
    return Questions(both_ways(directed + more), family, counts, seen, inside)


def _chosen(questions: Questions, rules: Rules, said: Counter[str], count: int) -> list[Question]:
    """Returns the best questions that no correction has settled, with some of each kind.

    `said` counts the corrections in force by their kind.
    """
    family = questions.family
    bonded = np.bincount(
        family[rules.vertex[(rules.bond >= 0) & ~rules.moved]], None, family.max() + 1
    )
    may_split = 2 * bonded <= np.bincount(family)
    may_split[family[rules.vertex[rules.taught]]] = False
    apart = _kept_apart(family, rules)
    merges = (
        Question("merge", int(first), int(second), int(records), float(priority))
        for first, second, records, priority in zip(*questions.merges(), strict=True)
        if not apart(family[first], family[second])
    )
    kinds = [
        list(islice(merges, count)),
        questions.splits(may_split, 2 * count),
        questions.moves(~rules.vouched(len(family)), count),
    ]
    for each, yes, no in zip(kinds, (MERGE, SPLIT), (KEEP_APART, KEEP_WHOLE), strict=False):
        # Whoever keeps saying yes to merges wants broader families, and is asked about more.
        agreement = (said[yes] / _USUAL_YES + _PRIOR_ANSWERS) / (
            said[yes] + said[no] + _PRIOR_ANSWERS
        )
        each[:] = [replace(question, priority=question.priority * agreement) for question in each]
    best_first = partial(sorted, key=lambda question: -question.priority)
    kinds = list(map(best_first, kinds))
    assured = [question for each in kinds for question in each[: count // _EVERY]]
    rest = [question for each in kinds for question in each[count // _EVERY :]]
    return best_first([*assured, *best_first(rest)][:count])


def _kept_apart(family: Ints, rules: Rules) -> Callable[[int, int], bool]:
    """Returns a function that tells whether a correction keeps two families apart."""
    sides: dict[int, dict[int, int]] = defaultdict(dict)
    stances = np.array([family[rules.vertex], rules.dispute, rules.side])[:, rules.dispute >= 0]
    for holder, dispute, side in np.unique(stances, axis=1).T.tolist():
        sides[holder][dispute] = side
    return lambda a, b: any(sides[b].get(each, side) != side for each, side in sides[a].items())
