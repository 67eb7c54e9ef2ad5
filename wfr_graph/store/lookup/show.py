"""One family, or one record, as a person would want to see it. Large ones are sampled."""

from collections import Counter

import numpy as np

from wfr_graph.db.tables import families, names, points, vertices
from wfr_graph.store.core.family_ids import require_family
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.core.local_graph import LocalGraph
from wfr_graph.store.core.members import members_of
from wfr_graph.store.topics.label_words import labels_of
from wfr_graph.values.arrays import spread
from wfr_graph.values.records import Id
from wfr_graph.values.results import FamilyView, Neighbor, RecordView, Relative

_SAMPLE = 2000
"""So many members' lists show which families are nearest. More is surer, and reads more."""
_RELATIVES = 3


def record(handle: Handle, id_: Id) -> RecordView:
    with handle.open() as (tx, state):
        (point,) = points.require_ids(tx, [id_])
        neighbors, _, resemblances = vertices.read_lists(
            tx, np.array([point.vertex]), state.settings.k
        )
        first_points = LocalGraph(tx, state).first_points(neighbors[0])
        alive = first_points >= 0
        member, *others = members_of(tx, state, [point.point, *first_points[alive].tolist()])
        copies = len(points.where(tx, "vertex", [point.vertex])) - 1
    return RecordView(member, tuple(map(Neighbor, others, resemblances[0, alive].tolist())), copies)


def family(handle: Handle, number: int | str, count: int) -> FamilyView:
    with handle.open() as (tx, state):
        number = require_family(tx, number)
        point, _, vertex, typicality = points.by_typicality(tx, [number])
        # Only one of several copies is shown.
        vertex, first = np.unique(vertex, return_index=True)
        first.sort()
        ranked, placed = point[first], point[first[~np.isnan(typicality[first])]]
        nearby = LocalGraph(tx, state)
        neighbors = vertices.read_lists(tx, vertex[spread(len(vertex), _SAMPLE)], state.settings.k)[
            0
        ]
        votes = Counter(nearby.families(neighbors)[nearby.first_points(neighbors) >= 0].tolist())
        nearest = [other for other, _ in votes.most_common() if other not in (number, -1)]
        shown = np.array([number, *nearest[:_RELATIVES]])
        known, called = labels_of(tx, state, shown), names.read(tx, shown)
        sizes = families.sizes(tx, shown)
        relatives = (
            Relative(
                f,
                called.get(f),
                sizes[f],
                votes[f] / votes.total(),
                known[f].words[:3],
                known[f].label,
            )
            for f in nearest[:_RELATIVES]
        )
        return FamilyView(
            family=number,
            name=called.get(number),
            size=len(point),
            keywords=known[number].words,
            typical=tuple(members_of(tx, state, ranked[:count].tolist())),
            borderline=tuple(members_of(tx, state, placed[count:][::-1][:count].tolist())),
            relatives=tuple(relatives),
            label=known[number].label,
        )
