"""Bending families to the rules: afresh, or by holding on to what has been published."""

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from wfr_graph.graph.corrections.parts import between_seeds
from wfr_graph.graph.corrections.rules import Rules
from wfr_graph.graph.corrections.subgraph import Subgraph, among
from wfr_graph.graph.linkage.weights import contract
from wfr_graph.values.arrays import Bools, Floats, Ints, best_of_each
from wfr_graph.values.rowwise import Blocks

_AT_HOME = 0.25
"""Pins speak for a family if they are this dense in it, against where most of them are.

Less lets a stray pin capture a whole family; more leaves a part of a class behind.
"""


def _pairs(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """Returns the distinct pairs as two columns, and each given pair's place among them."""
    width = int(second.max(initial=0)) + 1
    keys, place = np.unique(first.astype(np.int64) * width + second, return_inverse=True)
    return keys // width, keys % width, place


def at_home(kind: Ints, component: Ints, sizes: Ints) -> tuple[Bools, Ints]:
    """Tells which pins speak for their components, and where most of each one's kind are."""
    owner, place, pair = _pairs(np.unique(kind, return_inverse=True)[1], component)
    count = np.bincount(pair)
    density = count / sizes[place]
    main = best_of_each(owner, count + density / 2)[owner]
    return (density >= _AT_HOME * density[main])[pair], place[main][pair]


def enforced(subgraph: Subgraph | Blocks[Subgraph], component: Ints, rules: Rules) -> Ints:
    """Returns components that obey the rules, which must not contradict each other.

    The pins form *parties* that are never parted. A component is shared out among the parties
    that are at home in it, and the shares then join again wherever the rules allow.
    """
    component, count = np.unique(component, return_inverse=True)[1], len(component)
    if rules.broken_by(component) is None:
        return component
    vertices, party, speaks = _parties(component, rules)
    parties = int(party.max()) + 1
    homes, residents, _ = _pairs(component[vertices[speaks]], party[speaks])
    sole = np.bincount(homes)[homes] == 1
    owner = np.arange(parties, parties + component.max() + 1)
    owner[homes[sole]] = residents[sole]
    cell = owner[component]

    order = np.argsort(component, kind="stable")
    starts = np.searchsorted(component[order], np.arange(component.max() + 2))
    seeded = np.full(count, -1)
    seeded[vertices[speaks]] = party[speaks]
    borders: list[tuple[float, int, int]] = []
    for home in np.unique(homes[~sole]).tolist():
        rows = order[starts[home] : starts[home + 1]]
        ties, seeds = among(subgraph, rows).ties(), np.flatnonzero(seeded[rows] >= 0)
        present, label = np.unique(seeded[rows[seeds]], return_inverse=True)
        share = between_seeds(ties, seeds, label)
        cell[rows] = present[share]
        between, sizes = contract(ties, share).tocoo(), np.bincount(share)
        strength = between.data / sizes[between.row] / sizes[between.col]
        ends = present[between.row].tolist(), present[between.col].tolist()
        borders += zip(strength.tolist(), *ends, strict=True)
        borders += ((0.0, int(present[sizes.argmax()]), other) for other in present.tolist())
    cell[vertices] = party
    joined = _joined(cell[rules.vertex], rules, borders, parties)
    return np.where(cell < parties, joined[cell.clip(max=parties - 1)], cell)


def _parties(component: Ints, rules: Rules) -> tuple[Ints, Ints, Bools]:
    """Returns the pinned vertices, their parties, and which of them speak for their components.

    A party is a block, or else the vertices of one component that take the same sides.
    """
    vertices, first, of_pin = np.unique(rules.vertex, return_index=True, return_inverse=True)
    bonded = np.bincount(of_pin, rules.bond >= 0) > 0
    stance = _pairs(rules.dispute + 1, rules.side)[2]
    tokens = np.random.default_rng(0).integers(2**62, size=stance.max() + 1)
    holder, held, _ = _pairs(of_pin, stance)
    stances = np.zeros(len(vertices), dtype=np.int64)
    np.bitwise_xor.at(stances, holder, tokens[held])
    kind = np.unique(np.where(bonded, -1 - rules.blocks()[first], stances), return_inverse=True)[1]

    place, sizes = component[vertices], np.bincount(component)
    cohort = _pairs(kind, place)[2]
    speaks = np.bincount(of_pin, rules.moved) == 0
    # Moved records that are most of their component take it along, and uproot no other pin.
    take_along = ~speaks & (2 * np.bincount(cohort)[cohort] > sizes[place])
    home, main = at_home(kind[speaks], place[speaks], sizes)
    place[speaks] = np.where(home, place[speaks], main)
    speaks[speaks] = home
    return vertices, _pairs(kind, np.where(bonded, 0, place))[2], speaks | take_along


def _joined(party: Ints, rules: Rules, borders: list[tuple[float, int, int]], count: int) -> Ints:
    """Joins parties across their borders, the strongest first, unless they are in a dispute."""
    sides: list[dict[int, int]] = [{} for _ in range(count)]
    stances = np.unique(np.array([party, rules.dispute, rules.side])[:, rules.dispute >= 0], axis=1)
    for holder, dispute, side in stances.T.tolist():
        sides[holder][dispute] = side
    joined = DisjointSet(range(count))
    for _, first, second in sorted(borders, reverse=True):
        few, many = sorted((sides[joined[first]], sides[joined[second]]), key=len)
        if all(many.get(dispute, side) == side for dispute, side in few.items()):
            joined.merge(first, second)
            many |= few
            sides[joined[first]] = many
    return np.array([joined[party] for party in range(count)])


def held(component: Ints, family: Ints, mass: Floats, pinned: Bools, following: Bools) -> Ints:
    """Amends new components so that every pinned vertex stays in its published `family`.

    Such a family may still gain and lose other members, but it joins no other family. The
    `following` vertices stay too, though they do not hold their surroundings.
    """
    if not pinned.any():
        return component
    component = np.unique(component, return_inverse=True)[1]
    families, family = np.unique(family, return_inverse=True)
    owner, place, piece = _pairs(family, component)
    weight, pins = np.bincount(piece, mass), np.bincount(piece, mass * pinned)
    curated = (np.bincount(owner, pins) > 0)[owner]
    main = best_of_each(owner, np.where(curated & (pins == 0), -1, weight))[owner]
    home = (pins > 0) & (pins / weight >= _AT_HOME * (pins / weight)[main])
    established = (main == np.arange(len(owner))) & ~curated & (families[owner] >= 0)

    heaviest = best_of_each(place, weight)[place]
    own = component.max() + 1 + owner
    label = np.where(home, own, np.where(home[heaviest] & ~established, own[heaviest], place))
    return np.where(pinned | following, own[piece], label[piece])
