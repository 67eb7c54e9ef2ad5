"""Changing families so that they obey the rules of corrections.

`enforced` does so for families that were found afresh, and `held` keeps pinned vertices in the
families that have been published.
"""

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from wfr_graph.graph.corrections.parts import between_seeds
from wfr_graph.graph.corrections.rules import Rules
from wfr_graph.graph.corrections.subgraph import Subgraph, among
from wfr_graph.graph.linkage.weights import contract
from wfr_graph.values.arrays import Bools, Floats, Ints, best_of_each
from wfr_graph.values.rowwise import Blocks

_LEAST_DENSITY = 0.25
"""Pins *claim* a component, and so decide where its other vertices go, if their density in it is at
least this share of their density in the component that has most of them. A lower share lets one
stray pin capture a whole family. A higher one leaves a part of a class behind."""


def _pairs(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """Returns the distinct pairs as two columns, and each given pair's place among them."""
    width = int(second.max(initial=0)) + 1
    keys, place = np.unique(first.astype(np.int64) * width + second, return_inverse=True)
    return keys // width, keys % width, place


def claims(kind: Ints, component: Ints, sizes: Ints) -> tuple[Bools, Ints]:
    """Marks the pins that claim their components.

    Also returns, for each pin, the component that has the most pins of its `kind`.
    """
    owner, place, pair = _pairs(np.unique(kind, return_inverse=True)[1], component)
    count = np.bincount(pair)
    density = count / sizes[place]
    main = best_of_each(owner, count + density / 2)[owner]
    return (density >= _LEAST_DENSITY * density[main])[pair], place[main][pair]


def enforced(subgraph: Subgraph | Blocks[Subgraph], component: Ints, rules: Rules) -> Ints:
    """Returns components that obey the rules, which must not contradict each other.

    The pins form groups that are never parted. A component is shared out among the groups that
    claim it, and the shares then join again wherever the rules allow.
    """
    component = np.unique(component, return_inverse=True)[1]
    if rules.broken_by(component) is None:
        return component
    vertices, group, claiming = _pin_groups(component, rules)
    groups = int(group.max()) + 1
    claimed, claimants, _ = _pairs(component[vertices[claiming]], group[claiming])
    sole = np.bincount(claimed)[claimed] == 1
    owner = np.arange(groups, groups + component.max() + 1)
    owner[claimed[sole]] = claimants[sole]
    label = owner[component]

    seeded = np.full(len(component), -1)
    seeded[vertices[claiming]] = group[claiming]
    borders: list[tuple[float, int, int]] = []
    for shared in np.unique(claimed[~sole]).tolist():
        rows = np.flatnonzero(component == shared)
        ties, seeds = among(subgraph, rows).ties(), np.flatnonzero(seeded[rows] >= 0)
        present, seed_label = np.unique(seeded[rows[seeds]], return_inverse=True)
        share = between_seeds(ties, seeds, seed_label)
        label[rows] = present[share]
        between, sizes = contract(ties, share).tocoo(), np.bincount(share)
        strength = between.data / sizes[between.row] / sizes[between.col]
        ends = present[between.row].tolist(), present[between.col].tolist()
        borders += zip(strength.tolist(), *ends, strict=True)
        borders += ((0.0, int(present[sizes.argmax()]), other) for other in present.tolist())
    label[vertices] = group
    joined = _joined(label[rules.vertex], rules, borders, groups)
    return np.where(label < groups, joined[label.clip(max=groups - 1)], label)


def _pin_groups(component: Ints, rules: Rules) -> tuple[Ints, Ints, Bools]:
    """Returns the pinned vertices, their groups, and which of them claim their components.

    A group is a set of vertices that must stay together, or else those vertices of one component
    that are on the same side of every dispute.
    """
    vertices, first, of_pin = np.unique(rules.vertex, return_index=True, return_inverse=True)
    bonded = np.bincount(of_pin, rules.bond >= 0) > 0
    stance = _pairs(rules.dispute + 1, rules.side)[2]
    # A stance is a side in one dispute. The XOR of a random token for each of a vertex's stances is
    # a hash of the set of them.
    tokens = np.random.default_rng(0).integers(2**62, size=stance.max() + 1)
    holder, held, _ = _pairs(of_pin, stance)
    stances = np.zeros(len(vertices), dtype=np.int64)
    np.bitwise_xor.at(stances, holder, tokens[held])
    kind = np.unique(np.where(bonded, -1 - rules.blocks()[first], stances), return_inverse=True)[1]

    place, sizes = component[vertices], np.bincount(component)
    together = _pairs(kind, place)[2]
    claiming = np.bincount(of_pin, rules.moved) == 0
    # Moved vertices claim a component only if they are most of it. They displace no other pin.
    take_along = ~claiming & (2 * np.bincount(together)[together] > sizes[place])
    dense, main = claims(kind[claiming], place[claiming], sizes)
    place[claiming] = np.where(dense, place[claiming], main)
    claiming[claiming] = dense
    return vertices, _pairs(kind, np.where(bonded, 0, place))[2], claiming | take_along


def _joined(group: Ints, rules: Rules, borders: list[tuple[float, int, int]], count: int) -> Ints:
    """Joins groups across their borders, the strongest first, unless a rule keeps them apart."""
    sides: list[dict[int, int]] = [{} for _ in range(count)]
    stances = np.unique(np.array([group, rules.dispute, rules.side])[:, rules.dispute >= 0], axis=1)
    for holder, dispute, side in stances.T.tolist():
        sides[holder][dispute] = side
    joined = DisjointSet(range(count))
    for _, first, second in sorted(borders, reverse=True):
        few, many = sorted((sides[joined[first]], sides[joined[second]]), key=len)
        if all(many.get(dispute, side) == side for dispute, side in few.items()):
            joined.merge(first, second)
            many |= few
            sides[joined[first]] = many
    return np.array([joined[each] for each in range(count)])


def held(component: Ints, family: Ints, mass: Floats, pinned: Bools, following: Bools) -> Ints:
    """Amends new components so that every pinned vertex stays in its published `family`.

    Such a family may still gain and lose other members, but it joins no other family. The
    `following` vertices stay too, but claim no component.
    """
    if not pinned.any():
        return component
    component = np.unique(component, return_inverse=True)[1]
    families, family = np.unique(family, return_inverse=True)
    # A piece is what one published family has in one new component.
    owner, place, piece = _pairs(family, component)
    weight, pins = np.bincount(piece, mass), np.bincount(piece, mass * pinned)
    curated = (np.bincount(owner, pins) > 0)[owner]
    main = best_of_each(owner, np.where(curated & (pins == 0), -1, weight))[owner]
    claimed = (pins > 0) & (pins / weight >= _LEAST_DENSITY * (pins / weight)[main])
    established = (main == np.arange(len(owner))) & ~curated & (families[owner] >= 0)

    # A piece follows the heaviest one of its component into a pinned family, unless it is the main
    # piece of a family of its own.
    heaviest = best_of_each(place, weight)[place]
    own = component.max() + 1 + owner
    label = np.where(claimed[heaviest] & ~established, own[heaviest], place)
    label = np.where(claimed, own, label)
    return np.where(pinned | following, own[piece], label[piece])
