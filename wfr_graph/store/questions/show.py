"""One family, or one record, as a person would want to see it. Large ones are sampled."""

import difflib
from collections import Counter
from typing import Any

import numpy as np

from wfr_graph.arrays import spread
from wfr_graph.db import families, points, vertices
from wfr_graph.db import names as db_names
from wfr_graph.db.transaction import Transaction
from wfr_graph.errors import InputError, NotFoundError, brief, some
from wfr_graph.records import Id, check_name
from wfr_graph.results import FamilyView, Neighbor, RecordView, Relative
from wfr_graph.store.describing import labels_of
from wfr_graph.store.handle import Handle
from wfr_graph.store.questions.members import members_of

_SAMPLE = 2000
"""So many members' lists show which families are nearest. More is surer, and reads more."""
_RELATIVES = 3


def require_family(tx: Transaction, family: int | str) -> int:
    """Returns a live family's id, given that or its name."""
    if isinstance(family, str):
        return _called(tx, family)
    if not hasattr(family, "__index__"):
        raise InputError(f"There is no family {brief(family)}: give its id or its name.")
    if family == -1:
        raise InputError(
            "-1 marks the outliers, who form no family. `export --family -1` lists them."
        )
    if not (0 <= family < 2**63 and families.sizes(tx, [int(family)])):
        raise NotFoundError(
            f"Collection {tx.collection!r} has no family {brief(family)}. "
            "`wfr-graph list` shows those that it has."
        )
    return int(family)


def _called(tx: Transaction, name: str) -> int:
    found = db_names.called(tx, check_name("A family's name", name))
    if len(found) > 1:
        raise InputError(f"The families {some(found)} are all called {brief(name)}. Give an id.")
    if not found:
        close = difflib.get_close_matches(name, db_names.read(tx).values(), n=1)
        hint = f"Did you mean {brief(close[0])}?" if close else "Give a family's id or its name."
        raise NotFoundError(f"There is no family called {brief(name)}. {hint}")
    return found[0]


def id_of(handle: Handle, family: Any) -> Any:
    """Turns a name into its family's id, and leaves anything else as it is."""
    if not isinstance(family, str):
        return family
    with handle.open() as (tx, _):
        return _called(tx, family)


def names(handle: Handle) -> dict[int, str]:
    with handle.open() as (tx, _):
        return db_names.read(tx)


def record(handle: Handle, id_: Id) -> RecordView:
    with handle.open() as (tx, state):
        (point,) = points.require_ids(tx, [id_])
        neighbors, _, resemblances = vertices.read_lists(
            tx, np.array([point.vertex]), state.settings.k
        )
        found, lead, _ = vertices.leads_and_families(tx, neighbors[neighbors >= 0])
        lead_of = dict(zip(found.tolist(), lead.tolist(), strict=True))
        alive = np.isin(neighbors[0], found)
        leads = [lead_of[vertex] for vertex in neighbors[0, alive].tolist()]
        member, *others = members_of(tx, state, [point.point, *leads])
        copies = len(points.where(tx, "vertex", [point.vertex])) - 1
    return RecordView(member, tuple(map(Neighbor, others, resemblances[0, alive].tolist())), copies)


def family(handle: Handle, number: int | str, count: int) -> FamilyView:
    with handle.open() as (tx, state):
        number = require_family(tx, number)
        point, vertex, typicality = points.by_typicality(tx, number)
        vertex, first = np.unique(vertex, return_index=True)
        first.sort()
        ranked, placed = point[first], point[first[~np.isnan(typicality[first])]]
        sample = vertex[spread(len(vertex), _SAMPLE)]
        neighbors, _, _ = vertices.read_lists(tx, sample, state.settings.k)
        found, _, theirs = vertices.leads_and_families(tx, np.unique(neighbors))
        family_of = dict(zip(found.tolist(), theirs.tolist(), strict=True))
        votes = Counter(family_of[v] for v in neighbors.ravel().tolist() if v in family_of)
        nearest = [other for other, _ in votes.most_common() if other not in (number, -1)]
        shown = np.array([number, *nearest[:_RELATIVES]])
        known, called = labels_of(tx, state, shown), db_names.read(tx, shown)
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
